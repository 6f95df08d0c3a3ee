"""What `auto` is measured against: a smoothed FIR, and an oracle. Neither uses the product."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_discrete_are
from scipy.optimize import least_squares
from scipy.signal import lfilter, ss2tf

from benchmarks.refinery.records import Disturbance, Pair, Record
from loopwright.signals import Array

KNOTS = 40


def oracle(record: Record) -> Array:
    """Maximum likelihood with the true structure and the true noise filter, from the true values.

    It reads an analyser at its updates, and sees no spike and no compression.
    """
    pairs: dict[tuple[int, int], Pair] = {}
    for i in range(record.y.shape[1]):
        pairs |= _oracle_row(record, i)
    return record.steps(pairs)


def _oracle_row(record: Record, output: int) -> dict[tuple[int, int], Pair]:
    true = {key: pair for key, pair in record.pairs.items() if key[0] == output}
    free = [
        (key, name)
        for key, pair in true.items()
        for name in ("gain", "lag", "second", "lead", "delay")
        if getattr(pair, name) and not (pair.ramp and name == "lag")
    ]
    every, y = record.family.analyser, record.undamaged[:, output]
    whitener = _whitener(record.disturbances[output], every)
    columns = [np.ones(len(y)), np.arange(len(y))][: 1 + (output < record.family.ramps)]
    baselines = np.linalg.qr(lfilter(*whitener, np.array(columns)[:, ::every]).T)[0]
    responses: dict[tuple[int, Pair], Array] = {}

    def pairs_at(factors: Array) -> dict[tuple[int, int], Pair]:
        pairs = dict(true)
        for (key, name), factor in zip(free, factors, strict=True):
            pairs[key] = replace(pairs[key], **{name: factor * getattr(true[key], name)})
        return pairs

    def errors(factors: Array) -> Array:
        rest = y.copy()
        for (_, j), pair in pairs_at(factors).items():
            if (j, pair) not in responses:
                responses[j, pair] = pair.response(record.u[:, j])
            rest -= responses[j, pair]
        white = lfilter(*whitener, rest[::every])
        return white - baselines @ (baselines.T @ white)

    lowest = [-np.inf if name in ("gain", "lead") else 1e-3 for _, name in free]
    return pairs_at(least_squares(errors, np.ones(len(free)), bounds=(lowest, np.inf), ftol=1e-6).x)


def _whitener(disturbance: Disturbance, every: int) -> tuple[Array, Array]:
    """The steady Kalman filter of the disturbance, seen at every so many samples, as a transfer function."""
    if not disturbance.stride:
        return np.ones(1), np.ones(1)
    a = disturbance.pole
    A, C, kick = np.array([[1, 0], [1 - a, a]]), np.array([[0.0, 1.0]]), np.array([1, 1 - a])
    kicks = [
        np.linalg.matrix_power(A, k) @ kick * disturbance.stride / disturbance.noise for k in range(every)
    ]
    A = np.linalg.matrix_power(A, every)
    P = solve_discrete_are(A.T, C.T, sum(np.outer(k, k) for k in kicks), np.eye(1))
    K = A @ P @ C.T / (C @ P @ C.T + 1)
    numerator, denominator = ss2tf(A - K @ C, K, -C, np.eye(1))
    return numerator[0], denominator


def smoothed_fir(record: Record) -> Array:
    """Impulse responses under a prior of smooth decay, each pair's size and memory by marginal likelihood.

    It is told the settling time and the ramps, and reads an analyser at its updates. It fits differences
    first, and then twice more through a filter that whitens what was left.
    """
    horizon, m, every = record.horizon, record.u.shape[1], record.family.analyser
    knots = np.unique(np.round(horizon * np.linspace(0, 1, KNOTS + 1) ** 1.7))
    hats = np.array([np.interp(np.arange(horizon), knots, row) for row in np.eye(len(knots))[:-1]]).T
    hats[0] = 0.0
    padded = np.pad(record.u - record.u[0], ((horizon - 1, 0), (0, 0)))
    X = np.hstack([sliding_window_view(column, horizon)[:, ::-1] @ hats for column in padded.T])
    steps = np.zeros((horizon, record.y.shape[1], m))
    for i, y in enumerate(record.y.T):
        ramp = i < record.family.ramps
        both = white = np.diff(np.column_stack([X.cumsum(axis=0) if ramp else X, y])[::every], axis=0)
        for _ in range(3):
            taps = _regularised(white - white.mean(axis=0), knots[:-1], m)
            residual = both[:, -1] - both[:, :-1] @ taps
            past = sliding_window_view(residual - residual.mean(), 31)[:, ::-1]
            white = lfilter(np.r_[1, -np.linalg.lstsq(past[:, 1:], past[:, 0])[0]], 1, both, axis=0)[30:]
        steps[:, i] = (hats @ taps.reshape(m, -1).T).cumsum(axis=0)
        steps[:, i] = steps[:, i].cumsum(axis=0) if ramp else steps[:, i]
    return steps


def _regularised(both: Array, knots: Array, inputs: int) -> Array:
    """The tuned/correlated kernel of Chen, Ohlsson and Ljung, tuned for one input at a time."""
    gram, count = both.T @ both, len(knots)
    later = np.maximum.outer(knots, knots)
    roots = [
        size / memory * np.linalg.cholesky(np.exp(-2 * later / memory) + 1e-12 * np.eye(count))
        for memory in (15, 30, 60, 120, 240)
        for size in np.geomspace(1e-2, 1e3, 9)
    ]

    def solved(root: Array, normal: Array, right: Array, rest: float) -> tuple[float, Array]:
        factor = cho_factor(root.T @ normal @ root + np.eye(root.shape[1]))
        taps = root @ cho_solve(factor, root.T @ right)
        return len(both) * np.log(rest - taps @ right) + 2 * np.log(factor[0].diagonal()).sum(), taps

    chosen = [roots[len(roots) // 2 + 2]] * inputs
    for j in [*range(inputs)] * 2:
        # The other inputs are integrated out under their present priors.
        own = np.r_[j * count : (j + 1) * count, -1]
        others = np.vstack(
            [block_diag(*chosen[:j], 0 * chosen[j], *chosen[j + 1 :]), np.zeros(inputs * count)]
        )
        cross = others.T @ gram[:, own]
        left = gram[np.ix_(own, own)] - cross.T @ np.linalg.solve(
            others.T @ gram @ others + np.eye(inputs * count), cross
        )
        chosen[j] = min(
            roots, key=lambda root, left=left: solved(root, left[:-1, :-1], left[:-1, -1], left[-1, -1])[0]
        )
    return solved(block_diag(*chosen), gram[:-1, :-1], gram[:-1, -1], gram[-1, -1])[1]
