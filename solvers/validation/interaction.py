"""How the inputs of a model interact, and whether a test moved the plant in all its directions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.arrays import Array, per_channel
from loopwright.errors import LoopwrightError
from loopwright.models import Model
from loopwright.solvers.scores import good_mean, good_variance, spread
from loopwright.solvers.validation.prediction import Prediction


def relative_gain_array(gain: ArrayLike) -> NDArray[Any]:
    """Bristol's relative gain array, G ∘ (G⁺)ᵀ.

    For a square matrix it does not depend on units, and is NaN where the matrix is singular. For another
    shape it depends on the units of the longer side.

    Args:
        gain: The matrix G, outputs × inputs, or a stack of them; real or complex.
    """
    G = _matrices(gain)
    finite = np.isfinite(G).all(axis=(-2, -1), keepdims=True)
    G = np.where(finite, G, 0.0)
    # Scaling the shorter side changes nothing, and keeps a channel in tiny units from passing for zero.
    for axis, other in ((-1, -2), (-2, -1)):
        if G.shape[other] <= G.shape[axis]:
            largest = abs(G).max(axis=axis, keepdims=True)
            G = G / np.where(largest > 0, largest, 1.0)
    regular = np.asarray(np.linalg.matrix_rank(G) == min(G.shape[-2:]))[..., None, None]
    return np.where(finite & regular, G * np.linalg.pinv(G).swapaxes(-2, -1), np.nan)


def rdga_number(model: Model, omega: ArrayLike) -> Array:
    """The sum of |RGA(jω) − I| at each frequency. Zero means that diagonal pairs do not interact.

    See Skogestad and Postlethwaite, Multivariable Feedback Control.

    Args:
        model: The model, with its pairings on the diagonal.
        omega: Frequencies, in radians per unit of time.
    """
    return abs(relative_gain_array(model.frequency_response(omega)) - np.eye(*model.shape)).sum(axis=(1, 2))


def condition_number(
    gain: ArrayLike, *, input_scales: ArrayLike = 1.0, output_scales: ArrayLike = 1.0
) -> float:
    """The largest singular value of a gain matrix over the smallest; infinite if that is zero.

    It depends on units, so give the scales.

    Args:
        gain: The matrix, outputs × inputs.
        input_scales: Each input's typical change, in its own unit, or one for all. Default 1.
        output_scales: Each output's typical change, in its own unit, or one for all. Default 1.
    """
    G = _matrices(gain)
    G = G * per_channel(input_scales, G.shape[-1], "input_scales", minimum=1e-300)
    G = G / per_channel(output_scales, G.shape[-2], "output_scales", minimum=1e-300)[:, None]
    if not np.isfinite(G).all():
        return float("nan")
    values = np.linalg.svd(G, compute_uv=False)
    return float(values[0] / values[-1]) if values[-1] > 1e-14 * values[0] else float("inf")


@dataclass(frozen=True, eq=False)
class GainDirections:
    """The singular directions of a gain matrix, strongest first, in standard deviations of each channel.

    `gains` are the singular values. The columns of `input_directions` and `output_directions` are the
    directions. `movement` is the measured outputs along each, samples × directions. `signal_to_noise` is the
    spread along each that the model explains, over the spread that it does not.
    """

    gains: Array
    input_directions: Array
    output_directions: Array
    movement: Array
    signal_to_noise: Array


def gain_directions(model: Model, prediction: Prediction) -> GainDirections:
    """How far a test moved the outputs along each singular direction of a model's gains.

    The result has the `gains`, `input_directions` and `output_directions`, strongest first and in standard
    deviations of each channel, and the outputs' `movement` and `signal_to_noise` along each.
    A channel with a transform counts in its transformed units.

    Args:
        model: The model.
        prediction: Its prediction of the test, such as `cross_validate(model, data).training`.
    """
    prediction = prediction.linear
    data = prediction.data
    input_scales, output_scales = spread(data.u), spread(data.y)
    # A ramp has a slope for a gain, so it is measured against the spread of its slope.
    gain_scales = np.where(model.ramps, spread(np.diff(prediction.y, axis=0) / data.dt), output_scales)
    gain = model.gain()
    if not np.isfinite(gain).all():
        raise LoopwrightError("The model integrates twice, so it has no gain directions. Give a stable one.")
    U, gains, Vt = np.linalg.svd(gain * input_scales / gain_scales[:, None], full_matrices=False)
    signs = np.sign(Vt[np.arange(len(Vt)), abs(Vt).argmax(axis=1)])
    along = U * signs / output_scales[:, None]
    explained, unexplained = good_variance(prediction.y @ along), good_variance(prediction.residual @ along)
    ratio = np.sqrt(explained / np.maximum(unexplained, 1e-24))
    return GainDirections(gains, Vt.T * signs, U * signs, (data.y - good_mean(data.y)) @ along, ratio)


def _matrices(gain: ArrayLike) -> NDArray[Any]:
    G = np.asarray(gain)
    if G.ndim < 2 or not G.size or G.dtype.kind not in "iufc":
        raise LoopwrightError("gain must be a matrix of numbers, outputs × inputs, such as model.gain().")
    return G * 1.0
