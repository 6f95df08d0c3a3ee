"""The two-layer predictive controller, as a subsystem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.blocks import EconomicLayer, Limits, StepPredictor, Sum, ZoneQDMC
from loopwright.blocks.controllers.limits import NO_LIMITS
from loopwright.diagrams.subsystem import Subsystem


class TwoLayerMPC(Subsystem):
    """A `StepPredictor`, an `EconomicLayer` and a `ZoneQDMC` on one model, wired from y to u.

    An output whose measurement has gone bad is ignored by both layers.

    Args:
        model: A linear model that is stable or ramps, or a list of them to swap between.
        horizon: The number of samples that the predictor looks ahead.
        prediction_horizon: The number of those that the QDMC uses. Default None, for all.
        control_horizon: The QDMC's number of moves, or the samples at which they are made. Default 2.
        limits: Hard limits on the inputs and their moves, and the outputs' zones. Default no limits.
        prices: The economic layer's profit per unit of each input. Default 0.
        setpoint: Closes an output's zone onto this value; None or NaN leaves it open. Default None.
        back_off: How far inside the output limits the economic layer keeps its targets, in the outputs'
            units. Default 0.
        feedforward: The names of the model's inputs that are read from `disturbance`. Default none.
        predictor: Further arguments for the `StepPredictor`. Default None.
        economics: Further arguments for the `EconomicLayer`, such as {"ranks": [1, 2]}. Default None.
        qdmc: Further arguments for the `ZoneQDMC`. Default None.

    Inputs:
        y: The measured outputs.
        disturbance: The inputs of `feedforward`, in its order. The port is absent if there are none.
        excitation: Optional. A test signal that multiplies the prices.
        target_offset: Optional. A test signal that is added to the inputs' target.
        prices, setpoint, u_min, u_max, max_move, y_min, y_max: Optional. Live values for those settings.
        manual, manual_value: Optional. An input whose `manual` is above 0.5 goes to its value, or holds.
        active_model: Optional. Picks from a list of models, counting from 0.

    Outputs:
        u: The inputs to apply.
        u_target: The steady inputs that the economic layer aims at.
        y_target: The steady outputs that they lead to, leaving out `target_offset`.

    Example:
        >>> d, model = lw.Diagram(dt=1.0), lw.TransferMatrix.first_order(2.0, 5.0)
        >>> plant = d.add(lw.LinearPlant(model))
        >>> mpc = d.add(lw.TwoLayerMPC(model, 60, limits=lw.Limits(y_max=3.0), prices=1.0))
        >>> d.connect(mpc, y=plant.y)
        >>> d.connect(plant, u=mpc.u)
        >>> d.simulate(60)[mpc.u][-1].round(2).tolist()  # y_max / gain
        [1.5]
    """

    def __init__(
        self,
        model: Any,
        horizon: int,
        *,
        prediction_horizon: int | None = None,
        control_horizon: int | Sequence[int] = 2,
        limits: Limits = NO_LIMITS,
        prices: ArrayLike = 0.0,
        setpoint: Any = None,
        back_off: ArrayLike = 0.0,
        feedforward: Sequence[str] = (),
        predictor: Mapping[str, Any] | None = None,
        economics: Mapping[str, Any] | None = None,
        qdmc: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__("mpc")
        shared = {"setpoint": setpoint, "feedforward": feedforward}
        lower = ZoneQDMC(
            model, prediction_horizon or horizon, control_horizon, limits, **{**shared, **(qdmc or {})}
        )
        upper = EconomicLayer(model, prices, limits, **{**shared, **(economics or {})})
        ahead = self.add(
            StepPredictor(model, horizon, feedforward=feedforward, **(predictor or {})), "predictor"
        )
        steady, dynamic = self.add(upper, "economics"), self.add(lower, "qdmc")

        self.connect(ahead, y=self.input("y"), u=dynamic.u)
        if feedforward:
            self.connect(ahead, disturbance=self.input("disturbance"))
        self.connect(steady, u=dynamic.u, excitation=self.input("excitation"), prices=self.input("prices"))
        self.connect(steady, target_offset=self.input("target_offset"))
        self.connect(dynamic, target=steady.target, max_move=self.input("max_move"))
        if upper.ranks is not None:
            self.connect(dynamic, given_up=steady.given_up)

        live = {
            name: self.input(name)
            for name in ("setpoint", "u_min", "u_max", "manual", "manual_value", "active_model")
        }
        self.connect(ahead, active_model=live["active_model"])
        for layer in (steady, dynamic):
            self.connect(layer, prediction=ahead.free, ignored=ahead.bad, **live)
        for name, inward in (("y_min", "++"), ("y_max", "+-")):
            limit = self.input(name, default=lower.defaults[name])
            self.connect(dynamic, **{name: limit})
            self.connect(steady, **{name: self._backed_off(name, limit, inward, back_off)})

        self.output("u", dynamic.u)
        self.output("u_target", steady.target)
        self.output("y_target", steady.y_target)

    def _backed_off(self, name: str, limit: Any, signs: str, back_off: ArrayLike) -> Any:
        if not np.any(back_off):
            return limit
        moved = Sum(signs)
        # An output without a limit has an infinite one.
        moved.may_be_missing = ("out",)
        node = self.add(moved, f"target_{name}")
        self.connect(node, limit, back_off)
        return node.out
