"""Imposing what is known on a sampled state-space model: stability, ramps and input delays."""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, block_diag, schur, solve_discrete_are, solve_discrete_lyapunov

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.predictor import Predictor, packed
from loopwright.solvers.identification.record.problem import EXACT, Problem


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0)) if np.isfinite(A).all() else np.inf


def within_radius(A: Array, radius: float) -> Array:
    """`A` with its poles beyond `radius` moved inside, unstable ones by reflection. The others stay."""
    T, Z = schur(A)
    k = 0
    while k < len(T):
        size = 2 if k + 1 < len(T) and T[k + 1, k] else 1
        block = T[k : k + size, k : k + size]
        if (modulus := spectral_radius(block)) > radius:
            block *= min(1 / modulus, radius * (1 - 1e-6)) / modulus
        k += size
    return Z @ T @ Z.T


def kalman_gain(A: Array, C: Array, noise: Array) -> tuple[Array, Array]:
    """K and the innovations' covariance, from the joint covariance of state and output `noise`."""
    n = len(A)
    size = max(noise.diagonal().max(), EXACT**2)
    noise = noise / size + 1e-10 * np.eye(len(noise))
    Q, S, R = noise[:n, :n], noise[:n, n:], noise[n:, n:]
    try:
        P = solve_discrete_are(A.T, C.T, Q, R, s=S)
    except (LinAlgError, ValueError):
        return np.zeros(C.T.shape), size * R
    covariance = C @ P @ C.T + R
    return np.linalg.solve(covariance, (A @ P @ C.T + S).T).T, size * covariance


def with_fitted_inputs(problem: Problem, model: StateSpace) -> StateSpace:
    """B, D and the initial states by least squares on the output (Pannocchia et al., eqs. 18 to 22).

    That output is simulated, or predicted if the model has a K.
    """
    n, m = model.order, model.shape[1]
    free = np.zeros(packed(model).shape, dtype=bool)
    free[: None if problem.feedthrough else n, n : n + m] = True
    predictor = Predictor(problem, model, free)
    return predictor.model(predictor.linear_solution())


def input_delays(problem: Problem) -> Indices:
    """The known delays as whole samples of each input, which is all that shared states can hold."""
    delays = problem.known.delays
    given = np.isfinite(delays).any(axis=0)
    lags = np.round(np.nan_to_num(delays[0]))
    if not (np.abs(delays - lags)[:, given] < 1e-6).all():
        raise LoopwrightError(
            "A state-space method can honour the delay of an input only if it is given for every output, "
            "the same for all, and a whole number of samples. Use 'continuous-oe' or 'auto'."
        )
    return lags.astype(np.int64)


def ramps_differenced(problem: Problem) -> Problem:
    """The problem with each ramp output replaced by its change since the last sample."""
    ramps = problem.known.ramps
    if not ramps.any():
        return problem
    y = problem.y.copy()
    y[:, ramps] = np.diff(y[:, ramps], axis=0, prepend=np.nan)
    y[np.ix_(problem.bounds[:-1], ramps)] = np.nan
    return replace(problem, y=y, known=replace(problem.known, ramps=np.zeros_like(ramps)))


def integrated(model: StateSpace, ramps: np.ndarray, order: int | None = None) -> StateSpace:
    """Undo `ramps_differenced`. The integrators are the first states, and are coupled to no other.

    Differencing leaves a needless state for each ramp; give the `order` to truncate to.
    """
    if not ramps.any():
        return model
    r, m, select = int(ramps.sum()), model.shape[1], np.eye(len(ramps))[:, ramps]
    A, drive, C = model.A, np.hstack([model.B, model.K]), model.C.copy()
    settled = np.linalg.solve((np.eye(len(A)) - A).T, C[ramps].T).T
    slopes = settled @ drive + np.hstack([model.D[ramps], select.T])
    C[ramps] -= settled
    if order is not None:
        noise = np.sqrt(model.noise_covariance.diagonal())
        left, right = _dominant(A, drive * np.r_[np.ones(m), noise], C, order - r)
        A, drive, C = left @ A @ right, left @ drive, C @ right
    B, K = np.hsplit(np.vstack([slopes, drive]), [m])
    return replace(model, A=block_diag(np.eye(r), A), B=B, C=np.hstack([select, C]), K=K)


def _dominant(A: Array, B: Array, C: Array, order: int) -> tuple[Array, Array]:
    """The projections of square-root balanced truncation."""
    A = A / max(1.0, 1.001 * spectral_radius(A))
    roots = []
    for gramian in (solve_discrete_lyapunov(A, B @ B.T), solve_discrete_lyapunov(A.T, C.T @ C)):
        values, vectors = np.linalg.eigh(gramian)
        roots.append(vectors * np.sqrt(np.maximum(values, 1e-16 * values.max() + 1e-100)))
    U, values, Vt = np.linalg.svd(roots[1].T @ roots[0])
    scale = values[:order] ** -0.5
    return (roots[1] @ U[:, :order] * scale).T, roots[0] @ Vt[:order].T * scale
