"""N4SID, MOESP, CVA, orthogonal projection and SSARX, on one compressed record."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.predictor import error_covariance, innovations
from loopwright.solvers.identification.fitting.structure import (
    input_delays,
    integrated,
    kalman_gain,
    ramps_differenced,
    spectral_radius,
    with_fitted_inputs,
    within_radius,
)
from loopwright.solvers.identification.record.problem import Estimate, Problem
from loopwright.solvers.identification.record.windows import longest_window, regress, unexplained, windows
from loopwright.solvers.identification.regression.arx import best_lags

HIGHEST_ORDER = 20
ROWS_FOR_CHOOSING = 10_000


def estimate(variant: str, problem: Problem, *, criterion: str = "aic") -> Estimate:
    if criterion not in ("aic", "singular-values"):
        raise LoopwrightError(f"criterion must be 'aic' or 'singular-values', not {criterion!r}.")
    subspace = Subspace(problem, variant, input_delays(problem))
    order, reasons = problem.order, []
    if problem.horizon is None:
        reasons.append(f"The horizon, {subspace.horizon} samples, follows the plant's memory and the record.")
    if order is None:
        order = subspace.order_by_aic() if criterion == "aic" else subspace.order_by_gap()
        rule = "the lowest AIC" if criterion == "aic" else "the widest gap in the singular values"
        reasons.append(f"Order {order} has {rule}.")
    count = parameter_count(problem, order)
    return Estimate(subspace.model(order), order, count, tuple(reasons), singular_values=subspace.values)


def parameter_count(problem: Problem, order: int, *, noise_model: bool = True) -> int:
    p, m = problem.shape
    return order * (m + p + p * noise_model) + p * m * bool(problem.feedthrough)


class Subspace:
    """One decomposition of the record, which gives the model of any order. Inputs act after their `lags`."""

    def __init__(self, problem: Problem, variant: str, lags: Indices) -> None:
        self.original, self.variant, self.lags = problem, variant, lags
        self.problem = problem = ramps_differenced(problem.delayed(lags))
        self.horizon = f = _horizon(problem)
        self.data = data = windows(problem, 2 * f, f"{variant} with a horizon of {f}")
        self.past, self.inputs, self.outputs = data.z(0, f), data.u(f, 2 * f), data.y(f, 2 * f)
        if variant == "orthogonal-projection":
            self._project_orthogonally()
        else:
            self._project_obliquely()
        self.lowest = max(1, int(self.original.known.ramps.sum()))
        self.highest = min(int((self.values > 1e-9 * self.scale).sum()), (f - 1) * problem.shape[0])

    def _project_obliquely(self) -> None:
        """The weighted regression of the future on the past, whose row space holds the states."""
        if self.variant == "ssarx":
            past, future = self.past, self._future_less_arx()
        else:
            both = unexplained(self.inputs, np.hstack([self.past, self.outputs]))
            past, future = np.hsplit(both, [self.past.shape[1]])
        coefficients = regress(past, future)
        if self.variant in ("cva", "ssarx"):
            _, sizes, directions = np.linalg.svd(future, full_matrices=False)
            coefficients = coefficients @ directions.T / np.maximum(sizes, 1e-5 * sizes[0] + 1e-100)
        explained = (self.past if self.variant == "n4sid" else past) @ coefficients
        _, self.values, directions = np.linalg.svd(explained, full_matrices=False)
        self.directions, self.state_map, self.scale = (
            directions.T,
            coefficients @ directions.T,
            self.values[0],
        )

    def _future_less_arx(self) -> Array:
        """Future outputs, less what a long ARX model owes to the future itself (Hemerly et al., eq. 10)."""
        f, data, (p, m) = self.horizon, self.data, self.problem.shape
        direct = data.u(f, f + 1)[:, : m * bool(self.problem.feedthrough)]
        markov = regress(np.hstack([self.past, direct]), data.y(f, f + 1))
        future = self.outputs.copy()
        for k in range(f):
            recent = np.hstack([data.z(f, f + k), data.u(f + k, f + k + 1)[:, : direct.shape[1]]])
            future[:, k * p : (k + 1) * p] -= recent @ markov[(f - k) * (m + p) :]
        return future

    def _project_orthogonally(self) -> None:
        """Future outputs and inputs projected on the past (Pannocchia et al., eqs. 8 to 11)."""
        future = np.hstack([self.outputs, self.inputs])
        _, values, directions = np.linalg.svd(future - unexplained(self.past, future), full_matrices=False)
        self.input_rank = int(np.linalg.matrix_rank(self.inputs, tol=1e-9 * values[0]))
        self.values, self.directions, self.scale = values[self.input_rank :], directions.T, values[0]

    def model(self, order: int) -> StateSpace:
        self._require(order)
        by_shift = self.variant in ("moesp", "orthogonal-projection")
        model = self._from_observability(order) if by_shift else self._from_states(order)
        return replace(integrated(model, self.original.known.ramps, order), delays=self.lags)

    def _require(self, order: int) -> None:
        if order < self.lowest:
            raise LoopwrightError(f"Each ramp takes a state. Give an order of {self.lowest} or more.")
        if not self.highest:
            raise LoopwrightError(
                "The outputs show no dynamics that a state could hold. Check the channels, or use 'fir'."
            )
        if order > self.highest:
            raise LoopwrightError(
                f"The data is explained exactly by order {self.highest}, "
                f"and holds nothing from which to estimate order {order}. Ask for {self.highest} or less."
            )

    def _from_states(self, order: int) -> StateSpace:
        f, data, m = self.horizon, self.data, self.problem.shape[1]
        state_map = self.state_map[:, :order] / np.linalg.norm(self.past @ self.state_map[:, :order], axis=0)
        x, following = self.past @ state_map, data.z(1, f + 1) @ state_map
        now, y = np.hstack([x, data.u(f, f + 1)]), data.y(f, f + 1)
        seen = now if self.problem.feedthrough else x
        C, D = np.hsplit(regress(seen, y).T, [order])
        # Under feedback u carries the present innovation, which SSARX must not credit to B.
        errors = unexplained(seen, y) if self.variant == "ssarx" else y[:, :0]
        A, B, _ = np.hsplit(regress(np.hstack([now, errors]), following).T, [order, order + m])
        model = StateSpace(A, B, C, D if D.size else None, 1.0)
        model = self._with_noise(model, x, following)
        if spectral_radius(A) <= self.problem.radius:
            return model
        model = replace(model, A=within_radius(A, self.problem.radius))
        return with_fitted_inputs(self.problem, self._with_noise(model, x, following))

    def _from_observability(self, order: int) -> StateSpace:
        f, (p, m) = self.horizon, self.problem.shape
        if self.variant == "moesp":
            observability = self.directions[:, :order]
        else:
            parity = self.directions[: f * p, self.input_rank + order :]
            observability = np.linalg.svd(parity)[0][:, -order:]
        A, C = regress(observability[:-p], observability[p:]), observability[:p]
        if spectral_radius(A) > self.problem.radius:
            A = within_radius(A, self.problem.radius)
        # An unstable model cannot be simulated, so a stabilising observer stands in.
        grows = spectral_radius(A) > 1 + 2 / len(self.problem.u)
        K = kalman_gain(A, C, np.diag(np.r_[np.full(order, 1e-6), np.ones(p)]))[0] if grows else None
        model = with_fitted_inputs(self.problem, StateSpace(A, np.zeros((order, m)), C, dt=1.0, K=K))
        impulse = np.diff(model.step_response(f), axis=0, prepend=0.0)
        free = self.outputs.copy()
        for k in range(f):
            free[:, k * p : (k + 1) * p] -= self.inputs[:, : (k + 1) * m] @ np.hstack(list(impulse[k::-1])).T
        state_map = regress(self.past, regress(observability, free.T).T)
        return self._with_noise(model, self.past @ state_map, self.data.z(1, f + 1) @ state_map)

    def _with_noise(self, model: StateSpace, x: Array, following: Array) -> StateSpace:
        f = self.horizon
        now = np.hstack([x, self.data.u(f, f + 1)])
        system = np.block([[model.A, model.B], [model.C, model.D]])
        noise = np.hstack([following, self.data.y(f, f + 1)]) - now @ system.T
        K, covariance = kalman_gain(model.A, model.C, noise.T @ noise)
        return replace(model, K=K, noise_covariance=covariance)

    def orders(self) -> range:
        """The orders worth trying on this much data."""
        p, m = self.problem.shape
        affordable = self.problem.samples * p // (5 * (m + 2 * p))
        most = min(self.highest, max(HIGHEST_ORDER, 2 * p), affordable)
        return range(self.lowest, max(most, self.lowest) + 1)

    def is_exact(self) -> bool:
        """Whether the singular values drop to rounding error, as they do without noise."""
        return self.highest < (self.horizon - 1) * self.problem.shape[0] and self.highest in self.orders()

    def order_by_gap(self) -> int:
        values = np.maximum(self.values, 1e-16 * self.scale + 1e-300)
        return max(self.orders(), key=lambda order: values[order - 1] / values[order])

    def order_by_aic(self) -> int:
        if self.is_exact():
            return self.highest
        problem = self.original.rows(slice(ROWS_FOR_CHOOSING))
        scores: dict[int, float] = {}
        for order in self.orders():
            misfit = np.linalg.slogdet(error_covariance(innovations(problem, self.model(order))))[1]
            scores[order] = problem.samples * misfit + 2 * parameter_count(problem, order)
            if order >= min(scores, key=scores.__getitem__) + 5:
                break
        return min(scores, key=scores.__getitem__)


def _horizon(problem: Problem) -> int:
    least = -(-(problem.order or 1) // problem.shape[0]) + 1
    if problem.horizon is None:
        wanted = max(int(np.clip(2 * best_lags(problem), 10, 30)), 2 * least)
        return max(least, longest_window(problem, 2 * wanted, 3) // 2)
    if problem.horizon < least:
        raise LoopwrightError(
            f"Order {problem.order or 1} needs a horizon of at least {least}, not {problem.horizon}. "
            "Lengthen the horizon, or lower the order."
        )
    return problem.horizon
