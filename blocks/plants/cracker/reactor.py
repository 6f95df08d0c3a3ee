"""The cat cracker's oil side: the feed furnace, the riser and its stripper, and the wet-gas compressor."""

import math
from typing import NamedTuple

from loopwright.blocks.plants.cracker.fittings import (
    CATALYST_HEAT_CAPACITY,
    SETTLED_DENSITY,
    Loop,
    bias_rate,
    loop_output,
    root,
    valve_capacity,
)
from loopwright.blocks.plants.cracker.regenerator import Regenerator
from loopwright.errors import LoopwrightError

FURNACE_INLET_TEMPERATURE, FURNACE_LAG = 460.9, 60.0
FIREBOX_HEAT_CAPACITY, FURNACE_CONDUCTANCE, FUEL_HEAT = 200.0, 25.0, 1000.0
FUEL_LOOP = Loop(gain=0.4, integral_time=60.0, upper_limit=40.0)

SLURRY_FLOW, WASH_OIL_FLOW = 5.25, 13.8
RISER_AREA, RISER_HEIGHT, RISER_HEAT_CAPACITY = 9.6, 60.0, 10000.0
VAPOUR_DENSITY = 0.57
# Heats and yields are stated at this riser temperature.
RISER_DATUM = 999.0
STRIPPER_COOLING = 35.0

FRACTIONATOR_PRESSURE_DROP, DISCHARGE_PRESSURE = 9.5, 101.0
SUCTION_VALVE = 1.5  # mol/(s psi^0.5)
SUCTION_LOOP = Loop(gain=0.1, integral_time=10.0, upper_limit=1.0)


class Furnace(NamedTuple):
    firebox_temperature: float
    outlet_temperature: float
    fuel_bias: float


class Riser(NamedTuple):
    temperature: float
    spent_coke: float  # lb a lb of catalyst


class WetGas(NamedTuple):
    fractionator_pressure: float
    suction_pressure: float
    valve_bias: float


def furnace_rates(furnace: Furnace, feed: float, setpoint: float) -> Furnace:
    firebox, outlet, bias = furnace
    if not firebox > outlet > FURNACE_INLET_TEMPERATURE:
        raise LoopwrightError("the furnace no longer heats the feed. Move the feed more gently")
    fuel = loop_output(FUEL_LOOP, bias, setpoint - outlet)
    approach_ratio = (firebox - FURNACE_INLET_TEMPERATURE) / (firebox - outlet)
    duty = FURNACE_CONDUCTANCE * (outlet - FURNACE_INLET_TEMPERATURE) / math.log(approach_ratio)
    loss = 0.15 * fuel * firebox - 200.0
    return Furnace(
        (FUEL_HEAT * fuel - duty - loss) / FIREBOX_HEAT_CAPACITY,
        (FURNACE_INLET_TEMPERATURE + duty / feed - outlet) / FURNACE_LAG,
        bias_rate(FUEL_LOOP, bias, fuel),
    )


def riser_rates(
    riser: Riser,
    regenerator: Regenerator,
    catalyst_flow: float,
    inventory: float,
    feed: float,
    feed_temperature: float,
    coking_factor: float,
) -> Riser:
    above_datum = riser.temperature - RISER_DATUM
    vaporizing = feed * (309.0 + 0.81 * above_datum - 0.82 * (feed_temperature - 700.0))
    vaporizing += SLURRY_FLOW * (412.0 + 0.80 * above_datum)
    cracking = (feed + SLURRY_FLOW) * (172.7 + 3.0 * above_datum)
    from_catalyst = catalyst_flow * CATALYST_HEAT_CAPACITY * (regenerator.temperature - riser.temperature)
    coke = _coke_make(catalyst_flow, feed, coking_factor)
    return Riser(
        (from_catalyst - vaporizing - cracking) / RISER_HEAT_CAPACITY,
        (coke + catalyst_flow * (regenerator.coke - riser.spent_coke)) / inventory,
    )


def _coke_make(catalyst_flow: float, feed: float, coking_factor: float) -> float:
    oil = feed + SLURRY_FLOW
    residence_time = RISER_AREA * RISER_HEIGHT / (oil / VAPOUR_DENSITY + catalyst_flow / SETTLED_DENSITY)
    space_velocity = 3600.0 * oil / (catalyst_flow * residence_time)
    coke_formers = coking_factor * feed + 3.0 * SLURRY_FLOW + 2.0 * WASH_OIL_FLOW
    return 1.3557 * coke_formers * (residence_time / 60.0) ** -1.9843 / (100.0 * space_velocity)


def reactor_pressure(wet_gas: WetGas) -> float:
    return wet_gas.fractionator_pressure + FRACTIONATOR_PRESSURE_DROP


def suction_valve(wet_gas: WetGas, setpoint: float) -> float:
    return loop_output(SUCTION_LOOP, wet_gas.valve_bias, reactor_pressure(wet_gas) - setpoint)


def wet_gas_rates(wet_gas: WetGas, riser: Riser, feed: float, setpoint: float) -> WetGas:
    fractionator, suction, bias = wet_gas
    if suction <= 0.0:
        raise LoopwrightError(
            "the wet-gas compressor has lost suction. Move the reactor's pressure more gently"
        )
    made = (feed + SLURRY_FLOW) * (0.0088438 + 0.00004 * (riser.temperature - RISER_DATUM))
    opening = suction_valve(wet_gas, setpoint)
    passed = SUCTION_VALVE * valve_capacity(opening) * root(fractionator - suction)
    head = 182922.1 * ((DISCHARGE_PRESSURE / suction) ** 0.0942 - 1.0)
    compressed = 2.636e-6 * suction * (11600.0 + root(1.366e8 - 0.1057 * head**2))
    return WetGas(
        0.833 * (made - passed), 5.0 * (passed - compressed), bias_rate(SUCTION_LOOP, bias, opening)
    )
