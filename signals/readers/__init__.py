"""Plant files. A format's module yields a `Table`, and `reading` turns any table into a dataset."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from loopwright.arrays import numbers, positive
from loopwright.errors import LoopwrightError
from loopwright.signals.dataset import Dataset

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["read_dataset"]


def read_dataset(
    path: str | os.PathLike[str] | pd.DataFrame,
    inputs: Sequence[str | int],
    outputs: Sequence[str | int],
    dt: float | None = None,
    *,
    time: str | int | Sequence[str | int] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    bad_values: Sequence[float] = (-9999.0,),
) -> Dataset:
    """The `inputs` and `outputs` in the file at `path`, evenly sampled and oldest first.

    The file is CSV or another text table, .xlsx, Parquet or DMC .clc, gzipped or not; a DataFrame serves too.
    Channels are tags, or column numbers from 1. Only what the file flags or lacks is marked bad. The
    dataset's `notes` say how the file was read. The other arguments settle what a file leaves open:

    - `dt`: the sampling time. A file with times is resampled to it; one without takes it as it is.
    - `time`: the time column, or the date and time columns; "none" takes the rows as they stand.
    - `time_unit`: ms, s, min, h or d, for the dataset and `dt`. Timestamps give s by default.
    - `date_order`: "dmy", "mdy" or "ymd".
    - `timezone`: the zone of the timestamps, such as "Europe/Berlin".
    - `decimal`: "." or ",".
    - `encoding`: the code page of a file that is neither Unicode nor Windows-1252.
    - `sheet`: the name of a workbook's sheet.
    - `bad_values`: numbers that stand for a bad sample.
    """
    import pandas as pd

    from loopwright.signals.readers.clock import known_unit
    from loopwright.signals.readers.reading import Reading

    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        raise LoopwrightError(f"path must be a file's path or a DataFrame, not {path!r:.60}.")
    if time_unit and not known_unit(time_unit):
        raise LoopwrightError(f"time_unit must be ms, s, min, h or d, not {time_unit!r}.")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise LoopwrightError(f"date_order must be dmy, mdy or ymd, not {date_order!r}.")
    if decimal not in (None, ".", ","):
        raise LoopwrightError(f"decimal must be '.' or ',', not {decimal!r}.")
    times = None if time is None else _columns(time, "time")
    if times is not None and len(times) > 2:
        raise LoopwrightError("time must be one column, or two: the date, then the time of day.")
    reading = Reading(
        _columns(inputs, "inputs"),
        _columns(outputs, "outputs"),
        None if dt is None else positive(dt, "dt"),
        [] if times == ["none"] else times,
        known_unit(time_unit) if time_unit else None,
        date_order,
        timezone,
        decimal,
        encoding,
        sheet,
        numbers(bad_values, "bad_values").ravel(),
    )
    try:
        return reading.dataset(path)
    except LoopwrightError as error:
        name = "the DataFrame" if isinstance(path, pd.DataFrame) else os.fspath(path)
        raise LoopwrightError(f"Cannot read {name}. {error}") from error.__cause__


def _columns(given: Any, what: str) -> list[str | int]:
    entries = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    if not entries or not all(isinstance(entry, str | Integral) and entry != "" for entry in entries):
        raise LoopwrightError(
            f"{what} must be one or more tags, or column numbers from 1, not {given!r:.60}."
        )
    return [str(entry) if isinstance(entry, str) else int(entry) for entry in entries]
