"""The samples at which a logged output really was measured.

An analyser holds its value between updates, and a historian draws straight lines between the samples that
it keeps. The rest are copies. Taken as measurements, they bend the fit and make it look far surer than it is.
"""

from dataclasses import dataclass

import numpy as np

from loopwright.arrays import Array, Indices

# Scaled values closer than this are the same value.
SAME = 1e-5
FEWEST = 12


@dataclass(frozen=True, eq=False)
class Updates:
    """The `rows` that are measurements, about `period` samples apart, and the `kind` of what lies between.

    A held value that changes only by a `deadband` or more is out of date by up to that much.
    """

    rows: Indices
    period: float
    kind: str
    deadband: float = 0.0


def updates_of(y: Array) -> Updates | None:
    """None for an output that is measured at most samples."""
    good = np.flatnonzero(np.isfinite(y))
    steps = np.abs(np.diff(y[good]))
    changes = good[1:][steps > SAME]
    if len(changes) < FEWEST:
        return None
    # Rounding in a file bends a straight line by up to two units of the last digit.
    levels = np.diff(np.unique(y[good]))
    rounding = max(2.1 * levels[levels > SAME].min(initial=1.0), SAME)
    bends = np.abs(np.diff(y, 2))
    corners = 1 + np.flatnonzero(bends > rounding)
    is_clear = len(corners) >= FEWEST and np.median(bends[corners - 1]) > 4 * rounding
    # A jump makes two corners side by side. Stored values leave some corners that stand alone.
    is_clear = is_clear and np.mean(np.minimum(np.diff(corners)[1:], np.diff(corners)[:-1]) > 1) > 0.05
    for kind, rows in (("missing", good), ("held", changes), ("interpolated", corners[: is_clear * len(y)])):
        gaps = np.diff(rows)
        if len(gaps) and np.mean(gaps > 1) > (0.3 if kind == "interpolated" else 0.6):
            period = float(gaps[gaps < 1.75 * np.median(gaps)].mean())
            deadband = float(np.quantile(steps[steps > SAME], 0.02)) * (kind == "held")
            return Updates(
                _filled(np.unique(np.r_[good[0], rows, good[-1]]), period)[:-1], period, kind, deadband
            )
    return None


def _filled(rows: Indices, period: float) -> Indices:
    """A long gap hides updates that changed nothing, or that were lost."""
    counts = np.maximum(np.round(np.diff(rows) / period), 1).cumsum()
    return np.round(np.interp(np.arange(counts[-1] + 1), np.r_[0, counts], rows)).astype(np.int64)
