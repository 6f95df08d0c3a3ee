"""Whether a model that is fitted for simulation predicts held-out data clearly better than the likeliest.

If the likeliest model has the right structure, none can. On real plants one often does. Errors are taken from
their recent mean, as a controller takes them, and a rival must win by more than the scatter between stretches
of the record. Drift therefore decides nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.models import Model
from loopwright.solvers.identification.choosing.likelihood import (
    Candidate,
    Contest,
    lag_choices,
    shared_problem,
)
from loopwright.solvers.identification.fitting.arma import kalman_filter
from loopwright.solvers.identification.fitting.operating_point import can_simulate, simulation_errors
from loopwright.solvers.identification.fitting.structure import with_fitted_inputs
from loopwright.solvers.identification.fitting.track import Track
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.state_space import pem
from loopwright.solvers.identification.state_space.pem import Refined
from loopwright.solvers.identification.state_space.subspace import Subspace
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.plain_fit import focus_of, plain_row, refocused
from loopwright.solvers.identification.transfer.rows import Rows, each_output

FOLDS, STRETCHES = 4, 16
ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20)
# A rival must gain this many standard errors, and this share of the error.
CLEARLY, WORTHWHILE = 1.5, 0.01
# A record of fewer lags than this cannot tell drift from response, nor judge a model on a part of itself.
BRIEF = 8


def by_simulation(contest: Contest) -> tuple[Candidate, str] | None:
    """The model to take in place of the likeliest, and why; None if there is none."""
    rows, problem = contest.rows, contest.rows.problem
    chosen, errors = zip(
        *each_output(problem, lambda i: _better_row(rows, i), "checking outputs"), strict=True
    )
    changed = [i for i, row in enumerate(chosen) if row is not rows.rows[i]]
    best: Candidate = replace(
        rows, rows=list(chosen), doubts=tuple(d for d in rows.doubts if d.output not in changed)
    )
    if any(map(_is_brief, chosen)) and changed:
        return (
            best,
            "The record spans too few time constants to tell drift from response, so the fit is for simulation.",
        )
    if not changed and contest.adequate:
        return None
    shared = shared_problem(rows)
    if len(shared.u) < len(problem.u):
        return None if not changed or contest.lead > 0 else (best, _gain(errors=None))
    lowest = np.array(errors)
    if isinstance(winner := contest.winner, Refined):
        likeliest = _held_out(shared, lambda fold: pem.refine(fold, winner.model, 2).model)
        best, lowest = (best, lowest) if changed and _wins(lowest, likeliest) else (winner, likeliest)
    rivals = list(_shared_rivals(shared))
    if rivals:
        scores = [_size(each) for each, _ in rivals]
        own, fitted = next(
            rival for rival, s in zip(rivals, scores, strict=True) if s <= min(scores) + WORTHWHILE
        )
        is_likeliest = best is contest.winner or not changed
        if _wins(own, lowest) if is_likeliest else _size(own) < _size(lowest):
            return Refined(shared, fitted(shared), np.zeros(0)), _gain(None)
    return (best, _gain(None)) if changed and best is not contest.winner else None


def _gain(errors: None) -> str:
    return "Fitted for simulation, it predicts held-out quarters of the record clearly better than the likeliest model."


def _is_brief(row: Row) -> bool:
    return any(BRIEF * shape.longest_lag > len(row.track.problem.u) for shape in row.shapes.values())


def _better_row(rows: Rows, output: int) -> tuple[Row, Array]:
    """The likeliest row or a plain one, and its held-out errors."""
    row = rows.rows[output]
    own = _row_errors(row.lightened())
    if not len(row.noise) or row.is_exact:
        return row, own
    # The plain search costs as much as the first, so it runs only where a mere refit shows some promise.
    is_short = row.track.count < 1000
    if not is_short and not _wins(_row_errors(refocused(row))[None], own[None], 0.0):
        return row, own
    plain = plain_row(rows.search, row)
    errors = _row_errors(plain)
    if _is_brief(plain) and is_short:
        return (row, own) if _wins(own[None], errors[None], 2 * CLEARLY) else (plain.lightened(), errors)
    return (plain.lightened(), errors) if _wins(errors[None], own[None]) else (row, own)


def _stretch(track: Track) -> np.ndarray:
    return track.rows * STRETCHES // len(track.problem.u)


def _row_errors(row: Row) -> Array:
    folds = _stretch(row.track) * FOLDS // STRETCHES
    disturbances = []
    for k in range(FOLDS):
        track = replace(
            row.track,
            spikes=np.union1d(row.track.spikes, np.flatnonzero(folds == k)[_lead_in(row.track, k) :]),
        )
        disturbances.append(replace(row, track=track).refined(4, 0.2).disturbance)
    return _by_stretch(row.track, disturbances)


def _lead_in(track: Track, fold: int) -> int:
    """The first samples are never held out, since they hold the initial state."""
    return 0 if fold else len(track.rows) // STRETCHES


def _by_stretch(track: Track, disturbances: list[Array]) -> Array:
    """The mean square, in each stretch but the first, of the errors of the fold that did not see it."""
    recent, stretch = kalman_filter(focus_of(track), track.good, track.bounds), _stretch(track)
    errors = recent.whitened(np.nan_to_num(disturbances))[
        stretch * FOLDS // STRETCHES, np.arange(len(stretch))
    ]
    return np.bincount(stretch, errors**2, STRETCHES)[1:] / track.good.sum() + EXACT**2


def _size(errors: Array) -> float:
    return float(np.log(errors.sum(axis=1)).mean() / 2)


def _wins(errors: Array, other: Array, margin: float = CLEARLY) -> bool:
    """Whether the first errors, outputs × stretches, are lower by `margin` standard errors."""
    gains = ((other - errors) / (other + errors).mean(axis=1, keepdims=True)).mean(axis=0)
    return bool(gains.mean() > max(margin * gains.std() / np.sqrt(len(gains) - 1), WORTHWHILE))


def _held_out(problem: Problem, fitted: Callable[[Problem], Model]) -> Array:
    stretch = np.arange(len(problem.u)) * STRETCHES // len(problem.u)
    disturbances = []
    for k in range(FOLDS):
        held = (stretch * FOLDS // STRETCHES == k) & (stretch > 0)
        model = fitted(replace(problem, y=np.where(held[:, None], np.nan, problem.y)))
        if not can_simulate(model, len(held)):
            return np.full((problem.shape[0], STRETCHES - 1), 1e100)
        disturbances.append(np.subtract(*simulation_errors(problem, model, ~held)))
    tracks = (Track(problem, i) for i in range(problem.shape[0]))
    return np.array([_by_stretch(t, [t.picked(each[:, t.output]) for each in disturbances]) for t in tracks])


def _shared_rivals(problem: Problem) -> Iterator[tuple[Array, Callable[[Problem], Model]]]:
    """Subspace models of rising order, with their inputs' effects refitted to the simulated output."""
    for lags in lag_choices(problem)[-1:]:
        made: dict[bytes, Subspace] = {}

        def model(fold: Problem, order: int, lags: np.ndarray = lags, made: dict = made) -> Model:
            if (key := np.isnan(fold.y).tobytes()) not in made:
                made[key] = Subspace(fold.interpolated(), "cva", lags)
            return with_fitted_inputs(fold, pem.without_noise_model(made[key].model(order)))

        sizes: list[float] = []
        # A part of a short record may not support a model that the whole does.
        with suppress(LoopwrightError):
            for order in (n for n in ORDERS if n >= problem.known.ramps.sum()):
                fitted = partial(model, order=order)
                yield (errors := _held_out(problem, fitted)), fitted
                sizes.append(_size(errors))
                if len(sizes) - int(np.argmin(sizes)) > 3:
                    break
