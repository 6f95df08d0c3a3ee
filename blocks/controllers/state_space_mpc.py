"""Predictive controllers that work from an observer's estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, whole
from loopwright.blocks.arithmetic import clip
from loopwright.blocks.block import Context, Setup
from loopwright.blocks.controllers.limits import NO_LIMITS, Limits
from loopwright.blocks.controllers.model_based import (
    LIMIT_GIVEN_UP,
    LIMITS_CONFLICT,
    NORMAL,
    SOLVER_FELL_BACK,
    forced_move,
    zone,
)
from loopwright.blocks.controllers.qdmc import move_times
from loopwright.blocks.controllers.state_based import StateBased, check_estimate, sizes
from loopwright.blocks.memory import Earlier
from loopwright.errors import LoopwrightError
from loopwright.solvers.mpc import regulator
from loopwright.solvers.mpc.regulator import (
    LIMIT_SOFTENED,
    NOT_SOLVED,
    MoveProblem,
    Tuning,
    limit_input,
    solve_moves,
)
from loopwright.solvers.mpc.sampled import Sampled, check_gain
from loopwright.solvers.native import assign

# The default limit weight, against the largest other weight, with each channel in its typical size.
LIMIT_WEIGHT = 100.0


class _Regulator(StateBased):
    def __init__(
        self, model: Any, prediction_horizon: int, control_horizon: Any, limits: Limits,
        feedforward: Sequence[str],
        output_weight: Any, move_weight: Any, target_weight: Any, limit_weight: Any,
    ) -> None:  # fmt: skip
        super().__init__(model, feedforward)
        horizon = whole(prediction_horizon, "prediction_horizon")
        self.tuning = Tuning(
            self.handles,
            horizon,
            move_times(horizon if control_horizon is None else control_horizon, horizon),
            sizes(output_weight, self.ny, "output_weight", may_be_zero=True),
            sizes(move_weight, self.nu, "move_weight"),
            sizes(target_weight, self.nu, "target_weight", may_be_zero=True),
            np.zeros(0) if limit_weight is None else sizes(limit_weight, self.ny, "limit_weight"),
            np.arange(self.ny),
        )
        self.defaults = self._limit_ports(limits)
        self.outputs = {"u": self.nu, "status": 1}

    def _declare(self, **targets: int) -> None:
        check_gain(self._trial, np.flatnonzero(self.tuning.output_weight).tolist(), self.handles)
        optional = {port: len(value) for port, value in self.defaults.items()}
        self.inputs = {"estimate": self._estimate_width, **targets, **optional}

    def _setup(self, context: Context, design: Callable[[Sampled, Tuning], MoveProblem]) -> Setup:
        plant, tuning = self._plant(context), self.tuning
        if not len(tuning.limit_weight):
            by_input = np.maximum(tuning.move_weight, tuning.target_weight) * plant.u_scale[self.handles]
            largest = max(by_input.max(), (tuning.output_weight * plant.y_scale).max())
            tuning = replace(tuning, limit_weight=LIMIT_WEIGHT * largest / plant.y_scale)
        if not context.connected & {"y_min", "y_max"}:
            limited = np.isfinite(self.defaults["y_min"]) | np.isfinite(self.defaults["y_max"])
            tuning = replace(tuning, limited=np.flatnonzero(limited))
        # What is remembered, in deviations: the last input, and the last good targets.
        state = {"last_u": self.u0, "aims": np.zeros(self.nu + self.ny)}
        return Setup(state, {"problem": design(plant, tuning)}, basis=np.concatenate([self.u0, self.y0]))

    def carry_over(self, earlier: Earlier, setup: Setup) -> Earlier:
        old, new = earlier.basis, setup.basis
        if not isinstance(old, np.ndarray) or old.shape != new.shape:
            return earlier
        return replace(earlier, state={**earlier.state, "aims": earlier.state["aims"] + (old - new)})

    @staticmethod
    def update(u: Array, problem: MoveProblem, last_u: Array, aims: Array) -> None:
        assign(last_u, u)
        assign(aims, problem.known[len(problem.known) - len(aims) :])


def _gather(
    known: Array, estimate: Array, last_u: Array, target: Array, y_target: Array, aims: Array,
    u0: Array, y0: Array,
) -> None:  # fmt: skip
    """Lay out what is known. A missing target keeps its last value."""
    nu, first = len(u0), len(known) - len(aims)
    check_estimate(estimate, first - nu)
    assign(known[: first - nu], estimate)
    for j in range(nu):
        known[first - nu + j] = last_u[j] - u0[j]
        known[first + j] = target[j] - u0[j] if abs(target[j]) < np.inf else aims[j]
    for i in range(len(y0)):
        known[first + nu + i] = y_target[i] - y0[i] if abs(y_target[i]) < np.inf else aims[nu + i]


def _move(
    problem: MoveProblem, last_u: Array, y0: Array, u_min: Array, u_max: Array, max_move: Array,
    y_min: Array, y_max: Array, manual: Array, manual_value: Array, ignored: Array, u: Array,
) -> float:  # fmt: skip
    """Fill u, and return the status."""
    nu, conflict = len(u), False
    for j in range(nu):
        forced = forced_move(last_u[j], u_min[j], u_max[j], manual[j], manual_value[j])
        down, up = u_min[j] - last_u[j], u_max[j] - last_u[j]
        limit_input(problem, j, nu, down, up, max_move[j] if max_move[j] > 0.0 else 0.0, forced)
    for i in range(len(y0)):
        low, high = zone(y_min[i], y_max[i], np.nan, ignored[i])
        problem.zones[0, i], problem.zones[1, i] = low - y0[i], high - y0[i]
        conflict |= not y_min[i] <= y_max[i]

    outcome = solve_moves(problem, nu)

    for j in range(nu):
        u[j] = last_u[j] + clip(problem.moves[j], problem.reach[0, j], problem.reach[1, j])
        if manual[j] <= 0.5:
            # Rounding in the sum must not carry an input past its limit.
            inside = clip(u[j], u_min[j], u_max[j])
            if u_min[j] <= u_max[j] and abs(inside - u[j]) <= 1e-12 * (abs(u[j]) + abs(last_u[j])):
                u[j] = inside
            else:
                conflict = True
    if outcome == NOT_SOLVED:
        return SOLVER_FELL_BACK
    return LIMITS_CONFLICT if conflict else LIMIT_GIVEN_UP if outcome == LIMIT_SOFTENED else NORMAL


class StateSpaceMPC(_Regulator):
    """Predictive control that steers a model from an observer's estimate to steady targets.

    The weights stand inside the norms, so they are squared in the cost.
    Each is one value for all channels, or one each.

    Args:
        model: A linear model of the plant: anything that `as_model` takes.
        prediction_horizon: The number of samples that it plans. A Riccati weight stands for all after.
        control_horizon: The number of moves, or the samples at which they are made, such as [0, 2, 6, 14].
            Default None, which is a move at each sample.
        limits: Hard limits on the inputs and their moves, and soft ones on the outputs. Default no limits.
        output_weight: On y − y_target. Default 1.
        move_weight: On each move. It must be above zero. Default 1.
        target_weight: On u − target. Default 0.
        limit_weight: On each output's violation of its limits. Default None, which is 100 times the
            largest other weight, with each channel in its typical size.
        feedforward: The names of the model's inputs that the controller cannot move. Default none.

    Inputs:
        estimate: From an observer with the same model, period and `feedforward`.
        target, y_target: The steady inputs and outputs, as from a `TargetCalculation`.
            One that goes missing keeps its last value.
        u_min, u_max, max_move, y_min, y_max: Optional. Live values for the limits.
        ignored: Optional. Above 0.5, that output has no limits.
        manual, manual_value: Optional. An input whose `manual` is above 0.5 goes to its value, or holds.

    Outputs:
        u: The inputs to apply.
        status: 0 normally, 1 if the plan crosses an output limit, 2 if limits cross or an input is outside
            its own, and 3 if the QP failed and a clipped plan was used. The highest that applies is shown.

    Example:
        >>> d, model = lw.Diagram(dt=1.0), lw.TransferMatrix.first_order(2.0, 5.0)
        >>> plant, observer = d.add(lw.LinearPlant(model)), d.add(lw.DisturbanceObserver(model))
        >>> mpc = d.add(lw.StateSpaceMPC(model, 10, limits=lw.Limits(max_move=0.1)))
        >>> d.connect(observer, y=plant.y, u=mpc.u)
        >>> d.connect(mpc, estimate=observer.estimate, target=0.5, y_target=1.0)
        >>> d.connect(plant, u=mpc.u)
        >>> d.simulate(60)[mpc.u][[0, 1, -1], 0].round(3).tolist()  # at max_move, then at the target
        [0.1, 0.2, 0.5]
    """

    def __init__(
        self,
        model: Any,
        prediction_horizon: int,
        control_horizon: int | Sequence[int] | None = None,
        limits: Limits = NO_LIMITS,
        *,
        output_weight: ArrayLike = 1.0,
        move_weight: ArrayLike = 1.0,
        target_weight: ArrayLike = 0.0,
        limit_weight: ArrayLike | None = None,
        feedforward: Sequence[str] = (),
    ) -> None:
        weights = output_weight, move_weight, target_weight, limit_weight
        super().__init__(model, prediction_horizon, control_horizon, limits, feedforward, *weights)
        self._declare(target=self.nu, y_target=self.ny)
        self.labels = {"u": self.u_labels, "target": self.u_labels, "y_target": self.y_labels}

    def _design(self, context: Context) -> Setup:
        return self._setup(context, regulator.regulator_problem)

    @staticmethod
    def output(
        estimate: Array, target: Array, y_target: Array, u_min: Array, u_max: Array, max_move: Array,
        y_min: Array, y_max: Array, manual: Array, manual_value: Array, ignored: Array,
        last_u: Array, aims: Array, problem: MoveProblem, u0: Array, y0: Array, u: Array, status: Array,
    ) -> None:  # fmt: skip
        _gather(problem.known, estimate, last_u, target, y_target, aims, u0, y0)
        status[0] = _move(
            problem, last_u, y0, u_min, u_max, max_move, y_min, y_max, manual, manual_value, ignored, u
        )


class TrackingMPC(_Regulator):
    """Predictive control that steers a model's outputs from an observer's estimate straight to set points.

    It minimises ‖output_weight (setpoint − y)‖² over the prediction horizon, plus, for each input of the
    control horizon, ‖move_weight (u − the last input)‖². It has no target layer and no terminal cost.
    Each weight is one value for all channels, or one each.

    Args:
        model: A linear model of the plant: anything that `as_model` takes.
        prediction_horizon: The number of samples that it plans. It must outlast the dead time.
        control_horizon: The number of moves, or the samples at which they are made, such as [0, 2, 6, 14].
            Default 2.
        limits: Hard limits on the inputs and their moves, and soft ones on the outputs. Default no limits.
        setpoint: What each output should be. A None among them drops its output from the cost.
            Default None, and then the port `setpoint` must be wired.
        output_weight: On setpoint − y. Default 1.
        move_weight: On each planned input's distance from the last one applied. It must be above zero.
            Default 1.
        limit_weight: On each output's violation of its limits. Default None, which is 100 times the
            largest other weight, with each channel in its typical size.
        feedforward: The names of the model's inputs that the controller cannot move. Default none.

    Inputs:
        estimate: From an observer with the same model, period and `feedforward`.
        setpoint: Optional if given as an argument. One that goes missing keeps its last value.
        u_min, u_max, max_move, y_min, y_max: Optional. Live values for the limits.
        ignored: Optional. Above 0.5, that output has no limits.
        manual, manual_value: Optional. An input whose `manual` is above 0.5 goes to its value, or holds.

    Outputs:
        u: The inputs to apply.
        status: 0 normally, 1 if the plan crosses an output limit, 2 if limits cross or an input is outside
            its own, and 3 if the QP failed and a clipped plan was used. The highest that applies is shown.
    """

    def __init__(
        self,
        model: Any,
        prediction_horizon: int,
        control_horizon: int | Sequence[int] = 2,
        limits: Limits = NO_LIMITS,
        *,
        setpoint: Any = None,
        output_weight: ArrayLike = 1.0,
        move_weight: ArrayLike = 1.0,
        limit_weight: ArrayLike | None = None,
        feedforward: Sequence[str] = (),
    ) -> None:
        weights = output_weight, move_weight, 0.0, limit_weight
        super().__init__(model, prediction_horizon, control_horizon, limits, feedforward, *weights)
        if setpoint is not None:
            aims = self._setpoint(setpoint)
            self.defaults = {"setpoint": aims, **self.defaults}
            self.tuning = replace(self.tuning, output_weight=self.tuning.output_weight * ~np.isnan(aims))
        self._declare(setpoint=self.ny)
        self.labels = {"u": self.u_labels, "setpoint": self.y_labels}

    def _design(self, context: Context) -> Setup:
        setup = self._setup(context, regulator.tracking_problem)
        if self.tuning.output_weight.any() and not setup.parameters["problem"].best_moves.any():
            raise LoopwrightError(
                "no move shows in a weighted output. Make prediction_horizon longer than the dead time."
            )
        return setup

    @staticmethod
    def output(
        estimate: Array, setpoint: Array, u_min: Array, u_max: Array, max_move: Array,
        y_min: Array, y_max: Array, manual: Array, manual_value: Array, ignored: Array,
        last_u: Array, aims: Array, problem: MoveProblem, u0: Array, y0: Array, u: Array, status: Array,
    ) -> None:  # fmt: skip
        _gather(problem.known, estimate, last_u, u0, setpoint, aims, u0, y0)
        status[0] = _move(
            problem, last_u, y0, u_min, u_max, max_move, y_min, y_max, manual, manual_value, ignored, u
        )
