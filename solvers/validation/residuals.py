"""What a model leaves unexplained: its dependence on the inputs, and how far ahead it can be foreseen.

Equation numbers are those of Tisza, Sotomayor, Odloak, Moro and Álvarez, Multivariable closed-loop
identification with constrained MPC control (2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from loopwright.arrays import Array, Complexes, columns, numbers, whole
from loopwright.signals.spectra import good_windows
from loopwright.solvers.scores import good_variance, spread
from loopwright.solvers.validation.prediction import Prediction

ROWS_PER_PARAMETER = 5


@dataclass(frozen=True, eq=False)
class ModelError:
    """The frequency `response` from the inputs to the residual, at `omega`, and the `radius` of its 3σ band.

    Both are frequencies × outputs × inputs, and NaN for an output with too few good samples.
    """

    omega: Array
    response: Complexes
    radius: Array

    @property
    def band(self) -> tuple[Array, Array]:
        """The lowest and highest amplitude of the error."""
        return np.maximum(abs(self.response) - self.radius, 0.0), abs(self.response) + self.radius

    @property
    def significant(self) -> Array:
        """For each pair, the share of the frequencies at which the band leaves out zero."""
        return np.where(np.isnan(self.radius[0]), np.nan, np.mean(abs(self.response) > self.radius, axis=0))


def model_error(prediction: Prediction, omega: ArrayLike, *, order: int = 10) -> ModelError:
    """The frequency response from the inputs to a prediction's residual ε, with a 3σ band.

    It comes from the equation-error fit A(q) ε = c + B(q) u + e (Tisza et al., eq. 12). B has no direct
    term and A whitens the noise, so the band holds under feedback. The result has the `response`, its
    `band`, and for each pair the share of the frequencies at which it is `significant`.
    Like the model's own response, it is in transformed units if the model has transforms.

    Args:
        prediction: A model's prediction, such as `cross_validate(model, data).training`.
        omega: Frequencies, in radians per unit of time.
        order: The lags in A and B, lowered to the most that the good samples allow. Default 10.
    """
    prediction = prediction.linear
    data, frequencies = prediction.data, np.atleast_1d(numbers(omega, "omega"))
    shape = len(frequencies), len(data.outputs), len(data.inputs)
    response, radius = np.full(shape, np.nan, dtype=complex), np.full(shape, np.nan)
    for i, error in enumerate(prediction.residual.T):
        signal = np.column_stack([error, data.u])
        scales = spread(signal)
        for lags in range(whole(order, "order"), 0, -1):
            windows = good_windows(signal / scales, lags + 1)
            if len(windows) >= ROWS_PER_PARAMETER * (lags * signal.shape[1] + 1):
                gain, deviation = _equation_error(windows - windows.mean(axis=0), frequencies * data.dt)
                units = scales[0] / scales[1:]
                response[:, i], radius[:, i] = gain * units, 3 * deviation * units
                break
    return ModelError(frequencies, response, radius)


def _equation_error(windows: Array, angles: Array) -> tuple[Complexes, Array]:
    """B/A at these angles (frequencies × inputs), and its standard deviation by the delta method."""
    rows, channels, lags = len(windows), windows.shape[1], windows.shape[2] - 1
    X, target = windows[:, :, -2::-1].reshape(rows, -1), windows[:, 0, -1]
    U, values, Vt = np.linalg.svd(X, full_matrices=False)
    # A direction that the inputs never took gets no estimate and a vast variance.
    seen = values > 1e-10 * np.sqrt(rows)
    root = Vt.T / np.maximum(values, 1e-10 * np.sqrt(rows))
    theta = root @ (seen * (U.T @ target))
    sigma = np.linalg.norm(target - X @ theta) / np.sqrt(rows - X.shape[1] - 1)
    back = np.exp(-1j * np.outer(angles, np.arange(1, lags + 1)))
    polynomials = back @ theta.reshape(channels, lags).T
    A = 1 - polynomials[:, :1]
    gain = polynomials[:, 1:] / A
    swings = np.einsum("fl,clp->fcp", back, root.reshape(channels, lags, -1))
    return gain, sigma * np.linalg.norm(swings[:, 1:] + gain[..., None] * swings[:, :1], axis=2) / abs(A)


@dataclass(frozen=True, eq=False)
class Predictability:
    """A model's `error`, and that error as `predicted` from its own past `horizon` samples earlier.

    Both are samples × outputs. `share` is the part of each error's variance that was foreseen, corrected for
    the number of fitted coefficients: near 0 for a model that leaves only noise.
    """

    error: Array
    predicted: Array
    horizon: int
    share: Array

    @property
    def residue(self) -> Array:
        """What was not foreseen."""
        return self.error - self.predicted

    @property
    def error_variance(self) -> Array:
        """The variance of each output's error."""
        return good_variance(self.error)

    @property
    def residue_variance(self) -> Array:
        """The variance of each output's residue."""
        return good_variance(self.residue)


def predictability(error: ArrayLike, horizon: int, *, order: int = 30) -> Predictability:
    """How much of a model's error ε can be foreseen from its own past.

    It fits ε(t + horizon) = a₀ + a₁ ε(t) + … + aₙ ε(t − n + 1) to each output (Tisza et al., eqs. 15
    and 16). The result's `share` is the part of each variance that was foreseen: near 0 for a model that
    leaves only noise, and NaN for an output with too few good samples.

    Args:
        error: The error, samples × outputs, such as a prediction's `residual`.
        horizon: How far ahead to predict, in samples.
        order: The lags n, lowered to the most that the good samples allow. Default 30.
    """
    errors, horizon = columns(error, "error"), whole(horizon, "horizon")
    predicted, share = np.full(errors.shape, np.nan), np.full(errors.shape[1], np.nan)
    for i, line in enumerate(errors.T):
        for lags in range(min(whole(order, "order"), len(line) - horizon), 0, -1):
            past, future = sliding_window_view(line[:-horizon], lags), line[lags - 1 + horizon :]
            rows = np.flatnonzero(np.isfinite(past).all(axis=1) & np.isfinite(future))
            # Scattered bad samples spoil most long windows, and the rest would not stand for the record.
            typical = lags == 1 or 2 * len(rows) >= np.isfinite(future).sum()
            if typical and len(rows) >= ROWS_PER_PARAMETER * (lags + 1):
                X, target = past[rows] - past[rows].mean(axis=0), future[rows] - future[rows].mean()
                foreseen = X @ np.linalg.lstsq(X, target, rcond=1e-10)[0]
                predicted[rows + lags - 1 + horizon, i] = foreseen + future[rows].mean()
                left = np.sum((target - foreseen) ** 2) * (len(rows) - 1) / (len(rows) - lags - 1)
                share[i] = max(0.0, 1 - left / (target @ target)) if target.any() else 0.0
                break
    return Predictability(errors, predicted, horizon, share)
