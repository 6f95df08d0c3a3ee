"""Made plants of the sizes of Hemerly's two refinery units, whose data is private (their section 4)."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.blocks import GBN, LinearPlant, Sensor
from loopwright.diagrams import Diagram
from loopwright.models import StateSpace
from loopwright.signals import Array, Dataset
from loopwright.solvers import CrossValidation, cross_validate, identify

STEPS, STATES = 1500, 4


@dataclass(frozen=True)
class Unit:
    """A unit with this `name` and number of `inputs`. Its outputs keep to `ranges`, as (low, high).

    `noise` is a share of each output's spread, and `shown` the output that the paper plots.
    """

    name: str
    inputs: int
    ranges: tuple[tuple[float, float], ...]
    noise: float
    shown: int


UNITS = (
    Unit("made hydrogen unit", 3, ((-1, 1),) * 8, 0.4, 5),
    Unit("made hydrotreater", 2, ((10, 14), (-3, 6), (0.01, 0.03), (332, 348), (900, 1300)), 0.15, 3),
)


@dataclass(frozen=True, eq=False)
class Trial:
    """The `subspace` and `arx` models of a `unit`, fitted to two thirds of its test."""

    unit: Unit
    subspace: CrossValidation
    arx: CrossValidation

    @property
    def variance_ratios(self) -> Array:
        """For each output, the variance of the ARX model's held-out error over the subspace model's."""
        return self.arx.scored.residual.var(axis=0) / self.subspace.scored.residual.var(axis=0)


def record(unit: Unit, seed: int) -> Dataset:
    """An open-loop test of a random stable plant that fits the `unit`, from `seed`."""
    rng, outputs = np.random.default_rng([seed, unit.inputs]), len(unit.ranges)
    poles = np.exp(-1 / np.geomspace(3, 30, STATES))
    drive = (1 - poles)[:, None] * rng.normal(size=(STATES, unit.inputs))
    plant = StateSpace(np.diag(poles), drive, rng.normal(size=(outputs, STATES)), dt=1.0)
    low, high = np.transpose(unit.ranges)
    scale = (high - low) / 2 / np.abs(plant.gain()).sum(axis=1)

    d = Diagram(unit.name)
    test = d.add(GBN(unit.inputs, mean_switch_time=25))
    process = d.add(LinearPlant(replace(plant, C=plant.C * scale[:, None], y0=(low + high) / 2)))
    sensor = d.add(Sensor(unit.noise * (high - low) / 4))
    d.connect(process, test)
    d.connect(sensor, process)
    run = d.simulate(STEPS, seed, engine="compiled")
    return Dataset(run[test.out], run[sensor.out])


def trials(seed: int) -> list[Trial]:
    """Both units, with plants and tests from `seed`."""
    found = []
    for unit in UNITS:
        data = record(unit, seed)
        fits = (identify(data[: 2 * STEPS // 3], *method) for method in (("ssarx", STATES, 15), ("arx", 2)))
        found.append(Trial(unit, *(cross_validate(fit.model, data) for fit in fits)))
    return found
