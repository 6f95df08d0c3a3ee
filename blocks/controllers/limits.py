"""The limits that a predictive controller works within."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.arrays import Array, per_channel
from loopwright.blocks.arithmetic import check_order
from loopwright.blocks.settings import not_negative, width_of


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits of a predictive controller: hard on the inputs, and soft on the outputs.

    Each is in its channel's unit, and is one value for all channels, or one each.

    Args:
        u_min: The lowest value of an input. Default -inf.
        u_max: The highest value of an input. Default inf.
        max_move: The largest change of an input in one sample, up or down. Default inf.
        y_min: The lowest value of an output. Default -inf.
        y_max: The highest value of an output. Default inf.

    Example:
        >>> limits = lw.Limits(u_min=0.0, u_max=[100.0, 80.0], max_move=2.0)
        >>> limits.u_max, limits.y_max
        ([100.0, 80.0], inf)
    """

    u_min: Any = -np.inf
    u_max: Any = np.inf
    max_move: Any = np.inf
    y_min: Any = -np.inf
    y_max: Any = np.inf

    def __post_init__(self) -> None:
        width_of(u_min=self.u_min, u_max=self.u_max, max_move=self.max_move)
        width_of(y_min=self.y_min, y_max=self.y_max)
        not_negative(max_move=self.max_move)
        check_order("u_min", self.u_min, "u_max", self.u_max)
        check_order("y_min", self.y_min, "y_max", self.y_max)

    def _arrays(self, outputs: int, inputs: int) -> dict[str, Array]:
        return {
            name: per_channel(value, outputs if name[0] == "y" else inputs, name)
            for name, value in vars(self).items()
        }


NO_LIMITS = Limits()
