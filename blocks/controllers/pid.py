"""The PID controller."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array
from loopwright.blocks.arithmetic import check_order, clip
from loopwright.blocks.block import Block, Context, Setup
from loopwright.blocks.memory import Earlier
from loopwright.blocks.settings import not_negative, width_of
from loopwright.errors import LoopwrightError

# The columns of a loop's row of constants, and of its row of memory.
GAIN, RESET, TRACKING, RATE_GAIN, RATE_MEMORY, UNWEIGHTED, LOW, HIGH = range(8)
INTEGRAL, RATE, LAST_Y, LAST_SETPOINT, LAST_U = range(5)


class PID(Block):
    """u = u0 + gain (e + ∫ e dt / integral_time − derivative_time dy/dt), with e = setpoint − y.

    Each channel is its own loop, and each setting is one value for all, or one each. The integral tracks
    what was applied, so it does not wind up. When a run goes on with other settings, the integral takes up
    the difference, so u does not jump. A loop without one follows its formula at once.

    Args:
        gain: Proportional gain, in u per unit of y.
        integral_time: Reset time, in the diagram's time unit. Default inf, which turns it off.
        derivative_time: Rate time, in the diagram's time unit. Default 0, which turns it off.
        u0: The output at the start, if there is no error. Default 0.
        u_min: The lowest u. Default -inf.
        u_max: The highest u. Default inf.
        setpoint_weight: The share of each set-point change that the proportional term sees.
            The error at the first sample counts as such a change. Default 1.
        derivative_filter: The derivative has a lag of derivative_time / derivative_filter. Default 10.

    Inputs:
        setpoint: What y should be.
        y: The measurement. While it is missing, u holds.
        feedforward: Optional. Added to u, ahead of the limits.
        manual: Optional. Above 0.5, the loop is on manual. The return to auto is bumpless.
        manual_value: Optional. What u is on manual, within its limits. Unwired, u holds.
        applied: Optional. The value that reached the plant, for a loop behind a selector or a rate limit.

    Outputs:
        u: The controller's output.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> pid, plant = d.add(lw.PID(1.0, integral_time=5.0)), d.add(lw.Lag(5.0, gain=2.0))
        >>> d.connect(pid, setpoint=1.0, y=plant.y)
        >>> d.connect(plant, u=pid.u)
        >>> run = d.simulate(60)
        >>> run[plant.y][-1].round(3).tolist(), run[pid.u][-1].round(3).tolist()  # no offset
        ([1.0], [0.5])
    """

    defaults = {"feedforward": 0.0, "manual": 0.0, "manual_value": np.nan, "applied": np.nan}
    channelwise = True

    def __init__(
        self,
        gain: ArrayLike,
        integral_time: ArrayLike = np.inf,
        derivative_time: ArrayLike = 0.0,
        *,
        u0: ArrayLike = 0.0,
        u_min: ArrayLike = -np.inf,
        u_max: ArrayLike = np.inf,
        setpoint_weight: ArrayLike = 1.0,
        derivative_filter: ArrayLike = 10.0,
    ) -> None:
        self.settings: dict[str, Any] = {
            "gain": gain,
            "integral_time": integral_time,
            "derivative_time": derivative_time,
            "derivative_filter": derivative_filter,
            "setpoint_weight": setpoint_weight,
            "u_min": u_min,
            "u_max": u_max,
            "u0": u0,
        }
        width = width_of(**self.settings)
        not_negative(derivative_time=derivative_time)
        check_order("u_min", u_min, "u_max", u_max)
        if not (np.greater(integral_time, 0).all() and np.greater(derivative_filter, 0).all()):
            raise LoopwrightError(
                "integral_time and derivative_filter must be above zero. Use inf to turn one off."
            )
        self.inputs, self.outputs = dict.fromkeys(["setpoint", "y", *self.defaults], width), {"u": width}

    def setup(self, context: Context) -> Setup:
        gain, integral_time, derivative_time, ratio, weight, low, high, u0 = context.per_channel(
            **self.settings
        ).values()
        dt, lag, unknown = context.dt, derivative_time / ratio, np.full(context.width, np.nan)
        reset, rate_gain = dt / integral_time, gain * derivative_time / (lag + dt)
        constants = [
            gain,
            gain * reset,
            np.minimum(reset, 1.0),
            rate_gain,
            lag / (lag + dt),
            gain * (1 - weight),
            low,
            high,
        ]
        memory = np.array([u0, np.zeros(len(u0)), unknown, unknown, np.minimum(np.maximum(u0, low), high)]).T
        parameters = {"constants": np.array(constants).T, "terms": np.zeros((context.width, 3))}
        basis = {"gain": gain, "u0": u0, "rate": gain * derivative_time}
        return Setup({"memory": memory}, parameters, basis=basis)

    def carry_over(self, earlier: Earlier, setup: Setup) -> Earlier:
        old, new = earlier.basis, setup.basis
        if not isinstance(old, dict) or old.keys() != new.keys() or len(old["gain"]) != len(new["gain"]):
            return earlier
        memory = np.array(earlier.state["memory"])
        error = np.nan_to_num(memory[:, LAST_SETPOINT] - memory[:, LAST_Y])
        integrates = setup.parameters["constants"][:, RESET] != 0
        # The derivative term as the new tuning would have made it. One that was off has seen no slope.
        rate = memory[:, RATE] * (new["rate"] / np.where(old["rate"] != 0, old["rate"], 1.0))
        difference = (old["gain"] - new["gain"]) * error + (memory[:, RATE] - rate)
        memory[:, INTEGRAL] += np.where(integrates, difference, new["u0"] - old["u0"])
        memory[:, RATE] = rate
        return replace(earlier, state={"memory": memory})

    @staticmethod
    def output(
        setpoint: Array,
        y: Array,
        feedforward: Array,
        manual: Array,
        manual_value: Array,
        memory: Array,
        constants: Array,
        terms: Array,
        u: Array,
    ) -> None:
        for i in range(len(u)):
            integral, rate = memory[i, INTEGRAL], memory[i, RATE] * constants[i, RATE_MEMORY]
            y_change, before = y[i] - memory[i, LAST_Y], memory[i, LAST_SETPOINT]
            # Before the first sample the loop was at rest, with its set point at y.
            setpoint_change = setpoint[i] - (before if before == before else y[i])
            # There is no change to see at the first sample, or after a missing one.
            if y_change == y_change:
                rate -= constants[i, RATE_GAIN] * y_change
            if setpoint_change == setpoint_change:
                integral -= constants[i, UNWEIGHTED] * setpoint_change
            wanted = constants[i, GAIN] * (setpoint[i] - y[i]) + integral + rate + feedforward[i]
            terms[i, 0], terms[i, 1], terms[i, 2] = wanted, integral, rate
            chosen = manual_value[i] if manual[i] > 0.5 else wanted
            u[i] = clip(
                chosen if chosen == chosen else memory[i, LAST_U], constants[i, LOW], constants[i, HIGH]
            )

    @staticmethod
    def update(
        setpoint: Array,
        y: Array,
        manual: Array,
        applied: Array,
        u: Array,
        memory: Array,
        constants: Array,
        terms: Array,
    ) -> None:
        for i in range(len(u)):
            shortfall = (applied[i] if applied[i] == applied[i] else u[i]) - terms[i, 0]
            integral = terms[i, 1]
            if shortfall == shortfall and manual[i] > 0.5:
                integral += shortfall
            elif shortfall == shortfall:
                integral += constants[i, RESET] * (setpoint[i] - y[i]) + constants[i, TRACKING] * shortfall
            memory[i, INTEGRAL], memory[i, RATE] = integral, terms[i, 2]
            memory[i, LAST_Y], memory[i, LAST_U] = y[i], u[i]
            if setpoint[i] == setpoint[i] and (y[i] == y[i] or not np.isnan(memory[i, LAST_SETPOINT])):
                memory[i, LAST_SETPOINT] = setpoint[i]
