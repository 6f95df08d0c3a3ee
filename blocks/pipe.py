"""A dead time that moves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, positive
from loopwright.blocks.block import Block, Context, Setup
from loopwright.blocks.memory import Earlier, Taps
from loopwright.blocks.settings import width_of
from loopwright.solvers.native import assign


class VariableDelay(Block):
    """y(t) = u(t − delay(t)), as in a pipe whose flow changes.

    Args:
        longest: The most that the delay may be, in the diagram's time unit.
        initial: What u was before the run: one value for all channels, or one each. Default 0.

    Inputs:
        u: The signal.
        delay: The age of what leaves now, for each channel. It must be above zero.

    Outputs:
        y: The signal as it was `delay` ago.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> clock = d.add(lw.Schedule({0: 0.0, 10: 10.0}, interpolate=True))
        >>> pipe = d.add(lw.VariableDelay(longest=5))
        >>> d.connect(pipe, u=clock, delay=d.add(lw.Step(1.0, time=3, initial=0.5)))
        >>> d.simulate(until=4)[pipe.y][:, 0].round(3).tolist()
        [0.0, 0.5, 1.5, 1.5, 2.5]
    """

    continuous = channelwise = True
    labels = {"y": "u"}

    def __init__(self, longest: float, *, initial: ArrayLike = 0.0) -> None:
        self.longest, self.initial, width = positive(longest, "longest"), initial, width_of(initial=initial)
        self.inputs, self.outputs = {"u": width, "delay": width}, {"y": width}

    def setup(self, context: Context) -> Setup:
        before = context.per_channel(initial=self.initial)["initial"]
        return Setup(
            taps=Taps("u", np.arange(context.width), "delay", self.longest, before), basis=self.longest
        )

    def carry_over(self, earlier: Earlier, setup: Setup) -> Earlier:
        kept = earlier.basis
        if not isinstance(kept, float | int) or min(self.longest, earlier.time) <= kept:
            return earlier
        return replace(
            earlier,
            caveat=f"may now delay by {self.longest:g}, but its input was kept for only {kept:g}. "
            "The input before that is taken to be the oldest that was kept. Give both runs the same longest.",
        )

    @staticmethod
    def output(delay: Array, delayed: Array, y: Array) -> None:
        # It names the delay, which must be known by the time that `delayed` is looked up.
        assign(y, delayed)
