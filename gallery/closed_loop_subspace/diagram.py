"""The plant, settings and diagram of the closed-loop subspace study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.blocks import RBS, Gain, Identifier, LinearPlant, Noise, Sensor, Sum
from loopwright.diagrams import Diagram
from loopwright.models import StateSpace
from loopwright.signals import LoopwrightError

# Eq. 13.
A = np.array([[1.5, 1, 0.1], [-0.7, 0, 0.1], [0, 0, 0.85]])
B = np.array([[0, 0], [0, 1], [1, 0]])
C = np.array([[3, 0, -0.6], [0, 1, 1]])
PLANT = StateSpace(A, B, C, dt=1.0, time_unit="samples")
RESPONSE_SAMPLES = 40
TRUE_STEPS = PLANT.step_response(RESPONSE_SAMPLES)
# u(t) depends on y(t), so a free D would be biased. The ARX stands in for the paper's proprietary tool.
METHODS: dict[str, dict[str, Any]] = {
    "SSARX": {"method": "ssarx", "order": 3, "horizon": 10, "feedthrough": False},
    "N4SID": {"method": "n4sid", "order": 3, "horizon": 10, "feedthrough": False},
    "ARX": {"method": "arx", "order": 2, "feedthrough": False},
}
SWEEPS = {
    "state_noise": (0.01, 0.03, 0.1, 0.3, 1.0),
    "output_noise": (0.01, 0.1, 0.3, 1.0, 3.0),
    "amplitude": (0.3, 1.0, 3.0, 10.0, 30.0),
}


@dataclass(frozen=True)
class Settings:
    """`runs` tests of `steps` samples, and `sweep_runs` at each point of a sweep.

    The references switch between ± `amplitude` with `switch_probability` a sample. `state_noise` and
    `output_noise` are standard deviations. Without `feedback`, the references drive the plant directly.
    """

    runs: int = 200
    sweep_runs: int = 20
    steps: int = 1000
    amplitude: float = 1.0
    switch_probability: float = 0.1
    state_noise: float = 0.3
    output_noise: float = 0.1
    feedback: bool = True

    def __post_init__(self) -> None:
        for name, least in {"runs": 3, "sweep_runs": 3, "steps": 200, "amplitude": 1e-6}.items():
            if getattr(self, name) < least:
                raise LoopwrightError(f"{name} is {getattr(self, name):g}. Make it {least:g} or more.")


DEFAULTS = Settings()


def build(settings: Settings = DEFAULTS) -> Diagram:
    """The loop of eqs. 11 to 14, with the excitation and noise of `settings`."""
    d = Diagram("closed-loop-subspace")
    reference = d.add(
        RBS(2, switch_probability=settings.switch_probability, amplitude=settings.amplitude), "reference"
    )
    controller = d.add(Gain(0.2), "controller")
    disturbance = d.add(Noise(settings.state_noise, channels=3), "state_noise")
    plant = d.add(LinearPlant(StateSpace(A, np.hstack([B, np.eye(3)]), C, dt=1.0)), "plant")
    sensor = d.add(Sensor(settings.output_noise), "sensor")
    identifier = d.add(Identifier(**METHODS["SSARX"]), "identifier")
    if settings.feedback:
        error = d.add(Sum("+-"), "error")
        d.connect(error, reference, sensor)
        d.connect(controller, error)
    else:
        d.connect(controller, reference)
    d.connect(plant, u=[controller, disturbance])
    d.connect(sensor, plant)
    d.connect(identifier, u=controller, y=sensor)
    d.name_signals(reference=reference, u=controller, y=sensor)
    return d
