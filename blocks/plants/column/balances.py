"""The balances of a binary tray column, and their steady state.

Molar overflow is constant and the vapour has no holdup. Stage 0 is the reboiler and the last is the reflux
drum. x and y are the light component's mole fractions in the liquid and in the vapour.
"""

from typing import NamedTuple

import numpy as np

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError


class Design(NamedTuple):
    """What is fixed. The feed rate is `light_size` units a kmol of light component, and likewise heavy."""

    feed_index: int
    liquid_fraction: float
    volatility_slope: float
    light_size: float
    heavy_size: float
    holdups: Array


class Operation(NamedTuple):
    """What is set from outside, with flows in kmol a unit of time."""

    reflux: float
    boilup: float
    feed: float
    composition: float
    volatility: float


class Hydraulics(NamedTuple):
    """`outflows` leave the stages at their nominal holdups, and rise by `gains` for each kmol more."""

    outflows: Array
    gains: Array


def molar_feed(design: Design, feed: Array) -> float:
    rate, composition = feed[0], feed[1]
    if not (rate >= 0.0 and 0.0 <= composition <= 1.0):
        raise LoopwrightError("the feed needs a rate of zero or more, and a composition from 0 to 1")
    return rate / (design.light_size * composition + design.heavy_size * (1.0 - composition))


def overhead_vapour(design: Design, operation: Operation) -> float:
    return operation.boilup + (1.0 - design.liquid_fraction) * operation.feed


def product_flows(design: Design, operation: Operation) -> tuple[float, float]:
    """The distillate and the bottoms while no level moves."""
    distillate = overhead_vapour(design, operation) - operation.reflux
    return distillate, operation.feed - distillate


def equilibrium_vapour(x: float, volatility: float, slope: float) -> float:
    alpha = volatility - slope * x
    return alpha * x / (1.0 + (alpha - 1.0) * x)


def equilibrium_liquid(y: float, volatility: float, slope: float) -> float:
    middle = volatility - y * (volatility - 1.0)
    return 2.0 * y / (middle + np.sqrt(middle**2 - 4.0 * slope * y * (1.0 - y)))


def check_flows(operation: Operation, distillate: float, bottoms: float) -> None:
    if operation.reflux < 0.0 or operation.boilup < 0.0:
        raise LoopwrightError("the reflux or the boil-up is negative. Limit the column's inputs")
    if distillate < 0.0:
        raise LoopwrightError(
            "the distillate flow is negative: the reflux exceeds the vapour. Limit the column's inputs"
        )
    if bottoms < 0.0:
        raise LoopwrightError(
            "the bottoms flow is negative: the distillate exceeds the feed. Limit the column's inputs"
        )


def constant_holdup_balances(
    design: Design, operation: Operation, x: Array, scale: float, d_x: Array
) -> None:
    """With levels held perfectly. `scale` multiplies every rate."""
    distillate, bottoms = product_flows(design, operation)
    check_flows(operation, distillate, bottoms)
    feed, top, holdups = design.feed_index, len(x) - 1, design.holdups
    stripping_liquid, overhead = operation.boilup + bottoms, operation.reflux + distillate
    # d_x first holds the net flow of light component up from each stage. Branch-free loops vectorise.
    for i in range(top):
        d_x[i] = equilibrium_vapour(x[i], operation.volatility, design.volatility_slope)
    from_below = -bottoms * x[0]
    for i in range(top):
        vapour, liquid = (operation.boilup, stripping_liquid) if i < feed else (overhead, operation.reflux)
        upward = vapour * d_x[i] - liquid * x[i + 1]
        d_x[i], from_below = from_below - upward, upward
    d_x[top] = from_below - distillate * x[top]
    d_x[feed] += operation.feed * operation.composition
    for i in range(top + 1):
        d_x[i] *= scale / holdups[i]


def full_balances(
    design: Design, hydraulics: Hydraulics, operation: Operation, stages: Array, scale: float, d_stages: Array
) -> None:
    """With liquid lags and level control. Rows of `stages` are (holdup, x), so the Jacobian is banded."""
    top, overhead = len(stages) - 1, overhead_vapour(design, operation)
    bottoms, distillate = _outflow(design, hydraulics, stages, 0), _outflow(design, hydraulics, stages, top)
    check_flows(operation, distillate, bottoms)
    total_below, light_below = -bottoms, -bottoms * stages[0, 1]
    for i in range(top + 1):
        holdup, x = stages[i, 0], stages[i, 1]
        if i == top:
            total_up, light_up = distillate, distillate * x
        else:
            vapour = operation.boilup if i < design.feed_index else overhead
            liquid = operation.reflux if i + 1 == top else _outflow(design, hydraulics, stages, i + 1)
            y = equilibrium_vapour(x, operation.volatility, design.volatility_slope)
            total_up, light_up = vapour - liquid, vapour * y - liquid * stages[i + 1, 1]
        total, light = total_below - total_up, light_below - light_up
        if i == design.feed_index:
            total, light = total + operation.feed, light + operation.feed * operation.composition
        if holdup <= 0.0:
            raise LoopwrightError("a stage has run dry. Limit the column's inputs")
        d_stages[i, 0], d_stages[i, 1] = scale * total, scale * (light - x * total) / holdup
        total_below, light_below = total_up, light_up


def _outflow(design: Design, hydraulics: Hydraulics, stages: Array, i: int) -> float:
    return hydraulics.outflows[i] + hydraulics.gains[i] * (stages[i, 0] - design.holdups[i])


def steady_profile(design: Design, operation: Operation) -> Array:
    """Step from each end to the feed, the stable direction, and find the products that meet there."""
    from scipy.optimize import brentq

    distillate, bottoms = product_flows(design, operation)
    light, feed = operation.feed * operation.composition, design.feed_index
    mixture = operation.volatility, design.volatility_slope
    x = np.empty(len(design.holdups))

    def mismatch(x_bottoms: float) -> float:
        x[0], x[-1] = x_bottoms, (light - bottoms * x_bottoms) / distillate
        for i in range(feed):
            rising = operation.boilup * equilibrium_vapour(x[i], *mixture)
            x[i + 1] = (rising + bottoms * x[0]) / (operation.boilup + bottoms)
        from_below = x[feed]
        for i in range(len(x) - 2, feed - 1, -1):
            y = (operation.reflux * x[i + 1] + distillate * x[-1]) / (operation.reflux + distillate)
            x[i] = equilibrium_liquid(y, *mixture)
        return from_below - x[feed]

    purest = max(0.0, (light - distillate) / bottoms)
    if (
        mismatch(purest) >= 0.0
        or abs(mismatch(brentq(mismatch, purest, operation.composition, xtol=1e-300))) > 1e-6
    ):
        raise LoopwrightError(
            "The distillate would be pure to the last digit, so its profile cannot be found. "
            "Use fewer stages or a lower volatility."
        )
    return x
