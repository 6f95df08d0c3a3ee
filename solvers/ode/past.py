"""What some signals did up to now, as plain data that outlives a run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.ode.polynomials import TERMS
from loopwright.solvers.ode.system import slack

# The entry after a piece's coefficients, which is 1 if the signal jumps or turns a corner at its start.
ROUGH = TERMS


@dataclass(frozen=True, eq=False)
class Past:
    """`pieces` × channels × coefficients, between `edges` in time. Earlier, the first value holds."""

    edges: Array
    pieces: Array

    @classmethod
    def held(cls, rows: Array, end: float, dt: float) -> Past:
        """Samples × channels, each held for `dt`, and the last until `end`."""
        pieces = np.zeros((*rows.shape, TERMS + 1))
        pieces[:, :, 0], pieces[1:, :, ROUGH] = rows, rows[1:] != rows[:-1]
        return cls(end - dt * np.arange(len(rows), -1, -1.0), pieces)

    def at(self, times: Array, dt: float, side: float | Array = 1.0) -> Array:
        """Times × channels. At a jump, `side` is 1 for the value after it and −1 for that before."""
        index = np.searchsorted(self.edges, times + side * slack(self.edges[-1], dt) * 2, "right") - 1
        index = np.clip(index, 0, len(self.pieces) - 1)
        s = np.clip(2 * (times - self.edges[index]) / np.diff(self.edges)[index] - 1, -1, 1)
        return np.einsum("tcp,tp->tc", self.pieces[index, :, :TERMS], s[:, None] ** np.arange(TERMS))
