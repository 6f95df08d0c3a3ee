"""How near a prediction comes to a measurement. Bad samples (NaN) are left out."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, columns, whole
from loopwright.errors import LoopwrightError


def fit_percent(measured: ArrayLike, predicted: ArrayLike) -> Array:
    """FIT = 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖), for each output.

    100 is perfect and 0 is no better than the mean. An output that never moves gets NaN.

    Args:
        measured: y, samples × outputs. Bad samples (NaN) are left out.
        predicted: ŷ, of the same shape.
    """
    y, error = _paired(measured, predicted)
    return 100 * (1 - np.sqrt(_ratio(good_mean(error**2), good_variance(y))))


def r_squared(measured: ArrayLike, predicted: ArrayLike) -> Array:
    """R² = 1 − var(y − ŷ) / var y, for each output.

    Args:
        measured: y, samples × outputs. Bad samples (NaN) are left out.
        predicted: ŷ, of the same shape.
    """
    y, error = _paired(measured, predicted)
    return 1 - _ratio(good_variance(error), good_variance(y))


def loss(measured: ArrayLike, predicted: ArrayLike) -> Array:
    """The mean squared error, for each output.

    Args:
        measured: The measurements, samples × outputs. Bad samples (NaN) are left out.
        predicted: The predictions, of the same shape.
    """
    return good_mean(_paired(measured, predicted)[1] ** 2)


def final_prediction_error(measured: ArrayLike, predicted: ArrayLike, parameters: int) -> Array:
    """Akaike's FPE = loss × (N + d) / (N − d), for each output. N counts its good samples.

    Args:
        measured: The measurements, samples × outputs. Bad samples (NaN) are left out.
        predicted: The predictions, of the same shape.
        parameters: d, the number fitted for one output.
    """
    d = whole(parameters, "parameters", minimum=0)
    samples = np.isfinite(_paired(measured, predicted)[1]).sum(axis=0)
    return loss(measured, predicted) * _ratio(samples + d, samples - d)


def good_mean(values: Array) -> Array:
    """The mean of each column's good samples; NaN, with no warning, where there are none."""
    return _ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0))


def good_variance(values: Array) -> Array:
    """The variance of each column's good samples. It is exactly zero for a constant column."""
    shifted = values - np.fmin.reduce(values, axis=0, initial=np.inf)
    return good_mean((shifted - good_mean(shifted)) ** 2)


def spread(values: Array) -> Array:
    """A scale for each column: its standard deviation, or 1 if it never moves."""
    variance = good_variance(values)
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)


def _paired(measured: ArrayLike, predicted: ArrayLike) -> tuple[Array, Array]:
    y, prediction = columns(measured, "measured"), columns(predicted, "predicted")
    if y.shape != prediction.shape:
        raise LoopwrightError(
            f"measured has shape {y.shape} and predicted has {prediction.shape}. "
            "Give both as samples × outputs, of one size."
        )
    # Only a bad measurement or a missing prediction is skipped: one that ran off to infinity must count.
    good = np.isfinite(y) & ~np.isnan(prediction)
    return np.where(good, y, np.nan), np.where(good, y - np.clip(prediction, -1e100, 1e100), np.nan)
