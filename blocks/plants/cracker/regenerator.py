"""The cat cracker's regenerator: its fluidised bed, its stack, and its balances of heat, coke and gas."""

import math
from typing import NamedTuple

from loopwright.blocks.plants.cracker.combustion import (
    DIOXIDE_HEAT,
    MONOXIDE_HEAT,
    Flow,
    Gas,
    Zone,
    heat_capacity,
    rise_through,
)
from loopwright.blocks.plants.cracker.fittings import (
    ATMOSPHERE,
    CATALYST_HEAT_CAPACITY,
    GAS_CONSTANT,
    RANKINE,
    SETTLED_DENSITY,
    SQUARE_INCHES,
    Loop,
    bias_rate,
    loop_output,
    root,
)
from loopwright.errors import LoopwrightError

AREA = 590.0
CYCLONE_HEIGHT, TOP_HEIGHT = 45.0, 49.5
STACK_VALVE = 1.1  # mol/(s psi^0.5)
VESSEL_HEAT_CAPACITY, HEAT_LOSS = 200000.0, 556.0
AIR_HEAT_CAPACITY, AIR_TEMPERATURE = 7.08, 270.0
HYDROGEN_IN_COKE, HYDROGEN_HEAT = 0.075, 60960.0
ENTHALPY_DATUM = 1100.0
STACK_LOOP = Loop(gain=0.05, integral_time=8.0, upper_limit=1.0)


class Regenerator(NamedTuple):
    temperature: float
    pressure: float
    coke: float  # lb a lb of catalyst
    gas_inventory: float
    stack_bias: float


class Bed(NamedTuple):
    """The regenerator's hydraulics. `stack_flow` and `air_flow` are in mol/s."""

    stack_valve: float
    stack_flow: float
    air_flow: float
    velocity: float
    dense_density: float
    dilute_density: float
    height: float
    solids: float
    floor_pressure: float


class SpentCatalyst(NamedTuple):
    flow: float
    temperature: float
    coke: float


def fluidize(regenerator: Regenerator, inventory: float, air_flow: float, excess_pressure: float) -> Bed:
    """The bed that `air_flow` makes of `inventory`. The stack valve opens on `excess_pressure`."""
    stack_valve = loop_output(STACK_LOOP, regenerator.stack_bias, excess_pressure)
    stack_flow = STACK_VALVE * stack_valve * root(regenerator.pressure - ATMOSPHERE)
    molar_density = 0.0933 * regenerator.pressure / (regenerator.temperature + RANKINE)
    velocity = 0.5 * (stack_flow + air_flow) / (molar_density * AREA)
    dense_voids = 0.332 + 0.06 * velocity
    dense, dilute = SETTLED_DENSITY * (1.0 - dense_voids), 0.582 * velocity - 0.878
    if not (0.0 < dilute < dense and stack_flow > 0.0):
        raise LoopwrightError("the regenerator's gas flow has collapsed. Move the pressures more gently")
    expanded = 2.85 + 0.8 * velocity + (inventory / AREA - dilute * CYCLONE_HEIGHT) / dense
    height = min(CYCLONE_HEIGHT, expanded / (1.0 - dilute / dense))
    bubbles = max(0.0, (1.904 + 0.363 * velocity - 0.048 * velocity**2) / height)
    solids = max(0.0, 1.0 - dense_voids - bubbles)
    floor_pressure = regenerator.pressure + inventory / (SQUARE_INCHES * AREA)
    return Bed(stack_valve, stack_flow, air_flow, velocity, dense, dilute, height, solids, floor_pressure)


def stack_gas(regenerator: Regenerator, bed: Bed, spent: SpentCatalyst) -> Gas:
    """Hydrogen burns at the floor; carbon burns on through the bed, the freeboard and the cyclones."""
    steam = _steam(regenerator, bed, spent)
    flow = Flow(bed.velocity, regenerator.pressure, regenerator.coke, steam)
    entrained = AREA * bed.velocity * bed.dilute_density / bed.air_flow
    gas = Gas(0.21 - steam / 2.0, 0.0, 0.0, regenerator.temperature)
    for zone in (
        Zone(bed.height, 20, bed.solids, 0.0, math.inf),
        Zone(
            CYCLONE_HEIGHT - bed.height,
            40,
            bed.solids,
            1000.0 / entrained,
            CATALYST_HEAT_CAPACITY * entrained,
        ),
        Zone(TOP_HEIGHT - CYCLONE_HEIGHT, 4, 0.0, 0.0, 0.0),
    ):
        gas = rise_through(zone, flow, gas)
    return gas


def regenerator_rates(
    regenerator: Regenerator,
    bed: Bed,
    spent: SpentCatalyst,
    regenerated_flow: float,
    inventory: float,
    standpipe_inventory: float,
) -> Regenerator:
    gas, hydrogen = stack_gas(regenerator, bed, spent), _hydrogen_burnt(regenerator, spent)
    released = bed.air_flow * (gas.monoxide * MONOXIDE_HEAT + gas.dioxide * DIOXIDE_HEAT)
    released += hydrogen * HYDROGEN_HEAT
    with_gas = bed.air_flow * (
        AIR_HEAT_CAPACITY * (AIR_TEMPERATURE - ENTHALPY_DATUM)
        - heat_capacity(gas, _steam(regenerator, bed, spent)) * (gas.temperature - ENTHALPY_DATUM)
    )
    with_catalyst = CATALYST_HEAT_CAPACITY * (
        spent.flow * (spent.temperature - ENTHALPY_DATUM)
        - regenerated_flow * (regenerator.temperature - ENTHALPY_DATUM)
    )
    capacity = VESSEL_HEAT_CAPACITY + CATALYST_HEAT_CAPACITY * (inventory + standpipe_inventory)
    warming = (released + with_gas + with_catalyst - HEAT_LOSS) / capacity

    gas_gained = bed.air_flow - bed.stack_flow
    expansion = regenerator.gas_inventory * warming + (regenerator.temperature + RANKINE) * gas_gained
    gas_volume = AREA * (CYCLONE_HEIGHT - bed.height * bed.solids)
    carbon = 12.0 * bed.air_flow * (gas.monoxide + gas.dioxide)
    return Regenerator(
        warming,
        GAS_CONSTANT * expansion / gas_volume,
        (spent.flow * (spent.coke - regenerator.coke) - hydrogen - carbon) / inventory,
        gas_gained,
        bias_rate(STACK_LOOP, regenerator.stack_bias, bed.stack_valve),
    )


def _hydrogen_burnt(regenerator: Regenerator, spent: SpentCatalyst) -> float:
    return HYDROGEN_IN_COKE * spent.flow * (spent.coke - regenerator.coke)


def _steam(regenerator: Regenerator, bed: Bed, spent: SpentCatalyst) -> float:
    return 0.5 * _hydrogen_burnt(regenerator, spent) / bed.air_flow
