"""Between engineering units and the scaled units in which methods work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopwright.arrays import Array
from loopwright.models import Element, Model, StateSpace, StepResponse, TransferMatrix


@dataclass(frozen=True, eq=False)
class Scaling:
    """A scaled value is (value - mean) / scale, and a scaled time is time / `dt`."""

    u_mean: Array
    u_scale: Array
    y_mean: Array
    y_scale: Array
    dt: float
    labels: dict[str, Any]

    @property
    def gain(self) -> Array:
        """Engineering gain over scaled gain, outputs × inputs. For a ramp's slope, divide this by `dt`."""
        return self.y_scale[:, None] / self.u_scale

    def pair(self, output: int, source: int) -> str:
        return f"{self.labels['inputs'][source]} to {self.labels['outputs'][output]}"

    def scaled(self, model: Model) -> Model:
        """A `model` with the data's channels and time unit, in scaled units about zero."""
        return replace(_rescaled(model, 1 / self.u_scale, 1 / self.y_scale, 1 / self.dt), u0=0.0, y0=0.0)

    def unscaled(self, model: Model) -> Model:
        """A scaled `model` in engineering units, with the data's names."""
        return replace(
            _rescaled(model, self.u_scale, self.y_scale, self.dt),
            u0=self.u_mean + self.u_scale * model.u0,
            y0=self.y_mean + self.y_scale * model.y0,
            **self.labels,
        )


def _rescaled(model: Model, u: Array, y: Array, time: float) -> Model:
    model, gain = replace(model, **model._stretched(time)), y[:, None] / u
    if isinstance(model, StepResponse):
        return replace(model, coefficients=model.coefficients * gain)
    if isinstance(model, TransferMatrix):
        elements = [
            [Element(e.numerator * k, e.denominator, e.delay) for e, k in zip(row, factors, strict=True)]
            for row, factors in zip(model.elements, gain, strict=True)
        ]
        return replace(model, elements=elements)
    assert isinstance(model, StateSpace)
    return replace(
        model,
        B=model.B / u,
        C=model.C * y[:, None],
        D=model.D * gain,
        K=None if model.K is None else model.K / y,
        noise_covariance=None if model.noise_covariance is None else model.noise_covariance * np.outer(y, y),
    )
