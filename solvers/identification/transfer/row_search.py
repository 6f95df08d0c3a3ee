"""The search for one output's structure: orders, zeros, delays, the state at the start, and the noise."""

from dataclasses import replace

import numpy as np

from loopwright.models import Element, Model, TransferMatrix
from loopwright.solvers.identification.fitting.residuals import independent_of_inputs
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.regression.arx import whole_delays
from loopwright.solvers.identification.transfer.elements import Shape, log_times_of
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.shape_search import swept

LONGEST_DELAY = 60
# No real plant is linear to better than about this share of its output's spread.
NONLINEARITY = 0.015


def preferred(*rows: Row, handicap: int = 0) -> Row:
    """The row with the lowest BIC; the first, in a near tie. The others count `handicap` more unknowns.

    Correlated residuals hold fewer independent samples than they number. Otherwise any slow disturbance
    would seem to justify another parameter. A record of few time constants cannot average out a slight
    nonlinearity either, so there a parameter must explain more than that.
    """
    variances = np.array([row.cost / max(row.good.sum(), 1) + EXACT**2 for row in rows])
    nearest = int(variances.argmin())
    closest, samples = rows[nearest], max(rows[nearest].good.sum(), 2)
    correlations = np.maximum([row.correlation for row in rows], 0.0)
    if _start_matters(closest):
        variances *= 1 - correlations**2
        variances += variances[nearest] * NONLINEARITY**2 / closest.simulation_variance
    else:
        samples = max(samples * (1 - correlations[nearest]) / (1 + correlations[nearest]), min(samples, 20))
    scores = samples * np.log(variances) + np.log(samples) * np.array([row.unknowns for row in rows])
    return rows[int(np.argmin(scores + (0.5 + handicap * np.log(samples)) * (np.arange(len(rows)) > 0)))]


def fit_row(
    problem: Problem, output: int, order: int, *, zeros: int | None = None, longest: int | None = None
) -> Row:
    """The output-error fit of one output, from the problem's start or from nothing."""
    known, m = problem.known, problem.shape[1]
    problem.require(
        2 * m * (3 * order + 1) + int(whole_delays(problem).max()), f"order {order} on {m} inputs"
    )
    longest = longest_delay(problem) if longest is None else min(longest, len(problem.u) // 4)
    terms, ramp = order + bool(problem.feedthrough), bool(known.ramps[output])
    terms, shapes = terms if zeros is None else min(terms, zeros + 1), {}
    for j in np.flatnonzero(~known.zero[output] & (np.ptp(problem.u, axis=0) > 0)).tolist():
        old = _old_element(problem.start, output, j)
        delay = np.nan_to_num(known.delays[output, j], nan=round(old.delay) if terms > order else old.delay)
        shapes[j] = Shape(log_times_of(old, order - ramp), float(delay), ramp, terms)
    row = Row(problem, output, shapes)
    if not shapes:
        return row
    if problem.is_step_test:
        starts = [_from_rest(start, stepped=False) for start in (row, *_plain_starts(row))]
        return pruned(polished(preferred(*map(settled, starts)), longest))
    if problem.start is not None:
        row = settled(row)
        return row if fits_the_inputs(row) else polished(row, longest)
    starts = [swept(swept(row, most, rough=True), most) for most in sorted({0, longest})]
    free = polished(preferred(*(settled(start, 20) for start in starts)), longest)
    if not _start_matters(free):
        return pruned(free)
    rested = polished(
        preferred(*(settled(_from_rest(s)) for s in (free, *starts, *_plain_starts(row)))), longest
    )
    return pruned(preferred(rested, free))


def longest_delay(problem: Problem) -> int:
    return min(LONGEST_DELAY, int(np.diff(problem.bounds).max()) // 8)


def fits_the_inputs(row: Row) -> bool:
    """Whether no input explains what is left."""
    return bool(independent_of_inputs(row.problem, row.errors[:, None], 25)[1].all())


def settled(row: Row, iterations: int = 40) -> Row:
    """Refine, leaving out the samples that the delays make unpredictable."""
    for _ in range(2):
        row = replace(row, skip=int(np.ceil(row.longest_delay)) + 1).refined(iterations)
        if row.longest_delay <= row.skip:
            break
    return replace(
        row, shapes={j: replace(s, searched=s.searched and s.delay > 0) for j, s in row.shapes.items()}
    )


def polished(row: Row, longest: int) -> Row:
    """Leave local minima: search the grid again around the refined row, for as long as that helps."""
    for _ in range(3):
        if row.is_exact or not row.shapes:
            break
        starts = [swept(row, longest)]
        if longest and np.isnan(row.problem.known.delays[row.output, list(row.shapes)]).any():
            starts += [_shifted(row, change) for change in (-0.7, 0.7)]
        best = preferred(row, *(settled(start, 8) for start in starts))
        if best is row:
            break
        row, gained = settled(best), 1 - best.cost / row.cost
        if gained < 0.02:
            break
    return row


def pruned(row: Row) -> Row:
    """Drop each searched delay, and each step at the start of the record, that does not earn its place."""
    for j in row.shapes:
        if row.shapes[j].stepped:
            row = _tried(row, j, replace(row.shapes[j], before=float(row.problem.u[0, j]), stepped=False))
        if row.shapes[j].searched:
            row = _tried(row, j, replace(row.shapes[j], delay=0.0, searched=False))
    return row


def simplified(row: Row) -> Row:
    """Take a pole, or else a zero, from each element in turn, where the BIC allows."""
    for j in row.shapes:
        shape, before = row.shapes[j], row
        if shape.order > 1:
            # A slow pole may be all but cancelled, so match the response rather than keep the pole.
            lag = _lag_and_delay(TransferMatrix([[row.elements(row.all_parameters)[j]]]), 0, 0)
            log_times = log_times_of(lag, len(shape.log_times) - 1)
            row = _tried(row, j, replace(shape, log_times=log_times, terms=max(shape.terms - 1, 1)))
        if row is before and 1 < shape.terms <= shape.order:
            row = _tried(row, j, replace(shape, terms=shape.terms - 1))
    return row


def with_noise_model(row: Row) -> Row:
    """The row with an ARMA noise filter of order 0 to 3, whichever has the lowest BIC (Box-Jenkins)."""
    best = trial = row
    for order in range(1, 1 if row.is_exact else 4):
        first = np.arctanh(np.clip(row.correlation, -0.99, 0.99)) if order == 1 else 0.0
        trial = replace(trial, noise=np.append(trial.noise, [first, 0.0])).refined(20)
        if preferred(best, trial) is trial:
            best = trial
        elif order > 1:
            break
    return best


def without_endless_lags(row: Row) -> Row:
    """A mode that outlasts the record may be fitting noise or drift, and would spoil the gain.

    Try without.
    """
    for j, shape in row.shapes.items():
        poles = np.roots(replace(shape, ramp=False).element(np.ones(1)).denominator)
        kept = poles[poles.real < -2 / len(row.good)]
        if len(kept) == len(poles) or row.is_exact:
            continue
        count = len(poles) if row.problem.order else max(len(kept), 1)
        lag = Element(1.0, np.poly(kept if len(kept) else [-10 / len(row.good)]).real)
        terms = max(shape.terms - len(poles) + count, 1)
        shapes = row.shapes | {j: replace(shape, log_times=log_times_of(lag, count), terms=terms)}
        row = preferred(settled(replace(row, shapes=shapes), 10), row, handicap=2)
    return row


def _tried(row: Row, source: int, shape: Shape) -> Row:
    return (
        row if row.is_exact else preferred(row, settled(replace(row, shapes=row.shapes | {source: shape}), 6))
    )


def _start_matters(row: Row) -> bool:
    """Whether the starting transient is slow enough for free initial states to pass for dynamics."""
    return not row.is_exact and row.longest_lag > row.problem.bounds[1] / 30


def _from_rest(row: Row, *, stepped: bool = True) -> Row:
    first = row.problem.u[0]
    return replace(
        row,
        shapes={
            j: replace(shape, before=float(first[j]), stepped=stepped) for j, shape in row.shapes.items()
        },
    )


def _plain_starts(row: Row) -> list[Row]:
    """Every element as the same lag, fast or slow. The grid cannot see past a slow starting transient."""
    lags = (Element(1.0, np.polymul([time, 1], [time / 6, 1])) for time in len(row.good) / np.array([12, 4]))
    return [
        replace(
            row,
            shapes={
                j: replace(s, log_times=log_times_of(lag, len(s.log_times))) for j, s in row.shapes.items()
            },
        )
        for lag in lags
    ]


def _shifted(row: Row, change: float) -> Row:
    """A zero can mimic a sample of delay, which makes neighbouring delays separate minima."""
    unknown = np.isnan(row.problem.known.delays[row.output])
    change = float(np.round(change)) if row.problem.feedthrough else change
    shapes = {
        j: replace(shape, delay=max(shape.delay + change, 0.0), searched=True) if unknown[j] else shape
        for j, shape in row.shapes.items()
    }
    return replace(row, shapes=shapes)


def _old_element(start: Model | None, output: int, source: int) -> Element:
    if isinstance(start, TransferMatrix):
        return start.elements[output][source]
    return Element(1.0, [10.0, 1.0]) if start is None else _lag_and_delay(start, output, source)


def _lag_and_delay(model: Model, output: int, source: int) -> Element:
    """The lag and delay that a step response shows."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.nan_to_num(model.step_response(1000, 1.0)[:, output, source])
        size = np.abs(np.diff(steps) if model.ramps[output] else steps)
    early, late = (int(np.argmax(size >= share * size.max())) for share in (0.02, 0.63))
    return Element(1.0, [max(late - early, 0.5), 1.0], max(early - 1, 0))
