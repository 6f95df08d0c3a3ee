"""A model with its channels in other scales."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, per_channel
from loopwright.errors import LoopwrightError
from loopwright.models.model import Model
from loopwright.models.state_space import StateSpace
from loopwright.models.step_response import StepResponse
from loopwright.models.transfer_matrix import Element, TransferMatrix


def tangent_model(model: Model, u0: ArrayLike | None = None) -> Model:
    """A model with transforms as a plain linear one in engineering units, true for small moves about a point.

    Args:
        model: The model. One without transforms keeps its gains.
        u0: The inputs at that point, in engineering units. The outputs are the model's steady ones there,
            but a ramp stays at its `y0`. Default None, for the model's operating point.
    """
    transforms, linear = model.transforms, model.linear_part()
    u = model.u0 if u0 is None else per_channel(u0, len(model.inputs), "u0")
    moves = transforms.forward(u, model.inputs) - linear.u0
    rise = np.where(model.ramps[:, None], 0.0, model.gain()) @ moves
    y = transforms.inverse(linear.y0 + rise, model.outputs)
    point, names = np.concatenate([u, y]), (*model.inputs, *model.outputs)
    slopes = transforms.slope(point, names)
    if (breach := transforms.breach(point, names)) or not np.isfinite(slopes).all():
        raise LoopwrightError(
            f"The model has no tangent there: {breach or 'a square root is vertical at 0'}. Give another u0."
        )
    if u0 is not None and not np.allclose(model.gain()[model.ramps] @ moves, 0.0, rtol=0, atol=1e-12):
        raise LoopwrightError("A ramp output is not at rest at that u0. Give inputs that balance it.")
    scaled = rescaled(linear, 1 / slopes[: len(u)], 1 / slopes[len(u) :])
    return replace(scaled, u0=u, y0=y, input_units=model.input_units, output_units=model.output_units)


def rescaled(model: Model, u: Array, y: Array) -> Model:
    """The responses of `model` when its inputs are multiplied by `u` and its outputs by `y`."""
    gain = y[:, None] / u
    if isinstance(model, StepResponse):
        return replace(model, coefficients=model.coefficients * gain)
    if isinstance(model, TransferMatrix):
        elements = [
            [Element(e.numerator * k, e.denominator, e.delay) for e, k in zip(row, factors, strict=True)]
            for row, factors in zip(model.elements, gain, strict=True)
        ]
        return replace(model, elements=elements)
    if not isinstance(model, StateSpace):
        raise LoopwrightError(f"A {type(model).__name__} cannot be rescaled. Give its discretize(dt).")
    return replace(
        model,
        B=model.B / u,
        C=model.C * y[:, None],
        D=model.D * gain,
        K=None if model.K is None else model.K / y,
        noise_covariance=None if model.noise_covariance is None else model.noise_covariance * np.outer(y, y),
    )
