"""A Model IV fluid catalytic cracker, as a block."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, numbers, per_channel
from loopwright.blocks.block import Block, Context, Labels, Setup
from loopwright.blocks.plants.cracker.flowsheet import measurements, rates, steady_state, store, units_of
from loopwright.blocks.plants.time_scale import time_scale
from loopwright.errors import LoopwrightError


class CatCracker(Block):
    """A Model IV fluid catalytic cracker, reconstructed after McFarlane and others (1993).

    It has 23 states and four regulatory loops. Its time is in seconds, converted from the diagram's time
    unit. It starts at the steady state for `u0` and `disturbance0`, where y is the attribute `y0`.

    Args:
        u0: The nominal values of the port u. Default (126, 667.26, 14.5, 33.02, -3.35).
        disturbance0: The nominal values of the port disturbance. Default (75, 1).
        cold_start: How much cooler than its steady state the regenerator starts, in °F. Default 0.

    Inputs:
        u: The fresh feed (lb/s), and the set points of feed temperature (°F), lift air (lb/s), reactor
            pressure (psia), and regenerator less reactor pressure (psi).
        disturbance: Optional. The ambient temperature (°F) and the feed's coking factor, which are
            nominal if it is unwired.

    Outputs:
        y: The standpipe level (ft), regenerator temperature (°F), riser temperature (°F), stack oxygen
            (mol %) and wet-gas valve (fraction open). It is read just before u changes, so a controller
            closes no algebraic loop.
    """

    inputs = {"u": 5, "disturbance": 2}
    outputs = {"y": 5}
    labels = {
        "u": Labels(
            ("fresh feed", "feed temperature", "lift air", "reactor pressure", "pressure difference"),
            ("lb/s", "°F", "lb/s", "psia", "psi"),
        ),
        "disturbance": Labels(("ambient temperature", "coking factor"), ("°F", "")),
        "y": Labels(
            (
                "standpipe level",
                "regenerator temperature",
                "riser temperature",
                "stack oxygen",
                "wet-gas valve",
            ),
            ("ft", "°F", "°F", "mol %", "fraction"),
        ),
    }

    def __init__(
        self,
        *,
        u0: ArrayLike = (126.0, 667.26, 14.5, 33.02, -3.35),
        disturbance0: ArrayLike = (75.0, 1.0),
        cold_start: float = 0.0,
    ) -> None:
        self.u0, self.disturbance0 = numbers(u0, "u0"), numbers(disturbance0, "disturbance0")
        for port, values in (("u", self.u0), ("disturbance", self.disturbance0)):
            if values.shape != (self.inputs[port],) or not np.isfinite(values).all():
                raise LoopwrightError(
                    f"{port}0 needs a number for each of: {', '.join(self.labels[port].names)}."
                )
        steady = steady_state(self.u0, self.disturbance0)
        self.y0 = np.array(measurements(steady, self.u0))
        temperature = steady.regenerator.temperature - per_channel(cold_start, 1, "cold_start").item()
        start = steady._replace(regenerator=steady.regenerator._replace(temperature=temperature))
        self.state = {"x": np.concatenate(start), "last_u": self.u0}
        self.defaults = {"disturbance": self.disturbance0}

    def setup(self, context: Context) -> Setup:
        return Setup(self.state, {"scale": time_scale("s", context.time_unit)})

    @staticmethod
    def output(x: Array, last_u: Array, y: Array) -> None:
        for i, value in enumerate(measurements(units_of(x), last_u)):
            y[i] = value

    @staticmethod
    def update(u: Array, last_u: Array) -> None:
        for i in range(len(u)):
            last_u[i] = u[i]

    @staticmethod
    def derivative(x: Array, u: Array, disturbance: Array, scale: float, d_x: Array) -> None:
        store(rates(units_of(x), u, disturbance), d_x)
        for i in range(len(d_x)):
            d_x[i] *= scale
