"""One output as a regression sees it: its measured samples, its baselines, and the whitening of its noise."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.identification.fitting.arma import kalman_filter
from loopwright.solvers.identification.record.problem import Problem

# The prior deviation of an offset or a trend, in deviations of the output.
BASELINE = 10.0
MOST_TRANSIENTS = 48


@dataclass(frozen=True, eq=False)
class Track:
    """The `output` of a `problem`. Its noise moves on once for each of `rows`: all, or an analyser's updates.

    With `trend`, each experiment has a slope as well as an offset. What inputs did before a segment began
    leaves a mix of the `transients` in it, each with a weight like the noise's. An experiment that `rests`
    at its start has none. Where `values` are given, they stand in for the output's own. The samples
    at `spikes` are left out.

    A `focus` is a fixed noise model, in place of a fitted one. The errors then stay correlated, and the share
    `independence` of them count as samples.
    """

    problem: Problem
    output: int
    trend: bool = False
    transients: Array = field(default_factory=lambda: np.zeros((0, 0)))
    rests: bool = False
    values: Array | None = None
    focus: Array | None = None
    independence: float = 1.0
    spikes: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @cached_property
    def rows(self) -> Indices:
        return self.problem.measured_rows(self.output)

    def picked(self, columns: Array) -> Array:
        """The track's samples of `columns`, whose last axis is the record's."""
        return columns if len(self.rows) == columns.shape[-1] else columns.take(self.rows, axis=-1)

    @cached_property
    def good(self) -> np.ndarray:
        good = np.isfinite(self.picked(self.problem.y[:, self.output]))
        good[self.spikes] = False
        return good

    @cached_property
    def count(self) -> float:
        return max(self.independence * self.good.sum(), 1.0)

    @cached_property
    def y(self) -> Array:
        return np.nan_to_num(
            self.picked(self.problem.y[:, self.output]) if self.values is None else self.values
        )

    def carrying(self, values: Array) -> "Track":
        return replace(self, values=values)

    @cached_property
    def bounds(self) -> Indices:
        return np.searchsorted(self.rows, self.problem.bounds)

    @cached_property
    def baselines(self) -> Array:
        return np.ascontiguousarray(self.picked(self.problem.baselines(slopes=self.trend).T))

    @cached_property
    def starts(self) -> list[tuple[int, int, Array]]:
        """For each segment that begins with a transient: its first and last sample of that, and the shapes."""
        found = []
        for origin, (first, stop) in zip(self.problem.bounds, pairwise(self.bounds.tolist()), strict=False):
            ages = self.rows[first:stop] - origin
            ages = ages[ages < self.transients.shape[1]]
            if len(ages) and len(self.transients) and not (self.rests and self.problem.time[origin] == 0):
                found.append((first, first + len(ages), self.transients.take(ages, axis=1)))
        return found

    def after(self, steps: dict[int, Array], ramp: bool, noise: float) -> "Track":
        """The track with the transients of these step responses, by input, down to the size of the `noise`.

        Before the record, each input is taken to have moved as much and as often as it does within it.
        """
        shapes = [_transients(response, self.problem.u[:, j], ramp) for j, response in steps.items()]
        length = min(map(len, steps.values()), default=0) // 2
        if ramp and len(self.bounds) > 2:
            shapes.append(np.full((1, length), BASELINE))
        stacked = np.vstack([np.zeros((0, length)), *shapes]) / noise
        stacked = stacked[
            :, : np.flatnonzero(np.abs(stacked).max(axis=0, initial=0) > 0.01).max(initial=-1) + 1
        ]
        if not stacked.size:
            return replace(self, transients=np.zeros((0, 0)))
        _, sizes, directions = np.linalg.svd(stacked, full_matrices=False)
        kept = min(int((sizes > 0.3).sum()), MOST_TRANSIENTS)
        return replace(self, transients=sizes[:kept, None] * directions[:kept])


def _transients(steps: Array, u: Array, ramp: bool) -> Array:
    """What is still to come, in the first half of `steps`, of moves at a spread of times in the past."""
    length, slope = len(steps) // 2, steps[-1] - steps[-2]
    rest = steps - steps[-1] - ramp * slope * np.arange(1 - len(steps), 1)
    dead = min(int(np.argmax(steps != 0)) + 4, length)
    ages = np.unique(
        np.r_[np.linspace(0, dead, min(dead + 1, 16)), np.geomspace(dead, length, 8)].astype(int)
    )
    sizes = np.sqrt(np.minimum(np.mean(np.diff(u) ** 2) * np.diff(ages, prepend=-length), 2.0))
    return sizes[:, None] * np.array([rest[age : age + length] for age in ages])


class Whitener:
    """Turns columns on a track into ones whose least squares is the likelihood under the ARMA `noise`.

    The transients are regressed out, and their weights follow the samples as further errors.
    """

    def __init__(self, track: Track, noise: Array) -> None:
        self.track, self.filter = (
            track,
            kalman_filter(noise if track.focus is None else track.focus, track.good, track.bounds),
        )
        self.starts, self.transient_cost = [], 0.0
        for first, stop, shapes in track.starts:
            white = self.filter.between(first, stop).whitened(shapes)
            gram = white @ white.T
            values, vectors = np.linalg.eigh(gram + np.diag(1 + 1e-14 * gram.diagonal()))
            values = np.maximum(values, 1.0)
            self.starts.append((slice(first, stop), white, white.T @ (vectors / values) @ vectors.T))
            self.transient_cost += float(np.log(values).sum())

    def __call__(self, columns: Array) -> Array:
        count, end = len(self.track.transients), columns.shape[1]
        white = self.filter.whitened(columns, count * len(self.starts))
        for rows, shapes, solver in self.starts:
            white[:, end : end + count] = weights = white[:, rows] @ solver
            white[:, rows] -= weights @ shapes
            end += count
        return white

    def transient(self, residual: Array) -> Array:
        """The starting transients that go with a whitened `residual`, on the track."""
        total, starts = np.zeros(len(self.track.y)), self.track.starts
        weights = residual[len(total) :].reshape(len(starts), len(self.track.transients))
        for (first, stop, shapes), weight in zip(starts, weights, strict=True):
            total[first:stop] = weight @ shapes
        return total
