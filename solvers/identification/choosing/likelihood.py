"""The likeliest model of the two families that stay unbiased under feedback, by one criterion."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.arrays import Indices
from loopwright.errors import LoopwrightError
from loopwright.solvers.identification.fitting.operating_point import can_simulate
from loopwright.solvers.identification.fitting.structure import input_delays
from loopwright.solvers.identification.record import diagnosis
from loopwright.solvers.identification.record.problem import Problem, Spread
from loopwright.solvers.identification.state_space import pem
from loopwright.solvers.identification.state_space.pem import Refined
from loopwright.solvers.identification.state_space.subspace import parameter_count
from loopwright.solvers.identification.transfer.continuous import fits_the_inputs, searched_rows
from loopwright.solvers.identification.transfer.residue import misfit
from loopwright.solvers.identification.transfer.rows import Rows
from loopwright.solvers.identification.transfer.spreads import OUT_OF_REACH

Candidate = Refined | Rows

# The search uses this many samples, and the final fit all of them.
MOST_ROWS, MOST_SHARED_ROWS = 40_000, 12_000
MOST_SHARED_CHANNELS = 30
ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 23, 26, 30)
# Refining a subspace model seldom gains more deviance than this for each value.
REFINEMENT = 0.08
NEAREST_PRICE = 3.0
CLEARLY_UNSTABLE = 10.0


@dataclass(frozen=True, eq=False)
class Contest:
    """The `rows`, the best model with `shared` states if one came near, and the `lead` of that in deviance.

    `adequate` is whether the rows leave nothing that an input explains.
    """

    rows: Rows
    adequate: bool
    shared: Refined | None = None
    lead: float = -np.inf

    @property
    def winner(self) -> Candidate:
        return self.shared if self.shared and self.lead > 0 else self.rows

    def spread(self, final: Candidate) -> list[Spread]:
        """That of the `final` fit of the winner, and of the loser if that fits about as well.

        Adequate rows assume the least, so shared states never narrow what those allow.
        """
        is_alike = (final.model.ramps == self.rows.model.ramps).all() and 0 < self.lead < np.inf
        if self.adequate and is_alike and self.shared and not self.shared.is_exact:
            return self.rows.spread() + [replace(s, rival=True) for s in final.spread()]
        loser = self.rows if self.lead > 0 else self.shared
        rivals = loser.spread() if loser and abs(self.lead) < OUT_OF_REACH else []
        return final.spread() + [replace(s, rival=True, handicap=s.handicap + abs(self.lead)) for s in rivals]


def contest(problem: Problem) -> Contest:
    """Fit both families to a problem whose feedthrough is decided."""
    rows = searched_rows(shortened(problem, MOST_ROWS))
    found = Contest(rows, all(fits_the_inputs(row.lightened()) for row in rows.rows))
    shared = shared_problem(rows)
    # Rows that are short of poles can take a slow mode for a ramp, so shared states try both.
    is_new = (rows.model.ramps != problem.known.ramps).any()
    starts = []
    for each in [shared, replace(shared, known=problem.known)] if is_new else [shared]:
        fits = filter(None, (_best_subspace(each, lags, found) for lags in lag_choices(each)))
        starts += sorted(fits, key=pem.bic)[:1]
    if not starts:
        return found
    if unstable := _unstable(starts[-1], rows):
        return replace(found, shared=unstable, lead=np.inf)
    # If one family may hold the truth, the BIC finds it. If the rows do not, the nearer model is what counts.
    price = float(np.log(len(shared.u))) if found.adequate else NEAREST_PRICE
    to_beat = misfit(shared, rows.model, rows.rows) + price * rows.response_count

    def lead(fit: Refined) -> float:
        delays = np.count_nonzero(fit.model.delays[0])
        count = parameter_count(shared, fit.model.order, noise_model=False) + delays
        return to_beat - misfit(shared, fit.model, rows.rows) - price * int(count)

    near = [_refined(fit) for fit in starts if lead(fit) > -REFINEMENT * np.isfinite(shared.y).sum() - 30]
    best = min(near, key=pem.bic, default=None)
    return replace(found, shared=best, lead=lead(best)) if best else found


def shortened(problem: Problem, most: int) -> Problem:
    """The first `most` samples, if every input moves enough there."""
    first = problem.rows(slice(most))
    is_enough = first.samples > min(problem.samples, most) / 4 and first.u.std(axis=0).min() > 0.2
    return first if len(problem.u) > most and is_enough else problem


def shared_problem(rows: Rows) -> Problem:
    """The problem for state-space methods, which cannot find spikes, ramps or trends for themselves."""
    problem, ramps = rows.problem, rows.model.ramps
    y = np.where(rows.spikes, np.nan, problem.y)
    trends = [row.track.trend for row, ramp in zip(rows.rows, ramps, strict=True) if not ramp]
    drift = problem.drift or ("linear" if any(trends) else None)
    known = replace(problem.known, ramps=ramps | problem.known.ramps)
    return shortened(replace(problem, y=y, known=known, drift=drift, stable=True), MOST_SHARED_ROWS)


def lag_choices(problem: Problem) -> list[Indices]:
    """The input delays to try with shared states; none if those cannot honour the prior or suit the test."""
    if (
        problem.known.kinds & {"zero", "signs"}
        or problem.is_step_test
        or problem.has_few_moves
        or sum(problem.shape) > MOST_SHARED_CHANNELS
    ):
        return []
    try:
        given = input_delays(problem)
    except LoopwrightError:
        return []
    seen = np.where(np.isfinite(problem.known.delays[0]), given, diagnosis.dead_samples(problem))
    return [given] if (seen == given).all() else [given, seen]


def _best_subspace(problem: Problem, lags: Indices, found: Contest) -> Refined | None:
    """If the rows are adequate, shared states can win only with about as few parameters."""
    try:
        starts = pem.Starts(problem, lags)
    except LoopwrightError:
        return None
    if starts.cva.is_exact():
        return starts.refined(starts.cva.highest, 0)
    most = found.rows.response_count / sum(problem.shape) + 2 if found.adequate else np.inf
    # With fewer states the gains would be singular, however well the data may show their weakest direction.
    fewest, fits = min(problem.shape), list[Refined]()
    for order in (n for n in ORDERS if n in starts.orders and fewest <= n <= most):
        fits.append(starts.refined(order, 0))
        if len(fits) - int(np.argmin([pem.bic(fit) for fit in fits])) > 3:
            break
    return min(fits, key=pem.bic, default=None)


def _refined(start: Refined) -> Refined:
    """Refinement often lets fewer states do, so lower orders are tried for as long as they gain."""
    problem, order = start.problem, start.model.order
    best = pem.refine(problem, start.model, pem.affordable(problem, order))
    starts = pem.Starts(problem, start.model.delays[0].astype(np.int64))
    for lower in [n for n in reversed(ORDERS) if min(problem.shape) <= n < order and n in starts.orders]:
        fit = starts.refined(lower, pem.affordable(problem, lower))
        if pem.bic(fit) >= pem.bic(best):
            break
        best = fit
    return best


def _unstable(stable: Refined, rows: Rows) -> Refined | None:
    """An unstable model, if the user allows one and it predicts far better than any that is stable."""
    problem = replace(stable.problem, stable=None, known=rows.problem.known, drift=rows.problem.drift)
    if rows.problem.stable or not (problem.feedback or rows.problem.stable is False):
        return None
    try:
        starts = pem.Starts(problem, stable.model.delays[0].astype(np.int64))
        orders = [n for n in starts.orders if n <= stable.model.order + 1 and n in ORDERS]
        free = min((starts.refined(n, 0) for n in orders), key=pem.bic)
    except LoopwrightError:
        return None
    if can_simulate(free.model, len(problem.u)):
        return None
    free = _refined(free)
    variances = np.nanmean(free.errors**2, axis=0) / [row.variance for row in rows.rows]
    over_rows = (
        np.log(problem.samples) * (rows.count - free.count)
        - problem.samples * np.log(variances + 1e-300).sum()
    )
    tamed = min(pem.bic(_refined(stable)), pem.bic(pem.refine(replace(problem, stable=True), free.model, 8)))
    is_clear = (
        over_rows > CLEARLY_UNSTABLE and tamed - pem.bic(free) > CLEARLY_UNSTABLE + 0.02 * free.errors.size
    )
    return free if is_clear and not can_simulate(free.model, len(problem.u)) else None
