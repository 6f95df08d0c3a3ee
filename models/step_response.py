"""Step-response models, as DMC controllers hold them."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, Complexes, numbers, per_channel, positive
from loopwright.errors import LoopwrightError
from loopwright.models.model import Model
from loopwright.models.realization import Part


@dataclass(frozen=True, eq=False)
class StepResponse(Model):
    """A model given by its unit step responses, as DMC controllers hold it.

    Past the last coefficient a response stays level, or keeps its last slope if its output ramps.

    Args:
        coefficients: The responses at t = dt, 2 dt and so on, as samples × outputs × inputs.
            A flat list serves for one input and one output.
        dt: The time between coefficients, in `time_unit`. Default 1.
        ramps: Whether an output integrates: one value for all, or one each. Default False.
        inputs: The names of the inputs. Default u1, u2 and so on.
        outputs: The names of the outputs. Default y1, y2 and so on.
        input_units: The unit of each input. Default none.
        output_units: The unit of each output. Default none.
        time_unit: The unit of its times, such as "min". Default "", for none.
        u0: The inputs at the operating point: one value for all, or one each. Default 0.
        y0: The outputs at the operating point: one value for all, or one each. Default 0.
        transforms: A `Transform` by channel name. The model is linear in those. Default None.

    Example:
        >>> model = lw.StepResponse([0.5, 1.5, 2.0], dt=1.0)
        >>> model.step_response(5)[:, 0, 0].tolist()
        [0.0, 0.5, 1.5, 2.0, 2.0]
    """

    coefficients: Any
    dt: float = 1.0
    _: KW_ONLY
    ramps: Any = False
    _kind = "step-response"

    def __post_init__(self) -> None:
        steps = numbers(self.coefficients, "coefficients")
        steps = steps[:, None, None] if steps.ndim == 1 else steps
        if steps.ndim != 3 or not steps.size:
            raise LoopwrightError(f"coefficients must be samples × outputs × inputs, not {steps.shape}.")
        ramps = per_channel(self.ramps, steps.shape[1], "ramps").astype(bool)
        self._settle(*steps.shape[1:], coefficients=steps, dt=positive(self.dt, "dt"), ramps=ramps)

    def _increments(self) -> Array:
        return np.diff(self.coefficients, axis=0, prepend=0.0)

    def _final_increment(self) -> Array:
        return self._increments()[-1] * self.ramps[:, None]

    def gain(self) -> Array:
        return np.where(self.ramps[:, None], self._final_increment() / self.dt, self.coefficients[-1])

    def frequency_response(self, omega: ArrayLike) -> Complexes:
        back = np.exp(-1j * np.atleast_1d(numbers(omega, "omega")) * self.dt)
        n = len(self.coefficients)
        response: Any = np.tensordot(back[:, None] ** np.arange(1, n + 1), self._increments(), axes=1)
        if self.ramps.any():
            response += (back ** (n + 1) / (1 - back))[:, None, None] * self._final_increment()
        return response

    def poles(self) -> Complexes:
        return np.ones(self.ramps.sum(), dtype=complex)

    def _parts(self) -> list[Part]:
        n, (outputs, inputs) = len(self.coefficients), self.shape
        sources, lags = np.tile(np.arange(inputs), n), np.repeat(np.arange(1.0, n + 1), inputs)
        # A ramp goes on in one integrator, fed by the input that leaves the window of coefficients.
        B = np.zeros((self.ramps.sum(), n * inputs))
        B[:, -inputs:] = self._final_increment()[self.ramps]
        D = self._increments().transpose(1, 0, 2).reshape(outputs, -1)
        return [Part(np.eye(len(B)), B, np.eye(outputs)[:, self.ramps], D, np.arange(outputs), sources, lags)]

    def _resampled(self, dt: float) -> list[Part]:
        n = len(self.coefficients)
        position = np.arange(1, np.ceil(n * self.dt / dt) + 2) * dt / self.dt
        increments = np.concatenate([self._increments(), self._final_increment()[None]])
        levels = np.concatenate([np.zeros((1, *self.shape)), self.coefficients])
        before = np.minimum(position.astype(int), n)
        steps = levels[before] + (position - before)[:, None, None] * increments[before]
        return replace(self, coefficients=steps, dt=dt)._parts()

    def _subset(self, rows: list[int], columns: list[int]) -> dict[str, Any]:
        return {"coefficients": self.coefficients[:, rows][:, :, columns], "ramps": self.ramps[rows]}

    def _stretched(self, factor: float) -> dict[str, Any]:
        return {"dt": self.dt * factor}
