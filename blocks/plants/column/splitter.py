"""The propylene splitter's equations: a tray column run by distillate, boil-up and pressure.

The flows and purities are those of Pannocchia and others, "Multivariable subspace identification and
predictive control of a heat-integrated superfractionator rigorous model". The rest is assumed.
"""

from loopwright.arrays import Array
from loopwright.blocks.plants.column.balances import Design, Operation, constant_holdup_balances, molar_feed
from loopwright.errors import LoopwrightError

# Tonnes in a kmol, at each stream's nominal composition.
FEED_MASS, TOP_MASS, BOTTOM_MASS = 0.042686, 0.042089, 0.043931
FEED, DISTILLATE, BOILUP, PRESSURE = 20.0, 13.3285, 161.662, 9.5
VOLATILITY_LOST_PER_BAR = 0.005
VALVES = ("boil-up", "reflux", "bottoms", "distillate", "cooling water")
NOMINAL_OPENING = 50.0


def output(x: Array, openings: Array, y: Array, profile: Array) -> None:
    for i in range(len(openings)):
        y[i] = openings[i]
    y[-2], y[-1] = x[-1], 1.0 - x[0]
    for i in range(len(x)):
        profile[i] = x[i]


def update(u: Array, feed: Array, design: Design, nominal_flows: Array, openings: Array) -> None:
    # Read a sample late, so that a controller which watches them closes no algebraic loop.
    for i, flow in enumerate(valve_flows(u, molar_feed(design, feed))):
        openings[i] = NOMINAL_OPENING * flow / nominal_flows[i]


def derivative(
    x: Array, u: Array, feed: Array, design: Design, volatility: float, scale: float, d_x: Array
) -> None:
    if abs(u[2] - PRESSURE) > 2.0:
        raise LoopwrightError("the pressure is outside 7.5 to 11.5 bar. Limit the column's inputs")
    molar = molar_feed(design, feed)
    flows = valve_flows(u, molar)
    at_pressure = volatility - VOLATILITY_LOST_PER_BAR * (u[2] - PRESSURE)
    operation = Operation(flows[1], flows[0], molar, feed[1], at_pressure)
    constant_holdup_balances(design, operation, x, scale, d_x)


def valve_flows(u: Array, feed: float) -> tuple[float, float, float, float, float]:
    """The flows in kmol/h that set the openings of `VALVES`. Cooling water follows the overhead vapour."""
    distillate, boilup = u[0] / TOP_MASS, u[1] / BOTTOM_MASS
    overhead = boilup + feed
    return boilup, overhead - distillate, feed - distillate, distillate, overhead
