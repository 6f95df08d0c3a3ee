"""Continuous-time output-error models: a transfer function and a dead time for each pair (Tisza et al., eq. 7)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from loopwright.models import Element, Model, TransferMatrix
from loopwright.signals.arrays import Array, per_channel, whole
from loopwright.signals.errors import LoopwrightError
from loopwright.solvers.identification.arx import whole_delays
from loopwright.solvers.identification.elements import shape_of
from loopwright.solvers.identification.miso import Row
from loopwright.solvers.identification.problem import Estimate, Problem, Spread
from loopwright.solvers.identification.residuals import tests_of
from loopwright.solvers.identification.shape_search import swept

HIGHEST_ORDER = 6
LONGEST_DELAY = 60


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each output."""

    rows: list[Row]

    @property
    def problem(self) -> Problem:
        return self.rows[0].problem

    @property
    def parameters(self) -> Array:
        return np.concatenate([row.all_parameters for row in self.rows])

    @property
    def model(self) -> TransferMatrix:
        return self.build(self.parameters)

    @property
    def errors(self) -> Array:
        return np.column_stack([row.errors for row in self.rows])

    @property
    def count(self) -> int:
        return sum(row.count for row in self.rows)

    @property
    def order(self) -> int:
        return max((shape.order for row in self.rows for shape in row.shapes.values()), default=0)

    def build(self, parameters: Array) -> TransferMatrix:
        parts = np.split(parameters, np.cumsum([len(row.all_parameters) for row in self.rows])[:-1])
        return TransferMatrix([row.elements(part) for row, part in zip(self.rows, parts, strict=True)])

    def refitted(self, problem: Problem, iterations: int) -> "Rows":
        return Rows([replace(row, problem=problem).refined(iterations) for row in self.rows])

    def spread(self) -> Spread:
        """From the same elements with a noise model, which holds in coloured noise and under feedback."""
        full = Rows([row if len(row.noise) else with_noise_model(row) for row in self.rows])
        return Spread(full.parameters, block_diag(*(row.covariance() for row in full.rows)), full.build)

    def estimate(self, *reasons: str) -> Estimate:
        model, problem = self.model, self.problem
        warnings = tuple(
            f"The data pulls the gain from {problem.scaling.pair(i, j)} against its given sign, so it stands "
            "at zero. Check the sign, or test that input harder."
            for i, j in np.argwhere((problem.known.signs != 0) & (model.gain() == 0))
        )
        return Estimate(model, self.order, self.count, reasons, warnings, spread=self.spread)


def estimate(
    problem: Problem, *, zeros: int | None = None, max_delay: float | None = None, noise_model: bool = False
) -> Estimate:
    """`order` is the degree of each denominator, and `zeros` that of each numerator."""
    zeros = None if zeros is None else whole(zeros, "zeros", minimum=0)
    longest = None
    if max_delay is not None:
        longest = int(np.ceil(per_channel(max_delay, 1, "max_delay", minimum=0)[0] / problem.scaling.dt))
    order = problem.order or _order_of(problem.start)
    rows = []
    for i in range(problem.shape[0]):
        fits = [fit_row(problem, i, n, zeros=zeros, longest=longest) for n in ([order] if order else [1, 2])]
        best = min(map(with_noise_model, fits) if noise_model else fits, key=lambda row: row.bic)
        rows.append(best if order else simplified(best))
    origin = "a grid of lags and delays" if problem.start is None else "the given model"
    reasons = [
        f"The search began at {origin}. A delay that is not given changes only if that lowers the BIC."
    ]
    if not problem.order:
        source = "is that of the given model" if order else "is 1 or 2, whichever has the lower BIC"
        reasons.append(f"The order of each element {source}.")
    return Rows(rows).estimate(*reasons)


def likeliest(problem: Problem) -> Rows:
    """Rows with noise models, at the orders that have the lowest BIC."""
    rows = []
    for i in range(problem.shape[0]):
        fits: list[Row] = []
        for order in [problem.order] if problem.order else (1, 2, 3):
            if order > 1 and not problem.order and problem.samples < 10 * order * problem.shape[1]:
                break
            fits.append(_with_noise_model_from_afar(fit_row(problem, i, order)))
            if len(fits) > 1 and (fits[-1].bic > fits[-2].bic or _passes(fits[-1])):
                break
        best = min(fits, key=lambda row: row.bic)
        rows.append(best if problem.order else _fewer_delays(simplified(best)))
    return Rows(rows)


def _with_noise_model_from_afar(row: Row) -> Row:
    """Coloured noise can lead an output-error fit far astray, so search the grid again through the filter."""
    row = with_noise_model(row)
    return polished(row, _longest_delay(row.problem)) if len(row.noise) else row


def _passes(row: Row) -> bool:
    return tests_of(row.problem, row.errors[:, None], 25).passed


def _longest_delay(problem: Problem) -> int:
    return min(LONGEST_DELAY, int(np.diff(problem.bounds).max()) // 8)


def fit_row(
    problem: Problem, output: int, order: int, *, zeros: int | None = None, longest: int | None = None
) -> Row:
    """The output-error fit of one output, from the problem's start or from nothing."""
    if order > HIGHEST_ORDER:
        raise LoopwrightError(f"An element's order is {HIGHEST_ORDER} at most. For more states, use 'pem'.")
    known, m = problem.known, problem.shape[1]
    problem.require(
        2 * m * (3 * order + 1) + int(whole_delays(problem).max()), f"order {order} on {m} inputs"
    )
    longest = _longest_delay(problem) if longest is None else min(longest, len(problem.u) // 4)
    shapes = {}
    for j in np.flatnonzero(~known.zero[output] & (np.ptp(problem.u, axis=0) > 0)).tolist():
        shape = shape_of(_old_element(problem.start, output, j), order, bool(known.ramps[output]))
        delay = np.round(shape.delay) if problem.feedthrough else shape.delay
        shapes[j] = replace(shape, delay=float(np.nan_to_num(known.delays[output, j], nan=delay)))
    row = Row(problem, output, shapes, zeros)
    if not shapes:
        return row
    if problem.start is not None:
        row = settled(row)
        if _passes(row):
            return row
        return min(row, polished(row, longest), key=lambda row: row.bic)
    undelayed = settled(swept(swept(row, 0, rough=True), 0))
    delayed = settled(swept(swept(row, longest, rough=True), longest)) if longest else undelayed
    return _fewer_delays(polished(min(undelayed, delayed, key=lambda row: row.bic), longest))


def polished(row: Row, longest: int) -> Row:
    """Leave local minima: search the grid again around the refined row, for as long as that helps."""
    for _ in range(3):
        if row.is_exact or not row.shapes:
            break
        starts = [swept(row, longest)]
        if longest and np.isnan(row.problem.known.delays[row.output, list(row.shapes)]).any():
            starts += [_shifted(row, change) for change in (-0.7, 0.7)]
        best = min((settled(start, 10) for start in starts), key=lambda trial: trial.bic)
        if best.bic > row.bic - 2:
            break
        row = settled(best)
    return row


def simplified(row: Row) -> Row:
    """Take a pole from each element in turn, where the BIC allows."""
    for j, shape in row.shapes.items():
        if shape.order > 1 and not row.is_exact:
            # A slow pole may be all but cancelled, so match the response rather than keep the pole.
            element = TransferMatrix([[row.elements(row.all_parameters)[j]]])
            lower = shape_of(_lag_and_delay(element, 0, 0), shape.order - 1, shape.ramp)
            shapes = row.shapes | {j: replace(shape, log_times=lower.log_times)}
            row = min(row, settled(replace(row, shapes=shapes), 10), key=lambda row: row.bic)
    return row


def with_noise_model(row: Row) -> Row:
    """The row with an ARMA noise filter of order 0 to 3, whichever has the lowest BIC (Box-Jenkins)."""
    best = trial = row
    residual = row.solution[1]
    if row.is_exact:
        return row
    first = np.arctanh(np.clip(residual[1:] @ residual[:-1] / row.cost, -0.99, 0.99))
    for order in range(1, 4):
        trial = replace(trial, noise=np.append(trial.noise, [first if order == 1 else 0.0, 0.0])).refined()
        if trial.bic < best.bic:
            best = trial
        elif order > 1:
            break
    return best


def settled(row: Row, iterations: int = 40) -> Row:
    """Refine, leaving out the samples that the delays make unpredictable."""
    for _ in range(2):
        row = replace(row, skip=int(np.ceil(row.longest_delay)) + 1).refined(iterations)
        if row.longest_delay <= row.skip:
            break
    shapes = {
        j: replace(shape, searched=shape.searched and shape.delay > 0) for j, shape in row.shapes.items()
    }
    return replace(row, shapes=shapes)


def _fewer_delays(row: Row) -> Row:
    """Drop each searched delay that does not lower the BIC."""
    for j, shape in row.shapes.items():
        if shape.searched and not row.is_exact:
            shapes = row.shapes | {j: replace(shape, delay=0.0, searched=False)}
            row = min(row, settled(replace(row, shapes=shapes), 6), key=lambda row: row.bic)
    return row


def _shifted(row: Row, change: float) -> Row:
    """A zero can mimic a sample of delay, which makes neighbouring delays separate minima."""
    unknown = np.isnan(row.problem.known.delays[row.output])
    change = float(np.round(change)) if row.problem.feedthrough else change
    shapes = {
        j: replace(shape, delay=max(shape.delay + change, 0.0), searched=True) if unknown[j] else shape
        for j, shape in row.shapes.items()
    }
    return replace(row, shapes=shapes)


def _order_of(start: Model | None) -> int | None:
    if not isinstance(start, TransferMatrix):
        return None
    return int(np.clip(max(len(e.denominator) - 1 for row in start.elements for e in row), 1, HIGHEST_ORDER))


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
