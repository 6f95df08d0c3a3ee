"""General figures: curves against any x, and bars, in a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import columns, numbers, whole
from loopwright.errors import LoopwrightError, suggestion
from loopwright.plot_style import (
    COLOURS,
    DASHES,
    FONT_SIZE,
    GREY,
    INK,
    WIDTH,
    add_legend,
    literal,
    new_figure,
    style_axes,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = Literal["line", "marked", "points", "steps", "faint"]
MARKERS = "os^Dv<>"
HATCHES = ("", "///", "...", "xxx")


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, or a fan of lines, in a `Graph`.

    Args:
        name: Its legend entry. Curves of one name share that and a colour throughout a figure.
        x: The horizontal values, one a point.
        y: The vertical values, one a point. Points × runs gives a fan of thin lines.
        band: (low, high) values to shade between. Default None.
        style: "line", "marked" (a line with markers), "points", "steps" or "faint" (thin and grey).
            Default "line".
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    band: tuple[ArrayLike, ArrayLike] | None = None
    style: Style = "line"

    def __post_init__(self) -> None:
        if self.style not in get_args(Style):
            raise LoopwrightError(
                f"There is no style {self.style!r}. {suggestion(self.style, get_args(Style))}"
            )
        x, y = numbers(self.x, "x"), columns(self.y, "y")
        if x.shape != y.shape[:1]:
            raise LoopwrightError(
                f"The curve {self.name!r} has x of shape {x.shape} and {len(y)} values of y. Give one y an x."
            )


@dataclass(frozen=True, eq=False)
class Graph:
    """Curves on one pair of axes, in a `graph_figure`.

    Args:
        x_label: The name of the horizontal axis, with its unit: "Time (min)".
        y_label: The name of the vertical axis, with its unit.
        curves: Each a `Curve`.
        title: The text above it. Default none.
        badge: A short text at the title's right, such as a grade. Default none.
        log_x: Whether the horizontal axis is logarithmic. Default False.
        log_y: Whether the vertical axis is logarithmic. Default False.
        y_range: The (low, high) of the vertical axis. Default None, which fits the curves.
        levels: Horizontal lines by legend entry, each with one value or several. Default none.
        marks: Vertical lines, likewise. Default none.
    """

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    _: KW_ONLY
    title: str = ""
    badge: str = ""
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    levels: Mapping[str, ArrayLike] = field(default_factory=dict)
    marks: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Bars:
    """Groups of horizontal bars, each bar with its number, in a `graph_figure`.

    Args:
        label: The name of the axis, with its unit.
        categories: The names of the groups.
        values: The lengths of the bars by legend entry, each with one value a category.
        title: The text above them. Default none.
        log: Whether the axis is logarithmic. Default False.
        marks: Vertical lines by name, such as a target. Default none.
    """

    label: str
    categories: Sequence[str]
    values: Mapping[str, ArrayLike]
    _: KW_ONLY
    title: str = ""
    log: bool = False
    marks: Mapping[str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, values in self.values.items():
            if np.shape(values) != (len(self.categories),):
                raise LoopwrightError(
                    f"The bars {name!r} have shape {np.shape(values)} for {len(self.categories)} categories. "
                    "Give one value a category."
                )


def graph_figure(graphs: Sequence[Graph | Bars], *, columns: int | None = None) -> Figure:
    """A grid of graphs under one legend.

    Args:
        graphs: Each a `Graph` or `Bars`, row by row.
        columns: The number of columns. Default None, which is up to three, and two for four graphs.
    """
    if not graphs:
        raise LoopwrightError("There is nothing to plot. Give at least one graph.")
    default = 2 if len(graphs) == 4 else min(len(graphs), 3)
    count = default if columns is None else whole(columns, "columns")
    rows = -(-len(graphs) // count)
    bars = max((len(g.categories) * (len(g.values) + 0.6) for g in graphs if isinstance(g, Bars)), default=0)
    height = max(3.0 if rows == 1 else 2.2 if count <= 3 and rows <= 3 else 1.5, 0.8 + 0.17 * bars)
    figure = new_figure(0.5 + rows * height)
    looks = _Looks(graphs)
    for place, graph in enumerate(graphs):
        axes, room = figure.add_subplot(rows, count, place + 1), WIDTH / count - 0.7
        if isinstance(graph, Bars):
            _draw_bars(axes, graph, looks, room)
        else:
            _draw_graph(axes, graph, looks, room, height)
        badge = graph.badge if isinstance(graph, Graph) else ""
        heading: dict[str, Any] = {"y": 1.0, "pad": 5, "fontsize": FONT_SIZE, "color": INK}
        axes.set_title(wrapped(graph.title, room - 0.1 * len(badge)), loc="left", **heading)
        axes.set_title(literal(badge), loc="right", fontweight="bold", **heading)
    if len(looks.keys) > 1:
        add_legend(figure, looks.keys, WIDTH - 0.5, loc="outside upper right")
    figure.align_ylabels()
    return figure


class _Looks:
    """Gives each name of a figure one look, and gathers the legend."""

    def __init__(self, graphs: Sequence[Graph | Bars]) -> None:
        self.keys: dict[str, Any] = {}
        self.rules: list[str] = []
        names: list[str] = []
        for graph in graphs:
            if isinstance(graph, Bars):
                names += graph.values
            else:
                names += [curve.name for curve in graph.curves if curve.style != "faint"]
        self.numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}

    def line(self, curve: Curve) -> dict[str, Any]:
        if curve.style == "faint":
            return {"color": GREY, "linewidth": 0.8, "zorder": 1.8}
        number = self.numbers[curve.name]
        # Dashes and markers tell the lines apart in grey print too.
        return {
            "color": COLOURS[number % len(COLOURS)],
            "linewidth": 1.5,
            "linestyle": "none" if curve.style == "points" else DASHES[number % len(DASHES)],
            "marker": MARKERS[number % len(MARKERS)] if curve.style in ("marked", "points") else "",
            "markersize": 4.5 if np.size(curve.x) <= 100 else 2.0,
            "drawstyle": "steps-post" if curve.style == "steps" else "default",
        }

    def rule(self, draw: Any, places: Mapping[str, ArrayLike]) -> None:
        for name, values in places.items():
            self.rules += [] if name in self.rules else [name]
            dashes = DASHES[-1 - self.rules.index(name) % len(DASHES)]
            for value in np.ravel(values)[np.isfinite(np.ravel(values))]:
                self.keys[name] = draw(value, color="#555555", linewidth=0.9, linestyle=dashes)


def _draw_graph(axes: Axes, graph: Graph, looks: _Looks, room: float, height: float) -> None:
    x_label, y_label = wrapped(graph.x_label, room), wrapped(graph.y_label, height - 0.4)
    log_y = graph.log_y and any((np.asarray(curve.y) > 0).any() for curve in graph.curves)
    style_axes(axes, x_label=x_label, y_label=y_label, log_x=graph.log_x, log_y=log_y)
    if graph.y_range is not None:
        axes.set_ylim(*graph.y_range)
    for curve in graph.curves:
        look, x, y = looks.line(curve), np.asarray(curve.x), columns(curve.y, "y")
        if y.shape[1] > 1:
            # One broken line draws far sooner than a line a run.
            runs = np.vstack([y, np.full(y.shape[1], np.nan)]).T.ravel()
            thin: dict[str, Any] = {"linewidth": 0.5, "linestyle": "-", "alpha": 0.35, "zorder": 1.7}
            axes.plot(np.tile(np.append(x, np.nan), y.shape[1]), runs, **look | thin)
            looks.keys.setdefault(curve.name, axes.plot([], [], color=look["color"], linewidth=1.0)[0])
        else:
            (looks.keys[curve.name],) = axes.plot(x, y[:, 0], **look)
        if curve.band is not None:
            axes.fill_between(x, *curve.band, color=look["color"], alpha=0.2, linewidth=0)
    looks.rule(axes.axhline, graph.levels)
    looks.rule(axes.axvline, graph.marks)
    counted = all(np.asarray(curve.x).dtype.kind in "iu" for curve in graph.curves)
    _space_ticks(axes.xaxis, room / 0.6, integer=counted)
    _space_ticks(axes.yaxis, height / 0.4)


def _draw_bars(axes: Axes, bars: Bars, looks: _Looks, room: float) -> None:
    log = bars.log and any((np.asarray(values) > 0).any() for values in bars.values.values())
    style_axes(axes, x_label=wrapped(bars.label, room * 0.7), log_x=log)
    places, thickness = np.arange(len(bars.categories)), 1 / (len(bars.values) + 0.6)
    for slot, (name, given) in enumerate(bars.values.items()):
        values, number = numbers(given, name), looks.numbers[name]
        drawn = axes.barh(
            places + (slot - (len(bars.values) - 1) / 2) * thickness,
            np.where(np.isfinite(values), values, np.nan),
            thickness,
            color=COLOURS[number % len(COLOURS)],
            edgecolor="white",
            hatch=HATCHES[number % len(HATCHES)],
        )
        labels = [f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.3g}" for value in values]
        axes.bar_label(drawn, labels, padding=3, fontsize=FONT_SIZE - 1, color=INK)
        looks.keys[name] = drawn
    looks.rule(axes.axvline, bars.marks)
    axes.set_yticks(places, [wrapped(category, max(1.0, room * 0.35)) for category in bars.categories])
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.margins(x=min(0.5, 0.9 / room))
    _space_ticks(axes.xaxis, room * 0.65 / 0.6)


def _space_ticks(axis: Any, fitting: float, *, integer: bool = False) -> None:
    """Place about as many ticks as are `fitting`, so that their labels stay apart."""
    from matplotlib import ticker

    count = int(np.clip(fitting, 2, 8))
    low, high = sorted(axis.axes.get_xlim() if axis.axis_name == "x" else axis.axes.get_ylim())
    decades = np.log10(high / low) if axis.get_scale() == "log" else 0.0
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=integer))
    elif decades * 3 <= max(count, 4) + 1:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    else:
        powers = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
        axis.set_major_locator(ticker.FixedLocator(list(10.0 ** powers[:: -(-len(powers) // (count + 1))])))
