"""A dead time's record of a moving signal, made from what bdsim's solver integrates.

That solver shows none of its steps. So it is given the signal's Legendre moments over each sample as extra
states, and those make the sample's polynomial.
"""

import warnings

import numpy as np
from numpy.polynomial import legendre

from loopwright.arrays import Array
from loopwright.errors import LoopwrightWarning
from loopwright.solvers.ode.history import COUNT, History, keep_draft
from loopwright.solvers.ode.polynomials import NODES, TERMS, TO_POWERS

FROM_LEGENDRE = TO_POWERS @ legendre.legvander(NODES, TERMS - 1)
# The share of a signal's size that its last coefficient may reach without a warning.
ROUGHEST = 1e-3


class Recorder:
    def __init__(self, path: str, history: History, signal: Array) -> None:
        self.path, self.history, self.signal, self.size = path, history, signal, TERMS * len(signal)
        self.reset()

    def reset(self) -> None:
        self.tick, self.written, self.warned = -1, False, False
        self.first, self.moments = np.zeros(len(self.signal)), np.zeros(self.size)

    def slopes(self, elapsed: float) -> Array:
        dt = self.history.dt
        weights = legendre.legvander(2 * elapsed / dt - 1, TERMS - 1) * (2 * np.arange(TERMS) + 1) / dt
        return np.outer(self.signal - self.first, weights).ravel()

    def close(self, tick: int, flow: Array) -> None:
        """Write the sample that ends at this tick. bdsim may try the tick before it arrives there."""
        if tick != self.tick + 1 or not tick:
            return
        history, self.series = self.history, (np.ravel(flow)[-self.size :] - self.moments).reshape(-1, TERMS)
        history.marks[COUNT] -= self.written
        count, self.written = history.marks[COUNT], True
        history.pieces[count, :, :TERMS], history.pieces[count, :, TERMS] = self.series @ FROM_LEGENDRE.T, 1.0
        history.pieces[count, :, 0] += self.first
        history.edges[count + 1] = history.edges[count] + history.dt
        keep_draft(history, np.zeros(3, dtype=np.int64))

    def open(self, tick: int, flow: Array) -> None:
        """Begin the sample that starts at this tick."""
        if tick and not self.warned and (np.abs(self.series[:, -1]) > ROUGHEST * self.history.peaks).any():
            self.warned = True
            warnings.warn(
                f"The input of {self.path} jumps or moves fast within a sample, and bdsim's engine delays it "
                "only roughly. Use a shorter dt, or one of Loopwright's own engines.",
                LoopwrightWarning,
                stacklevel=2,
            )
        self.tick, self.written = tick, False
        self.first, self.moments = self.signal.copy(), np.ravel(flow)[-self.size :].copy()
