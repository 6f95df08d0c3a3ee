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
    """Step responses from differences, with a penalty on curvature that marginal likelihood sets.

    It is told the settling time and the ramps. A second pass whitens by the first one's residual.
    """
    horizon, m = record.horizon, record.u.shape[1]
    knots = np.unique(np.round(horizon * np.linspace(0, 1, KNOTS + 1) ** 1.7))
    hats = np.array([np.interp(np.arange(horizon), knots, row) for row in np.eye(len(knots))[:-1]]).T
    hats[0] = 0.0
    padded = np.pad(record.u - record.u[0], ((horizon - 1, 0), (0, 0)))
    X = np.hstack([sliding_window_view(column, horizon)[:, ::-1] @ hats for column in padded.T])
    roughness = np.diff(np.eye(len(knots) + 1), 2, axis=0)[:, :-2] * (1 + knots[:-1, None] / knots[10]) ** 2
    penalty = block_diag(*[roughness.T @ roughness] * m)
    steps = np.zeros((horizon, record.y.shape[1], m))
    for i, y in enumerate(record.y.T):
        ramp = i < record.family.ramps
        both = np.diff(np.column_stack([X.cumsum(axis=0) if ramp else X, y]), axis=0)
        residual = both[:, -1] - both[:, :-1] @ _penalised(both, penalty)
        past = sliding_window_view(residual - residual.mean(), 31)[:, ::-1]
        whitener = np.r_[1, -np.linalg.lstsq(past[:, 1:], past[:, 0])[0]]
        taps = hats @ _penalised(lfilter(whitener, 1, both, axis=0)[30:], penalty).reshape(m, -1).T
        steps[:, i] = taps.cumsum(axis=0).cumsum(axis=0) if ramp else taps.cumsum(axis=0)
    return steps


def _penalised(both: Array, penalty: Array) -> Array:
    both = both - both.mean(axis=0)
    gram, fits = both.T @ both, []
    for weight in np.trace(gram[:-1, :-1]) / np.trace(penalty) * np.geomspace(1e-4, 1e6, 21):
        factor = cho_factor(gram[:-1, :-1] + weight * penalty)
        taps = cho_solve(factor, gram[:-1, -1])
        volume = 2 * np.log(factor[0].diagonal()).sum() - len(taps) * np.log(weight)
        fits.append((len(both) * np.log(gram[-1, -1] - taps @ gram[:-1, -1]) + volume, taps))
    return min(fits, key=lambda fit: fit[0])[1]
