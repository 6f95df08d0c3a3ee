"""Rows fitted for simulation, with no noise model.

A noise model puts most weight on the fastest changes. Where no low-order linear model is right, that can
spoil the slow response, which is what a controller needs. Under feedback these fits are biased.
"""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.fitting.arma import FARTHEST
from loopwright.solvers.identification.fitting.track import Track
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.row_search import Search, settled

FEWEST_INDEPENDENT = 25


def focus_of(track: Track) -> Array:
    """The noise model whose errors are deviations from the mean of about the last quarter of the record."""
    return np.array([FARTHEST, min(np.arctanh(np.exp(-4 / len(track.rows))), FARTHEST - 0.5)])


def refocused(row: Row, focus: Array | None = None) -> Row:
    """The same elements, refitted under the fixed noise model `focus`; by default, that of `focus_of`."""
    track = replace(row.track, focus=focus_of(row.track) if focus is None else focus)
    return _weighed(settled(_weighed(replace(row, noise=np.zeros(0), track=track)), 0.2))


def plain_row(search: Search, row: Row, focus: Array | None = None) -> Row:
    """The best row under a fixed noise model, starting from `row`."""
    problem, output = row.track.problem, row.track.output
    search = replace(
        search, ramp=any(shape.ramp for shape in row.shapes.values()) or problem.known.ramps[output]
    )
    if search.ramp and not problem.known.ramps[output] and row.track.count < 1000:
        search, row = replace(search, ramp=False), Row(replace(row.track, trend=problem.drift == "linear"))
    row = refocused(row, focus)
    for _ in range(3):
        before, row = row, _weighed(search.best(row))
        if row.track.independence < 1.5 * before.track.independence:
            break
    return row


def _weighed(row: Row) -> Row:
    """Correlated errors hold fewer samples than they number. Else any slow error would seem to need a pole."""
    track = row.track
    errors = row.solution[1][: len(track.y)][track.good]
    lengths = np.geomspace(1, max(len(errors) / FEWEST_INDEPENDENT, 1), 6).astype(int)
    sums = np.r_[0, errors.cumsum()]
    blur = max(np.mean((sums[n:] - sums[:-n]) ** 2) / n for n in lengths) / (np.mean(errors**2) + 1e-300)
    return replace(row, track=replace(track, independence=1 / max(blur, 1.0)))
