"""The cat cracker's catalyst loop. With no slide valves, the pressures over two U-bends set its flows."""

import math
from typing import NamedTuple

from loopwright.blocks.plants.cracker.fittings import (
    AIR_MOLAR_MASS,
    GAS_CONSTANT,
    RANKINE,
    SETTLED_DENSITY,
    SHORT_LAG,
    SQUARE_INCHES,
    root,
)
from loopwright.blocks.plants.cracker.reactor import RISER_HEIGHT, VAPOUR_DENSITY
from loopwright.blocks.plants.cracker.regenerator import Bed, SpentCatalyst
from loopwright.errors import LoopwrightError

AERATED_DENSITY = 45.0
STANDPIPE_AREA, LIFT_PIPE_AREA, STRIPPER_AREA = 7.0, 8.73, 60.0
STANDPIPE_HEIGHT, LIFT_PIPE_HEIGHT = 20.0, 34.0
# Above the regenerator's floor.
OVERFLOW_HEIGHT, LIFT_OUTLET_HEIGHT = 13.0, 11.0
# How far catalyst falls from a U-bend's inlet to its outlet.
REGENERATED_FALL, SPENT_FALL = 30.5, -4.0
# A U-bend's flow for each lbf/ft² of head: density × area² / (length × friction factor).
REGENERATED_BEND = AERATED_DENSITY * 3.7**2 / (56.0 * 17.0)
SPENT_BEND = AERATED_DENSITY * 5.2**2 / (56.0 * 47.0)
SLIP_VELOCITY, LIFT_PIPE_FILLING_TIME = 2.2, 40.0


class Circulation(NamedTuple):
    reactor_inventory: float
    regenerator_inventory: float
    standpipe_inventory: float
    lift_pipe_density: float
    lift_pipe_pressure: float


def standpipe_level(circulation: Circulation) -> float:
    return circulation.standpipe_inventory / (AERATED_DENSITY * STANDPIPE_AREA)


def regenerated_flow(circulation: Circulation, pressure_difference: float, oil_flow: float) -> float:
    """The head drives it against the riser's weight, which grows with the flow itself: hence a quadratic."""
    head = SQUARE_INCHES * pressure_difference + circulation.standpipe_inventory / STANDPIPE_AREA
    head += REGENERATED_FALL * AERATED_DENSITY
    vapour = oil_flow / VAPOUR_DENSITY
    linear = SETTLED_DENSITY * (vapour + REGENERATED_BEND * RISER_HEIGHT) - REGENERATED_BEND * head
    constant = SETTLED_DENSITY * REGENERATED_BEND * (RISER_HEIGHT * oil_flow - head * vapour)
    return _forwards((root(linear**2 - 4.0 * constant) - linear) / 2.0)


def spent_flow(circulation: Circulation, reactor_pressure: float) -> float:
    head = SQUARE_INCHES * (reactor_pressure - circulation.lift_pipe_pressure)
    head += circulation.reactor_inventory / STRIPPER_AREA + SPENT_FALL * AERATED_DENSITY
    return _forwards(SPENT_BEND * head)


def circulation_rates(
    circulation: Circulation,
    bed: Bed,
    spent: SpentCatalyst,
    regenerated: float,
    lift_air: float,
    regenerator_pressure: float,
) -> Circulation:
    level = standpipe_level(circulation)
    if level < 0.0:
        raise LoopwrightError("the standpipe is empty. Keep the regenerator's pressure lower")
    if level > STANDPIPE_HEIGHT:
        raise LoopwrightError("the standpipe is full. Keep the regenerator's pressure higher")
    overflow = 424.0 * math.sqrt(STANDPIPE_AREA) * (bed.height - OVERFLOW_HEIGHT) - 4925.0
    overflow -= 20.0 * max(0.0, level - (STANDPIPE_HEIGHT - 3.0))

    air_density = AIR_MOLAR_MASS * regenerator_pressure / (GAS_CONSTANT * (spent.temperature + RANKINE))
    carried = lift_air / (LIFT_PIPE_AREA * air_density) - SLIP_VELOCITY
    velocity = max(carried, spent.flow / (LIFT_PIPE_AREA * SETTLED_DENSITY))
    density = spent.flow / (LIFT_PIPE_AREA * velocity) + air_density
    weight = circulation.lift_pipe_density * LIFT_PIPE_HEIGHT
    weight += bed.dense_density * (bed.height - LIFT_OUTLET_HEIGHT)
    return Circulation(
        regenerated - spent.flow,
        spent.flow - overflow,
        overflow - regenerated,
        (density - circulation.lift_pipe_density) / LIFT_PIPE_FILLING_TIME,
        (regenerator_pressure + weight / SQUARE_INCHES - circulation.lift_pipe_pressure) / SHORT_LAG,
    )


def _forwards(flow: float) -> float:
    if flow <= 0.0:
        raise LoopwrightError("the catalyst has stopped circulating. Move the pressures more gently")
    return flow
