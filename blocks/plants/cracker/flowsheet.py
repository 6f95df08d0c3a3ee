"""The cat cracker's units joined into one set of equations, and its steady state."""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array
from loopwright.blocks.plants.cracker import reactor
from loopwright.blocks.plants.cracker.air import AirSupply, air_rates, lift_air_flow
from loopwright.blocks.plants.cracker.circulation import (
    Circulation,
    circulation_rates,
    regenerated_flow,
    spent_flow,
    standpipe_level,
)
from loopwright.blocks.plants.cracker.reactor import Furnace, Riser, WetGas
from loopwright.blocks.plants.cracker.regenerator import (
    Bed,
    Regenerator,
    SpentCatalyst,
    fluidize,
    regenerator_rates,
    stack_gas,
)
from loopwright.errors import LoopwrightError

FEED, FEED_TEMPERATURE, LIFT_AIR, REACTOR_PRESSURE, PRESSURE_DIFFERENCE = range(5)
AMBIENT, COKING_FACTOR = range(2)
# Nothing in the equations restores these two, so they are part of the operating point.
TOTAL_CATALYST, GAS_INVENTORY = 379006.2, 245.92


class Cracker(NamedTuple):
    """The 23 states, or their rates, unit by unit."""

    regenerator: Regenerator
    air: AirSupply
    circulation: Circulation
    furnace: Furnace
    riser: Riser
    wet_gas: WetGas


# Where the search for a steady state begins.
ROUGH_STATE = Cracker(
    Regenerator(1270.0, 29.67, 0.0009, GAS_INVENTORY, 0.6),
    AirSupply(14.64, 35.2, 40.5, 2.6, 0.4),
    Circulation(101600.0, 273900.0, 3500.0, 3.25, 32.1),
    Furnace(1600.0, 667.0, 34.0),
    Riser(995.0, 0.008),
    WetGas(23.52, 22.7, 0.95),
)


def units_of(x: Any) -> Cracker:
    return Cracker(
        Regenerator(x[0], x[1], x[2], x[3], x[4]),
        AirSupply(x[5], x[6], x[7], x[8], x[9]),
        Circulation(x[10], x[11], x[12], x[13], x[14]),
        Furnace(x[15], x[16], x[17]),
        Riser(x[18], x[19]),
        WetGas(x[20], x[21], x[22]),
    )


def store(state: Cracker, x: Array) -> None:
    """The inverse of `units_of`."""
    _store_unit(state.regenerator, x[0:5])
    _store_unit(state.air, x[5:10])
    _store_unit(state.circulation, x[10:15])
    _store_unit(state.furnace, x[15:18])
    _store_unit(state.riser, x[18:20])
    _store_unit(state.wet_gas, x[20:23])


def _store_unit(unit: tuple[float, ...], x: Array) -> None:
    for i in range(len(unit)):
        x[i] = unit[i]


def rates(state: Cracker, u: Any, disturbance: Any) -> Cracker:
    regenerator, air, circulation, furnace, riser, wet_gas = state
    feed, ambient, coking_factor = u[FEED], disturbance[AMBIENT], disturbance[COKING_FACTOR]
    if not (feed > 0.0 and coking_factor >= 0.0 and ambient > -100.0):
        raise LoopwrightError("it needs a feed above 0, a coking factor of 0 or more and air above -100 °F")
    bed, spent = _bed(state, u), _spent_catalyst(state)
    regenerated = regenerated_flow(circulation, _pressure_difference(state), feed + reactor.SLURRY_FLOW)
    lift_air = lift_air_flow(air, circulation.lift_pipe_pressure)
    in_reactor, in_regenerator, in_standpipe, _, _ = circulation
    return Cracker(
        regenerator_rates(regenerator, bed, spent, regenerated, in_regenerator, in_standpipe),
        air_rates(air, lift_air, u[LIFT_AIR], bed.floor_pressure, ambient),
        circulation_rates(circulation, bed, spent, regenerated, lift_air, regenerator.pressure),
        reactor.furnace_rates(furnace, feed, u[FEED_TEMPERATURE]),
        reactor.riser_rates(
            riser, regenerator, regenerated, in_reactor, feed, furnace.outlet_temperature, coking_factor
        ),
        reactor.wet_gas_rates(wet_gas, riser, feed, u[REACTOR_PRESSURE]),
    )


def measurements(state: Cracker, u: Any) -> tuple[float, float, float, float, float]:
    bed = _bed(state, u)
    oxygen = stack_gas(state.regenerator, bed, _spent_catalyst(state)).oxygen
    return (
        standpipe_level(state.circulation),
        state.regenerator.temperature,
        state.riser.temperature,
        100.0 * oxygen * bed.air_flow / bed.stack_flow,
        reactor.suction_valve(state.wet_gas, u[REACTOR_PRESSURE]),
    )


def _pressure_difference(state: Cracker) -> float:
    return state.regenerator.pressure - reactor.reactor_pressure(state.wet_gas)


def _bed(state: Cracker, u: Any) -> Bed:
    excess = _pressure_difference(state) - u[PRESSURE_DIFFERENCE]
    return fluidize(state.regenerator, state.circulation.regenerator_inventory, state.air.total_flow, excess)


def _spent_catalyst(state: Cracker) -> SpentCatalyst:
    flow = spent_flow(state.circulation, reactor.reactor_pressure(state.wet_gas))
    return SpentCatalyst(flow, state.riser.temperature - reactor.STRIPPER_COOLING, state.riser.spent_coke)


def steady_state(u: Array, disturbance: Array) -> Cracker:
    """By Newton's method, with each step shortened until it is in range and the next step is smaller."""
    from scipy.optimize import approx_fprime

    size = np.concatenate(ROUGH_STATE)

    def imbalance(relative: Array) -> Array:
        state = units_of((relative * size).tolist())
        moving = rates(state, u.tolist(), disturbance.tolist())
        gas = moving.regenerator._replace(gas_inventory=state.regenerator.gas_inventory - GAS_INVENTORY)
        total = sum(state.circulation[:3])
        catalyst = moving.circulation._replace(regenerator_inventory=total - TOTAL_CATALYST)
        return np.concatenate(moving._replace(regenerator=gas, circulation=catalyst))

    x, obstacle = np.ones(len(size)), "the search does not settle"
    for _ in range(40):
        try:
            inverse = np.linalg.inv(approx_fprime(x, imbalance, 1e-8))
        except (LoopwrightError, np.linalg.LinAlgError) as error:
            obstacle = str(error) if isinstance(error, LoopwrightError) else obstacle
            break
        step = -inverse @ imbalance(x)
        if abs(step).max() < 1e-9:
            return units_of(((x + step) * size).tolist())
        for share in 0.5 ** np.arange(12):
            try:
                if np.linalg.norm(inverse @ imbalance(x + share * step)) < np.linalg.norm(step):
                    break
            except LoopwrightError as error:
                obstacle = str(error)
        x = x + share * step
    raise LoopwrightError(f"No steady state was found for this u0 and disturbance0: {obstacle}.")
