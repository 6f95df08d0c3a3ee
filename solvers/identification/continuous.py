"""Continuous-time output-error models: a transfer function and a dead time for each pair (Tisza et al., eq. 7)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from loopwright.models import Element, Model, TransferMatrix
from loopwright.signals.arrays import Array, whole
from loopwright.signals.errors import LoopwrightError
from loopwright.solvers.identification.arx import whole_delays
from loopwright.solvers.identification.elements import Shape, shape_of
from loopwright.solvers.identification.miso import Row
from loopwright.solvers.identification.problem import EXACT, Estimate, Problem, Spread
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
    if problem.order and problem.order > HIGHEST_ORDER:
        raise LoopwrightError(f"An element's order is {HIGHEST_ORDER} at most. For more states, use 'pem'.")
    zeros = None if zeros is None else whole(zeros, "zeros", minimum=0)
    longest = None
    if max_delay is not None:
        longest = whole(
            np.ceil(np.asarray(max_delay) / problem.scaling.dt), "max_delay in samples", minimum=0
        )
    if longest == 0:
        problem = replace(problem, known=replace(problem.known, delays=np.nan_to_num(problem.known.delays)))
    order = problem.order or _order_of(problem.start)
    rows = []
    for i in range(problem.shape[0]):
        fits = [fit_row(problem, i, n, zeros=zeros, longest=longest) for n in ([order] if order else [1, 2])]
        rows.append(min(map(with_noise_model, fits) if noise_model else fits, key=lambda row: row.bic))
    reasons = [
        f"The search began at {'a grid of lags and delays' if problem.start is None else 'the given model'}."
    ]
    if not problem.order:
        source = "is that of the given model" if order else "is 1 or 2, whichever has the lower BIC"
        reasons.append(f"The order of each output's elements {source}.")
    return Rows(rows).estimate(*reasons)


def fit_row(
    problem: Problem, output: int, order: int, *, zeros: int | None = None, longest: int | None = None
) -> Row:
    """The output-error fit of one output, from the problem's start or from nothing."""
    known, m = problem.known, problem.shape[1]
    problem.require(
        2 * m * (3 * order + 1) + int(whole_delays(problem).max()), f"order {order} on {m} inputs"
    )
    typical = int(np.median(np.diff(problem.bounds)))
    longest = min(LONGEST_DELAY, typical // 8) if longest is None else min(longest, len(problem.u) // 4)
    shapes = {}
    for j in np.flatnonzero(~known.zero[output] & (np.ptp(problem.u, axis=0) > 0)).tolist():
        shape = shape_of(_old_element(problem.start, output, j), order, bool(known.ramps[output]))
        delay = np.round(shape.delay) if problem.feedthrough else shape.delay
        shapes[j] = replace(shape, delay=float(np.nan_to_num(known.delays[output, j], nan=delay)))
    row = Row(problem, output, shapes, zeros)
    if not shapes:
        return row
    if problem.start is None:
        row = swept(swept(row, longest, rough=True), longest)
    return polished(_settled(row), longest)


def polished(row: Row, longest: int) -> Row:
    """Leave local minima: search the grid again around the refined row, for as long as that helps."""
    for _ in range(3):
        if row.cost < EXACT**2 * len(row.good) or not row.shapes:
            break
        trials = [_settled(swept(row, longest), 8)]
        if any(shape.delay > 0 for shape in row.shapes.values()):
            trials += [_settled(_shifted(row, change), 8) for change in (-1.0, 1.0)]
        best = min(trials, key=lambda trial: trial.bic)
        if best.bic > row.bic - 2:
            break
        row = _settled(best)
    return row


def with_noise_model(row: Row) -> Row:
    """The row with an ARMA noise filter of order 0 to 3, whichever has the lowest BIC (Box-Jenkins)."""
    best = trial = row
    residual = row.solution[1]
    if row.cost < EXACT**2 * len(residual):
        return row
    first = np.arctanh(np.clip(residual[1:] @ residual[:-1] / row.cost, -0.99, 0.99))
    for order in range(1, 4):
        trial = replace(trial, noise=np.append(trial.noise, [first if order == 1 else 0.0, 0.0])).refined()
        if trial.bic < best.bic:
            best = trial
        elif order > 1:
            break
    return best


def _settled(row: Row, iterations: int = 40) -> Row:
    """Refine, leaving out the samples that the delays make unpredictable."""
    for _ in range(2):
        needed = int(np.ceil(max(shape.delay for shape in row.shapes.values())))
        row = replace(row, skip=needed + 1).refined(iterations)
        if max(shape.delay for shape in row.shapes.values()) <= row.skip:
            break
    return row


def _shifted(row: Row, change: float) -> Row:
    """A zero can mimic a sample of delay, which makes neighbouring delays separate minima."""
    unknown = np.isnan(row.problem.known.delays[row.output])
    shapes: dict[int, Shape] = {
        j: replace(shape, delay=max(shape.delay + change, 0.0)) if unknown[j] else shape
        for j, shape in row.shapes.items()
    }
    return replace(row, shapes=shapes)


def _order_of(start: Model | None) -> int | None:
    if not isinstance(start, TransferMatrix):
        return None
    return int(np.clip(max(len(e.denominator) - 1 for row in start.elements for e in row), 1, HIGHEST_ORDER))


def _old_element(start: Model | None, output: int, source: int) -> Element:
    """The old model's element; of a model without elements, the lag and delay that its step response shows."""
    if isinstance(start, TransferMatrix):
        return start.elements[output][source]
    if start is None:
        return Element(1.0, [10.0, 1.0])
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.nan_to_num(start.step_response(1000, 1.0)[:, output, source])
        size = np.abs(np.diff(steps) if start.ramps[output] else steps)
    early, late = (int(np.argmax(size >= share * size.max())) for share in (0.05, 0.63))
    return Element(1.0, [max(late - early, 0.5), 1.0], max(early - 1, 0))
