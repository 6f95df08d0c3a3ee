"""Signals that are set beforehand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, columns, numbers, per_channel, positive
from loopwright.blocks.block import Block, Context, Setup
from loopwright.blocks.settings import width_of
from loopwright.errors import LoopwrightError
from loopwright.solvers.native import assign
from loopwright.solvers.ode.breaks import last_reached


class Constant(Block):
    """A fixed value.

    Args:
        value: One for all channels, or one each.

    Outputs:
        out: The value.
    """

    may_be_missing = ("out",)

    def __init__(self, value: ArrayLike) -> None:
        self.value = value
        self.outputs = {"out": width_of(value=value)}

    def setup(self, context: Context) -> Setup:
        return Setup(parameters={"value": np.full(context.width, np.ravel(self.value), dtype=float)})

    @staticmethod
    def output(value: Array, out: Array) -> None:
        assign(out, value)


def on_grid(times: Array, dt: float, offset: float = 0.0) -> Array:
    """The times, with those that miss a sample only by rounding, as 0.1 + 0.2 does, moved onto it."""
    nearest = offset + np.rint((times - offset) / dt) * dt
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(times - nearest) <= 1e-9 * dt + 4e-16 * np.abs(nearest), nearest, times)


class Schedule(Block):
    """Values that change at set times.

    Args:
        changes: Maps each time, in the diagram's time unit, to the value from then on: one for all
            channels, or one each. The first value also holds before its time.
        interpolate: Whether the signal ramps from each value to the next. Default False.

    Outputs:
        out: The present value.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> ramp = d.add(lw.Schedule({1: 10.0, 3: 20.0}, interpolate=True))
        >>> d.simulate(5)[ramp.out][:, 0].tolist()
        [10.0, 10.0, 15.0, 20.0, 20.0]
    """

    may_be_missing = ("out",)

    def __init__(self, changes: Mapping[float, ArrayLike], *, interpolate: bool = False) -> None:
        if not isinstance(changes, Mapping) or not changes:
            raise LoopwrightError("changes must map times to values, as in {0: 1.0, 50: 1.5}.")
        width = width_of(**{f"the value at {time}": value for time, value in changes.items()})
        times = sorted(changes)
        self._tabulate(times, [np.full(width or 1, changes[time]) for time in times], interpolate)
        self.outputs = {"out": width}

    def _tabulate(self, times: ArrayLike, values: ArrayLike, interpolate: bool) -> None:
        self.times, self.values = numbers(times, "The times"), columns(values, "The values")
        self.interpolate = self.continuous = interpolate
        if (
            not len(self.values)
            or self.times.shape != (len(self.values),)
            or not (np.diff(self.times) > 0).all()
        ):
            raise LoopwrightError("Give one time for each row of values, and times that rise.")

    def _times(self, dt: float, offset: float = 0.0) -> Array:
        return on_grid(self.times, dt, offset)

    def break_times(self, dt: float) -> ArrayLike:
        times = self._times(dt)
        return times if self.interpolate else times[1:][(self.values[1:] != self.values[:-1]).any(axis=1)]

    def setup(self, context: Context) -> Setup:
        values = np.broadcast_to(self.values, (len(self.values), context.width))
        return Setup(parameters={"times": self._times(context.dt, context.offset), "values": values})

    @staticmethod
    def output(t: float, dt: float, times: Array, values: Array, interpolate: bool, out: Array) -> None:
        row = max(last_reached(times, t, dt), 0)
        assign(out, values[row])
        if interpolate and t > times[row] and row + 1 < len(times):
            share = (t - times[row]) / (times[row + 1] - times[row])
            for i in range(len(out)):
                out[i] += share * (values[row + 1, i] - values[row, i])


class Step(Schedule):
    """A signal that changes once.

    Each setting is one value for all channels, or one each.

    Args:
        size: How much it changes by. Default 1.
        time: When it changes, in the diagram's time unit. Default 0.
        initial: Its value before that. Default 0.

    Outputs:
        out: initial before `time`, and initial + size from then on.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> step = d.add(lw.Step(5.0, time=2, initial=20.0))
        >>> d.simulate(4)[step.out][:, 0].tolist()
        [20.0, 20.0, 25.0, 25.0]
    """

    def __init__(self, size: ArrayLike = 1.0, *, time: ArrayLike = 0.0, initial: ArrayLike = 0.0) -> None:
        self.outputs = {"out": width_of(size=size, time=time, initial=initial)}
        n = self.outputs["out"] or 1
        moments = per_channel(time, n, "time", minimum=0)
        times = np.unique([-1.0, *moments])
        values = per_channel(initial, n, "initial") + per_channel(size, n, "size") * (
            times[:, None] >= moments
        )
        self._tabulate(times, values, interpolate=False)


class Playback(Schedule):
    """Recorded values, played back. The last row holds.

    Args:
        values: The record, samples × channels. A NaN is played as a missing value.
        dt: The time between rows, in the diagram's time unit. Default None, which is one row a step.
        times: The time of each row, rising, in place of `dt`. Default None.
        interpolate: Whether the signal ramps between rows. Default False.

    Outputs:
        out: The present row.
    """

    def __init__(
        self,
        values: ArrayLike,
        dt: float | None = None,
        *,
        times: ArrayLike | None = None,
        interpolate: bool = False,
    ) -> None:
        if dt is not None and times is not None:
            raise LoopwrightError("Give dt or times, not both.")
        rows = columns(values, "values")
        self.one_a_step = dt is None and times is None
        spacing = 1.0 if dt is None else positive(dt, "dt")
        self._tabulate(np.arange(len(rows)) * spacing if times is None else times, rows, interpolate)
        self.outputs = {"out": rows.shape[1]}

    def _times(self, dt: float, offset: float = 0.0) -> Array:
        return self.times * dt if self.one_a_step else super()._times(dt, offset)


class Sine(Block):
    """out = mean + amplitude sin(2π t / cycle_time + phase).

    Each setting is one value for all channels, or one each.

    Args:
        cycle_time: The length of one cycle, in the diagram's time unit.
        amplitude: The height of a peak above the mean. Default 1.
        phase: The angle at t = 0, in radians. Default 0.
        mean: The value that it swings about. Default 0.

    Outputs:
        out: The sinusoid, which moves between samples too.
    """

    continuous = True

    def __init__(
        self,
        cycle_time: ArrayLike,
        amplitude: ArrayLike = 1.0,
        *,
        phase: ArrayLike = 0.0,
        mean: ArrayLike = 0.0,
    ) -> None:
        self.settings: dict[str, Any] = {
            "cycle_time": cycle_time,
            "amplitude": amplitude,
            "phase": phase,
            "mean": mean,
        }
        self.outputs = {"out": width_of(**self.settings)}
        if not np.all(cycle_time):
            raise LoopwrightError("cycle_time is zero. Give the length of one cycle, which is above zero.")

    def setup(self, context: Context) -> Setup:
        return Setup(parameters=context.per_channel(**self.settings))

    @staticmethod
    def output(t: float, cycle_time: Array, amplitude: Array, phase: Array, mean: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] = mean[i] + amplitude[i] * np.sin(2 * np.pi * t / cycle_time[i] + phase[i])
