"""The upper layer of a two-layer controller."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, per_channel
from loopwright.blocks.arithmetic import clip
from loopwright.blocks.block import Context, Setup
from loopwright.blocks.controllers.limits import NO_LIMITS, Limits
from loopwright.blocks.controllers.model_based import (
    LIMIT_GIVEN_UP,
    LIMITS_CONFLICT,
    NORMAL,
    SOLVER_FELL_BACK,
    Optimizer,
    chosen_model,
    forced_move,
    zone,
)
from loopwright.errors import LoopwrightError
from loopwright.solvers.mpc.economics import SteadyProblem, solve_by_rank, solve_softly, steady_problem
from loopwright.solvers.native import assign
from loopwright.solvers.qp import UNBOUNDED


class EconomicLayer(Optimizer):
    """The most profitable steady inputs, by the gains of a model and within its limits.

    Output limits that cannot all hold are given up by rank: rank 1 is kept first, and within a rank the
    sum of limit_weight × violation is least. A QP without ranks pays ‖limit_weight × violation‖² instead.
    A ramp output is held to its limits one more horizon ahead.

    Args:
        model: A linear model that is stable or ramps, or a list of them to swap between.
        prices: The profit per unit of each input. Default 0.
        limits: Hard limits on the inputs and soft ones on the outputs. Their `max_move` is not used.
            Default no limits.
        move_weight: Above zero it makes a QP, which charges ‖move_weight × Δu‖² for going to the target.
            Default 0, which makes an LP.
        limit_weight: On each output's violation of its limits. Default 1000.
        ranks: The rank of each output's limits. Default None, which is no ranks if every input has a
            move_weight, and otherwise one rank for all.
        setpoint: Closes an output's limits onto this value; None or NaN leaves them open. Default None.
        feedforward: The names of the model's inputs that the controller cannot move. Default none.

    Inputs:
        prediction: The port `free` of a `StepPredictor` or an observer.
        u: The inputs as applied.
        excitation: Optional. A test signal that multiplies the prices.
        target_offset: Optional. A test signal that is added to the target.
        prices, u_min, u_max, y_min, y_max, setpoint: Optional. Live values for those settings.
        ignored: Optional. Above 0.5, that output does not count.
        manual, manual_value: Optional. An input whose `manual` is above 0.5 goes to its value, or holds.
        active_model: Optional. Picks from a list of models, counting from 0.

    Outputs:
        target: The steady inputs.
        y_target: The steady outputs that they lead to, leaving out `target_offset`.
        given_up: How far each steady output is above (+) or below (−) its limits.
        u_active, y_active: 1 at an upper limit, and −1 at a lower one.
        u_shadow_price, y_shadow_price: The profit per unit of moving that limit outward.
        status: 0 normally, 1 if an output limit was given up, 2 if limits cross, and 3 if a ranked solve
            failed and the best target so far was kept. The highest that applies is shown.

    Example:
        >>> d, model = lw.Diagram(dt=1.0), lw.TransferMatrix.first_order(2.0, 5.0)
        >>> predictor = d.add(lw.StepPredictor(model, 60))
        >>> economics = d.add(lw.EconomicLayer(model, prices=1.0, limits=lw.Limits(y_max=3.0)))
        >>> d.connect(predictor, y=0.0, u=0.0)
        >>> d.connect(economics, prediction=predictor.free, u=0.0)
        >>> d.simulate(1)[economics.target][0].round(3).tolist()  # y_max / gain
        [1.5]
    """

    def __init__(
        self,
        model: Any,
        prices: ArrayLike = 0.0,
        limits: Limits = NO_LIMITS,
        *,
        move_weight: ArrayLike = 0.0,
        limit_weight: ArrayLike = 1e3,
        ranks: ArrayLike | None = None,
        setpoint: Any = None,
        feedforward: Sequence[str] = (),
    ) -> None:
        super().__init__(model, feedforward, limits, setpoint)
        ny, nu = self.ny, self.nu
        self.move_weight = per_channel(move_weight, nu, "move_weight", minimum=0)
        self.limit_weight = per_channel(limit_weight, ny, "limit_weight", minimum=1e-300)
        self.ranks = None
        if ranks is not None or not self.move_weight.all():
            self.ranks = np.unique(
                per_channel(1 if ranks is None else ranks, ny, "ranks"), return_inverse=True
            )[1]
        del self.optional["max_move"]
        self.required["u"] = nu
        self._declare(
            excitation=np.ones(nu), target_offset=np.zeros(nu), prices=per_channel(prices, nu, "prices")
        )
        self.outputs = {
            "target": nu,
            "y_target": ny,
            "given_up": ny,
            "u_active": nu,
            "y_active": ny,
            "u_shadow_price": nu,
            "y_shadow_price": ny,
            "status": 1,
        }
        self.labels = {"target": self.u_labels, "y_target": self.y_labels}

    def setup(self, context: Context) -> Setup:
        horizon, ramps = self._horizon(context), self.model.ramps
        gains = np.stack([each.gain() for each in self.models])
        if ramps.any():
            gains[:, ramps] = self._steps(context, 2 * horizon)[:, ramps, :, -1]
        gains = gains[:, :, self.handles]
        spans = self.defaults["u_max"] - self.defaults["u_min"]
        spans = np.where(np.isfinite(spans) & (spans > 0), spans, np.maximum(np.abs(self.u0), 1.0))
        problem = steady_problem(gains[0], spans, self.move_weight, self.limit_weight, self.ranks)
        parameters = {"gains": gains, "look_ahead": ramps * horizon, "problem": problem}
        parameters["solve"] = solve_softly if self.ranks is None else solve_by_rank
        return Setup(
            {"last_u": self.u0, "last_offset": np.zeros(self.nu)},
            parameters,
            shapes={"prediction": (self.ny, horizon)},
        )

    @staticmethod
    def output(
        prediction: Array, prices: Array, excitation: Array, target_offset: Array, setpoint: Array,
        u_min: Array, u_max: Array, y_min: Array, y_max: Array,
        manual: Array, manual_value: Array, ignored: Array, active_model: Array,
        last_u: Array, last_offset: Array,
        move_weight: Array, gains: Array, look_ahead: Array, problem: SteadyProblem, solve: Any,
        target: Array, y_target: Array, given_up: Array, status: Array,
        u_active: Array, y_active: Array, u_shadow_price: Array, y_shadow_price: Array,
    ) -> None:  # fmt: skip
        nu, lower, upper, worst = len(target), problem.lower, problem.upper, NORMAL
        for j in range(nu):
            price = prices[j] * excitation[j]
            # Moves are charged from where the input would be without its offset, or the offset would add up.
            problem.prices[j] = (0.0 if np.isnan(price) else price) - 2 * move_weight[j] ** 2 * last_offset[j]
            forced = forced_move(last_u[j], u_min[j], u_max[j], manual[j], manual_value[j])
            lower[j], upper[j] = (
                (u_min[j] - last_u[j], u_max[j] - last_u[j]) if np.isnan(forced) else (forced, forced)
            )
            worst = worst if u_min[j] <= u_max[j] else LIMITS_CONFLICT
        for i in range(len(y_target)):
            y_target[i] = prediction[i, -1] + look_ahead[i] * (prediction[i, -1] - prediction[i, -2])
            low, high = zone(y_min[i], y_max[i], setpoint[i], ignored[i])
            lower[nu + i], upper[nu + i] = low - y_target[i], high - y_target[i]
            worst = worst if y_min[i] <= y_max[i] else LIMITS_CONFLICT

        flag = solve(problem, gains[chosen_model(active_model, len(gains))])
        if flag == UNBOUNDED:
            raise LoopwrightError(
                "its LP is unbounded. Give every priced input a limit, or give a move_weight."
            )
        if flag <= 0 and len(problem.ranks) == 0:
            raise LoopwrightError(
                "its QP could not be solved. Check that prices and weights are finite and of like size."
            )

        for j in range(nu):
            move, price = problem.change[j] + target_offset[j], problem.shadow_prices[j]
            target[j] = last_u[j] + clip(move, lower[j], upper[j])
            u_active[j], u_shadow_price[j] = np.sign(price), abs(price)
        for i in range(len(y_target)):
            y_target[i] += problem.change[nu + i]
            given_up[i], price = problem.given_up[i], problem.shadow_prices[nu + i]
            y_active[i], y_shadow_price[i] = np.sign(given_up[i] if given_up[i] else price), abs(price)
            worst = max(worst, LIMIT_GIVEN_UP) if given_up[i] else worst
        status[0] = worst if flag > 0 else SOLVER_FELL_BACK

    @staticmethod
    def update(u: Array, target_offset: Array, last_u: Array, last_offset: Array) -> None:
        assign(last_u, u)
        assign(last_offset, target_offset)
