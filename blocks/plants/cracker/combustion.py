"""Coke burning in the cat cracker's regenerator: quasi-steady plug flow of gas up to the stack."""

import math
from typing import NamedTuple

from loopwright.blocks.plants.cracker.fittings import RANKINE

# Heat capacities, Btu/(mol °F), and heats released, Btu/mol.
NITROGEN, OXYGEN, MONOXIDE, DIOXIDE, STEAM = 7.22, 7.62, 7.28, 11.0, 8.62
MONOXIDE_HEAT, DIOXIDE_HEAT = 46368.0, 169080.0


class Gas(NamedTuple):
    """Moles for each mole of air, and the temperature."""

    oxygen: float
    monoxide: float
    dioxide: float
    temperature: float


class Flow(NamedTuple):
    """What is the same at every height. `coke` is lb a lb of catalyst, and `steam` moles a mole of air."""

    velocity: float
    pressure: float
    coke: float
    steam: float


class Zone(NamedTuple):
    """A `height` crossed in a fixed number of `steps`, which keeps the result smooth in the state.

    The share of `solids` falls as exp(−`thinning` z). `catalyst_heat_capacity` is that of the solids that
    a mole of air carries; it is infinite in the bed, which holds the gas at its own temperature.
    """

    height: float
    steps: int
    solids: float
    thinning: float
    catalyst_heat_capacity: float


def heat_capacity(gas: Gas, steam: float) -> float:
    """Of the gas that a mole of air has become."""
    return (
        0.79 * NITROGEN
        + gas.oxygen * OXYGEN
        + gas.monoxide * MONOXIDE
        + gas.dioxide * DIOXIDE
        + steam * STEAM
    )


def rise_through(zone: Zone, flow: Flow, gas: Gas) -> Gas:
    """The gas at the top of the zone, by the classical Runge-Kutta rule."""
    h, solids = zone.height / zone.steps, zone.solids
    half_step_thinning = math.exp(-0.5 * h * zone.thinning)
    for _ in range(zone.steps):
        first = _gradient(zone, flow, gas, solids)
        solids *= half_step_thinning
        second = _gradient(zone, flow, _moved(gas, first, h / 2), solids)
        third = _gradient(zone, flow, _moved(gas, second, h / 2), solids)
        solids *= half_step_thinning
        fourth = _gradient(zone, flow, _moved(gas, third, h), solids)
        gas = _moved(_moved(_moved(_moved(gas, first, h / 6), second, h / 3), third, h / 3), fourth, h / 6)
    return gas


def _gradient(zone: Zone, flow: Flow, gas: Gas, solids: float) -> Gas:
    # The activation temperatures are 25, 34 and 45 thousand °R, so one exponential serves all three.
    arrhenius = math.exp(-1000.0 / max(gas.temperature + RANKINE, 1.0))
    contact = gas.oxygen / flow.velocity
    on_coke = 100.0 * solids * flow.coke * contact
    to_monoxide = 6.9547 * math.exp(19.88) * arrhenius**34 * on_coke
    to_dioxide = 0.69148 * math.exp(15.06) * arrhenius**25 * on_coke
    afterburn = 0.6412 * math.exp(25.55) * arrhenius**45 * flow.pressure * gas.monoxide * contact
    monoxide, dioxide = to_monoxide - 2.0 * afterburn, to_dioxide + 2.0 * afterburn
    heat = MONOXIDE_HEAT * monoxide + DIOXIDE_HEAT * dioxide
    warming = heat / (heat_capacity(gas, flow.steam) + zone.catalyst_heat_capacity)
    return Gas(-0.5 * monoxide - dioxide, monoxide, dioxide, warming)


def _moved(gas: Gas, gradient: Gas, height: float) -> Gas:
    return Gas(
        gas.oxygen + height * gradient.oxygen,
        gas.monoxide + height * gradient.monoxide,
        gas.dioxide + height * gradient.dioxide,
        gas.temperature + height * gradient.temperature,
    )
