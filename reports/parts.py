"""What a report is made of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from loopwright.errors import LoopwrightError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Claim:
    """A `claim`, what was `published` about it, what the run `measured`, and whether it `holds`.

    `published` and `measured` are numbers or short texts with units. Compute `holds` from the run.
    """

    claim: str
    published: str | float
    measured: str | float
    holds: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))


@dataclass(frozen=True)
class Table:
    """`rows` of texts and numbers under `columns`, with a `title` above and a `note` below.

    Numbers are shown to four figures, and stored whole in the summary. Put units in the column names.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    _: KW_ONLY
    note: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        object.__setattr__(self, "rows", tuple(map(tuple, self.rows)))
        for row in self.rows:
            if len(row) != len(self.columns):
                raise LoopwrightError(
                    f"The table {self.title!r} has {len(self.columns)} columns and a row of "
                    f"{len(row)} cells. Give every row one cell a column."
                )

    @property
    def text_rows(self) -> list[list[str]]:
        """The rows as a reader sees them."""
        return [[shown(cell) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Chart:
    """A matplotlib `figure` under a `title`, then a `caption` on how to read it, then its own `tables`."""

    title: str
    figure: Figure
    caption: str = ""
    _: KW_ONLY
    tables: Sequence[Table] = ()


def shown(value: Any) -> str:
    """A cell as text: numbers to four figures, truth as yes or no, and a dash for no value."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value + 0.0:.4g}".replace("inf", "∞")
    return str(value)
