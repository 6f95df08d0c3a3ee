"""Noise models: whitening by a long autoregression, or by a short ARMA filter."""

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.identification.record.problem import EXACT
from loopwright.solvers.identification.record.windows import regress
from loopwright.solvers.native import native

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


def arma_whitened(columns: Array, parameters: Array, good: np.ndarray, bounds: Indices) -> Array:
    """Each row of `columns` through the inverse of an ARMA filter, with zero at samples that are not `good`.

    The `parameters` are the inverse hyperbolic tangents of reflection coefficients, AR and MA in turn, so
    any values give a filter that is stable both ways.
    """
    if not len(parameters):
        return columns * good
    white = np.empty_like(columns)
    ar, ma = _polynomial(parameters[::2]), _polynomial(parameters[1::2])
    _whiten(columns, ar, ma, good.astype(float), bounds, np.zeros(len(ar) + 1), white)
    return white


def _polynomial(parameters: Array) -> Array:
    coefficients = np.zeros(0)
    for reflection in np.tanh(parameters):
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
    return coefficients


@native
def _whiten(
    columns: Array, ar: Array, ma: Array, good: Array, bounds: Indices, state: Array, out: Array
) -> None:
    for c in range(len(columns)):
        for segment in range(len(bounds) - 1):
            for k in range(len(ar)):
                state[k] = 0.0
            for t in range(bounds[segment], bounds[segment + 1]):
                error = good[t] * (columns[c, t] - state[0])
                value = state[0] + error
                if abs(value) + abs(error) < 1e-100:
                    value = error = 0.0
                out[c, t] = error
                for k in range(len(ar)):
                    state[k] = state[k + 1] + ar[k] * value - ma[k] * error
