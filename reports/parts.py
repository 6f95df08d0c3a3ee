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
    """A statement that a run puts to the test, in a `Report`.

    Args:
        claim: The statement.
        published: What the source gives: a number, or a short text with units.
        measured: What the run gave, likewise.
        holds: Whether the claim holds. Compute it from the run.
    """

    claim: str
    published: str | float
    measured: str | float
    holds: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))


@dataclass(frozen=True)
class Table:
    """A table of texts and numbers, in a `Report`.

    Args:
        title: The text above it.
        columns: The names of the columns. Put units in them.
        rows: The rows, each with one cell a column. Numbers are shown to four figures, and stored whole in
            the summary.
        note: The text below it. Default none.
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
    """A figure with its title and caption, in a `Report`.

    Args:
        title: The text above it.
        figure: A matplotlib figure.
        caption: How to read it, shown below. Default none.
        tables: Its own tables, shown after the caption. Default none.
    """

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
