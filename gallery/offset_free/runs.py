"""The runs of the offset-free study, and what is measured on them."""

import numpy as np

from loopwright.blocks import (
    KalmanFilter,
)
from loopwright.diagrams import Run
from loopwright.gallery.offset_free.diagram import FLOW_NOISE, NOISE_RATIOS, SENSOR_NOISE, Settings, build
from loopwright.models import Model
from loopwright.signals import Array


def offsets(run: Run) -> Array:
    """Each product's error in a `run`, just before the feed changes and at the end: 2 × 2."""
    return (run["y"] - run["r"])[[len(run) // 2 - 1, -1]]


def other_tunings(settings: Settings, model: Model) -> dict[str, Array]:
    """The largest offset under `settings` of the Kalman filter on `model`, at each of `NOISE_RATIOS`.

    The paper gives neither Q nor R, so two shapes of Q are tried over six decades.
    """

    def offset(**noise: float) -> float:
        kalman = KalmanFilter(model, noise=SENSOR_NOISE).replace(**noise)
        return np.abs(offsets(build(settings, estimator=kalman).simulate(settings.steps))).max()

    on_states = SENSOR_NOISE / np.linalg.norm(model.discretize().C, 2)
    return {
        "noise on the flows": np.array([offset(input_noise=FLOW_NOISE * r) for r in NOISE_RATIOS]),
        "equal noise on every state": np.array([offset(process_noise=on_states * r) for r in NOISE_RATIOS]),
    }
