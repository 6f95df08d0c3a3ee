"""What a block asks of the past: delayed inputs within a run, and what an earlier run left."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from loopwright.arrays import Array, Indices
from loopwright.solvers.ode.past import Past


@dataclass(frozen=True, eq=False)
class Taps:
    """`delayed[k]` is channel `channels[k]` of the input `port`, as it was `delays[k]` ago.

    `delays` may name an input that carries them. None is over `longest`. Before the run, the port was at
    `before`.
    """

    port: str
    channels: Indices
    delays: Array | str
    longest: float
    before: Array


@dataclass(frozen=True, eq=False)
class Earlier:
    """A block as a run left it at `time`: its `basis` and `state`, and its `inputs` and their `past`.

    `carry_over` may add a `caveat`: a sentence that follows the block's name in a warning.
    """

    time: float
    basis: Any
    state: Mapping[str, Any]
    inputs: Mapping[str, Array]
    past: Past | None
    caveat: str = ""
