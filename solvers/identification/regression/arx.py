"""ARX models: each output as a regression on past outputs and inputs."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace
from loopwright.solvers.identification.fitting.structure import integrated, ramps_differenced, spectral_radius
from loopwright.solvers.identification.record.problem import EXACT, Estimate, Problem
from loopwright.solvers.identification.record.windows import Windows, longest_window, regress, windows

MOST_LAGS = 20


def estimate(problem: Problem) -> Estimate:
    """`order` counts the lags. With zero pairs or delays, each output regresses on its own past alone."""
    ramps, problem = problem.known.ramps, ramps_differenced(problem)
    order, (p, m) = problem.order or best_lags(problem), problem.shape
    used = _regressors(problem, order)
    depth = used.shape[1] - 1
    data = windows(problem, depth + 1, f"an ARX model with {depth} lags")
    newest_first = data.factor[:, ::-1]
    coefficients = np.zeros(used.shape)
    for i in range(p):
        coefficients[i, used[i]] = regress(newest_first[:, used[i]], newest_first[:, 0, m + i])
    if (excess := spectral_radius(_observer_form(coefficients).A) / problem.radius) > 1:
        # Scaling lag k by c to the power k scales every pole by c, and keeps the zero pairs.
        coefficients[:, :, m:] /= (1.0001 * excess) ** np.arange(depth + 1)[:, None]
        for i in range(p):
            rest = newest_first[:, 0, m + i] - np.tensordot(newest_first[:, :, m:], coefficients[i, :, m:])
            inputs = used[i] & (np.arange(m + p) < m)
            coefficients[i, inputs] = regress(newest_first[:, inputs], rest)
    errors = newest_first[:, 0, m:] - np.tensordot(newest_first, coefficients, axes=([1, 2], [1, 2]))
    model = replace(_observer_form(coefficients), noise_covariance=errors.T @ errors)
    reasons = () if problem.order else (f"Order {order}, the number of lags, has the lowest AIC.",)
    return Estimate(integrated(model, ramps), order, int(used.sum()), reasons)


def best_lags(problem: Problem) -> int:
    """The number of lags with the lowest AIC, corrected for short records."""
    most = longest_window(problem, MOST_LAGS + 1, 4) - 1
    if most <= 1:
        return 1
    data = windows(problem, most + 1, "choosing the lags")
    return 1 + int(np.argmin([_aic(data, lags, bool(problem.feedthrough)) for lags in range(1, most + 1)]))


def whole_delays(problem: Problem) -> np.ndarray:
    """The known delays of the pairs, in whole samples; zero where unknown."""
    delays = np.floor(np.nan_to_num(problem.known.delays) + 1e-6)
    if delays.max() >= len(problem.u) / 2:
        raise LoopwrightError("A known delay is over half as long as the record. Check its time unit.")
    return delays.astype(np.int64)


def _aic(data: Windows, lags: int, feedthrough: bool) -> float:
    now = data.factor.shape[1] - 1
    regressors = np.hstack([data.z(now - lags, now), data.u(now, now + feedthrough)])
    y = data.y(now, now + 1)
    sizes = np.linalg.svd(y - regressors @ regress(regressors, y), compute_uv=False)
    count, p = regressors.shape[1], y.shape[1]
    misfit = 2 * np.log(np.maximum(sizes, EXACT)).sum()
    return float(misfit + 2 * count * p / max(data.count - count - p - 1, 1))


def _regressors(problem: Problem, order: int) -> np.ndarray:
    """Which signals explain each output: outputs × lags (from 0) × channels."""
    p, delays = problem.shape[0], whole_delays(problem)
    lags = np.arange(order + delays.max() + 1)[None, :, None]
    since = lags - delays[:, None]
    inputs = (since >= (not problem.feedthrough)) & (since <= order) & ~problem.known.zero[:, None]
    coupled = np.eye(p, dtype=bool) | (not problem.known.kinds & {"zero", "delays"})
    return np.concatenate([inputs, (lags >= 1) & (lags <= order) & coupled[:, None]], axis=2)


def _observer_form(coefficients: Array) -> StateSpace:
    p, lags, channels = coefficients.shape
    n, m = p * (lags - 1), channels - p
    B, K = np.hsplit(coefficients[:, 1:].transpose(1, 0, 2).reshape(n, channels), [m])
    C, D = np.eye(p, n), coefficients[:, 0, :m]
    return StateSpace(np.eye(n, k=p) + K @ C, B + K @ D, C, D, 1.0, K=K)
