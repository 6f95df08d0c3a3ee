"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from loopwright.errors import LoopwrightError, suggestion
from loopwright.signals.readers import source
from loopwright.signals.readers.cells import Kind, folded, kind_of
from loopwright.signals.readers.table import (
    LONGEST_PREAMBLE,
    Row,
    Table,
    column_kinds,
    counted,
    data_rows,
    decimal_sign,
    filled_width,
    headings,
    matches,
    padded,
    spread,
)


def workbook_table(
    content: bytes, sheet: str | None, wanted: Sequence[str], decimal: str | None, notes: list[str]
) -> Table:
    """The table on the named `sheet`, or on the first that holds the `wanted` tags."""
    try:
        numbered = _sheet_rows(content, sheet, wanted, notes)
    except LoopwrightError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise LoopwrightError(f"It is not a whole .xlsx workbook ({error}). Save it again.") from error
    rows = list(numbered.values())
    width = max(map(len, rows), default=0)
    source.require_within(width * len(rows), source.MOST_VALUES, "cells")
    kinds = column_kinds([rows[i] for i in spread(len(rows))], width)
    start, stop = data_rows(rows.__getitem__, len(rows), kinds, wanted)
    names, units = headings(rows[:start], kinds, wanted, notes)
    if stop < len(rows):
        notes.append(f"Passed over {counted(len(rows) - stop, 'row')} below the data.")
    numbers, body = np.array(list(numbered)[start:stop]), [padded(row, width) for row in rows[start:stop]]
    if blank := numbers[-1] - numbers[0] + 1 - len(numbers):
        notes.append(f"Passed over {counted(blank, 'blank row')} among the data.")
    sample, frame = [body[i] for i in spread(len(body))], pd.DataFrame(body, dtype=object)
    sign = decimal or decimal_sign(sample, kinds)
    return Table(
        names, units, column_kinds(sample, width), sample, numbers, lambda *_: iter([frame]), sign, "row"
    )


def _sheet_rows(content: bytes, name: str | None, wanted: Sequence[str], notes: list[str]) -> dict[int, Row]:
    from openpyxl import load_workbook

    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    source.require_within(
        sum(member.file_size for member in members), source.LARGEST_FILE, "bytes when unpacked"
    )
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise LoopwrightError(
            "It is a zip archive, not an .xlsx workbook. Unpack it, or save it as CSV or .xlsx."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
        sheets = load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        ).worksheets

        def promise(sheet: Any) -> tuple[int, bool]:
            opening = [row for _, row in islice(_rows(sheet), LONGEST_PREAMBLE)]
            numeric = sum(any(kind_of(cell) is Kind.NUMBER for cell in row) for row in opening)
            return matches([cell for row in opening for cell in row], wanted) * (numeric > 1), numeric > 4

        titles = [sheet.title for sheet in sheets]
        chosen = [sheet for sheet in sheets if name is None or folded(sheet.title) == folded(name)]
        if not chosen:
            raise LoopwrightError(f"It has no sheet {name!r}. {suggestion(str(name), titles)}")
        sheet = max(chosen, key=promise)
        if len(chosen) > 1:
            notes.append(
                f"Of {len(sheets)} sheets, {sheet.title!r} was read; sheet (--sheet) chooses another."
            )
        return dict(_rows(sheet))


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    """The rows that are not blank, with their numbers."""
    sheet.reset_dimensions()  # Some exporters state a wrong size, and openpyxl would stop there.
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        source.require_within(cells, source.MOST_VALUES, "cells")
        source.require_within(number, source.MOST_ROWS, "rows")
        row = [_plain(value) for value in values]
        if width := filled_width(row):
            yield number, row[:width]


def _plain(value: Any) -> Any:
    """A cell as a number or text."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else value
