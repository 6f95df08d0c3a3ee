"""Stretches of a dataset, given by time."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from numbers import Real
from typing import Any

from loopwright.errors import LoopwrightError, suggestion
from loopwright.signals.dataset import SECONDS, Dataset

Slice = str | Sequence[Any]
FORM = "Write it as FROM..TO or TAG=FROM..TO, such as '2025-01-31 08:00..2025-01-31 09:30' or '120..180'."


def locate(data: Dataset, given: Slice) -> tuple[str | None, int, int]:
    """The channel (None for all), and the start and stop among the samples. Both ends belong to a slice."""
    if isinstance(given, str):
        tag, _, times = given.rpartition("=")
        parts = [tag.strip() or None, *times.split("..")]
    else:
        parts = list(given) if isinstance(given, Sequence) else []
        parts = [None, *parts] if len(parts) == 2 else parts
    if len(parts) != 3:
        raise LoopwrightError(f"Cannot read the slice {given!r}. {FORM}")
    first, last = _position(data, parts[1], -math.inf), _position(data, parts[2], math.inf)
    if first > last:
        raise LoopwrightError(f"The slice {given!r} ends before it starts. Swap its times.")
    start = math.ceil(min(max(first - 1e-6, 0), len(data)))
    stop = math.floor(max(min(last + 1e-6, len(data) - 1), -1)) + 1
    return None if parts[0] is None else channel_called(data, parts[0]), start, stop


def channel_called(data: Dataset, name: str) -> str:
    """The dataset's own spelling of a channel's name."""
    names = [*data.inputs, *data.outputs]
    found = [known for known in names if known.casefold() == str(name).strip().casefold()]
    if not found:
        raise LoopwrightError(f"The data have no channel {name!r}. {suggestion(str(name), names)}")
    return name if name in found else found[0]


def extent(data: Dataset) -> str:
    """The times that the dataset covers, as a slice would give them."""
    if data.start_time is not None:
        return f"{data.start_time} to {data.timestamp(len(data) - 1)}"
    return f"0 to {(len(data) - 1) * data.dt:g} {data.time_unit}".strip()


def _position(data: Dataset, moment: Any, open_end: float) -> float:
    """A time in samples from the first."""
    if isinstance(moment, str):
        moment = _parsed(moment.strip(), data.time_unit)
    if moment is None:
        return open_end
    if isinstance(moment, Real) and not math.isnan(moment):
        return float(moment) / data.dt
    if not isinstance(moment, date):
        raise LoopwrightError(f"{moment!r} is not a time. {FORM}")
    if data.start_time is None:
        raise LoopwrightError(
            f"The data have no timestamps to match {moment}. Give times from {extent(data)}."
        )
    stamp = moment if isinstance(moment, datetime) else datetime(moment.year, moment.month, moment.day)
    start = data.start_time
    if start.tzinfo is not None:
        stamp, start = (
            stamp.replace(tzinfo=stamp.tzinfo or start.tzinfo).astimezone(UTC),
            start.astimezone(UTC),
        )
    elif stamp.tzinfo is not None:
        raise LoopwrightError(f"The data's timestamps have no time zone. Leave the offset out of {moment}.")
    return (stamp - start).total_seconds() / SECONDS.get(data.time_unit, 1.0) / data.dt


def duration(text: str, time_unit: str) -> float | None:
    """A number, with a unit or without, as a time in `time_unit`. None if the text is something else."""
    elapsed = re.fullmatch(rf"([\d.e+-]+) ?({'|'.join(SECONDS)})?", text.strip())
    try:
        number = float(elapsed[1]) if elapsed else None
    except ValueError:
        return None
    if elapsed is None or number is None or not elapsed[2]:
        return number
    if time_unit not in SECONDS:
        raise LoopwrightError(
            f"The data's time has no unit. Give {text!r} as a plain number, or give time_unit."
        )
    return number * SECONDS[elapsed[2]] / SECONDS[time_unit]


def _parsed(text: str, time_unit: str) -> float | datetime | None:
    elapsed = duration(text, time_unit)
    try:
        return datetime.fromisoformat(text) if text and elapsed is None else elapsed
    except ValueError:
        raise LoopwrightError(f"{text!r} is not a time. {FORM}") from None
