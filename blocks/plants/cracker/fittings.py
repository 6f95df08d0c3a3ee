"""What the cat cracker's units share: constants, valves and the regulatory controller.

The cracker keeps its source's units: lb, ft, s, °F, psia, Btu and pound-moles.
"""

import math
from typing import NamedTuple

ATMOSPHERE = 14.7
GAS_CONSTANT = 10.73  # psia ft³/(mol °R)
RANKINE = 459.6
AIR_MOLAR_MASS = 29.0
SQUARE_INCHES = 144.0  # in a square foot
CATALYST_HEAT_CAPACITY = 0.31  # Btu/(lb °F)
SETTLED_DENSITY = 68.0  # of catalyst, lb/ft³
# Breaks two algebraic loops, s.
SHORT_LAG = 1.0


class Loop(NamedTuple):
    """A PI controller whose bias lags its limited output by the `integral_time`, so it cannot wind up."""

    gain: float
    integral_time: float
    upper_limit: float


def loop_output(loop: Loop, bias: float, error: float) -> float:
    return min(max(bias + loop.gain * error, 0.0), loop.upper_limit)


def bias_rate(loop: Loop, bias: float, output: float) -> float:
    return (output - bias) / loop.integral_time


def root(value: float) -> float:
    """The square root, and no reverse flow."""
    return math.sqrt(max(value, 0.0))


def valve_capacity(opening: float) -> float:
    """The share of full flow: linear up to half open, equal-percentage above."""
    return 0.3 * opening if opening <= 0.5 else math.exp(-3.79424 * (1.0 - opening))
