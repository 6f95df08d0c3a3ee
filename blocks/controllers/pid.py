"""The PID controller."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array
from loopwright.blocks.arithmetic import check_order, clip
from loopwright.blocks.block import Block, Context, Setup, not_negative, width_of
from loopwright.errors import LoopwrightError

# The columns of a loop's row of constants, and of its row of memory.
GAIN, RESET, TRACKING, RATE_GAIN, RATE_MEMORY, UNWEIGHTED, LOW, HIGH = range(8)
INTEGRAL, RATE, LAST_Y, LAST_SETPOINT, LAST_U = range(5)


class PID(Block):
    """u = `u0` + `gain` (e + ∫ e dt / `integral_time` − `derivative_time` dy/dt), with e = setpoint − y.

    Each channel is its own loop. The derivative has a lag of derivative_time / `derivative_filter`. The
    proportional term sees `setpoint_weight` of each set-point change. u stays between `u_min` and `u_max`,
    and the integral tracks what was applied, so it does not wind up. While y is missing, u holds.

    Optional inputs: `feedforward` is added to u. While `manual` is above 0.5, u is `manual_value`, or holds
    if that is unwired; the return to auto is bumpless. `applied` is the value that reached the plant, for a
    controller behind a selector or a rate limit.
    """

    defaults = {"feedforward": 0.0, "manual": 0.0, "manual_value": np.nan, "applied": np.nan}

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
        if not (np.all(np.greater(integral_time, 0)) and np.all(np.greater(derivative_filter, 0))):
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
        memory = np.column_stack([u0, np.zeros_like(u0), unknown, unknown, np.clip(u0, low, high)])
        return Setup(
            {"memory": memory},
            {"constants": np.column_stack(constants), "terms": np.zeros((context.width, 3))},
        )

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
            y_change, setpoint_change = y[i] - memory[i, LAST_Y], setpoint[i] - memory[i, LAST_SETPOINT]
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
            memory[i, LAST_Y], memory[i, LAST_SETPOINT], memory[i, LAST_U] = y[i], setpoint[i], u[i]
