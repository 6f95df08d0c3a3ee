"""Confidence bands of anything that a model determines, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from loopwright.arrays import Array, positive
from loopwright.errors import LoopwrightError
from loopwright.models import Model
from loopwright.solvers.identification.record.problem import Spread

# The bounds on a pair's error, relative to its response, for the grades A, B and C.
GRADE_LIMITS = (0.1, 0.25, 0.5)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Bands about a scaled `model`, from the `spread` of a fit that may be another one.

    The data says nothing of the `blind` inputs, and pairs that are known to be `zero` are certain.
    """

    model: Model
    spread: Callable[[], Spread]
    blind: np.ndarray
    zero: np.ndarray

    @cached_property
    def _neighbours(self) -> tuple[Model, list[Model], Array]:
        """The spread's own model, that model with each parameter nudged, and the covariance in nudges."""
        spread = self.spread()
        varying = np.flatnonzero(spread.covariance.diagonal() > 0)
        nudges = 1e-7 * np.maximum(np.abs(spread.parameters[varying]), 0.1)
        models = []
        for k, nudge in zip(varying, nudges, strict=True):
            parameters = spread.parameters.copy()
            parameters[k] += nudge
            models.append(spread.build(parameters))
        covariance = spread.covariance[np.ix_(varying, varying)] / np.outer(nudges, nudges)
        return spread.build(spread.parameters), models, covariance

    def band(self, quantity: Callable[[Model], Array], level: float) -> tuple[Array, Array]:
        """The band of a `quantity` whose last axes are outputs × inputs, widened to hold the model's."""
        if positive(level, "level") >= 1:
            raise LoopwrightError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        reference, neighbours, covariance = self._neighbours
        centre, own = quantity(reference), quantity(self.model)
        slopes = np.reshape([quantity(model) - centre for model in neighbours], (-1, centre.size))
        deviation = np.sqrt(np.abs((slopes * (covariance @ slopes)).sum(axis=0))).reshape(centre.shape)
        half = ndtri((1 + level) / 2) * deviation
        unknown = self.blind * np.maximum(2 * np.abs(own), 2.0)
        margin = np.maximum(half / 2, unknown)
        low, high = np.minimum(centre - half, own - margin), np.maximum(centre + half, own + margin)
        return np.where(self.zero, own, low), np.where(self.zero, own, high)


def graded(steps: Array, low: Array, high: Array) -> np.ndarray:
    """Letters from the largest distance between a response and its band, over the response's peak."""
    error, size = np.maximum(high - steps, steps - low).max(axis=0), np.abs(steps).max(axis=0)
    return np.array(list("ABCD"))[sum(~(error <= limit * size) for limit in GRADE_LIMITS)]
