"""Levenberg-Marquardt on normal equations, so that a long record's Jacobian need never be held."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from loopwright.arrays import Array


def minimize(
    cost: Callable[[Array], float],
    normal_equations: Callable[[Array], tuple[Array, Array]],
    start: Array,
    iterations: int,
    tolerance: float,
    bounds: tuple[Array, Array] | None = None,
) -> Array:
    """Lower a sum of squares until a step gains less than `tolerance` of it. An infinite cost bars a step.

    `normal_equations` gives J'J and J'r, where r is the residual and J the slope of the prediction.
    """
    low, high = bounds or (np.full(len(start), -np.inf), np.full(len(start), np.inf))
    point, damping = np.clip(start, low, high), 1e-4
    best = cost(point)
    for _ in range(iterations if np.isfinite(best) else 0):
        curvature, descent = normal_equations(point)
        free = ~(((point <= low) & (descent <= 0)) | ((point >= high) & (descent >= 0)))
        if not free.any() or not np.isfinite(curvature).all():
            break
        for _ in range(14):
            trial = point.copy()
            trial[free] += damped_solution(curvature[np.ix_(free, free)], descent[free], damping)
            trial = np.clip(trial, low, high)
            if (value := cost(trial)) < best:
                break
            damping = max(damping * 6, 1e-9)
        else:
            break
        step = trial - point
        promised = step @ (2 * descent - curvature @ step)
        gained, point, best = best - value, trial, value
        # A small gain that the quadratic model foresaw may only mean that the damping was too strong.
        if gained < tolerance * best and (damping < 1e-6 or gained < 0.7 * promised):
            break
        damping = max(damping / 10, 1e-14) if gained > 0.5 * promised else damping * 2
    return point


def damped_solution(curvature: Array, right: Array, damping: float) -> Array:
    """Solve the normal equations, with `damping` added to a diagonal that is scaled to one."""
    scaled, scale = _equilibrated(curvature)
    while damping < 1e20:
        _, solution, failed = dposv(scaled + damping * np.eye(len(scale)), (right.T / scale).T)
        if not failed:
            return (solution.T / scale).T
        damping *= 100
    return np.zeros_like(right)


def covariance(information: Array) -> Array:
    """The inverse of the `information`. A direction that the data does not see gets a huge variance."""
    scaled, scale = _equilibrated(information)
    values, vectors = np.linalg.eigh(scaled)
    return (vectors / np.maximum(values, 1e-10)) @ vectors.T / np.outer(scale, scale)


def _equilibrated(curvature: Array) -> tuple[Array, Array]:
    diagonal = curvature.diagonal()
    scale = np.sqrt(np.maximum(diagonal, 1e-14 * diagonal.max(initial=0.0) + 1e-200))
    return curvature / np.outer(scale, scale), scale
