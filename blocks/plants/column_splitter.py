"""The propylene splitter: a tray column run by distillate, boil-up and pressure, with its valve openings.

The flows and purities are those of Pannocchia and others, "Multivariable subspace identification and
predictive control of a heat-integrated superfractionator rigorous model". The rest is assumed.
"""

import numpy as np

from loopwright.blocks.block import Labels
from loopwright.blocks.plants.column import TrayColumn
from loopwright.blocks.plants.column_balances import Design, Operation, constant_holdup_balances, molar_feed
from loopwright.signals.arrays import Array
from loopwright.signals.errors import LoopwrightError

# Tonnes in a kmol, at each stream's nominal composition.
FEED_MASS, TOP_MASS, BOTTOM_MASS = 0.042686, 0.042089, 0.043931
FEED, DISTILLATE, BOILUP, PRESSURE = 20.0, 13.3285, 161.662, 9.5
VOLATILITY_LOST_PER_BAR = 0.005
VALVES = ("boil-up", "reflux", "bottoms", "distillate", "cooling water")
NOMINAL_OPENING = 50.0


class Superfractionator(TrayColumn):
    """See `TrayColumn.superfractionator`, which also explains `constant_volatility`."""

    inputs = {"u": 3, "feed": 2}

    def __init__(self, *, constant_volatility: bool = False) -> None:
        u0 = np.array([DISTILLATE, BOILUP, PRESSURE])
        self.nominal_flows = np.array(_valve_flows(u0, FEED / FEED_MASS))
        super().__init__(
            stages=212,
            feed_stage=46,
            # Fitted, for each slope, to the published purities.
            volatility=1.129360 if constant_volatility else 1.185321,
            volatility_slope=0.0 if constant_volatility else 0.08,
            boilup=self.nominal_flows[0],
            reflux=self.nominal_flows[1],
            feed=(FEED, 0.70),
            liquid_fraction=0.0,
            holdups=(300.0, 10.0, 300.0),
            feed_per_kmol=FEED_MASS,
            feed_unit="t/h",
            time_unit="h",
        )
        openings = np.full(len(VALVES), NOMINAL_OPENING)
        self.u0, self.y0 = u0, np.array([*openings, self.y0[0], 1 - self.y0[1]])
        self.state = {**self.state, "openings": openings}
        self.outputs = {**self.outputs, "y": len(self.y0)}
        self.labels = {
            **self.labels,
            "u": Labels(("distillate", "boil-up", "pressure"), ("t/h", "t/h", "bar")),
            "y": Labels(
                (*(f"{valve} valve" for valve in VALVES), "distillate propylene", "bottoms propane"),
                ("%",) * len(VALVES) + ("mol/mol",) * 2,
            ),
        }

    @staticmethod
    def output(x: Array, openings: Array, y: Array, profile: Array) -> None:  # type: ignore[override]
        for i in range(len(openings)):
            y[i] = openings[i]
        y[-2], y[-1] = x[-1], 1.0 - x[0]
        for i in range(len(x)):
            profile[i] = x[i]

    @staticmethod
    def update(u: Array, feed: Array, design: Design, nominal_flows: Array, openings: Array) -> None:
        # Read a sample late, so that a controller which watches them closes no algebraic loop.
        for i, flow in enumerate(_valve_flows(u, molar_feed(design, feed))):
            openings[i] = NOMINAL_OPENING * flow / nominal_flows[i]

    @staticmethod
    def derivative(
        x: Array, u: Array, feed: Array, design: Design, volatility: float, scale: float, d_x: Array
    ) -> None:
        if abs(u[2] - PRESSURE) > 2.0:
            raise LoopwrightError("the pressure is outside 7.5 to 11.5 bar. Limit the column's inputs")
        molar = molar_feed(design, feed)
        flows = _valve_flows(u, molar)
        at_pressure = volatility - VOLATILITY_LOST_PER_BAR * (u[2] - PRESSURE)
        operation = Operation(flows[1], flows[0], molar, feed[1], at_pressure)
        constant_holdup_balances(design, operation, x, scale, d_x)


def _valve_flows(u: Array, feed: float) -> tuple[float, float, float, float, float]:
    """The flows in kmol/h that set the openings of `VALVES`. Cooling water follows the overhead vapour."""
    distillate, boilup = u[0] / TOP_MASS, u[1] / BOTTOM_MASS
    overhead = boilup + feed
    return boilup, overhead - distillate, feed - distillate, distillate, overhead
