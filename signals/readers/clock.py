"""Finding a table's time columns, and reading them as one number a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.signals.readers.cells import Kind, folded, name_and_unit, spelled_number
from loopwright.signals.readers.dates import CLOCK, COMPACT, DAY, parse_stamps
from loopwright.signals.readers.table import Table, padded, spread

UNITS = {"ms": "ms|msec|millis|milliseconds?", "s": "s|secs?|seconds?", "min": "mins?|minutes?"}
UNITS |= {"h": "h|hrs?|hours?", "d": "d|days?"}
ANY_UNIT = "|".join(UNITS.values())
TIME_HEADING = re.compile(
    r"(elapsed|(elapsed|sample|local|utc|unix|run)?[ _]?(date[ _/]?)?time[ _]?(stamp)?|date|epoch|ts|t"
    rf"|zeit|datum|temps|tiempo|tempo|tijd|fecha)([ _/,]+(in )?({ANY_UNIT}|utc))?|seconds|minutes|hours"
)
SERIAL_OF_1970, LAST_SERIAL = 25569, 73050


@dataclass(frozen=True)
class Clock:
    """The `times` of the rows in `unit`, NaN where a row has none. If `dated`, they are seconds from 1970.

    With a `zone` they count in UTC; without, they are what the wall clock showed.
    """

    times: Array
    unit: str
    dated: bool = False
    zone: tzinfo | None = None


def time_columns(table: Table, taken: Sequence[int], dt: float | None) -> list[tuple[int, ...]]:
    """Each column, or pair of a date and a time of day, that times the rows."""
    free = [column for column in range(len(table.names)) if column not in taken]
    titled = [c for c in free if TIME_HEADING.fullmatch(folded(name_and_unit(table.names[c])[0]))]
    # A lone T is as often a temperature.
    titled = [c for c in titled if len(name_and_unit(table.names[c])[0]) > 2 or _is_monotonic(table, c)]
    stamped = [c for c in free if table.kinds[c] is Kind.TIME]
    if stamped:
        coded = [c for c in titled if c not in stamped and _is_coded_date(table, c)]
        dates = [c for c in sorted(stamped + coded) if _is_date_alone(table, c)]
        clocks = [c for c in stamped if any(CLOCK.fullmatch(_text(cell)) for cell in _cells(table, c))]
        pairs = [(d, min(clocks, key=lambda c: abs(c - d - 0.1))) for d in dates if clocks]
        whole = [c for c in stamped if c not in dates + clocks and len(set(_cells(table, c))) > 1]
        # Of neighbours, such as UTC and local time, the first serves.
        singles: list[tuple[int, ...]] = [(c,) for c in whole if c - 1 not in whole]
        if found := sorted([*pairs, *singles]):
            return found
        if clocks or not titled or titled == stamped:
            return [((clocks or stamped)[0],)]
        titled = [c for c in titled if c not in stamped] or titled
    if titled:
        headings = [folded(table.names[column]) for column in titled[:2]]
        if sorted(headings) == ["date", "time"]:
            return [tuple(titled[:2] if headings[0] == "date" else titled[1::-1])]
        return [(c,) for c in titled if table.names[c] == table.names[titled[0]]]
    if 0 in free and not any(table.names) and dt is None and _is_even(table, 0):
        return [(0,)]
    return []


def _cells(table: Table, column: int) -> list[str | float]:
    return [row[column] for row in table.sample if column < len(row) and str(row[column]).strip()]


def _text(cell: object) -> str:
    return str(cell).strip().removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _number(cell: str | float, decimal: str) -> float:
    number = spelled_number(cell, decimal) if isinstance(cell, str) else cell
    return np.nan if number is None else number


def _is_coded_date(table: Table, column: int) -> bool:
    return any(COMPACT.fullmatch(text) or _serial_date(text) for text in map(_text, _cells(table, column)))


def _serial_date(text: str) -> str:
    """The date that a spreadsheet means by this whole number, or a blank."""
    is_serial = len(text) == 5 and text.isdecimal() and SERIAL_OF_1970 < int(text) < LAST_SERIAL
    return str(np.datetime64(int(text) - SERIAL_OF_1970, "D")) if is_serial else ""


def _is_date_alone(table: Table, column: int) -> bool:
    texts = [re.sub(r"[T ]00:00:00$", "", _text(cell)) for cell in _cells(table, column)]
    return not any(":" in text or re.search(r"\d{8}\D?\d{4}", text) for text in texts)


def _rates(table: Table, column: int) -> Array:
    """How fast the column advances from row to row, between the rows of the sample."""
    cells = [padded(row, column + 1)[column] for row in table.sample]
    values = np.array([_number(cell, table.decimal) for cell in cells], dtype=float)
    known = np.abs(values) < 1e20
    return np.diff(values[known]) / np.diff(np.array(spread(len(table.numbers)))[known])


def _is_monotonic(table: Table, column: int) -> bool:
    rates = _rates(table, column)
    return bool(rates.any() and ((rates >= 0).all() or (rates <= 0).all()))


def _is_even(table: Table, column: int) -> bool:
    """Whether the column advances at one rate, as time does and no measurement."""
    rates = _rates(table, column)
    if len(rates) < 2 or not _is_monotonic(table, column):
        return False
    return bool(np.mean(np.abs(rates - np.median(rates)) < 0.1 * abs(np.median(rates))) >= 0.8)


def known_unit(text: str) -> str:
    """The unit of time that `text` spells, or a blank."""
    return next((unit for unit, spellings in UNITS.items() if re.fullmatch(spellings, folded(text))), "")


def read_clock(
    table: Table, cells: dict[int, pd.Series], order: str | None, time_unit: str | None, notes: list[str]
) -> Clock:
    """The clock in one column of `cells`, or in two that hold the date and the time of day."""
    first, *rest = cells
    label = " and ".join(map(table.label, cells))
    if not rest and cells[first].dtype.kind == "M":
        zone = cells[first].dt.tz
        seconds = (cells[first] - pd.Timestamp(0, tz=UTC if zone else None)).dt.total_seconds()
        notes.append(f"Times come from {label}.")
        return Clock(seconds.to_numpy(), "s", True, zone)
    coded = all(COMPACT.fullmatch(_text(cell)) for cell in _cells(table, first)[:5])
    if all(table.kinds[column] is Kind.NUMBER for column in cells) and not coded:
        numbers = sum(_numbers(column, table.decimal) for column in cells.values())
        clock, how = _counted_clock(table, first, np.asarray(numbers), time_unit)
    else:
        column = cells[first].astype(object).fillna("").tolist()
        texts = [cell.strip() if isinstance(cell, str) else _text(cell) for cell in column]
        if rest:
            days = [_serial_date(text) or re.sub(r"[T ]0?0:00(:00)?$", "", text) for text in texts]
            hours = map(_text, cells[rest[0]])
            texts = [f"{day} {hour}" if hour else "" for day, hour in zip(days, hours, strict=True)]
        clock, how = _written_clock(table, texts, order, notes)
    if np.isnan(clock.times).all():
        raise LoopwrightError(
            f"{label} holds no times that can be read, such as {_text(cells[first].iloc[0])[:40]!r}. "
            "Write them as 2025-01-31 14:00:00, name another column with time (--time), "
            "or give time 'none' and dt."
        )
    notes.append(f"Times come from {label}{how}.")
    return clock


def _numbers(column: pd.Series, decimal: str) -> Array:
    try:
        numbers = column.to_numpy(dtype=float) if decimal == "." else None
    except ValueError:
        numbers = None
    if numbers is None:
        numbers = np.array([_number(cell, decimal) for cell in column], dtype=float)
    return np.where(np.abs(numbers) < 1e20, numbers, np.nan)


def _counted_clock(table: Table, column: int, numbers: Array, time_unit: str | None) -> tuple[Clock, str]:
    name, bracketed = name_and_unit(folded(table.names[column]))
    stated = folded(table.units[column]) or bracketed.strip() or re.split(r"[ _/,]", name)[-1]
    unit = known_unit(stated)
    known = np.unique(numbers[np.isfinite(numbers)])
    if len(known) > 1 and name:
        middle, step = np.median(known), np.median(np.diff(known))
        for scale in (1, 1e3, 1e6, 1e9):
            if 6e8 < middle / scale < 4e9:
                return Clock(numbers / scale, "s", True, UTC), ", as Unix time"
        is_date = re.search("dat|stamp", name) and step <= 1
        if (
            SERIAL_OF_1970 < middle < LAST_SERIAL
            and not unit
            and (is_date or (step < 0.05 and not time_unit))
        ):
            seconds = np.round((numbers - SERIAL_OF_1970) * DAY, 3)
            return Clock(seconds, "s", True), ", as a spreadsheet's serial dates"
    unit = unit or time_unit or ""
    return Clock(
        numbers, unit
    ), f", as elapsed time in {unit or 'a unit that it does not state (--time-unit)'}"


def _written_clock(table: Table, texts: list[str], order: str | None, notes: list[str]) -> tuple[Clock, str]:
    which, distinct = pd.factorize(np.array(texts, dtype=object))
    stamps = parse_stamps(distinct.tolist(), order, lambda i: table.place(int(np.argmax(which == i))), notes)
    seconds, offsets = stamps.seconds[which], stamps.offsets[which]
    timed = np.isfinite(seconds)
    damaged = next((row for row in np.flatnonzero(~timed).tolist() if texts[row][:1].isdigit()), None)
    if damaged is not None and timed.any():
        raise LoopwrightError(
            f"{texts[damaged][:40]!r} ({table.place(damaged)}) is not a valid time. Mend or remove that row."
        )
    clock = Clock(seconds, "s", stamps.dated)
    if not stamps.dated:
        if timed.any() and seconds[timed].max() < DAY:
            seconds[timed] = np.unwrap(seconds[timed], period=DAY)
        return clock, ", as hours and minutes without a date"
    zoned = np.isfinite(offsets)
    if not zoned.any():
        return clock, ""
    if (timed & ~zoned).any():
        row = int(np.argmax(timed & ~zoned))
        raise LoopwrightError(
            f"{texts[row]!r} ({table.place(row)}) has no offset from UTC, and other rows have. "
            "Write all one way."
        )
    earliest = np.nanargmin(seconds - offsets)
    return replace(clock, times=seconds - offsets, zone=timezone(timedelta(seconds=offsets[earliest]))), ""
