"""A binary distillation column, tray by tray, and three presets."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, numbers, per_channel, positive, whole
from loopwright.blocks.block import Block, Context, Labels, Setup
from loopwright.blocks.plants.column import splitter
from loopwright.blocks.plants.column.balances import (
    Design,
    Hydraulics,
    Operation,
    constant_holdup_balances,
    full_balances,
    molar_feed,
    product_flows,
    steady_profile,
)
from loopwright.blocks.plants.time_scale import time_scale
from loopwright.errors import LoopwrightError


class TrayColumn(Block):
    """A binary distillation column with a total condenser, tray by tray.

    It starts at the steady state of its `reflux`, `boilup` and `feed`. The attributes `u0`, `feed0` and
    `y0` are the ports' values there. With both `liquid_lag` and `level_gain` the holdups move; with
    neither they are constant. `column_a`, `depropanizer` and `superfractionator` are presets.

    Args:
        stages: The number of stages, counting the reboiler, which is stage 1, and the drum.
        feed_stage: The tray that the feed enters, from 2 to stages − 1.
        volatility: The relative volatility is volatility − volatility_slope x, where x is the liquid's
            light mole fraction.
        reflux: The nominal reflux, in kmol a `time_unit`.
        boilup: The nominal boil-up, in kmol a `time_unit`.
        feed: The nominal (rate, light mole fraction). The rate is in kmol a `time_unit`, or `feed_unit`.
        holdups: The liquid in (the reboiler, one tray, the drum), or one value for all, in kmol.
        liquid_fraction: The share of the feed that is liquid. Default 1.
        volatility_slope: The fall in volatility from pure heavy to pure light. Default 0.
        liquid_lag: The time constant of a tray's outflow, in `time_unit`. Default None.
        level_gain: The product flow for each kmol of excess level, in kmol a `time_unit`. Default None.
        feed_per_kmol: For a feed rate that is not molar: how much of its unit a kmol is, for the
            (light, heavy) component. Default 1.
        feed_unit: The label of a feed rate that is not molar, such as "t/h". Default "".
        time_unit: The column's own time unit, which is converted to the diagram's.
            Default "", which converts nothing.

    Inputs:
        u: (reflux, boil-up), in kmol a `time_unit`.
        feed: Optional. (rate, light mole fraction), which are nominal if it is unwired.

    Outputs:
        y: The light mole fractions of (distillate, bottoms).
        profile: Those of every stage, from the reboiler up. It is logged only on request.
    """

    inputs = {"u": 2, "feed": 2}
    unlogged = ("profile",)

    def __init__(
        self,
        *,
        stages: int,
        feed_stage: int,
        volatility: float,
        reflux: float,
        boilup: float,
        feed: ArrayLike,
        holdups: ArrayLike,
        liquid_fraction: float = 1.0,
        volatility_slope: float = 0.0,
        liquid_lag: float | None = None,
        level_gain: float | None = None,
        feed_per_kmol: ArrayLike = 1.0,
        feed_unit: str = "",
        time_unit: str = "",
    ) -> None:
        stages, feed_stage = whole(stages, "stages", minimum=3), whole(feed_stage, "feed_stage", minimum=2)
        if feed_stage >= stages:
            raise LoopwrightError(f"feed_stage must be a tray, from 2 to {stages - 1}, not {feed_stage}.")
        self.feed0, self.time_unit = numbers(feed, "feed"), time_unit
        if self.feed0.shape != (2,) or not (0 < self.feed0[0] < np.inf and 0 < self.feed0[1] < 1):
            raise LoopwrightError(
                f"feed must be a rate above 0 and a fraction between 0 and 1, not {feed!r}."
            )
        reboiler, tray, drum = (
            positive(size, "holdups") for size in per_channel(holdups, 3, "holdups").tolist()
        )
        light, heavy = per_channel(feed_per_kmol, 2, "feed_per_kmol").tolist()
        self.design = Design(
            feed_stage - 1,
            per_channel(liquid_fraction, 1, "liquid_fraction").item(),
            per_channel(volatility_slope, 1, "volatility_slope").item(),
            positive(light, "feed_per_kmol"),
            positive(heavy, "feed_per_kmol"),
            np.array([reboiler, *[tray] * (stages - 2), drum]),
        )
        self.u0 = np.array([positive(reflux, "reflux"), positive(boilup, "boilup")])
        self.volatility = positive(volatility, "volatility")
        nominal = _operation(self.design, self.u0, self.feed0, self.volatility)
        _check_nominal(self.design, nominal)
        profile = steady_profile(self.design, nominal)
        self.y0, self.state = profile[[-1, 0]], {"x": profile}
        if (liquid_lag is None) != (level_gain is None):
            raise LoopwrightError("Give both liquid_lag and level_gain for holdups that move, or neither.")
        if liquid_lag is not None and level_gain is not None:
            self.hydraulics = _hydraulics(self.design, nominal, liquid_lag, level_gain)
            self.state = {"stages": np.column_stack([self.design.holdups, profile])}
            vars(self).update(output=_full_output, derivative=_full_derivative)

        molar = f"kmol/{time_unit}" if time_unit else ""
        self.outputs, self.defaults = {"y": 2, "profile": stages}, {"feed": self.feed0}
        self.labels = {
            "u": Labels(("reflux", "boil-up"), (molar, molar)),
            "feed": Labels(("feed rate", "feed composition"), (feed_unit or molar, "mol/mol")),
            "y": Labels(("distillate composition", "bottoms composition"), ("mol/mol",) * 2),
            "profile": Labels([f"stage {i + 1}" for i in range(stages)], ("mol/mol",) * stages),
        }

    @staticmethod
    def column_a() -> TrayColumn:
        """Skogestad's Column A: 41 stages and 82 states, in minutes, with products of 0.99 and 0.01."""
        return TrayColumn(
            stages=41,
            feed_stage=21,
            volatility=1.5,
            reflux=2.70629,
            boilup=3.20629,
            feed=(1.0, 0.5),
            holdups=0.5,
            liquid_lag=0.063,
            level_gain=10.0,
            time_unit="min",
        )

    @staticmethod
    def depropanizer() -> TrayColumn:
        """A stand-in for the depropanizer of Tuan and others, in hours, with 0.90 and 0.07 of propane.

        The feed, in m³/h, and the products are theirs. All else is assumed.
        """
        return TrayColumn(
            stages=16,
            feed_stage=8,
            volatility=2.0,
            reflux=1938.72,
            boilup=2783.19,
            feed=(192.6, 0.4133),
            holdups=(400.0, 30.0, 250.0),
            liquid_lag=8 / 3600,
            level_gain=12.0,
            feed_per_kmol=(0.0870, 0.0995),
            feed_unit="m³/h",
            time_unit="h",
        )

    @staticmethod
    def superfractionator(*, constant_volatility: bool = False) -> TrayColumn:
        """A stand-in for the propylene splitter of Pannocchia and others: 212 stages, in hours.

        Args:
            constant_volatility: Whether the volatility is the same on every stage.
                Default False: it falls up the column.

        Inputs:
            u: (distillate, boil-up) in t/h, and the pressure in bar.
            feed: Optional. (rate in t/h, propylene mole fraction), which are nominal if it is unwired.

        Outputs:
            y: Five valve openings in %, as they stood over the last sample, then the mole fractions of
                propylene in the distillate and of propane in the bottoms.
            profile: The propylene on every stage, from the reboiler up. It is logged only on request.
        """
        return Superfractionator(constant_volatility=constant_volatility)

    def setup(self, context: Context) -> Setup:
        return Setup(self.state, {"scale": time_scale(self.time_unit, context.time_unit)})

    @staticmethod
    def output(x: Array, y: Array, profile: Array) -> None:
        y[0], y[1] = x[-1], x[0]
        for i in range(len(x)):
            profile[i] = x[i]

    @staticmethod
    def derivative(
        x: Array, u: Array, feed: Array, design: Design, volatility: float, scale: float, d_x: Array
    ) -> None:
        constant_holdup_balances(design, _operation(design, u, feed, volatility), x, scale, d_x)


class Superfractionator(TrayColumn):
    """The propylene splitter that `TrayColumn.superfractionator` makes.

    Args:
        constant_volatility: Whether the volatility is the same on every stage.
            Default False: it falls up the column.

    Inputs:
        u: (distillate, boil-up) in t/h, and the pressure in bar.
        feed: Optional. (rate in t/h, propylene mole fraction), which are nominal if it is unwired.

    Outputs:
        y: Five valve openings in %, as they stood over the last sample, then the mole fractions of
            propylene in the distillate and of propane in the bottoms.
        profile: The propylene on every stage, from the reboiler up. It is logged only on request.
    """

    inputs = {"u": 3, "feed": 2}
    output, update = staticmethod(splitter.output), staticmethod(splitter.update)  # type: ignore[assignment]
    derivative = staticmethod(splitter.derivative)

    def __init__(self, *, constant_volatility: bool = False) -> None:
        u0 = np.array([splitter.DISTILLATE, splitter.BOILUP, splitter.PRESSURE])
        self.nominal_flows = np.array(splitter.valve_flows(u0, splitter.FEED / splitter.FEED_MASS))
        super().__init__(
            stages=212,
            feed_stage=46,
            # Fitted, for each slope, to the published purities.
            volatility=1.129360 if constant_volatility else 1.185321,
            volatility_slope=0.0 if constant_volatility else 0.08,
            boilup=self.nominal_flows[0],
            reflux=self.nominal_flows[1],
            feed=(splitter.FEED, 0.70),
            liquid_fraction=0.0,
            holdups=(300.0, 10.0, 300.0),
            feed_per_kmol=splitter.FEED_MASS,
            feed_unit="t/h",
            time_unit="h",
        )
        openings = np.full(len(splitter.VALVES), splitter.NOMINAL_OPENING)
        self.u0, self.y0 = u0, np.array([*openings, self.y0[0], 1 - self.y0[1]])
        self.state = {**self.state, "openings": openings}
        self.outputs = {**self.outputs, "y": len(self.y0)}
        self.labels = {
            **self.labels,
            "u": Labels(("distillate", "boil-up", "pressure"), ("t/h", "t/h", "bar")),
            "y": Labels(
                (*(f"{valve} valve" for valve in splitter.VALVES), "distillate propylene", "bottoms propane"),
                ("%",) * len(splitter.VALVES) + ("mol/mol",) * 2,
            ),
        }


def _full_output(stages: Array, y: Array, profile: Array) -> None:
    y[0], y[1] = stages[-1, 1], stages[0, 1]
    for i in range(len(stages)):
        profile[i] = stages[i, 1]


def _full_derivative(
    stages: Array,
    u: Array,
    feed: Array,
    design: Design,
    hydraulics: Hydraulics,
    volatility: float,
    scale: float,
    d_stages: Array,
) -> None:
    full_balances(design, hydraulics, _operation(design, u, feed, volatility), stages, scale, d_stages)


def _operation(design: Design, u: Array, feed: Array, volatility: float) -> Operation:
    return Operation(u[0], u[1], molar_feed(design, feed), feed[1], volatility)


def _check_nominal(design: Design, nominal: Operation) -> None:
    if not min(nominal.volatility, nominal.volatility - design.volatility_slope) > 1:
        raise LoopwrightError("volatility, and volatility less volatility_slope, must both be above 1.")
    distillate, bottoms = product_flows(design, nominal)
    if not (distillate > 0 and bottoms > 0):
        raise LoopwrightError(
            f"These flows leave a distillate of {distillate:g} and bottoms of {bottoms:g}. "
            "Change reflux or boilup so that both are above zero."
        )


def _hydraulics(design: Design, nominal: Operation, liquid_lag: float, level_gain: float) -> Hydraulics:
    outflows = np.full(len(design.holdups), nominal.reflux)
    outflows[: design.feed_index + 1] += design.liquid_fraction * nominal.feed
    outflows[-1], outflows[0] = product_flows(design, nominal)
    gains = np.full(len(outflows), 1 / positive(liquid_lag, "liquid_lag"))
    gains[[0, -1]] = positive(level_gain, "level_gain")
    return Hydraulics(outflows, gains)
