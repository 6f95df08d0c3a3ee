"""Which inputs a controller moves, and whether anything else moves them too.

A controller that is faster than the log acts within the sample, as feedthrough does, and no statistic tells
the two apart. But a controller moves its input often and smoothly, and its inverse fades where a plant's
response grows.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.record.windows import regress, unexplained

MOST_ROWS = 50_000
# The past as sums between these lags: exact for the last three samples, and coarser further back.
EDGES = (0, 1, 2, 3, 5, 8, 13, 22, 40, 80, 200)
# An input is all reaction if the outputs explain all but this share of its unforeseen moves.
OWN_SHARE = 0.1
# Noise does not jump by this many deviations. A set point or a test signal does.
JUMP = 7.0
# Clocks that disagree can log a controller's move up to this many samples before its cause.
SKEW = 3
ROUNDING = (100 * EXACT) ** 2


@dataclass(frozen=True)
class Reaction:
    """The `share` of an input's unforeseen moves that the outputs explain, and whether it `has_jumps`."""

    share: float
    has_jumps: bool

    @property
    def is_all(self) -> bool:
        return self.share > 1 - OWN_SHARE and not self.has_jumps


def past_sums(values: Array, edges: tuple[int, ...]) -> Array:
    """Samples × (spans × channels): the sum of `values` over each span of the past, padded with zeros."""
    total = np.pad(values.cumsum(axis=0), ((edges[-1] + 1, 0), (0, 0)))
    ends = {lag: total[edges[-1] - lag : edges[-1] - lag + len(values)] for lag in edges}
    return np.hstack([(ends[near] - ends[far]) / np.sqrt(far - near) for near, far in pairwise(edges)])


def reactions(problem: Problem) -> dict[int, Reaction]:
    """Those of the inputs that the outputs explain beyond chance."""
    problem = problem.rows(slice(MOST_ROWS))
    u, (p, m), moves = problem.u, problem.shape, np.diff(problem.u, axis=0, prepend=problem.u[:1])
    is_smooth = moves.var(axis=0) < 1.7 * u.var(axis=0)
    restless = [j for j in np.flatnonzero(is_smooth).tolist() if _is_restless(moves[:, j])]
    edges = tuple(lag for k, lag in enumerate(EDGES) if 8 * k * (p + m) < len(u) and 10 * lag < len(u))
    age = np.arange(len(u)) - np.repeat(problem.bounds[:-1], np.diff(problem.bounds))
    usable = edges[-1] + np.flatnonzero(age[edges[-1] : -SKEW] >= min(edges[-1], 40))
    if not restless or len(edges) < 3 or len(usable) < 4 * len(edges) * (p + m):
        return {}
    y = problem.held().y
    own_past = np.hstack([problem.baselines(), past_sums(u, edges)])[usable]
    past = np.hstack([own_past, past_sums(y, edges)[usable]])
    unforeseen = unexplained(own_past, u[usable])
    # The gains of the outputs on the inputs, be they a plant's or the inverse of a controller's.
    taps = regress(np.hstack([own_past, u[usable]]), y[usable])[-len(edges) * m :].reshape(-1, m, p)
    lasting = np.tensordot(np.sqrt(np.r_[np.diff(edges), 1]), taps, 1)
    found = {}
    for j in restless:
        # A test signal's jumps would drown the controller's own moves, so the share is taken between them.
        steps = moves[usable, j]
        calm = ~(_jumps(steps, steps != 0) | _jumps(unforeseen[:, j], steps != 0))
        if (count := calm.sum()) < 3 * (past.shape[1] + p):
            continue
        shift = _mirroring_shift(past[calm], u[usable[calm]], y, usable[calm], j, lasting[j])
        causes = past if shift is None or problem.feedthrough else np.hstack([past, y[usable + shift]])
        left = u[usable, j] - causes @ regress(causes[calm], u[usable[calm], j])
        before = unexplained(own_past[calm], u[usable[calm], j]).var() / (1 - own_past.shape[1] / count)
        share = 1 - (left[calm].var() / (1 - causes.shape[1] / count) + ROUNDING) / (before + ROUNDING)
        # A controller that acts only now and then cannot mirror an output, as a quick plant's steps do.
        if share > 0.5 and np.mean(steps != 0) <= 0.5:
            continue
        if share * count > 20 + causes.shape[1] - own_past.shape[1]:
            spread = left[calm & (steps != 0)].std()
            found[j] = Reaction(float(share), bool((np.abs(left) > JUMP * spread + np.sqrt(before)).any()))
    return found


def _mirroring_shift(
    past: Array, u: Array, y: Array, rows: np.ndarray, source: int, lasting: Array
) -> int | None:
    """The samples after a move at which an output mirrors it, as its cause would; None for a plant."""
    surprises = unexplained(past, np.hstack([u, *(y[rows + shift] for shift in range(SKEW + 1))]))
    inputs, outputs = np.hsplit(surprises, [u.shape[1]])
    own = inputs[:, source]
    ties = (own @ outputs) ** 2 / ((outputs**2).sum(axis=0) * (own @ own) + ROUNDING)
    # Later outputs always show an input, so there only a tie that takes in the output's own noise counts.
    ties[y.shape[1] :] *= ties[y.shape[1] :] > 1 - 2 * OWN_SHARE
    shift, output = divmod(int(ties.argmax()), y.shape[1])
    prompt = regress(inputs, outputs[:, ties.argmax()])[source]
    return None if lasting[output] * prompt > 1.5 * prompt**2 else shift


def _is_restless(moves: Array) -> bool:
    """Whether an input moves at most samples, or often and by ever different amounts."""
    return bool(np.mean(moves != 0) > 0.5 or len(np.unique(moves)) > max(len(moves) / 25, 30))


def _jumps(values: Array, moving: np.ndarray) -> np.ndarray:
    return np.abs(values) > JUMP * np.median(np.abs(values[moving])) / 0.675
