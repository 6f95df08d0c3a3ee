"""The plant, settings and diagram of the cat cracker study."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from loopwright.blocks import RBS, Block, CatCracker, Sensor, Step
from loopwright.diagrams import Diagram
from loopwright.signals import Array, LoopwrightError

DT, SAMPLES_AN_HOUR = 10.0, 360
AMPLITUDES = np.array([0.5, 2.0, 0.1, 0.03, 0.02])
NOISE = np.array([0.01, 0.02, 0.02, 0.002, 0.0005])
FREE_RUNS, FREE_RUN_HOURS, STEP_HOURS = 5, 7, 3
COKING_CHANGE, COKING_CHANGE_HOUR = -0.02, 6
# A step's gain is its mean over this many last samples.
SETTLED_SAMPLES = 120
REALIZATION_ORDERS, OUTPUT_ORDERS = [10, 6, 9, 10, 6], [5, 7, 7, 6, 8]


@dataclass(frozen=True)
class Settings:
    """Binary tests of `hours`, the slow one with `switch_probability` a sample.

    `amplitude` and `noise` multiply the assumed sizes of the moves and of the sensors' noise. Every run
    begins with the regenerator `cold_start` °F below its steady state.
    `gain_weight` and `iterations` are ORTFIR's.
    """

    hours: float = 5.0
    switch_probability: float = 0.02
    amplitude: float = 1.0
    noise: float = 1.0
    cold_start: float = 5.0
    gain_weight: float = 1.0
    iterations: int = 9

    def __post_init__(self) -> None:
        ranges = {
            "hours": (2, COKING_CHANGE_HOUR),
            "switch_probability": (0.005, 0.5),
            "amplitude": (0.1, 2),
            "noise": (0, 20),
            "cold_start": (0, 20),
            "gain_weight": (0, 1e6),
            "iterations": (1, 30),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise LoopwrightError(f"{name} is {getattr(self, name):g}. Make it from {low:g} to {high:g}.")

    @property
    def steps(self) -> int:
        """The samples of a binary test."""
        return round(self.hours * SAMPLES_AN_HOUR)

    @property
    def moves(self) -> Array:
        """How far each input is moved."""
        return self.amplitude * AMPLITUDES


DEFAULTS = Settings()


@lru_cache
def cracker(cold_start: float = 0.0) -> CatCracker:
    """The plant at its nominal inputs, but `cold_start` °F short of its steady state."""
    return CatCracker(cold_start=cold_start)


def build(settings: Settings = DEFAULTS, test: Block | None = None) -> Diagram:
    """The cracker as `settings` describe it, moved by `test`: by default the slow binary signal."""
    unit = cracker(settings.cold_start)
    test = test or RBS(switch_probability=settings.switch_probability, amplitude=settings.moves, mean=unit.u0)
    d = Diagram("cat-cracker", dt=DT, time_unit="s", relative_tolerance=1e-7, absolute_tolerance=1e-9)
    source = d.add(test, "test")
    coking = d.add(
        Step([0, COKING_CHANGE], time=3600 * COKING_CHANGE_HOUR, initial=unit.disturbance0), "coking"
    )
    plant = d.add(unit, "cracker")
    sensor = d.add(Sensor(noise=settings.noise * NOISE), "sensor")
    d.connect(plant, u=source, disturbance=coking)
    d.connect(sensor, signal=plant.y)
    d.name_signals(u=source, y=sensor.out, y_true=plant.y)
    return d
