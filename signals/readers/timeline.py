"""Putting rows in order of time, and channels on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.errors import LoopwrightError
from loopwright.signals.dataset import SECONDS
from loopwright.signals.readers import source
from loopwright.signals.readers.clock import Clock
from loopwright.signals.readers.grid import Grid, Placement, lay_grid, placement, sampling_time
from loopwright.signals.readers.table import Table, counted
from loopwright.signals.readers.values import Codes
from loopwright.signals.readers.zones import as_datetime, require_no_clock_change, to_utc

LONG_HOLD = 10


@dataclass(frozen=True, eq=False)
class Timeline:
    """The table's `rows` in order of time, one for each time, and the `clock` of those rows."""

    rows: Indices
    clock: Clock


@dataclass(frozen=True, eq=False)
class Channel:
    """A tag's `values` and their `codes`, by row of the table, and the `timeline` of its own rows."""

    name: str
    unit: str
    is_input: bool
    values: Array
    codes: Codes
    timeline: Timeline | None


def timeline(
    table: Table, clock: Clock, rows: Indices, values: Sequence[Array], zone: tzinfo | None, notes: list[str]
) -> Timeline:
    """Order these rows by their clock. Of rows with one time, the last logged counts."""
    untimed = rows[np.isnan(clock.times[rows])]
    lost = untimed[np.any([np.isfinite(column[untimed]) for column in values], axis=0)]
    if len(lost) > max(len(rows) / 10, 2) or len(untimed) == len(rows):
        raise LoopwrightError(
            f"It has {counted(len(untimed), 'row')} without a time, first {table.place(untimed[0])}. "
            "Fill them in, or give time (--time) as 'none' with dt."
        )
    if len(lost):
        notes.append(f"Left out {counted(len(lost), 'row')} without a time, first {table.place(lost[0])}.")
    rows = rows[np.isfinite(clock.times[rows])]
    steps = np.diff(clock.times[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
        notes.append("The newest row came first, so the rows were reversed.")
    times = clock.times[rows]
    if clock.dated and not (np.abs(times) < 1e10).all():
        raise LoopwrightError(
            f"The time on {table.place(rows[np.argmax(np.abs(times))])} is not a date. Mend it."
        )
    if clock.dated and clock.zone is None:
        if zone is None:
            require_no_clock_change(times)
        else:
            times = to_utc(times, zone, lambda index: table.place(rows[index]))
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        notes.append(
            f"Rows were out of order, first at {table.place(rows[back[0] + 1])}, and were sorted by time."
        )
    order = np.argsort(times, kind="stable")
    rows, times = rows[order], times[order]
    repeated = np.flatnonzero(np.diff(times) == 0)
    if len(repeated):
        earlier, later = rows[repeated], rows[repeated + 1]
        differing = np.any([np.abs(column[earlier] - column[later]) > 0 for column in values], axis=0).sum()
        if differing > max(len(rows) / 5, 2):
            raise LoopwrightError(
                f"{differing:,} rows repeat an earlier time with other values, "
                f"first {table.place(later[0])}. If the times lost their seconds, "
                "give time (--time) as 'none' with dt. If the file holds several tests, save one a file. "
                "If it has a row for each tag, ask for the tags by name."
            )
        notes.append(
            f"A time stands again in {counted(len(repeated), 'row')} ({differing:,} with other values), "
            f"first {table.place(later[0])}; the last row for each time was kept."
        )
    zone = (zone or clock.zone) if clock.dated else None
    return Timeline(np.delete(rows, repeated), replace(clock, times=np.delete(times, repeated), zone=zone))


def with_opening_step(
    line: Timeline, clock: Clock, inputs: Sequence[Array], outputs: Sequence[Array], notes: list[str]
) -> Timeline:
    """Keep a step that is logged as two rows at the first time, where no earlier row has the old input."""
    kept, times = line.rows[0], line.clock.times
    twins = np.flatnonzero(clock.times == clock.times[kept])
    before = twins[np.argmax(np.abs(twins - kept))]
    stepped = any(abs(column[before] - column[kept]) > 0 for column in inputs)
    if len(times) < 2 or not stepped or any(column[before] != column[kept] for column in outputs):
        return line
    notes.append("An input steps at the first time, so the row before the step was put one sample earlier.")
    times = np.append(times[0] - sampling_time(times - times[0]), times)
    return Timeline(np.append(before, line.rows), replace(line.clock, times=times))


@dataclass(frozen=True, eq=False)
class Samples:
    """The channels' `names` and `units`, and their `values` and `codes`, `dt` apart from `start_time`."""

    names: list[str]
    units: list[str]
    values: list[Array]
    codes: list[Codes]
    dt: float
    time_unit: str
    start_time: datetime | None = None


def evenly_sampled(
    table: Table, channels: Sequence[Channel], dt: float | None, time_unit: str | None, notes: list[str]
) -> Samples:
    """The channels on one grid, which is `dt` apart or else follows the tag with the most rows."""
    lines = {channel.timeline: channel.timeline.clock for channel in channels if channel.timeline}
    names, units = [channel.name for channel in channels], [channel.unit for channel in channels]
    if not lines:
        notes.append(
            f"No column gives the time, so rows are taken as {dt or 1:g} apart{'' if dt else ' (--dt)'}."
        )
        values = [np.where(channel.codes == 0, channel.values, np.nan) for channel in channels]
        return Samples(
            names, units, values, [channel.codes for channel in channels], dt or 1.0, time_unit or ""
        )
    fullest = max(lines, key=lambda line: len(line.rows))
    clock, unit = fullest.clock, time_unit or fullest.clock.unit
    if len(fullest.rows) < 2:
        raise LoopwrightError("All its rows have one time. Export a longer record, or check time (--time).")
    scale = 1.0 if unit == clock.unit else SECONDS[unit] / SECONDS[clock.unit]
    zero = clock.times[0]
    # Seconds from 1970 are good to a microsecond, so finer digits are rounding.
    times = {line: np.round(c.times - zero, 6) if c.dated else c.times - zero for line, c in lines.items()}
    own = sampling_time(times[fullest])
    step = own if dt is None else dt * scale
    if (
        step < own / 1.5
        and len(lines) == 1
        and np.mean(np.abs(np.diff(times[fullest]) / own - 1) < 0.4) > 0.8
    ):
        raise LoopwrightError(
            f"Its rows are {f'{own / scale:g} {unit}'.strip()} apart, so dt = {dt:g} would invent samples. "
            "Leave dt out, or give time_unit (--time-unit) for the unit that you meant."
        )
    first, last = min(t[0] for t in times.values()), max(t[-1] for t in times.values())
    _require_compact(table, times, (last - first) / step, len(channels))
    grid = lay_grid(times[fullest], step, first, last, -(zero % step))
    placed = _placed(channels, times, grid, notes)
    start = zero + grid.origin
    if not clock.dated and abs(start) > step * 1e-6:
        notes.append(f"Time is counted from the first sample, which is at {start / scale:g} in the file.")
    start_time = as_datetime(start, clock.zone) if clock.dated else None
    values, codes = map(list, zip(*placed, strict=True))
    return Samples(names, units, values, codes, dt or step / scale, unit, start_time)


def _require_compact(table: Table, times: dict[Timeline, Array], samples: float, channels: int) -> None:
    """Refuse a grid that would be nearly all gap, as one mistyped year makes it."""
    rows = sum(map(len, times.values()))
    if samples > max(20 * rows, 500_000):
        line = max(times, key=lambda line: np.diff(times[line]).max(initial=0.0))
        gap = int(np.argmax(np.diff(times[line])))
        raise LoopwrightError(
            f"Its {rows:,} rows would spread over {samples:,.0f} samples. "
            f"The longest gap is from {table.place(line.rows[gap])} to {table.place(line.rows[gap + 1])}. "
            "Mend that time, save each test in its own file, or give a longer dt."
        )
    source.require_within(samples * channels, source.MOST_VALUES, "values")


def _placed(
    channels: Sequence[Channel], times: dict[Timeline, Array], grid: Grid, notes: list[str]
) -> list[tuple[Array, Codes]]:
    ways: dict[tuple[Timeline, bool, bool], Placement] = {}
    treated: dict[str, list[str]] = {}
    placed = []
    for channel in channels:
        line = channel.timeline
        assert line is not None
        values = channel.values[line.rows]
        on_change = len(times) > 1 and channel.is_input and _is_logged_on_change(times[line], values, grid)
        key = line, channel.is_input, on_change
        if key not in ways:
            ways[key] = placement(times[line], grid, is_input=channel.is_input, on_change=on_change)
        treated.setdefault(ways[key].how, []).append(channel.name)
        placed.append(ways[key].apply(values, channel.codes[line.rows]))
    for how, names in treated.items():
        if how:
            notes.append(f"{'All tags' if len(names) == len(channels) else ', '.join(names)}: {how}.")
    return placed


def _is_logged_on_change(times: Array, values: Array, grid: Grid) -> bool:
    """Whether rows come at uneven times, as a setpoint's do, or each of a few brings a new value."""
    if len(times) < 3:
        return True
    steps = np.diff(times)
    uneven = np.mean(np.abs(steps / np.median(steps) - 1) < 0.4) < 0.8
    return bool(uneven or (np.diff(values).all() and np.median(steps) > LONG_HOLD * grid.dt))
