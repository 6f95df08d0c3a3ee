"""Putting samples with their own times on one even grid."""

from dataclasses import dataclass

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.signals.readers.values import GOOD, MISSING, Codes

JITTER = 0.4
LONGEST_BRIDGE = 5


@dataclass(frozen=True)
class Grid:
    """`count` times, `dt` apart from `origin`."""

    origin: float
    dt: float
    count: int


@dataclass(frozen=True)
class Placement:
    """How rows become samples. Sample k is row `first[k]`, blended by `weights[k]` with the next row.

    With `last` it is instead the mean of the rows from `first[k]` up to `last[k]`. It has no value where it
    is `missing`. `how` is a sentence for the notes.
    """

    first: Indices
    missing: np.ndarray
    how: str
    weights: Array | None = None
    last: Indices | None = None

    def apply(self, values: Array, codes: Codes) -> tuple[Array, Codes]:
        placed, why = values[self.first], codes[self.first]
        if self.weights is not None:
            between = self.weights > 0
            following = self.first[between] + 1
            placed[between] += self.weights[between] * (values[following] - placed[between])
            why[between] = np.maximum(why[between], codes[following])
        if self.last is not None:
            good = codes == GOOD
            edges = np.column_stack([self.first, self.last]).ravel()
            totals = np.add.reduceat(np.append(np.where(good, values, 0.0), 0.0), edges)[::2]
            counts = np.add.reduceat(np.append(good, False).astype(int), edges)[::2]
            placed = totals / np.maximum(counts, 1)
            why[counts > 0] = GOOD
        why[self.missing] = MISSING
        return np.where(why == GOOD, placed, np.nan), why


def sampling_time(times: Array) -> float:
    """The spacing of sorted, distinct times: the roundest number that their jitter allows."""
    steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    exact = np.mean(np.abs(steps - usual) < 1e-4 * usual)
    if exact < 0.5:
        usual = float(steps[np.abs(steps - usual) < 0.75 * usual].mean())
    counts = np.round(steps / usual)
    mean = float(steps[counts > 0].sum() / counts.sum())
    jitter = np.abs(steps / usual - counts).max()
    # A logger that was restarted keeps its rate, but not its phase.
    estimates = [usual] if exact >= 0.9 and jitter > 0.25 else [mean, usual, float(steps.mean())]
    for estimate in estimates:
        for digits in range(1, 13):
            rounded = float(f"{estimate:.{digits}g}")
            stray = np.quantile(np.abs(_strays(times, rounded, _origin(times, rounded))), 0.95)
            if abs(rounded / estimate - 1) < 0.05 and stray <= min(JITTER, 3 * jitter + 1e-9):
                return rounded
    return float(f"{usual:.3g}")


def _strays(times: Array, dt: float, origin: float) -> Array:
    """How far each time is from the nearest point of the grid, in samples."""
    positions = (times - origin) / dt
    return positions - np.round(positions)


def _origin(times: Array, dt: float) -> float:
    """The point near the first time that centres the grid on all of them."""
    phase = np.exp(2j * np.pi * _strays(times, dt, times[0])).mean()
    if abs(phase) < 0.25:
        return float(times[0])
    centre = times[0] + dt * np.angle(phase) / (2 * np.pi)
    return float(centre + dt * np.median(_strays(times, dt, centre)))


def lay_grid(times: Array, dt: float, first: float, last: float, zero: float) -> Grid:
    """A grid from `first` to `last`, in step with `times`. If their jitter allows, it passes `zero`."""
    spacing = min(dt, sampling_time(times))
    origin = _origin(times, spacing)
    jitter = np.abs(_strays(times, spacing, origin)).max()
    rounder = origin - dt * float(_strays(np.array(origin), dt, zero))
    if abs(rounder - origin) <= spacing * min(0.15, 2 * jitter + 1e-9):
        origin = rounder
    origin -= dt * np.floor((origin - first + JITTER * spacing) / dt)
    return Grid(origin, dt, int((last - origin + JITTER * spacing) / dt) + 1)


def placement(times: Array, grid: Grid, *, is_input: bool, on_change: bool = False) -> Placement:
    """The way from rows at these sorted, distinct times to the grid.

    A tag that is logged `on_change` keeps its value until its next row, however late that comes.
    """
    positions, points = (times - grid.origin) / grid.dt, np.arange(grid.count)
    spacing = float(np.median(np.diff(positions))) if len(times) > 1 else np.inf
    nearest = np.searchsorted((positions[1:] + positions[:-1]) / 2, points)
    distance = np.abs(positions[nearest] - points)
    if spacing < 0.6 and not on_change:
        if not is_input:
            return Placement(nearest, distance > 0.5, "the row nearest to each sample")
        first, last = (np.searchsorted(positions, points + shift - spacing / 2) for shift in (0, 1))
        how = "the mean over each sampling interval"
        return Placement(np.minimum(first, len(times) - 1), first == last, how, last=last)
    strays = np.abs(positions - np.round(positions))
    if spacing < 1.5 and np.mean(strays <= JITTER) >= 0.9 and not on_change:
        missing = distance > 0.5
        moved = float(distance[~missing].max(initial=0.0))
        spare = len(times) - int(np.count_nonzero(np.diff(nearest[~missing], prepend=-1)))
        parts = [f"rows moved to the nearest sample, by up to {moved:.0%} of dt"] * (moved > 0.005)
        parts += [f"{spare:,} of the rows left out, as they fall between samples"] * (spare > 0)
        return Placement(nearest, missing, "; ".join(parts))
    # An input counts with the value that it has for most of the interval.
    before = np.searchsorted(positions, points + (0.499 if is_input else 1e-6), side="right") - 1
    first = np.maximum(before, 0)
    if is_input:
        stale = points - positions[first] > (np.inf if on_change else 1.5 * spacing + 0.5)
        return Placement(first, (before < 0) | stale, "held from one row to the next")
    gaps = np.append(np.diff(positions), np.inf)[first]
    since = points - positions[first]
    weights = np.where((since > 1e-6) & np.isfinite(gaps), since / gaps, 0.0)
    missing = (before < 0) | ((since > 1e-6) & (gaps > LONGEST_BRIDGE * max(spacing, 1)))
    # A row at the edge of a gap still serves the sample that it is nearest to.
    edge = missing & (distance <= 0.5)
    weights[missing] = 0.0
    return Placement(np.where(edge, nearest, first), missing & ~edge, "interpolated between rows", weights)
