"""The lower layer of a two-layer controller."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, per_channel, whole
from loopwright.blocks.arithmetic import clip
from loopwright.blocks.block import Context, Setup
from loopwright.blocks.controllers.limits import NO_LIMITS, Limits
from loopwright.blocks.controllers.model_based import (
    LIMITS_CONFLICT,
    NORMAL,
    Optimizer,
    chosen_model,
    forced_move,
    zone,
)
from loopwright.errors import LoopwrightError
from loopwright.solvers.mpc.dynamic_matrix import ZoneProblem, add_zone, limit_moves, zone_problem
from loopwright.solvers.native import add_matrix, assign
from loopwright.solvers.qp import solve_qp


class ZoneQDMC(Optimizer):
    """Quadratic dynamic matrix control: keeps the outputs in their zones, and steers u to a target.

    The weights stand inside the norms, so they are squared in the cost.
    Each is one value for all channels, or one each.

    Args:
        model: A linear model that is stable or ramps, or a list of them to swap between.
        prediction_horizon: The number of samples that it looks ahead, at most its predictor's horizon.
        control_horizon: The number of moves, or the samples at which they are made, such as [0, 2, 6, 14].
            Default 2.
        limits: Hard limits on the inputs and their moves, and the outputs' zones. Default no limits.
        output_weight: On each output's distance from its zone. Default 1.
        move_weight: On each move. Default 1.
        target_weight: On u − target. It counts only if `target` is wired. Default 1.
        setpoint: Closes an output's zone onto this value; None or NaN leaves it open. Default None.
        feedforward: The names of the model's inputs that the controller cannot move. Default none.

    Inputs:
        prediction: The port `free` of a `StepPredictor` or an observer.
        target: Optional. The steady inputs to go to, as from an `EconomicLayer`.
        given_up: Optional. Widens each output's zone: upward if positive, downward if negative.
        u_min, u_max, max_move, y_min, y_max, setpoint: Optional. Live values for those settings.
        ignored: Optional. Above 0.5, that output does not count.
        manual, manual_value: Optional. An input whose `manual` is above 0.5 goes to its value, or holds.
        active_model: Optional. Picks from a list of models, counting from 0.

    Outputs:
        u: The inputs to apply.
        u_active, move_active: 1 where an input, or its move, is at the upper limit, and −1 at the lower.
        status: 0 normally, and 2 if limits cross or an input is outside its own.

    Example:
        >>> d, model = lw.Diagram(dt=1.0), lw.TransferMatrix.first_order(2.0, 5.0)
        >>> plant, predictor = d.add(lw.LinearPlant(model)), d.add(lw.StepPredictor(model, 60))
        >>> mpc = d.add(lw.ZoneQDMC(model, 20, setpoint=1.0))
        >>> d.connect(predictor, y=plant.y, u=mpc.u)
        >>> d.connect(mpc, prediction=predictor.free)
        >>> d.connect(plant, u=mpc.u)
        >>> d.simulate(60)[plant.y][-1].round(3).tolist()
        [1.0]
    """

    def __init__(
        self,
        model: Any,
        prediction_horizon: int,
        control_horizon: int | Sequence[int] = 2,
        limits: Limits = NO_LIMITS,
        *,
        output_weight: ArrayLike = 1.0,
        move_weight: ArrayLike = 1.0,
        target_weight: ArrayLike = 1.0,
        setpoint: Any = None,
        feedforward: Sequence[str] = (),
    ) -> None:
        super().__init__(model, feedforward, limits, setpoint)
        ny, nu = self.ny, self.nu
        self.prediction_horizon = whole(prediction_horizon, "prediction_horizon")
        self.move_times = move_times(control_horizon, self.prediction_horizon)
        self.output_weight = per_channel(output_weight, ny, "output_weight", minimum=0)
        self.move_weight = per_channel(move_weight, nu, "move_weight", minimum=0)
        self.target_weight = per_channel(target_weight, nu, "target_weight", minimum=0)
        self._declare(target=self.u0, given_up=np.zeros(ny))
        self.outputs = {"u": nu, "u_active": nu, "move_active": nu, "status": 1}
        self.labels = {"u": self.u_labels, "setpoint": self.y_labels}

    def setup(self, context: Context) -> Setup:
        horizon = self._horizon(context)
        if self.prediction_horizon > horizon:
            raise LoopwrightError(
                f"prediction_horizon is {self.prediction_horizon}, "
                f"but its predictor looks {horizon} samples ahead. Shorten the one or lengthen the other."
            )
        steps = self._steps(context, horizon)[:, :, self.handles, : self.prediction_horizon]
        target_weight = self.target_weight * ("target" in context.connected)
        problem = zone_problem(steps, self.move_times, self.output_weight, self.move_weight, target_weight)
        return Setup({"last_u": self.u0}, {"problem": problem}, shapes={"prediction": (self.ny, horizon)})

    @staticmethod
    def output(
        prediction: Array, target: Array, setpoint: Array, given_up: Array,
        u_min: Array, u_max: Array, max_move: Array, y_min: Array, y_max: Array,
        manual: Array, manual_value: Array, ignored: Array, active_model: Array,
        last_u: Array, problem: ZoneProblem,
        u: Array, u_active: Array, move_active: Array, status: Array,
    ) -> None:  # fmt: skip
        qp, nu, model, worst = problem.qp, len(u), chosen_model(active_model, len(problem.rows)), NORMAL
        qp.H.fill(0.0)
        add_matrix(qp.H, problem.input_hessian)
        for j in range(nu):
            forced = forced_move(last_u[j], u_min[j], u_max[j], manual[j], manual_value[j])
            largest = max_move[j] if max_move[j] > 0.0 else 0.0
            limit_moves(problem, j, u_min[j] - last_u[j], u_max[j] - last_u[j], largest, forced)
            for k in range(j, len(qp.x), nu):
                qp.f[k] = 0.0 if np.isnan(target[j]) else problem.target_pull[k] * (last_u[j] - target[j])
        for i in range(len(prediction)):
            low, high = zone(y_min[i], y_max[i], setpoint[i], ignored[i])
            add_zone(
                problem, model, i, prediction[i], low + min(given_up[i], 0.0), high + max(given_up[i], 0.0)
            )
            worst = worst if y_min[i] <= y_max[i] else LIMITS_CONFLICT

        if solve_qp(qp) <= 0:
            raise LoopwrightError(
                "its QP could not be solved. Check that targets and weights are finite and of like size."
            )

        for j in range(nu):
            move = clip(qp.x[j], qp.lower[j], qp.upper[j]) * problem.scales[j]
            u[j] = last_u[j] + move
            slack = 1e-9 * (abs(u[j]) + abs(move))
            if manual[j] <= 0.5 and u_min[j] - slack <= u[j] <= u_max[j] + slack:
                # Rounding in the sum must not carry an input past its limit.
                u[j] = clip(u[j], u_min[j], u_max[j])
            elif manual[j] <= 0.5:
                worst = LIMITS_CONFLICT
            u_active[j] = _side(u[j], u_min[j] + slack, u_max[j] - slack)
            move_active[j] = _side(move, slack - max_move[j], max_move[j] - slack)
        status[0] = worst

    @staticmethod
    def update(u: Array, last_u: Array) -> None:
        assign(last_u, u)


def _side(value: float, low: float, high: float) -> float:
    return 1.0 if value >= high else -1.0 if value <= low else 0.0


def move_times(control_horizon: int | Sequence[int], prediction_horizon: int) -> Any:
    """The samples at which moves are made."""
    if np.ndim(control_horizon) == 0:
        times = np.arange(whole(np.asarray(control_horizon).item(), "control_horizon"))
    else:
        times = np.array([whole(time, "A move's sample", minimum=0) for time in np.ravel(control_horizon)])
    if not len(times) or times[0] != 0 or (np.diff(times) <= 0).any() or times[-1] >= prediction_horizon:
        raise LoopwrightError(
            f"control_horizon must be a count up to the prediction horizon ({prediction_horizon}), "
            f"or rising samples from 0 that stay below it, not {control_horizon}."
        )
    return times
