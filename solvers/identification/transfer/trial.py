"""One element, fitted with the rest of its row held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.fitting import marquardt
from loopwright.solvers.identification.fitting.track import Whitener
from loopwright.solvers.identification.transfer.miso import Row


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
        return white - (white @ basis.T) @ basis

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
    """The problem of one element. The others, and the noise filter, may follow it to first order."""
    own = row.own_parameters(source) if source in row.shapes else np.zeros(0, dtype=int)
    others = np.setdiff1d(np.arange(len(row.gram)), own)
    basis = marquardt.covariance_root(row.gram[np.ix_(others, others)], blind=0.0).T @ row.jacobian[others]
    target = row.solution[1]
    if source in row.shapes:
        target = target + row.numerator(source) @ row.solution[2][row.linear_spans[source]]
    return Trial(row.track, others=Others(row.whitener, basis, target - (basis @ target) @ basis))
