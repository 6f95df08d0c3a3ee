"""Between engineering units and the scaled units in which methods work."""

from dataclasses import dataclass, replace
from typing import Any

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.models.rescaling import rescaled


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
        model = model.linear_part()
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
    return rescaled(replace(model, **model._stretched(time)), u, y)
