"""A dead time's record as a fixed number of values, so that it can be varied like a state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.arrays import Array
from loopwright.diagrams.engine.machine import Machine
from loopwright.solvers.ode.past import ROUGH, Past
from loopwright.solvers.ode.polynomials import TERMS, lobatto_nodes

MOST_SHARES = 8


@dataclass(frozen=True, eq=False)
class Grid:
    """Values at so many `nodes` of each piece between the `edges`, which end at 0."""

    edges: Array
    nodes: int
    dt: float

    @cached_property
    def _places(self) -> Array:
        return lobatto_nodes(self.nodes)

    @cached_property
    def _to_powers(self) -> Array:
        return np.linalg.inv(np.vander(self._places, increasing=True)).astype(float)

    def read(self, past: Past) -> Array:
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (self._places + 1) / 2
        sides = np.broadcast_to(np.where(self._places > 0, -1.0, 1.0), times.shape)
        return past.at(past.edges[-1] + times.ravel(), self.dt, sides.ravel()).ravel()

    def past(self, values: Array, end: float) -> Past:
        table = values.reshape(len(self.edges) - 1, self.nodes, -1)
        pieces = np.zeros((len(table), table.shape[2], TERMS + 1))
        pieces[:, :, : self.nodes] = np.einsum("pn,knc->kcp", self._to_powers, table - table[:, :1])
        pieces[:, :, 0] += table[:, 0]
        pieces[:, :, ROUGH] = 1.0
        return Past(end + self.edges, pieces)


def grids_of(machine: Machine, nodes: int, cuts: int) -> dict[str, Grid]:
    """A held input needs one value a sample. A moving one is cut where jumps arrive and samples read it."""
    dt, grids = machine.plan.timing.dt, {}
    delays = np.concatenate([[0.0], *(history.delays for history in machine.histories.values())]) / dt
    shares = np.arange(cuts) / cuts
    for sums in (delays, np.add.outer(delays, delays).ravel()):
        both = np.concatenate([sums, -sums])[np.tile(np.isfinite(sums), 2)] % 1
        found = both[np.unique(both.round(9) % 1, return_index=True)[1]]
        if nodes > 1 and len(found) <= MOST_SHARES:
            shares = np.concatenate(
                [shares, [s for s in found if np.abs(np.append(shares, 1) - s).min() > 1e-9]]
            )
    for path, history in machine.histories.items():
        moves = machine.program.records_motion(path)
        depth = np.ceil(history.longest / dt - 1e-9) or 1
        edges = dt * np.append(
            np.add.outer(np.arange(-depth, 0), np.sort(shares) if moves else [0]).ravel(), 0
        )
        first = max(np.searchsorted(edges, -history.longest + 1e-9 * dt) - 1, 0)
        grids[path] = Grid(edges[min(first, len(edges) - 2) :], nodes if moves else 1, dt)
    return grids
