"""Whitening by a long autoregression."""

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.identification.record.problem import EXACT
from loopwright.solvers.identification.record.windows import regress

MOST_LAGS = 20
MOST_ROWS = 50_000


def lagged(values: Array, lags: range, bounds: Indices) -> Array:
    """Samples × `lags` × channels, with NaN where a lag reaches before its segment."""
    age = np.arange(len(values)) - np.repeat(bounds[:-1], np.diff(bounds))
    shifts = np.array(lags, dtype=np.int64)
    past = values[np.maximum(np.arange(len(values))[:, None] - shifts, 0)]
    past[age[:, None] < shifts] = np.nan
    return past


def autoregression(residual: Array, bounds: Indices) -> Array:
    """The vector autoregression with the lowest BIC, as lags × channels × channels. It may have no lag."""
    residual, bounds, p = residual[:MOST_ROWS], np.minimum(bounds, MOST_ROWS), residual.shape[1]
    past = lagged(residual, range(MOST_LAGS + 1), bounds)
    complete = np.logical_and.accumulate(np.isfinite(past).all(axis=2), axis=1)
    counts = complete.sum(axis=0)
    most = int(((counts >= counts[0] / 3) & (counts > 8 * p * np.arange(MOST_LAGS + 1))).sum()) - 1
    if most < 1:
        return np.zeros((0, p, p))
    rows = np.roll(past[complete[:, most], : most + 1], -1, axis=1).reshape(counts[most], -1)
    gram = rows.T @ rows / len(rows)
    factor = np.linalg.cholesky(gram + np.diag(1e-12 * gram.diagonal() + EXACT**2)).T.astype(float)
    # With the present sample last, the rows of the factor below each lag hold what is left unexplained.
    left = [factor[k * p :, -p:].T @ factor[k * p :, -p:] for k in range(most + 1)]
    scores = len(rows) * np.linalg.slogdet(left)[1] + np.log(len(rows)) * p * p * np.arange(most + 1)
    size = p * int(scores.argmin())
    return regress(factor[:size, :size], factor[:size, -p:]).reshape(size // p, p, p)


def whitened(values: Array, coefficients: Array, bounds: Indices) -> Array:
    """`values` less their prediction by an `autoregression`; NaN where that needs a bad sample."""
    white = values.copy()
    for lag, matrix in enumerate(coefficients, 1):
        white -= lagged(values, range(lag, lag + 1), bounds)[:, 0] @ matrix
    return white
