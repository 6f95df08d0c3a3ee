"""One element, fitted with the rest of its row held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.fitting import marquardt
from loopwright.solvers.identification.fitting.track import Whitener
from loopwright.solvers.identification.transfer.miso import Row

# How far a noise parameter may follow.
NOISE_REACH = 0.7


@dataclass(frozen=True, eq=False)
class Others:
    """A row less one element: its `whitener`, a `basis` of all that it can explain, and what it cannot."""

    whitener: Whitener
    basis: Array
    rest: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial(Row):
    """One element, or none, fitted to what the `others` of its row leave. That costs little at any size."""

    others: Others

    def whiten(self, columns: Array) -> Array:
        white, basis = self.others.whitener(columns), self.others.basis
        rest = -(white @ basis[:, : white.shape[1]].T) @ basis
        rest[:, : white.shape[1]] += white
        return rest

    @cached_property
    def regressors(self) -> Array:
        blocks = [self.columns(j, shape)[0] for j, shape in self.shapes.items()]
        return blocks[0] if blocks else np.zeros((0, len(self.track.y)))

    @cached_property
    def target(self) -> Array:
        return self.others.rest

    @cached_property
    def noise_cost(self) -> float:
        return 0.0

    @cached_property
    def score(self) -> float:
        return self.deviance + self.price

    def beyond(self) -> "Trial":
        """The problem of what this element, too, leaves."""
        own = marquardt.covariance_root(self.gram, blind=0.0).T @ self.jacobian
        rest = self.solution[1] - (own @ self.solution[1]) @ own
        others = Others(self.others.whitener, np.vstack([self.others.basis, own]), rest)
        return Trial(self.track, others=others)


def alone(row: Row, source: int) -> Trial:
    """The problem of one element. The others, and the noise filter, may follow it to first order.

    Near a unit root the filter is far from linear in its parameters. So each is tethered by a further error,
    which also takes up the pull of the likelihood's determinant.
    """
    count, residual = len(row.parameters), row.solution[1]
    noise, tether = np.arange(count - len(row.noise), count), np.sqrt(row.variance) / NOISE_REACH
    target = np.r_[residual, -(row.jacobian[noise] @ residual) / tether]
    own = np.zeros(0, dtype=int)
    if source in row.shapes:
        own = row.own_parameters(source)
        target[: len(residual)] += row.numerator(source) @ row.solution[2][row.linear_spans[source]]
    others = np.setdiff1d(np.arange(len(row.gram)), own)
    tethers = tether * (others[:, None] == noise)
    root = marquardt.covariance_root(row.gram[np.ix_(others, others)] + tethers @ tethers.T, blind=0.0)
    basis = root.T @ np.hstack([row.jacobian[others], tethers])
    return Trial(row.track, others=Others(row.whitener, basis, target - (basis @ target) @ basis))
