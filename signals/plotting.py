"""The one plot style, and stacked time plots.

Figures are plain matplotlib `Figure` objects, unknown to pyplot. They show by themselves in a notebook,
and `figure.savefig(path)` writes one. The style is set on each figure, never on matplotlib's defaults.
"""

import io
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.signals.arrays import Array, Indices, numbers
from loopwright.signals.errors import LoopwrightError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under every common colour blindness. Their yellow is too pale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (6, 1.5, 1.5, 1.5)), (0, (1.5, 1.5)))
INK, GREY, PALE = "#222222", "#999999", "#E6E6E6"
WIDTH = 9.0  # inches: the text width of a report
FONT_SIZE = 9.0
CHARACTERS_PER_INCH = 13
MOST_POINTS = 5000


@dataclass(frozen=True, eq=False)
class Panel:
    """One plot of a stack: `lines` by name, on an axis with a `label` and a `unit`.

    `limits` are levels to mark, such as (low, high); infinite ones are left out. `spans` are (start, stop)
    times to shade, which the legend calls `span_label`. With `steps`, values are held between samples.
    Lines named in `dashed` are dashed (set points), and those in `faint` are grey (noisy measurements).
    A `note` stands above the plot.
    """

    label: str
    unit: str
    lines: Mapping[str, ArrayLike]
    _: KW_ONLY
    limits: Sequence[float] = ()
    spans: Sequence[tuple[float, float]] = ()
    span_label: str = "left out"
    steps: bool = False
    dashed: Collection[str] = ()
    faint: Collection[str] = ()
    note: str = ""


def trend_figure(time: ArrayLike, panels: Sequence[Panel], *, time_unit: str = "") -> "Figure":
    """The `panels`, stacked over one `time` axis in `time_unit`. Thinning of long logs keeps the peaks."""
    times = numbers(time, "time")
    if not panels:
        raise LoopwrightError("There is nothing to plot. Give at least one panel.")
    figure = new_figure(0.6 + (2.4 if len(panels) == 1 else 1.6) * len(panels))
    stack = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    names = list(dict.fromkeys(n for p in panels if len(p.lines) > 1 for n in p.lines if n not in p.faint))
    explained: list[str] = []
    for axes, panel in zip(stack, panels, strict=True):
        style_axes(axes, y_label=wrapped(with_unit(panel.label, panel.unit), 1.5))
        keys = _draw_panel(axes, times, panel, names if len(names) <= len(COLOURS) else [])
        if keys and list(keys) != explained:
            explained = list(keys)
            room = WIDTH - 1.5 - min(len(panel.note) / CHARACTERS_PER_INCH, 4.0)
            add_legend(axes, keys, room, loc="lower right", bbox_to_anchor=(1, 1))
        if panel.note:
            axes.set_title(wrapped(panel.note, 4.0), loc="left", y=1.0, pad=4, fontsize=FONT_SIZE, color=INK)
    stack[-1].set_xlabel(literal(with_unit("Time", time_unit)), fontsize=FONT_SIZE, color=INK)
    if len(times) > 1 and times[0] < times[-1]:
        stack[-1].set_xlim(times[0], times[-1])
    figure.align_ylabels()
    return figure


def _draw_panel(axes: "Axes", time: Array, panel: Panel, shared_names: list[str]) -> dict[str, Any]:
    """Draw one panel and return its legend. A name in `shared_names` has one colour in all panels."""
    keys: dict[str, Any] = {}
    order = [name for name in panel.lines if name not in panel.faint]
    order = shared_names if set(order) <= set(shared_names) else order
    for name, line in panel.lines.items():
        values = numbers(line, f"The line {name!r}")
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.shape != time.shape:
            raise LoopwrightError(
                f"The line {name!r} has shape {values.shape} and time has {time.shape}. "
                "Give one value a sample."
            )
        kept = extremes(values)
        if name in panel.faint:
            look: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1.8}
        else:
            turn, colour = divmod(order.index(name), len(COLOURS))
            dashes = DASHES[1 if name in panel.dashed else turn % len(DASHES)]
            look = {"color": COLOURS[colour], "linestyle": dashes, "linewidth": 1.1}
        drawstyle = "steps-post" if panel.steps else "default"
        (keys[name],) = axes.plot(time[kept], values[kept], drawstyle=drawstyle, **look)
        _dot_lone_samples(axes, time[kept], values[kept], look["color"])
    if len(keys) == 1:
        keys.clear()
    for level in panel.limits:
        if np.isfinite(level):
            keys["limit"] = axes.axhline(level, color=INK, linewidth=0.9, linestyle=DASHES[3])
    if len(panel.spans):
        keys[panel.span_label] = axes.broken_barh(
            [(start, stop - start) for start, stop in panel.spans],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color="#F3DDA8",
            linewidth=0.4,
            zorder=0.4,
        )
    return keys


def _dot_lone_samples(axes: "Axes", time: Array, values: Array, colour: str) -> None:
    # A good sample between two bad ones belongs to no line segment, and would not show.
    good = np.pad(np.isfinite(values), 1)
    lone = good[1:-1] & ~good[:-2] & ~good[2:]
    if lone.any():
        axes.plot(time[lone], values[lone], ".", color=colour, markersize=2.5)


def extremes(values: Array) -> Indices:
    """The samples to draw: all of a short line, or the ends and each stretch's lowest and highest."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    size = -(-2 * len(values) // MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    bad, starts = np.isnan(stretches), np.arange(len(stretches)) * size
    lowest = np.where(bad, np.inf, stretches).argmin(axis=1)
    highest = np.where(bad, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest]))


def new_figure(height: float, width: float = WIDTH) -> "Figure":
    """An empty figure, sized in inches, that lays itself out and shows in a notebook."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=110, layout="constrained", facecolor="white")
    # IPython shows a figure that pyplot does not know only if it can render itself.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: "Figure") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def style_axes(
    axes: "Axes", *, x_label: str = "", y_label: str = "", log_x: bool = False, log_y: bool = False
) -> None:
    """Give `axes` the house style. The labels must have been through `literal` or `wrapped`."""
    from matplotlib import ticker

    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=FONT_SIZE - 1, color=GREY, labelcolor=INK, length=3)
    axes.grid(color=PALE, linewidth=0.6)
    axes.set_axisbelow(True)
    if log_x:
        axes.set_xscale("log")
    if log_y:
        axes.set_yscale("log")
    for axis, label, log in ((axes.xaxis, x_label, log_x), (axes.yaxis, y_label, log_y)):
        axis.set_label_text(label, fontsize=FONT_SIZE, color=INK)
        if log:
            axis.set_minor_locator(ticker.NullLocator())
        # Full values on every tick: an offset or a factor in the corner is misread, and hits titles.
        axis.set_major_formatter(ticker.FuncFormatter(_tick))


def _tick(value: float, _position: int | None) -> str:
    text = f"{value:.10g}" if abs(value) < 1e7 else np.format_float_scientific(value, 9, trim="-")
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def add_legend(owner: "Axes | Figure", keys: Mapping[str, Any], room: float, **placement: Any) -> None:
    """A legend of `keys` (name to artist) in as many columns as fit in `room` inches."""
    labels = [wrapped(name, min(room - 0.5, 3.5)) for name in keys]
    widths = [0.5 + max(map(len, label.split("\n"))) / CHARACTERS_PER_INCH for label in labels]
    columns = len(labels) if sum(widths) <= room else max(1, int(room / max(widths)))
    legend = owner.legend(
        list(keys.values()),
        ["-"] * len(labels),
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE - 0.5,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.2,
        handlelength=2.4,
        handletextpad=0.5,
        **placement,
    )
    # Set afterwards, since some matplotlib releases drop an entry whose name starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, color=INK)


def with_unit(label: str, unit: str) -> str:
    """'Reflux (m³/d)', or the label alone if the unit is blank."""
    return f"{label} ({unit})" if unit else str(label)


def printable(text: str) -> str:
    """`text` with a space for each control character, which XML cannot hold."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def literal(text: str) -> str:
    """`text` in the form that matplotlib draws as it stands, not as mathematics."""
    return printable(text).replace("$", r"\$")


def wrapped(text: str, inches: float) -> str:
    """`literal` text, broken into at most four lines about `inches` long."""
    width = max(8, int(inches * CHARACTERS_PER_INCH))
    # A tag that is too long for a line breaks after an underscore. The tab marks where, and is taken out
    # again.
    words = (word.replace("_", "_\t") if len(word) > width else word for word in printable(text).split(" "))
    lines = textwrap.wrap(
        " ".join(words), width, expand_tabs=False, replace_whitespace=False, max_lines=4, placeholder="…"
    )
    return "\n".join(literal(line.replace("\t", "")) for line in lines)
