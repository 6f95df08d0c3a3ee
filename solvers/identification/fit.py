"""The result of an identification."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.arrays import Array, numbers, whole
from loopwright.models import Model
from loopwright.solvers.identification.fitting.operating_point import unit_steps
from loopwright.solvers.identification.fitting.residuals import ResidualTests, residual_tests
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.uncertainty.bands import Uncertainty, graded

LONGEST_GRADED = 2000


@dataclass(frozen=True, eq=False)
class Fit:
    """An identified model that knows its own error. `identify` returns one.

    Printing it lists the gains with their intervals and grades. Intervals are worked out on first use.

    Attributes:
        model: The model, in engineering units.
        method: The method that gave it.
        order: Its order, as that method counts it.
        reasons: What was chosen, and why.
        warnings: What to beware of.
        feedback: Whether the inputs were found to react to the outputs.
        parameter_count: The number of fitted parameters, without offsets and initial states.
        singular_values: Those of a subspace method, else None.
    """

    model: Model
    method: str
    order: int
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    feedback: bool
    parameter_count: int
    singular_values: Array | None
    _problem: Problem = field(repr=False)
    _uncertainty: Uncertainty = field(repr=False)

    def gain_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high gains, each outputs × inputs. A ramp's are slopes.

        Args:
            level: The confidence, between 0 and 1. Default 0.95.
        """
        scaling = self._problem.scaling
        low, high = self._uncertainty.band(lambda model: model.gain(), level)
        scale = scaling.gain / np.where(self.model.ramps, scaling.dt, 1.0)[:, None]
        return low * scale, high * scale

    def step_band(self, samples: int, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high unit step responses, each samples × outputs × inputs.

        Args:
            samples: The number of samples. They start at t = 0 and are the data's sampling time apart.
            level: The confidence, between 0 and 1. Default 0.95.
        """
        samples, scale = whole(samples, "samples"), self._problem.scaling.gain
        low, high = self._uncertainty.band(lambda model: unit_steps(model, samples), level)
        return low * scale, high * scale

    def frequency_band(self, omega: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high magnitudes of the frequency response, each frequencies × outputs × inputs.

        Args:
            omega: Frequencies, in radians per unit of time.
            level: The confidence, between 0 and 1. Default 0.95.
        """
        scaling = self._problem.scaling
        angles = numbers(omega, "omega") * scaling.dt
        low, high = self._uncertainty.band(lambda model: np.abs(model.frequency_response(angles)), level)
        return np.maximum(low, 0.0) * scaling.gain, high * scaling.gain

    def grades(self) -> NDArray[np.str_]:
        """A letter for each pair, outputs × inputs.

        The 95 % band of the step response stays within 10 % of the response's peak for A, 25 % for B and
        50 % for C. The rest are D. The span judged is twice the time that the slowest pair takes to settle.
        """
        model = self._uncertainty.model
        with np.errstate(over="ignore", invalid="ignore"):
            steps = unit_steps(model, LONGEST_GRADED)
            levelled = np.where(model.ramps[:, None], np.diff(steps, axis=0), steps[1:])
            moving = (np.abs(levelled - levelled[-1]) > 0.05 * np.abs(levelled).max(axis=0)).any(axis=(1, 2))
            samples = int(np.clip(2 * np.flatnonzero(moving).max(initial=0), 10, LONGEST_GRADED))
            return graded(steps[:samples] * self._problem.scaling.gain, *self.step_band(samples))

    def residual_tests(self, lags: int = 25) -> ResidualTests:
        """Test whether the errors on the training data are white, and independent of earlier inputs.

        Args:
            lags: The longest lag, in samples. It is held to a fifth of the record. Default 25.
        """
        return residual_tests(self._problem, self._uncertainty.model, whole(lags, "lags"))

    def __str__(self) -> str:
        gain, (low, high), grades = self.model.gain(), self.gain_interval(), self.grades()
        table = [("output", "input", "gain", "95 % interval", "grade")] + [
            (output, name, f"{gain[i, j]:.4g}", f"{low[i, j]:.4g} to {high[i, j]:.4g}", grades[i, j])
            for i, output in enumerate(self.model.outputs)
            for j, name in enumerate(self.model.inputs)
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{self.method}, order {self.order}, {self.parameter_count} parameters"]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([*lines, *self.reasons, *(f"Warning: {warning}" for warning in self.warnings)])
