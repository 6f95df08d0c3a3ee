"""The limits that a predictive controller works within."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.arrays import Array, per_channel
from loopwright.blocks.arithmetic import check_order
from loopwright.blocks.block import not_negative, width_of


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Hard limits on the inputs, `u_min`, `u_max` and `max_move` a sample, and soft ones on the outputs,
    `y_min` and `y_max`. Each is one value for all channels, or one each."""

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
