"""Prediction-error and output-error refinement of a state-space model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.models import Model, StateSpace
from loopwright.solvers.identification.fitting import marquardt
from loopwright.solvers.identification.fitting.predictor import (
    Predictor,
    error_covariance,
    innovations,
    packed,
)
from loopwright.solvers.identification.fitting.structure import input_delays, spectral_radius, within_radius
from loopwright.solvers.identification.record.problem import EXACT, Estimate, Problem, Spread
from loopwright.solvers.identification.state_space.subspace import Subspace, parameter_count

ITERATIONS = 60
# Multiplications allowed for one refinement in a search.
# Effort is counted, so results never depend on a clock.
EFFORT = 3e9


@dataclass(frozen=True, eq=False)
class Refined:
    """A state-space `model` at a minimum of its prediction `errors` on `problem`."""

    problem: Problem
    model: StateSpace
    errors: Array

    @property
    def count(self) -> int:
        """Parameters, with each delay as one."""
        own = parameter_count(self.problem, self.model.order, noise_model=self.model.K is not None)
        return own + int(np.count_nonzero(self.model.delays[0]))

    @property
    def is_exact(self) -> bool:
        return bool(np.nanmax(np.abs(self.errors)) < 100 * EXACT)

    def refitted(self, problem: Problem, iterations: int) -> "Refined":
        return refine(problem, self.model, iterations)

    def spread(self) -> list[Spread]:
        predictor = Predictor(self.problem, self.model, _free_entries(self.problem, self.model))
        parameters = _started(predictor)
        errors = predictor.errors(parameters)
        values = np.isfinite(errors).sum()
        predictor.weigh(error_covariance(errors) * values / max(values - len(parameters), 1))
        root = marquardt.covariance_root(predictor.normal_equations(parameters)[0])
        m, n = self.problem.shape[1], self.model.order
        # K does not shape the response, so its entries need not be carried.
        own = np.flatnonzero(predictor.columns[: predictor.count] < n + m)
        free = _free_entries(self.problem, self.model) & (np.arange(packed(self.model).shape[1]) < n + m)
        return [Spread(parameters[own], root[own], Predictor(self.problem, self.model, free).model)]

    def estimate(self, *reasons: str) -> Estimate:
        spread = None if self.model.K is None else self.spread
        return Estimate(self.model, self.model.order, self.count, reasons, spread=spread)


def estimate(problem: Problem, *, focus: str = "prediction") -> Estimate:
    if focus not in ("prediction", "simulation"):
        raise LoopwrightError(f"focus must be 'prediction' or 'simulation', not {focus!r}.")
    if focus == "simulation" and problem.stable is None:
        problem = replace(problem, stable=True)
    lags, reasons = input_delays(problem), []
    if problem.start is not None:
        best = refine(problem, realized(problem, problem.start, lags))
        reasons.append(f"The search began at the given model, realised with {best.model.order} states.")
    else:
        fits = search(problem, lags)
        best = min(fits, key=bic)
        if problem.order is None:
            reasons.append(f"Order {best.model.order} has the lowest BIC, of {len(fits)} orders refined.")
    best = refine(problem, without_noise_model(best.model) if focus == "simulation" else best.model)
    return best.estimate(*reasons, f"The model minimises the {focus} error.")


def bic(fit: Refined) -> float:
    samples = fit.problem.samples
    return float(samples * np.linalg.slogdet(error_covariance(fit.errors))[1] + np.log(samples) * fit.count)


class Starts:
    """Starting models from SSARX, which suits feedback, and from CVA, which suits white sensor noise."""

    def __init__(self, problem: Problem, lags: Indices) -> None:
        seed = problem.interpolated()
        self.problem, self.cva = problem, Subspace(seed, "cva", lags)
        self.ssarx = Subspace(replace(seed, horizon=self.cva.horizon), "ssarx", lags)
        self.orders = self.cva.orders()

    def refined(self, order: int, iterations: int) -> Refined:
        models = [start.model(order) for start in (self.cva, self.ssarx)[: 1 + (order <= self.ssarx.highest)]]
        best = min((refine(self.problem, model, 0) for model in models), key=bic)
        return refine(self.problem, best.model, iterations)


def search(problem: Problem, lags: Indices) -> list[Refined]:
    """Refine a start of each order, rising until the BIC has stopped falling."""
    starts = Starts(problem, lags)
    if problem.order or starts.cva.is_exact():
        orders = [problem.order or starts.cva.highest]
    else:
        orders = [n for n in starts.orders if n <= 8 or n % 2 == 0 or n == starts.orders[0]]
    fits: list[Refined] = []
    for order in orders:
        fits.append(starts.refined(order, affordable(problem, order)))
        if len(fits) - int(np.argmin([bic(fit) for fit in fits])) > 3:
            break
    return fits


def affordable(problem: Problem, order: int) -> int:
    """The iterations that `EFFORT` pays for."""
    count, p = parameter_count(problem, order), problem.shape[0]
    each = len(problem.u) * count * (p * count / 2 + 4 * (order + p) ** 2)
    return int(np.clip(EFFORT / each, 2, ITERATIONS // 2))


def refine(problem: Problem, model: StateSpace, iterations: int = ITERATIONS) -> Refined:
    """Maximum likelihood, from `model`. One without a K is fitted as a simulator."""
    r, n = int(problem.known.ramps.sum()), model.order
    if spectral_radius(model.A[r:, r:]) > problem.radius:
        A = model.A.copy()
        A[r:, r:] = within_radius(A[r:, r:], problem.radius)
        model = replace(model, A=A)
    if model.K is not None and spectral_radius(model.A - model.K @ model.C) > 1 + 1e-9 >= spectral_radius(
        model.A
    ):
        model = replace(model, K=0 * model.K)
    if not iterations:
        return Refined(problem, model, innovations(problem, model))
    for share in (iterations // 4, iterations // 4, iterations - iterations // 4 * 2):
        if not share:
            continue
        predictor = Predictor(problem, model, _free_entries(problem, model))
        parameters = _started(predictor)
        noise = error_covariance(predictor.errors(parameters))
        predictor.weigh(np.diag(noise.diagonal()) if model.K is None else noise)

        def cost(trial: Array, predictor: Predictor = predictor) -> float:
            matrix = predictor.matrix_at(trial)
            observer = matrix[:n, :n] - matrix[:n, n - len(matrix) :] @ matrix[n:, :n]
            allowed = (
                spectral_radius(matrix[r:n, r:n]) <= problem.radius and spectral_radius(observer) < 1 + 1e-9
            )
            return predictor.cost(trial) if allowed else np.inf

        before, tolerance = predictor.cost(parameters), 0.05 / predictor.good.sum()
        parameters = marquardt.minimize(cost, predictor.normal_equations, parameters, share, tolerance)
        errors = predictor.errors(parameters)
        noise = error_covariance(errors)
        model = replace(predictor.model(parameters), noise_covariance=None if model.K is None else noise)
        if before - predictor.cost(parameters) < 1 or noise.max() < 2 * EXACT**2:
            break
    return Refined(problem, model, errors)


def without_noise_model(model: StateSpace) -> StateSpace:
    return replace(model, K=None, noise_covariance=None)


def realized(problem: Problem, start: Model, lags: Indices) -> StateSpace:
    """Any model in the form that `refine` needs, by subspace identification of its own response."""
    if not start.is_stable() and not start.ramps.any():
        raise LoopwrightError("The starting model is unstable. Leave start out.")
    u = np.random.default_rng(0).standard_normal((400 * sum(problem.shape), problem.shape[1]))
    rows = np.arange(len(u))
    made = replace(
        problem, u=u, y=start.simulate(u, 1.0), bounds=np.array([0, len(u)]), experiment=0 * rows, time=rows
    )
    subspace = Subspace(replace(made, horizon=max(30, (problem.order or 0) + 1)), "n4sid", lags)
    wanted = problem.order or int((subspace.values > 1e-3 * subspace.scale).sum())
    if problem.order and problem.order > subspace.highest:
        raise LoopwrightError(
            f"The starting model has only {subspace.highest} states, and order is {problem.order}. "
            "Leave out one of the two."
        )
    model = subspace.model(
        max(subspace.lowest, wanted if problem.order else min(wanted, subspace.orders()[-1]))
    )
    return replace(model, K=0 * model.K)


def _started(predictor: Predictor) -> Array:
    """The model's own entries, with the baselines and initial states that suit it best."""
    rest = Predictor(predictor.original, predictor.template).linear_solution()
    return np.r_[predictor.start[: predictor.count], rest]


def _free_entries(problem: Problem, model: StateSpace) -> np.ndarray:
    """A minimal set of entries to adjust. Those that best pin down the choice of state basis stay fixed."""
    n, r, (p, m), matrix = model.order, int(problem.known.ramps.sum()), problem.shape, packed(model)
    free = np.ones(matrix.shape, dtype=bool)
    free[n:, n : n + m], free[:, n + m :] = bool(problem.feedthrough), model.K is not None
    free[n:, n + m :] = free[:r, :n] = free[:, :r] = False
    # A change of basis I + E moves the matrix by E M - M E.
    moves = np.zeros((n - r, n - r, n + p, n + m + p))
    for k in range(r, n):
        moves[k - r, :, k] += matrix[r:n]
        moves[:, k - r, :, k] -= matrix[:, r:n].T
    if n > r:
        pivots = qr(moves[:, :, free].reshape((n - r) ** 2, -1), mode="r", pivoting=True)[1]
        free.flat[np.flatnonzero(free)[pivots[: (n - r) ** 2]]] = False
    return free
