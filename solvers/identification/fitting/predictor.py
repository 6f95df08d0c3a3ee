"""A state-space model's one-step predictor on a record: its errors, and their slopes in its entries."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.marquardt import damped_solution
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.native import native

BLOCK_VALUES = 400_000


class Predictor:
    """The parameters are the `free` entries of [[A, B, K], [C, D, 0]], the baselines, and the initial states.

    Baselines enter as further inputs that have only a D. A bad output corrects nothing and costs nothing.
    """

    def __init__(self, problem: Problem, model: StateSpace, free: np.ndarray | None = None) -> None:
        self.original, problem = problem, problem.delayed(np.round(model.delays[0]).astype(np.int64))
        n, (p, m) = model.order, problem.shape
        baselines = problem.baselines(slopes=bool(problem.known.ramps.any()))
        extra = baselines.shape[1]
        self.problem, self.template, self.u = problem, model, np.hstack([problem.u, baselines])
        self.own_columns = np.r_[: n + m, n + m + extra : n + m + extra + p]
        self.matrix = np.zeros((n + p, n + m + extra + p))
        self.matrix[:, self.own_columns] = packed(model)
        rows, columns = np.nonzero(np.zeros((0, 0)) if free is None else free)
        fitted = np.ones((p, extra), dtype=bool)
        if problem.known.ramps.any() and problem.drift != "linear":
            fitted[~problem.known.ramps, extra // 2 :] = False
        outputs, kinds = np.nonzero(fitted)
        self.count = len(rows)
        self.rows, self.columns = np.r_[rows, n + outputs], np.r_[self.own_columns[columns], n + m + kinds]
        self.start = np.r_[self.matrix[self.rows, self.columns], np.zeros(n * len(problem.segments))]
        self.good = np.isfinite(problem.y)
        self.patterns, self.pattern = _patterns(self.good)
        self.weigh(np.eye(p))

    def weigh(self, covariance: Array) -> None:
        """Weight the errors by the inverse of their `covariance`, among the outputs good at each sample."""
        self.weights = np.zeros((len(self.patterns), *covariance.shape))
        for weight, good in zip(self.weights, self.patterns, strict=True):
            weight[np.ix_(good, good)] = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(good, good)]))

    def matrix_at(self, parameters: Array) -> Array:
        matrix = self.matrix.copy()
        matrix[self.rows[: len(parameters)], self.columns[: len(parameters)]] = parameters[: len(self.rows)]
        return matrix

    def model(self, parameters: Array) -> StateSpace:
        matrix, n = self.matrix_at(parameters)[:, self.own_columns], self.template.order
        (A, B, K), (C, D, _) = (
            np.hsplit(part, [n, n + self.problem.shape[1]]) for part in np.vsplit(matrix, [n])
        )
        return replace(self.template, A=A, B=B, C=C, D=D, K=None if self.template.K is None else K)

    def errors(self, parameters: Array) -> Array:
        """The prediction errors; NaN where the output is bad."""
        return np.where(self.good, self._run(parameters)[0], np.nan)

    def cost(self, parameters: Array) -> float:
        weighted = self._run(parameters)[1].ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nan_to_num(weighted @ weighted, nan=np.inf, posinf=np.inf))

    def normal_equations(self, parameters: Array) -> tuple[Array, Array]:
        n, p, shared = self.template.order, self.problem.shape[0], len(self.rows)
        matrix, width = self.matrix_at(parameters), shared + n
        curvature, descent = np.zeros((len(parameters), len(parameters))), np.zeros(len(parameters))
        length = max(BLOCK_VALUES // (p * width), 64)
        for k, segment in enumerate(self.problem.segments):
            own = np.r_[:shared, shared + k * n : shared + (k + 1) * n]
            state, slopes = parameters[own[shared:]], np.eye(n, width, shared)
            gram, right = np.zeros((width, width)), np.zeros(width)
            for first in range(segment.start, segment.stop, length):
                rows = slice(first, min(first + length, segment.stop))
                _, weighted, jacobian = self._advance(matrix, rows, state, slopes)
                with np.errstate(over="ignore", invalid="ignore"):
                    gram += jacobian.T @ jacobian
                    right += weighted.ravel() @ jacobian
            curvature[np.ix_(own, own)] += gram
            descent[own] += right
        return curvature, descent

    def linear_solution(self) -> Array:
        """The best parameters, if only entries of B and D are free. A second step removes rounding error."""
        parameters = self.start
        for _ in range(2):
            curvature, descent = self.normal_equations(parameters)
            if not np.isfinite(curvature).all():
                break
            parameters = parameters + damped_solution(curvature, descent, 1e-13)
            if self.cost(parameters) > 1e-6 * self.good.sum():
                break
        return parameters

    def _run(self, parameters: Array) -> tuple[Array, Array]:
        matrix, n = self.matrix_at(parameters), self.template.order
        states = parameters[len(self.rows) :].reshape(len(self.problem.segments), n).copy()
        parts = [
            self._advance(matrix, segment, state, np.zeros((n, 0)))
            for segment, state in zip(self.problem.segments, states, strict=True)
        ]
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def _advance(self, matrix: Array, rows: slice, state: Array, slopes: Array) -> tuple[Array, Array, Array]:
        y, width = self.problem.y[rows], slopes.shape[1]
        errors, weighted, jacobian = np.empty(y.shape), np.zeros(y.shape), np.zeros((y.size, width))
        work = np.zeros((len(matrix), width))
        entries = matrix, self.rows[:width], self.columns[:width]
        signals = np.r_[state, np.zeros(matrix.shape[1] - len(state))]
        u, pattern = self.u[rows], self.pattern[rows]
        _predict(
            *entries, u, y, self.weights, pattern, signals, state, slopes, work, errors, weighted, jacobian
        )
        return errors, weighted, jacobian


def packed(model: StateSpace) -> Array:
    """[[A, B, K], [C, D, 0]]."""
    p = model.shape[0]
    K = np.zeros((model.order, p)) if model.K is None else model.K
    return np.block([[model.A, model.B, K], [model.C, model.D, np.zeros((p, p))]])


def innovations(problem: Problem, model: StateSpace) -> Array:
    """A model's prediction errors, from the best baselines and initial states."""
    predictor = Predictor(problem, model)
    return predictor.errors(predictor.linear_solution())


def error_covariance(errors: Array) -> Array:
    """A positive definite covariance of `errors`; diagonal if few samples have every output good."""
    errors, p = np.clip(errors, -1e50, 1e50), errors.shape[1]
    good = np.isfinite(errors)
    whole = errors[good.all(axis=1)]
    if len(whole) > 10 * p:
        moments = whole.T @ whole / len(whole)
    else:
        moments = np.diag(np.nansum(errors**2, axis=0) / np.maximum(good.sum(axis=0), 1))
    return moments + np.diag(EXACT**2 + 1e-9 * moments.diagonal())


def _patterns(good: np.ndarray) -> tuple[np.ndarray, Indices]:
    """The distinct rows of `good`, and which of them each row is."""
    partial = ~good.all(axis=1)
    patterns, which = np.unique(good[partial], axis=0, return_inverse=True)
    pattern = np.zeros(len(good), dtype=np.int64)
    pattern[partial] = which + 1
    return np.vstack([np.ones(good.shape[1], dtype=bool), patterns]), pattern


def _add_row(target: Array, i: int, factor: float, source: Array, k: int) -> None:
    if factor != 0.0:
        for q in range(target.shape[1]):
            target[i, q] += factor * source[k, q]


@native
def _predict(
    matrix: Array,
    rows: Indices,
    columns: Indices,
    u: Array,
    y: Array,
    weights: Array,
    pattern: Indices,
    signals: Array,
    state: Array,
    slopes: Array,
    work: Array,
    errors: Array,
    weighted: Array,
    jacobian: Array,
) -> None:
    """`signals` is [x, u, e]. `slopes` holds those of x; `work` those of the next x and the prediction."""
    n, m, p, width = len(state), u.shape[1], y.shape[1], slopes.shape[1]
    for t in range(len(u)):
        for j in range(m):
            signals[n + j] = u[t, j]
        for i in range(p):
            error = y[t, i]
            for k in range(n + m):
                error -= matrix[n + i, k] * signals[k]
            errors[t, i] = signals[n + m + i] = 0.0 if np.isnan(y[t, i]) else error
        for i in range(p):
            for k in range(i + 1):
                weighted[t, i] += weights[pattern[t], i, k] * errors[t, k]
        if width:
            for i in range(n + p):
                for q in range(width):
                    work[i, q] = 0.0
                for k in range(n):
                    _add_row(work, i, matrix[i, k], slopes, k)
            for q in range(len(rows)):
                work[rows[q], q] += signals[columns[q]]
            for i in range(n):
                for q in range(width):
                    # Slopes that die away would otherwise reach the slow subnormal numbers.
                    slopes[i, q] = 0.0 if abs(work[i, q]) < 1e-100 else work[i, q]
            for k in range(p):
                if not np.isnan(y[t, k]):
                    for i in range(n):
                        _add_row(slopes, i, -matrix[i, n + m + k], work, n + k)
                    for i in range(k, p):
                        _add_row(jacobian, t * p + i, weights[pattern[t], i, k], work, n + k)
        for i in range(n):
            total = 0.0
            for k in range(n + m + p):
                total += matrix[i, k] * signals[k]
            state[i] = total
        for i in range(n):
            signals[i] = state[i]
