"""Test signals and noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, per_channel, positive, whole
from loopwright.blocks.block import Block, Context, Setup
from loopwright.blocks.settings import not_negative, width_of
from loopwright.errors import LoopwrightError
from loopwright.signals.sequences import prbs, switch_probability


class _Binary(Block):
    """A signal of mean ± amplitude."""

    def __init__(self, channels: int | None, amplitude: ArrayLike, mean: ArrayLike, **others: Any) -> None:
        self.levels: dict[str, Any] = {"amplitude": amplitude, "mean": mean}
        self.at_rest = mean
        implied = width_of(**self.levels, **others)
        self.outputs = {"out": implied if channels is None else whole(channels, "channels")}


class _Switching(_Binary):
    """Each channel holds its sign for a minimum time, and then switches at random."""

    def _setup(self, context: Context, probability: ArrayLike, minimum_hold: ArrayLike) -> Setup:
        timing = context.per_channel(probability=probability, minimum_hold=minimum_hold)
        return Setup({"sign": 0.0, "held": 0.0}, context.per_channel(**self.levels) | timing)

    @staticmethod
    def output(
        sign: Array,
        held: Array,
        uniform: Array,
        probability: Array,
        minimum_hold: Array,
        amplitude: Array,
        mean: Array,
        out: Array,
    ) -> None:
        for i in range(len(out)):
            out[i] = mean[i] + amplitude[i] * _next_sign(
                sign[i], held[i], uniform[i], probability[i], minimum_hold[i]
            )

    @staticmethod
    def update(sign: Array, held: Array, uniform: Array, probability: Array, minimum_hold: Array) -> None:
        for i in range(len(sign)):
            now = _next_sign(sign[i], held[i], uniform[i], probability[i], minimum_hold[i])
            sign[i], held[i] = now, held[i] + 1.0 if now == sign[i] else 1.0


def _next_sign(sign: float, held: float, draw: float, probability: float, minimum_hold: float) -> float:
    if sign == 0.0:
        return 1.0 if draw < 0.5 else -1.0
    return -sign if held >= minimum_hold and draw < probability else sign


class GBN(_Switching):
    """Generalised binary noise: a test signal that switches between two levels at random.

    Give either `mean_switch_time` or `settling_time`. Times are in the diagram's time unit.
    Each setting is one value for all channels, or one each.

    Args:
        channels: The number of independent channels. Default None: as the settings or the wiring imply.
        mean_switch_time: How long a level lasts on average. Default None.
        min_switch_time: How long a level lasts at least, rounded up to whole samples. Default 0.
        settling_time: The plant's settling time. The mean switch time is set to a third of it, the rule
            of Zhu's Multivariable System Identification for Process Control. Default None.
        amplitude: The distance of each level from the mean. Default 1.
        mean: The value midway between the levels. Default 0.

    Outputs:
        out: mean ± amplitude.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> test = d.add(lw.GBN(mean_switch_time=10, amplitude=2.0, mean=50.0))
        >>> signal = d.simulate(200, seed=1)[test.out][:, 0]
        >>> sorted(set(signal.tolist()))
        [48.0, 52.0]
    """

    def __init__(
        self,
        channels: int | None = None,
        mean_switch_time: ArrayLike | None = None,
        *,
        min_switch_time: ArrayLike = 0.0,
        settling_time: ArrayLike | None = None,
        amplitude: ArrayLike = 1.0,
        mean: ArrayLike = 0.0,
    ) -> None:
        if (mean_switch_time is None) == (settling_time is None):
            raise LoopwrightError("Give a GBN either mean_switch_time or settling_time.")
        times = {"mean_switch_time": mean_switch_time, "min_switch_time": min_switch_time}
        super().__init__(channels, amplitude, mean, **times, settling_time=settling_time)
        self.mean_switch_time = (
            np.asarray(settling_time) / 3 if mean_switch_time is None else mean_switch_time
        )
        self.min_switch_time = min_switch_time

    def setup(self, context: Context) -> Setup:
        mean_hold = per_channel(self.mean_switch_time, context.width, "mean_switch_time") / context.dt
        shortest = per_channel(self.min_switch_time, context.width, "min_switch_time", minimum=0) / context.dt
        minimum_hold = np.maximum(np.ceil(shortest - 1e-9), 1.0)
        return self._setup(
            context, list(map(switch_probability, mean_hold.round(9), minimum_hold)), minimum_hold
        )


class RBS(_Switching):
    """A random binary signal, which may switch between its two levels at any sample.

    Each setting is one value for all channels, or one each.

    Args:
        channels: The number of independent channels. Default None: as the settings or the wiring imply.
        switch_probability: The chance of a switch at each sample, above 0 and at most 1. Default 0.5.
        amplitude: The distance of each level from the mean. Default 1.
        mean: The value midway between the levels. Default 0.

    Outputs:
        out: mean ± amplitude.
    """

    def __init__(
        self,
        channels: int | None = None,
        switch_probability: ArrayLike = 0.5,
        *,
        amplitude: ArrayLike = 1.0,
        mean: ArrayLike = 0.0,
    ) -> None:
        super().__init__(channels, amplitude, mean, switch_probability=switch_probability)
        if not np.all((np.asarray(switch_probability) > 0) & (np.asarray(switch_probability) <= 1)):
            raise LoopwrightError(
                f"switch_probability must be above 0 and at most 1, not {switch_probability!s}."
            )
        self.switch_probability = switch_probability

    def setup(self, context: Context) -> Setup:
        return self._setup(context, self.switch_probability, 1.0)


class PRBS(_Binary):
    """A pseudo-random binary signal: a maximum-length sequence, which takes no seed.

    Args:
        channels: The number of channels. They are shifted copies, as far apart as they go.
            Default None: as the settings or the wiring imply.
        bits: The length of the register, from 2 to 24. The sequence is 2**bits − 1 long. Default 10.
        min_switch_time: How long each bit lasts, in the diagram's time unit, rounded up to whole samples.
            Default None, which is one sample.
        amplitude: The distance of each level from the mean. Default 1.
        mean: The value midway between the levels. Default 0.

    Outputs:
        out: mean ± amplitude.
    """

    def __init__(
        self,
        channels: int | None = None,
        *,
        bits: int = 10,
        min_switch_time: float | None = None,
        amplitude: ArrayLike = 1.0,
        mean: ArrayLike = 0.0,
    ) -> None:
        super().__init__(channels, amplitude, mean)
        self.bits = bits
        self.min_switch_time = (
            None if min_switch_time is None else positive(min_switch_time, "min_switch_time")
        )

    def setup(self, context: Context) -> Setup:
        levels = context.per_channel(**self.levels)
        table = levels["mean"] + levels["amplitude"] * prbs(context.width, bits=self.bits)
        hold = np.ceil((self.min_switch_time or context.dt) / context.dt - 1e-9)
        return Setup({"count": [0.0]}, {"table": table, "hold": max(hold, 1)})

    @staticmethod
    def output(count: Array, table: Array, hold: int, out: Array) -> None:
        for i in range(len(out)):
            out[i] = table[int(count[0]) // hold % len(table), i]

    @staticmethod
    def update(count: Array) -> None:
        count[0] += 1.0


class Noise(Block):
    """Gaussian noise, white or with a time constant.

    Each setting is one value for all channels, or one each.

    Args:
        noise: Its standard deviation. Default 1.
        channels: The number of independent channels. Default None: as the settings or the wiring imply.
        mean: The value that it varies about. Default 0.
        time_constant: The time with which it forgets, in the diagram's time unit.
            Default 0, which makes it white.

    Outputs:
        out: The mean plus the noise.
    """

    def __init__(
        self,
        noise: ArrayLike = 1.0,
        *,
        channels: int | None = None,
        mean: ArrayLike = 0.0,
        time_constant: ArrayLike = 0.0,
    ) -> None:
        self.settings: dict[str, Any] = {"noise": noise, "mean": mean, "time_constant": time_constant}
        self.at_rest = mean
        implied = width_of(**self.settings)
        not_negative(noise=noise, time_constant=time_constant)
        self.outputs = {"out": implied if channels is None else whole(channels, "channels")}

    def setup(self, context: Context) -> Setup:
        settings = context.per_channel(**self.settings)
        memory = np.exp(-context.dt / np.maximum(settings["time_constant"], 1e-9 * context.dt))
        # The first sample has no past, so it takes the whole of the standard deviation from its draw.
        return Setup({"past": 0.0, "spread": settings["noise"]}, settings | {"memory": memory})

    @staticmethod
    def output(past: Array, spread: Array, normal: Array, mean: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] = mean[i] + past[i] + spread[i] * normal[i]

    @staticmethod
    def update(past: Array, spread: Array, normal: Array, noise: Array, memory: Array) -> None:
        for i in range(len(past)):
            past[i] = memory[i] * (past[i] + spread[i] * normal[i])
            spread[i] = noise[i] * np.sqrt(1.0 - memory[i] ** 2)
