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
    """A predictor, an economic layer and a zone QDMC on one `model`, wired from y to u.

    `horizon` and `feedforward` go to the predictor. `prediction_horizon` (by default the whole horizon),
    `control_horizon`, `limits` and `setpoint` go to the QDMC, and `prices` to the economic layer, which
    keeps its targets `back_off` inside the output limits. `predictor`, `economics` and `qdmc` hold further
    arguments for each, such as `economics={"ranks": [1, 2]}`.

    The optional inputs are those of the three blocks. A plant test enters at `excitation`, which multiplies
    the prices, or at `target_offset`. An output whose measurement has gone bad is ignored by both layers.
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
