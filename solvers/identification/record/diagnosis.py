"""What the data shows, whatever the method: feedback, feedthrough and dead times."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from loopwright.arrays import Array, Indices
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.record.windows import (
    Windows,
    longest_window,
    regress,
    triangle,
    unexplained,
    windows,
)

MOST_ROWS = 50_000
SIGNIFICANCE = 1e-4


def feedback_share(problem: Problem) -> float:
    """What the outputs' past innovations explain of an input, beyond the inputs' past; 0 if chance may."""
    problem = problem.rows(slice(MOST_ROWS)).held()
    lags = (longest_window(problem, 21, 4) - 1) // 2
    if lags < 1:
        return 0.0
    now = 2 * lags
    data = windows(problem, now + 1, "the test for feedback")
    arx = regress(data.z(now - lags, now), data.y(now, now + 1))
    errors = np.hstack([data.y(t, t + 1) - data.z(t - lags, t) @ arx for t in range(now - min(lags, 5), now)])
    both = unexplained(data.u(0, now), np.hstack([errors, data.u(now, now + 1)]))
    errors, inputs = np.hsplit(both, [errors.shape[1]])
    U, sizes, _ = np.linalg.svd(errors, full_matrices=False)
    freedom = data.count - now * problem.shape[1]
    return _explains(U[:, sizes > 100 * EXACT], inputs, freedom) or _prompt_feedback(problem, data, lags)


def _prompt_feedback(problem: Problem, data: Windows, lags: int) -> float:
    """The share of an input that moves with an output within one sample, if that looks like control.

    The statistics alone cannot tell this from feedthrough. A controller, though, moves its input at every
    sample, smoothly, and against the plant's gain.
    """
    (p, m), past = problem.shape, data.z(0, lags)
    coefficients = regress(past, data.z(lags, lags + 1))
    inputs, outputs = np.hsplit(data.z(lags, lags + 1) - past @ coefficients, [m])
    sizes = np.outer(np.linalg.norm(inputs, axis=0), np.linalg.norm(outputs, axis=0))
    correlations = inputs.T @ outputs / (sizes + 100 * EXACT)
    j, i = np.unravel_index(np.abs(correlations).argmax(), (m, p))
    u, effect = problem.u[:, j], coefficients[j :: m + p, m + i].sum()
    is_smooth = np.count_nonzero(np.diff(u)) > 0.9 * len(u) and np.diff(u).var() < u.var()
    if not is_smooth or correlations[j, i] * effect >= 0 or correlations[j, i] ** 2 > 0.5:
        return 0.0
    direction = outputs[:, [i]] / np.linalg.norm(outputs[:, i])
    return _explains(direction, inputs[:, [j]], data.count - lags * (p + m))


def has_feedthrough(problem: Problem) -> bool:
    """Whether the present inputs help to predict an output. Feedback does that too."""
    problem = problem.rows(slice(MOST_ROWS)).held()
    lags = longest_window(problem, 11, 4) - 1
    if lags < 1:
        return False
    data = windows(problem, lags + 1, "the test for feedthrough")
    inputs, outputs = np.hsplit(unexplained(data.z(0, lags), data.z(lags, lags + 1)), [problem.shape[1]])
    U, sizes, _ = np.linalg.svd(inputs, full_matrices=False)
    return _explains(U[:, sizes > 100 * EXACT], outputs, data.count - lags * sum(problem.shape)) > 0


def is_noise_free(problem: Problem) -> bool:
    """Whether a few past samples, and inputs that move often, predict every output to rounding."""
    problem = problem.rows(slice(2000))
    lags = longest_window(problem, 9, 4) - 1
    if lags < 1 or problem.has_few_moves:
        return False
    data = windows(problem, lags + 1, "the test for noise")
    left = unexplained(np.hstack([data.z(0, lags), data.u(lags, lags + 1)]), data.y(lags, lags + 1))
    return bool(np.linalg.norm(left, axis=0).max() < EXACT)


def dead_samples(problem: Problem) -> Indices:
    """For each input, the samples after the first in which it shows in no output, less one for safety."""
    problem = problem.rows(slice(MOST_ROWS)).interpolated()
    (p, m), lags = problem.shape, longest_window(problem, 41, 4) - 1
    if lags < 4:
        return np.zeros(m, dtype=np.int64)
    data = windows(problem, lags + 1, "the search for delays")
    y, dead = data.y(lags, lags + 1), np.zeros(m, dtype=np.int64)
    for j in range(m):
        others = np.delete(data.factor[:, :lags], j, axis=2).reshape(len(y), -1)
        # Oldest first, so that each later column of the factor holds what a more recent lag adds.
        own = unexplained(others, np.hstack([data.factor[:, :lags, j], y]))
        factor = triangle(own)
        noise = np.linalg.norm(factor[lags:, lags:], axis=0) + 100 * EXACT
        added = (factor[:lags, lags:][::-1] / noise) ** 2 * (data.count - lags * (p + m))
        shown = np.flatnonzero(
            chdtrc(np.arange(1, lags + 1)[:, None], added.cumsum(axis=0)).min(axis=1) * p < 1e-3
        )
        dead[j] = max(shown[0] - 1, 0) if len(shown) else 0
    return np.zeros(m, dtype=np.int64) if problem.feedthrough else dead


def _explains(basis: Array, targets: Array, freedom: int) -> float:
    """The largest share of a target that the orthonormal `basis` explains, if that passes an F test."""
    count, total = basis.shape[1], (targets**2).sum(axis=0)
    if not count or freedom <= count:
        return 0.0
    explained = ((basis.T @ targets) ** 2).sum(axis=0)
    ratio = explained / count * (freedom - count) / (np.maximum(total - explained, 0) + (100 * EXACT) ** 2)
    significant = fdtrc(count, freedom - count, ratio) * len(total) < SIGNIFICANCE
    return float((explained[significant] / total[significant]).max(initial=0.0))
