"""The runs of the closed-loop subspace study, and what is measured on them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.gallery.closed_loop_subspace.diagram import (
    METHODS,
    RESPONSE_SAMPLES,
    TRUE_STEPS,
    Settings,
    build,
)
from loopwright.signals import Array, Dataset, LoopwrightWarning
from loopwright.solvers import identify


@dataclass(frozen=True, eq=False)
class Fan:
    """One method's step `responses`, as runs × samples × outputs × inputs."""

    responses: Array

    @property
    def bias(self) -> float:
        """The relative error of the median response."""
        return float(_relative_error(np.median(self.responses, axis=0)))

    @property
    def median_error(self) -> float:
        """The relative error of the median run."""
        return float(np.median([_relative_error(response) for response in self.responses]))


def _relative_error(response: Array) -> np.floating:
    return np.linalg.norm(response - TRUE_STEPS) / np.linalg.norm(TRUE_STEPS)


def tests(settings: Settings, seed: int) -> list[Dataset]:
    """The records of the runs that `settings` ask for. Each `seed` has its own."""
    loop, first = build(settings), 100_000 * seed
    runs = (loop.simulate(settings.steps, first + k, engine="compiled") for k in range(settings.runs))
    return [Dataset(run["u"], run["y"]) for run in runs]


def fan(records: list[Dataset], **identify_options: Any) -> Fan:
    """The models that `identify_options` give on each of the `records`."""
    with warnings.catch_warnings():
        # An unstable model is part of the result here.
        warnings.simplefilter("ignore", LoopwrightWarning)
        models = [identify(data, **identify_options).model for data in records]
    return Fan(np.array([model.step_response(RESPONSE_SAMPLES, 1.0) for model in models]))


def compare(settings: Settings, seed: int) -> dict[str, Fan]:
    """Every method on the same runs, of these `settings` and `seed`."""
    records = tests(settings, seed)
    return {name: fan(records, **options) for name, options in METHODS.items()}
