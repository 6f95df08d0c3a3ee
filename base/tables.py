"""Writing CSV tables that are safe to open in a spreadsheet."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from loopwright.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe stands before it.
FORMULA = re.compile(r"['\s]*[=+\-@]")


def as_text(cell: Any) -> Any:
    """The cell, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def as_written(cell: str) -> str:
    """The text that `as_text` was given."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def write_table(
    frame: "pd.DataFrame", path: str | os.PathLike[str], *, subheadings: Iterable[Sequence[str]] = ()
) -> None:
    """Write the columns of `frame`, without its index, to the CSV file `path`, whole or not at all.

    `subheadings` are further header rows, such as units. Numbers keep every digit.
    """
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, kind in enumerate(safe.dtypes):
        if kind.kind not in "biufmM":
            safe[position] = safe[position].map(as_text)
    headings = [[as_text(str(cell)) for cell in row] for row in (frame.columns, *subheadings)]
    # Excel reads a file as UTF-8 only behind a byte-order mark, which other programs dislike.
    encoding = "utf-8" if all(cell.isascii() for row in headings for cell in row) else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file).writerows(headings)
        safe.to_csv(file, header=False, index=False, lineterminator="\r\n")
