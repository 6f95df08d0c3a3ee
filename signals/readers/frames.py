"""DataFrames and Parquet files."""

import io
from typing import Any

import numpy as np
import pandas as pd

from loopwright.errors import LoopwrightError
from loopwright.signals.readers import source
from loopwright.signals.readers.table import Table, column_kinds, decimal_sign, spread


def frame_table(frame: pd.DataFrame, decimal: str | None) -> Table:
    """The frame's columns, then its index if that is named or holds times."""
    if frame.empty:
        raise LoopwrightError("It has no rows of numbers. Check that the export holds data.")
    levels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    names = ["" if isinstance(frame.columns, pd.RangeIndex) else str(label[0]).strip() for label in levels]
    units = [str(label[-1]) if len(label) > 1 else "" for label in levels]
    columns = [frame.iloc[:, position].reset_index(drop=True) for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None or index.dtype.kind not in "iu":
            names.append("time" if name is None and index.dtype.kind in "fmM" else str(name or ""))
            units.append("")
            columns.append(pd.Series(index))
    for position, column in enumerate(columns):
        if column.dtype.kind == "m":
            columns[position], units[position] = column.dt.total_seconds(), "s"
        elif column.dtype.kind in "iufb":
            columns[position] = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
        elif column.dtype.kind != "M":
            columns[position] = column.astype(object).map(_plain).astype(object)
    plain = pd.DataFrame(dict(enumerate(columns)))
    sample = [list(map(_plain, row)) for row in plain.iloc[spread(len(plain))].astype(object).to_numpy()]
    kinds = column_kinds(sample, len(names))
    numbers, sign = np.arange(1, len(plain) + 1), decimal or decimal_sign(sample, kinds)
    return Table(names, units, kinds, sample, numbers, lambda *_: iter([plain]), sign, "row")


def _plain(value: Any) -> Any:
    """A cell as a number or text."""
    if pd.isna(value) is True:
        return ""
    return value if isinstance(value, int | float | str) else str(value)


def parquet_frame(content: bytes) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise LoopwrightError('Parquet needs an extra: pip install "loopwright[parquet]".') from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        stated = file.metadata
        unpacked = sum(stated.row_group(group).total_byte_size for group in range(stated.num_row_groups))
        source.require_within(stated.num_rows, source.MOST_ROWS, "rows")
        source.require_within(stated.num_rows * stated.num_columns, source.MOST_VALUES, "values")
        source.require_within(unpacked, source.LARGEST_FILE, "bytes when unpacked")
        return file.read().to_pandas()
    except LoopwrightError:
        raise
    except (ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise LoopwrightError(f"It is not a whole Parquet file ({error}). Export it again.") from error
