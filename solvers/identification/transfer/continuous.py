"""Continuous-time output-error models (Tisza et al., eq. 7).

Each pair has a transfer function and a dead time.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from loopwright.arrays import Array, per_channel, whole
from loopwright.errors import LoopwrightError
from loopwright.models import Model, TransferMatrix
from loopwright.solvers.identification.record.problem import Estimate, Problem, Spread
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.row_search import (
    fit_row,
    fits_the_inputs,
    longest_delay,
    polished,
    preferred,
    pruned,
    settled,
    simplified,
    with_noise_model,
    without_endless_lags,
)

HIGHEST_ORDER = 6
GRID = 2.0**-30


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
            f"The data pulls the gain from {problem.scaling.pair(i, j)} against its given sign, "
            "so it stands at zero. Check the sign, or test that input harder."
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
    problem = replace(problem, order=problem.order or _order_of(problem.start))
    origin = "a grid of lags and delays" if problem.start is None else "the given model"
    reasons = [
        f"The search began at {origin}. A delay that is not given changes only if that lowers the BIC."
    ]
    if not problem.order:
        reasons.append("Each element has the poles and zeros that the BIC supports.")
    return fit_rows(problem, zeros=zeros, longest=longest, noise_model=noise_model).estimate(*reasons)


def fit_rows(
    problem: Problem, *, zeros: int | None = None, longest: int | None = None, noise_model: bool = False
) -> Rows:
    """Fit each output at the problem's order, or at rising orders for as long as the BIC falls."""
    if problem.order and problem.order > HIGHEST_ORDER:
        raise LoopwrightError(f"An element's order is {HIGHEST_ORDER} at most. For more states, use 'pem'.")
    longest = longest_delay(problem) if longest is None else longest
    # Among near-equal minima the last bit can decide, and that bit depends on the channels' units.
    problem = replace(problem, u=np.round(problem.u / GRID) * GRID, y=np.round(problem.y / GRID) * GRID)

    def fitted(output: int, order: int, zeros: int | None) -> Row:
        row = fit_row(problem, output, order, zeros=zeros, longest=longest)
        row = with_noise_model(row) if noise_model else row
        # Coloured noise can lead the first fit far astray, so search the grid again through the filter.
        return polished(row, longest) if len(row.noise) else row

    def chosen(output: int) -> Row:
        best = fitted(output, 1, zeros)
        for order in (2, 3):
            if best.is_exact or problem.samples < 10 * order * problem.shape[1]:
                break
            if order == 3 and (problem.shape[1] > 2 or fits_the_inputs(best)):
                break
            best = preferred(best, simplified(fitted(output, order, zeros)))
        return settled(pruned(best)) if best.shapes else best

    outputs = range(problem.shape[0])
    rows = (fitted(i, problem.order, zeros) if problem.order else chosen(i) for i in outputs)
    return Rows([without_endless_lags(row) for row in rows])


def _order_of(start: Model | None) -> int | None:
    if not isinstance(start, TransferMatrix):
        return None
    return int(np.clip(max(len(e.denominator) - 1 for row in start.elements for e in row), 1, HIGHEST_ORDER))
