"""Finite impulse responses, regularised towards smooth decay.

The prior is the tuned/correlated kernel of Chen, Ohlsson and Ljung, with its decay and weight chosen by
marginal likelihood.
"""

from collections.abc import Iterator

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.models import StepResponse
from loopwright.solvers.identification.fitting.noise import autoregression, whitened
from loopwright.solvers.identification.fitting.structure import ramps_differenced
from loopwright.solvers.identification.record.problem import Estimate, Problem
from loopwright.solvers.identification.record.windows import BLOCK_ROWS, stacked_factor, unexplained
from loopwright.solvers.identification.regression.arx import whole_delays

LONGEST = 120


def estimate(problem: Problem) -> Estimate:
    """The number of coefficients is `horizon`, or `order`, or the known settling time."""
    if problem.feedthrough:
        raise LoopwrightError(
            "A step-response model starts one sample after the step. Leave feedthrough off."
        )
    ramps, problem = problem.known.ramps, ramps_differenced(problem)
    length, reasons = _length(problem)
    problem.require(2 * length + 4 * problem.shape[1], f"a response of {length} coefficients")
    impulse, effective = np.zeros((length, *problem.shape)), 0.0
    for i in range(problem.shape[0]):
        used = (np.arange(length)[:, None] >= whole_delays(problem)[i]) & ~problem.known.zero[i]
        if used.any():
            impulse[:, i][used], freedom = _fit_output(problem, i, used)
            effective += freedom
    steps = impulse.cumsum(axis=0)
    steps[:, ramps] = steps[:, ramps].cumsum(axis=0)
    reasons += (f"Regularisation leaves {effective:.0f} effective parameters of {impulse.size}.",)
    return Estimate(StepResponse(steps, 1.0, ramps=ramps), length, round(effective), reasons)


def _length(problem: Problem) -> tuple[int, tuple[str, ...]]:
    settling = problem.known.settling
    given = {n for n in (problem.horizon, problem.order) if n}
    if len(given) > 1 or (given and settling and min(given) > np.ceil(settling)):
        raise LoopwrightError("horizon, order and settling_time each set a FIR model's length. Give one.")
    if given or settling:
        return min(given) if given else int(np.ceil(settling or 1)), ()
    length = max(2, min(LONGEST, int(np.diff(problem.bounds).max()) // 5))
    return length, (f"The response has {length} coefficients. Give horizon if it takes longer to settle.",)


def _fit_output(problem: Problem, output: int, used: np.ndarray) -> tuple[Array, float]:
    """Fit once, then again through a filter that whitens the first fit's residual."""
    y, taps = problem.y[:, output].copy(), np.zeros(used.shape)
    for segment in problem.segments:
        y[segment][: len(used)] = np.nan
    baselines, good = problem.baselines(), np.isfinite(y)
    if good.sum() < len(used) / 2 + baselines.shape[1] + 4:
        raise LoopwrightError(
            f"Too little data: a response of {len(used)} coefficients needs runs of at least {2 * len(used)} "
            "samples with every input good. Shorten the horizon, or use 'auto'."
        )
    taps[used], _ = _regularized(problem.u, y, baselines, used)
    residual = y - sum(
        np.convolve(u, np.r_[0, h])[: len(y)] for u, h in zip(problem.u.T, taps.T, strict=True)
    )
    residual[good] = unexplained(baselines[good], residual[good])
    noise = autoregression(residual[:, None], problem.bounds)
    u = np.hstack([np.nan_to_num(whitened(u[:, None], noise, problem.bounds)) for u in problem.u.T])
    return _regularized(u, whitened(y[:, None], noise, problem.bounds)[:, 0], baselines, used)


def _regularized(u: Array, y: Array, baselines: Array, used: np.ndarray) -> tuple[Array, float]:
    """The coefficients, and their effective number."""
    rows, skip = np.flatnonzero(np.isfinite(y)), baselines.shape[1]
    lags, sources = np.nonzero(used)

    def blocks() -> Iterator[Array]:
        for chunk in np.array_split(rows, len(rows) // BLOCK_ROWS + 1):
            yield np.column_stack([baselines[chunk], u[chunk[:, None] - lags - 1, sources], y[chunk]])

    factor = stacked_factor(blocks(), skip + len(lags) + 1)[skip:, skip:]
    X, target, beyond = factor[:-1, :-1], factor[:-1, -1], factor[-1, -1] ** 2
    since = lags - used.argmax(axis=0)[sources]
    later = (sources[:, None] == sources) & (lags[:, None] <= lags)
    best = np.inf, np.zeros(len(lags)), 0.0
    for memory in np.geomspace(max(0.5, len(used) / 60), 2 * len(used), 8):
        # Each coefficient is a sum of independent steps from there to the end, which shrink with the lag.
        root = later * np.exp(-since / (2 * memory))
        U, values, Vt = np.linalg.svd(X @ root)
        seen = U.T @ target
        weights = (values[0] ** 2 + 1e-100) * np.geomspace(1e-26, 1e2, 113)[:, None]
        kept = weights / (values**2 + weights)
        scores = (len(rows) - skip) * np.log(beyond + kept @ seen**2 + 1e-100) - np.log(kept).sum(axis=1)
        k = scores.argmin()
        if scores[k] < best[0]:
            best = scores[k], root @ Vt.T @ (values * seen / (values**2 + weights[k])), (1 - kept[k]).sum()
    return best[1], best[2]
