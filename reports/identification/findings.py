"""The analysis behind an identification report, worked out once for its words, tables and figures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.signals.dataset import Dataset
from loopwright.solvers.identification import Fit, ResidualTests
from loopwright.solvers.scores import good_variance
from loopwright.solvers.validation.assessment import Assessment
from loopwright.solvers.validation.interaction import GainDirections, condition_number, gain_directions
from loopwright.solvers.validation.prediction import CrossValidation, settling_samples
from loopwright.solvers.validation.residuals import ModelError, Predictability, model_error, predictability

NEW, OLD = "new model", "old model"


@dataclass(frozen=True, eq=False)
class Findings:
    """An assessment that gave a model, with its `fit` and `validation`."""

    assessment: Assessment
    fit: Fit
    validation: CrossValidation

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def data(self) -> Dataset:
        """The samples that the model was fitted to."""
        return self.validation.training.data

    @property
    def models(self) -> dict[str, Model]:
        old = self.assessment.old_model
        return {NEW: self.model} | ({} if old is None else {OLD: old})

    @property
    def validations(self) -> dict[str, CrossValidation]:
        old = self.assessment.old_validation
        return {NEW: self.validation} | ({} if old is None else {OLD: old})

    @property
    def scored_on(self) -> str:
        return "held-out data" if self.validation.is_telling else "the data it was fitted to"

    @cached_property
    def grades(self) -> NDArray[np.str_]:
        return self.fit.grades()

    @cached_property
    def gain_interval(self) -> tuple[Array, Array]:
        return self.fit.gain_interval(0.95)

    @cached_property
    def size_and_doubt(self) -> tuple[Array, Array]:
        """Each pair's largest response and the largest half width of its 95 % band, the gain's included."""
        samples = max(self.settling, 10)
        steps, (low, high) = self.model.step_response(samples, self.data.dt), self.fit.step_band(samples)
        level = ~self.model.ramps[:, None]
        size = np.maximum(abs(steps).max(axis=0), np.where(level, abs(self.model.gain()), 0))
        width = np.maximum((high - low).max(axis=0), np.where(level, np.ptp(self.gain_interval, axis=0), 0))
        return size, width / 2

    @property
    def poor(self) -> NDArray[np.bool_]:
        """The pairs of grade C or D."""
        return np.isin(self.grades, ["C", "D"])

    @property
    def slight(self) -> NDArray[np.bool_]:
        """The pairs that surely moved their output by under a tenth of its strongest pair's effect."""
        (size, doubt), moves = self.size_and_doubt, np.sqrt(good_variance(self.data.u))
        return (moves > 0) & (
            (size + doubt) * moves < 0.1 * ((size - doubt) * moves).max(axis=1, keepdims=True)
        )

    @cached_property
    def residual_tests(self) -> ResidualTests:
        return self.fit.residual_tests()

    @cached_property
    def settling(self) -> int:
        """The new model's settling time in samples, up to half the longest experiment."""
        return settling_samples(self.model, self.data.dt, max(map(len, self.assessment.datasets)) // 2)

    @cached_property
    def omega(self) -> Array:
        """From well below the model's bandwidth to well above, within what the sampling shows."""
        return np.geomspace(0.4 / max(self.settling, 4), min(100 / self.settling, 3.0), 60) / self.data.dt

    @cached_property
    def directions(self) -> GainDirections | None:
        finite = np.isfinite(self.model.gain()).all()
        return gain_directions(self.model, self.validation.training) if finite else None

    @cached_property
    def condition_number(self) -> float:
        return np.nan if self.directions is None else condition_number(np.diag(self.directions.gains))

    @cached_property
    def errors(self) -> dict[str, ModelError]:
        return {
            f"error of the {name}": model_error(v.training, self.omega)
            for name, v in self.validations.items()
        }

    @cached_property
    def predictability(self) -> dict[str, Predictability]:
        horizon = self.assessment.horizon
        return {name: predictability(v.scored.residual, horizon) for name, v in self.validations.items()}

    def pairs(self, chosen: NDArray[np.bool_]) -> str:
        """The chosen pairs, in words."""
        return listed([f"{self.model.inputs[j]} → {self.model.outputs[i]}" for i, j in np.argwhere(chosen)])

    def duration(self, samples: float) -> str:
        time = float(f"{samples * self.data.dt:.3g}")
        return f"{time:g} {self.data.time_unit or 'units of time'}"


def listed(names: list[str], most: int = 8) -> str:
    """'a, b and c', cut short after `most` names."""
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
