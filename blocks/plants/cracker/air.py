"""The cat cracker's air supply: one blower for combustion air, wide open, and one for lift air."""

from typing import NamedTuple

from loopwright.blocks.plants.cracker.fittings import (
    AIR_MOLAR_MASS,
    ATMOSPHERE,
    GAS_CONSTANT,
    RANKINE,
    SHORT_LAG,
    Loop,
    bias_rate,
    loop_output,
    root,
)
from loopwright.errors import LoopwrightError

# Flow coefficients, lb/(s psi^0.5).
SUCTION_VALVE, COMBUSTION_LINE, LIFT_LINE = 250.0, 40.0, 5.0
SUCTION_VOLUME, COMBUSTION_VOLUME, LIFT_VOLUME = 200.0, 1000.0, 200.0
COMBUSTION_AIR_TEMPERATURE, LIFT_AIR_TEMPERATURE = 190.0, 225.0
# The combustion blower's curve ends at this suction flow, with infinite slope, ft³/min.
SURGE_FLOW, SURGE_MARGIN = 45000.0, 100.0
POLYTROPIC_EXPONENT = 0.39 / 1.39
STEAM_LOOP = Loop(gain=0.05, integral_time=5.0, upper_limit=1.2)


class AirSupply(NamedTuple):
    suction_pressure: float
    combustion_pressure: float
    lift_pressure: float
    total_flow: float  # mol/s
    steam_bias: float


def lift_air_flow(air: AirSupply, lift_pipe_pressure: float) -> float:
    return LIFT_LINE * root(air.lift_pressure - lift_pipe_pressure)


def air_rates(
    air: AirSupply, lift_air: float, lift_air_setpoint: float, floor_pressure: float, ambient: float
) -> AirSupply:
    drawn_in = SUCTION_VALVE * root(ATMOSPHERE - air.suction_pressure)
    blown = _combustion_blower_flow(air, ambient)
    combustion_air = COMBUSTION_LINE * root(air.combustion_pressure - floor_pressure)
    steam_valve = loop_output(STEAM_LOOP, air.steam_bias, lift_air_setpoint - lift_air)
    lifted = _lift_blower_flow(air.lift_pressure, steam_valve, ambient)
    return AirSupply(
        _pressure_rate(drawn_in - blown, SUCTION_VOLUME, ambient),
        _pressure_rate(blown - combustion_air, COMBUSTION_VOLUME, COMBUSTION_AIR_TEMPERATURE),
        _pressure_rate(lifted - lift_air, LIFT_VOLUME, LIFT_AIR_TEMPERATURE),
        ((combustion_air + lift_air) / AIR_MOLAR_MASS - air.total_flow) / SHORT_LAG,
        bias_rate(STEAM_LOOP, air.steam_bias, steam_valve),
    )


def _combustion_blower_flow(air: AirSupply, ambient: float) -> float:
    head = ATMOSPHERE * air.combustion_pressure / air.suction_pressure
    above_surge = root(1.5813e9 - 1.2491e6 * head**2)
    if above_surge < SURGE_MARGIN:
        raise LoopwrightError("the combustion-air blower surges. Keep the regenerator's pressure lower")
    return 0.045 * air.suction_pressure * (SURGE_FLOW + above_surge) / (ambient + RANKINE)


def _lift_blower_flow(pressure: float, steam_valve: float, ambient: float) -> float:
    speed = (5000.0 + 1100.0 * steam_valve) / 5950.0
    inlet, outlet = ATMOSPHERE**POLYTROPIC_EXPONENT, max(pressure, 0.0) ** POLYTROPIC_EXPONENT
    pressure_at_base_speed = max(inlet + (outlet - inlet) / speed**2, 0.0) ** (1.0 / POLYTROPIC_EXPONENT)
    suction_flow = speed * (8600.0 + root(2.582e8 - 1.068e5 * pressure_at_base_speed**2))
    return 0.0451 * ATMOSPHERE * suction_flow / (ambient + RANKINE)


def _pressure_rate(net_flow: float, volume: float, temperature: float) -> float:
    return GAS_CONSTANT * (temperature + RANKINE) / (AIR_MOLAR_MASS * volume) * net_flow
