"""One output as a sum of continuous elements, fitted by variable projection.

Numerators, initial states and baselines enter linearly and are solved for at every step, so the search
is only over denominators, delays and the noise filter (Golub and Pereyra, with Kaufman's Jacobian).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from loopwright.arrays import Array
from loopwright.models import Element
from loopwright.solvers.identification.fitting import marquardt
from loopwright.solvers.identification.fitting.noise import arma_whitened
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.transfer.elements import FASTEST, Shape

NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Row:
    """The model of one `output`: a shape for each input that acts on it, and an ARMA `noise` filter.

    The first `skip` samples of a segment answer to inputs from before it, and are left out, unless
    it starts from rest.
    """

    problem: Problem
    output: int
    shapes: dict[int, Shape]
    skip: int = 0
    noise: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def good(self) -> np.ndarray:
        good = np.isfinite(self.problem.y[:, self.output])
        rests = any(shape.before is not None for shape in self.shapes.values())
        for segment in self.problem.segments[rests:]:
            good[segment][: self.skip] = False
        return good

    def columns(self, source: int, shape: Shape, trials: Array | None = None) -> Array:
        return shape.columns(self.problem.u[:, source], self.problem.bounds, trials)

    @cached_property
    def blocks(self) -> list[Array]:
        """Each element's responses, then the baselines with the noise filter's own start."""
        problem = self.problem
        rest = [problem.baselines(slopes=problem.known.ramps[self.output]).T]
        for segment in problem.segments if len(self.noise) else ():
            firsts = segment.start + np.flatnonzero(self.good[segment])[: len(self.noise) // 2]
            rest.append((firsts[:, None] == np.arange(len(self.good))).astype(float))
        return [*(self.columns(j, shape)[0] for j, shape in self.shapes.items()), np.vstack(rest)]

    @cached_property
    def firsts(self) -> list[int]:
        return np.cumsum([0, *map(len, self.blocks)]).tolist()

    def whiten(self, columns: Array) -> Array:
        return arma_whitened(columns, self.noise, self.good, self.problem.bounds)

    @cached_property
    def measured(self) -> Array:
        return np.nan_to_num(self.problem.y[None, :, self.output])

    @cached_property
    def solution(self) -> tuple[Array, Array, Array, Array]:
        """The linear coefficients, the whitened residual, and the free regressors with their Gram matrix."""
        X, y = self.whiten(np.vstack(self.blocks)), self.whiten(self.measured)[0]
        gram, signs = X @ X.T, np.zeros(len(X))
        signs[self.firsts[: len(self.shapes)]] = self.problem.known.signs[self.output, list(self.shapes)]
        free = _unconstrained(gram, X @ y, signs) if signs.any() else slice(None)
        X, gram, coefficients = X[free], gram[free][:, free], np.zeros(len(signs))
        for _ in range(2):
            coefficients[free] += marquardt.damped_solution(gram, X @ (y - coefficients[free] @ X), 1e-12)
        return coefficients, y - coefficients[free] @ X, X, gram

    @property
    def cost(self) -> float:
        return float(self.solution[1] @ self.solution[1])

    @property
    def disturbance(self) -> Array:
        """What the elements leave unexplained, before the noise filter."""
        return self.measured - self.solution[0] @ np.vstack(self.blocks)

    @property
    def simulation_variance(self) -> float:
        return float(self.disturbance[0, self.good].var()) + EXACT**2

    @property
    def is_exact(self) -> bool:
        return self.cost < EXACT**2 * len(self.good)

    @property
    def longest_delay(self) -> float:
        return max((shape.delay for shape in self.shapes.values()), default=0.0)

    @property
    def longest_lag(self) -> float:
        return max((shape.longest_lag for shape in self.shapes.values()), default=0.0)

    @property
    def errors(self) -> Array:
        return np.where(self.good, self.solution[1], np.nan)

    @property
    def count(self) -> int:
        """The parameters of the elements and the noise filter."""
        return len(self.noise) + sum(len(s.log_times) + s.searched + s.terms for s in self.shapes.values())

    @property
    def unknowns(self) -> int:
        """`count`, with the start of the record, and one more for a resonance, which is rare in a process."""
        shapes = self.shapes.values()
        rare = sum(shape.resonances for shape in shapes)
        return self.count + rare + sum(s.order if s.before is None else s.stepped for s in shapes)

    @property
    def correlation(self) -> float:
        """That of each residual with the next."""
        residual = self.solution[1]
        return float(residual[1:] @ residual[:-1] / (self.cost + 1e-300))

    @property
    def parameters(self) -> Array:
        return np.concatenate([*(shape.parameters for shape in self.shapes.values()), self.noise])

    def at(self, parameters: Array) -> "Row":
        *parts, noise = np.split(
            parameters, np.cumsum([len(s.log_times) + 2 for s in self.shapes.values()], dtype=int)
        )
        shapes = {j: shape.at(part) for (j, shape), part in zip(self.shapes.items(), parts, strict=True)}
        return replace(self, shapes=shapes, noise=noise)

    def bounds(self) -> tuple[Array, Array]:
        known, limits = self.problem.known, []
        for j, shape in self.shapes.items():
            slowest = max(2.0 * len(self.good) if known.settling is None else known.settling / 3, 4 * FASTEST)
            limits += [np.log([FASTEST, slowest / (1 + k % 2)]) for k in range(len(shape.log_times))]
            limits.append(self.problem.reach[:, j] if shape.stepped else np.full(2, shape.before or 0.0))
            # With feedthrough the response jumps as the delay passes a sample, so it has no slope to follow.
            fixed = not shape.searched or shape.terms > shape.order
            limits.append(
                np.array([shape.delay] * 2 if fixed else [0.0, max(len(self.good) / 4, shape.delay)])
            )
        low, high = np.reshape([*limits, *[(-5.0, 5.0)] * len(self.noise)], (-1, 2)).T
        return low, high

    def slopes(self) -> Array:
        """The slope of the whitened prediction in each nonlinear parameter, by finite differences."""
        coefficients, residual = self.solution[:2]
        low, high = self.bounds()
        slopes, k = np.zeros((len(low), len(residual))), 0
        for (j, shape), block, first in zip(self.shapes.items(), self.blocks, self.firsts, strict=False):
            count = len(shape.parameters)
            moving = np.flatnonzero(low[k : k + count] < high[k : k + count])
            nudged = self.columns(j, shape, shape.parameters + NUDGE * np.eye(count)[moving])
            slopes[k + moving] = coefficients[first : first + len(block)] @ (nudged - block)
            k += count
        slopes[:k] = self.whiten(slopes[:k])
        if len(self.noise):
            disturbance = self.disturbance
            for q, nudge in enumerate(NUDGE * np.eye(len(self.noise))):
                nudged = arma_whitened(disturbance, self.noise + nudge, self.good, self.problem.bounds)
                slopes[k + q] = residual - nudged[0]
        return slopes / NUDGE

    def normal_equations(self) -> tuple[Array, Array]:
        _, residual, X, gram = self.solution
        slopes = self.slopes()
        slopes -= marquardt.damped_solution(gram, X @ slopes.T, 1e-12).T @ X
        return slopes @ slopes.T, slopes @ residual

    def refined(self, iterations: int = 40) -> "Row":
        latest = self

        def row(parameters: Array) -> Row:
            nonlocal latest
            if not np.array_equal(parameters, latest.parameters):
                latest = self.at(parameters)
            return latest

        def cost(parameters: Array) -> float:
            return row(parameters).cost + 1e-8 * EXACT**2 * len(self.good)

        tolerance = 0.05 / max(self.good.sum(), 1)
        return row(
            marquardt.minimize(
                cost,
                lambda p: row(p).normal_equations(),
                self.parameters,
                iterations,
                tolerance,
                self.bounds(),
            )
        )

    def _numerator_rows(self) -> list[int]:
        shapes = zip(self.shapes.values(), self.firsts, strict=False)
        return [first + k for shape, first in shapes for k in range(shape.terms)]

    @property
    def all_parameters(self) -> Array:
        """The nonlinear parameters, then the numerators."""
        return np.append(self.parameters, self.solution[0][self._numerator_rows()])

    def elements(self, all_parameters: Array) -> list[Element]:
        elements, first = [Element(0.0)] * self.problem.shape[1], len(self.parameters)
        for j, shape in self.at(all_parameters[:first]).shapes.items():
            elements[j] = shape.element(all_parameters[first : first + shape.terms])
            first += shape.terms
        return elements

    def covariance(self) -> Array:
        """That of `all_parameters`, if the residual is white. A parameter at a bound counts as known."""
        low, high = self.bounds()
        inside = np.flatnonzero((low < self.parameters) & (self.parameters < high))
        J = np.vstack([self.slopes()[inside], self.whiten(np.vstack(self.blocks))])
        variance = self.cost / max(self.good.sum() - len(J), 1) + EXACT**2
        rows = np.array(self._numerator_rows(), dtype=np.int64)
        source, target = (
            np.r_[: len(inside), len(inside) + rows],
            np.r_[inside, len(low) + np.arange(len(rows))],
        )
        covariance = np.zeros((len(low) + len(rows),) * 2)
        covariance[np.ix_(target, target)] = variance * marquardt.covariance(J @ J.T)[np.ix_(source, source)]
        return covariance


def _unconstrained(gram: Array, right: Array, signs: Array) -> np.ndarray:
    """Which coefficients stay off zero in the least squares that respects their `signs`."""
    from scipy.optimize import nnls

    signed, free = np.flatnonzero(signs), np.ones(len(signs), dtype=bool)
    solved = marquardt.damped_solution(gram, np.column_stack([right, np.diag(signs)[:, signed]]), 1e-12)
    solved = solved[signed] * signs[signed, None]
    if (solved[:, 0] < 0).any():
        root = np.linalg.inv(np.linalg.cholesky(solved[:, 1:] + np.diag(1e-9 * solved[:, 1:].diagonal())))
        free[signed] = nnls(root, root @ solved[:, 0])[0] > 0
    return free
