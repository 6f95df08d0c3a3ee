"""Writing a dataset as a historian exports it."""

from __future__ import annotations

import os
from dataclasses import replace
from datetime import datetime

from loopwright.signals.dataset import SECONDS, Dataset
from loopwright.tables import write_table

ASSUMED_START = datetime(2025, 1, 6, 8)


def write_historian_csv(data: Dataset, path: str | os.PathLike[str]) -> None:
    """Write a dataset as CSV: a row of tags, a row of any units, then a timestamp and values a row.

    Bad samples read `Bad`. Data without a `start_time` begin at 08:00 on 6 January 2025, or get elapsed time
    if they have no known time unit either. `read_dataset` reads the file back.

    Args:
        data: The dataset.
        path: The file to write.
    """
    stamped = data.time_unit in SECONDS or data.start_time is not None
    frame = replace(data, start_time=data.start_time or ASSUMED_START if stamped else None).to_frame()
    if frame.isna().to_numpy().any():
        frame = frame.astype(object).where(frame.notna(), "Bad")
    frame.insert(0, "Timestamp" if stamped else "Time", frame.index, allow_duplicates=True)
    units = ["", *data.input_units, *data.output_units]
    write_table(frame, path, subheadings=[units] if any(units) else [])
