"""A map of a model's grades, for a unit too large to draw pair by pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from loopwright.plot_style import FONT_SIZE, INK, PALE, WIDTH, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A cell's colour, and its letter's. Other marks stand on white.
LOOKS = {"A": ("#0072B2", "white"), "B": ("#A6D4F2", INK), "C": ("#F7D794", INK), "D": ("#C24F00", "white")}
LONGEST_NAME = 28


def grade_map(marks: NDArray[np.str_], outputs: Sequence[str], inputs: Sequence[str]) -> Figure:
    """A cell for each pair, with its mark. An empty mark leaves it blank."""
    from matplotlib.colors import ListedColormap

    rows, columns = ([_shortened(name) for name in names] for names in (outputs, inputs))
    longest = max(map(len, columns))
    upright = longest * len(columns) > 90
    figure = new_figure(0.7 + 0.18 * len(rows) + 0.08 * longest * upright)
    axes = figure.add_subplot()
    shades = sum((k + 1) * (marks == grade) for k, grade in enumerate(LOOKS))
    colours = ListedColormap(["white", *(colour for colour, _ in LOOKS.values())])
    axes.pcolormesh(shades, cmap=colours, vmin=0, vmax=len(LOOKS), edgecolors=PALE, linewidth=0.5)
    style: dict[str, Any] = {"fontsize": min(FONT_SIZE - 1, 55 * WIDTH / len(columns)), "in_layout": False}
    for i, j in np.argwhere(marks != ""):
        ink = LOOKS.get(marks[i, j], ("", INK))[1]
        axes.text(j + 0.5, i + 0.55, marks[i, j], color=ink, ha="center", va="center", **style)
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=90 * upright)
    axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
    axes.tick_params(length=0, labelsize=style["fontsize"], labeltop=True, labelbottom=False, colors=INK)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    return figure


def _shortened(name: str) -> str:
    half = LONGEST_NAME // 2
    return literal(name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")
