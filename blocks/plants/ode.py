"""A nonlinear plant from its differential equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, channel_names, channel_units, numbers
from loopwright.blocks.arithmetic import as_plain_function, deliver
from loopwright.blocks.block import Block, Labels
from loopwright.errors import LoopwrightError


def _whole_state(x: Array) -> Array:
    return x


class ODEPlant(Block):
    """A nonlinear plant: x' = equations(x, u), and y = measure(x).

    Both functions are compiled if numba can compile them. Stiffness is detected.

    Args:
        equations: From the arrays x and u to each state's derivative, per unit of the diagram's time.
        x0: The initial state.
        measure: From x to the outputs. Default x itself.
        outputs: The names of the channels of y. Default none.
        output_units: Their units. Default none.

    Inputs:
        u: The plant's inputs, as many as are wired.

    Outputs:
        y: What `measure` returns.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> reactor = d.add(lw.ODEPlant(lambda x, u: u[0] - x[0] ** 2, x0=[1.0]))
        >>> d.connect(reactor, u=0.0)
        >>> d.simulate(4)[reactor.y][:, 0].round(3).tolist()  # 1 / (1 + t)
        [1.0, 0.5, 0.333, 0.25]
    """

    inputs = {"u": None}

    def __init__(
        self,
        equations: Callable[[Array, Array], Any],
        x0: ArrayLike,
        *,
        measure: Callable[[Array], Any] = _whole_state,
        outputs: Sequence[str] = (),
        output_units: Sequence[str] = (),
    ) -> None:
        self.equations, self.measure = (
            as_plain_function(equations, "equations"),
            as_plain_function(measure, "measure"),
        )
        self.state = {"x": numbers(x0, "x0").ravel()}
        width = np.size(measure(self.state["x"].copy()))
        self.outputs = {"y": width}
        if outputs or output_units:
            names = channel_names(outputs, width, "y", "outputs")
            self.labels = {"y": Labels(names, channel_units(output_units, width, "output_units"))}

    @staticmethod
    def output(x: Array, measure: Callable[[Array], Any], y: Array) -> None:
        deliver(measure(x), y, "y")

    @staticmethod
    def derivative(x: Array, u: Array, equations: Callable[[Array, Array], Any], d_x: Array) -> None:
        slopes = np.asarray(equations(x, u)).ravel()
        if len(slopes) != len(x):
            raise LoopwrightError("equations must return one derivative for each value in x0.")
        for i in range(len(x)):
            d_x[i] = slopes[i]
