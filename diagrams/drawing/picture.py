"""A laid-out diagram as SVG or PNG."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path

from loopwright.atomic import replacing
from loopwright.diagrams.drawing.parts import (
    HEADER,
    NAME_SIZE,
    PADDING,
    SMALL_SIZE,
    Box,
    Link,
    Point,
    port_depth,
    text_width,
)
from loopwright.diagrams.drawing.routing import Plan, plan
from loopwright.errors import LoopwrightError, suggestion
from loopwright.plot_style import COLOURS, INK, literal, new_figure, printable

MARGIN = 12
LINE_WIDTH = 1.2
JUNCTION_RADIUS = 2.8
TINT, MUTED = "#E3F0F8", "#555555"


@dataclass(frozen=True)
class _Shape:
    """A line through `points`, or a polygon if it has a `fill`."""

    points: Sequence[Point]
    stroke: str = "none"
    fill: str = "none"


@dataclass(frozen=True)
class _Label:
    text: str
    baseline: Point
    anchor: str = "middle"
    size: int = SMALL_SIZE
    colour: str = INK

    @property
    def weight(self) -> str:
        return "bold" if self.size > SMALL_SIZE else "normal"


@dataclass(frozen=True, eq=False)
class Drawing:
    """A block diagram called `title`, of `boxes` placed and wired by `plan`. It shows in a notebook."""

    title: str
    boxes: Sequence[Box] = field(repr=False)
    plan: Plan = field(repr=False)

    def svg(self) -> str:
        """The picture, as the text of an SVG file."""
        shapes, labels, (x, y, width, height) = self._scene()
        lines = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
            f'viewBox="{x:g} {y:g} {width:g} {height:g}" stroke-width="{LINE_WIDTH}" stroke-linejoin="round" '
            'font-family="Helvetica, Arial, sans-serif">',
            f"<title>{escape(printable(self.title))}</title>",
            f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" fill="white"/>',
        ]
        for shape in shapes:
            points = " ".join(f"{x:g},{y:g}" for x, y in shape.points)
            tag = "polyline" if shape.fill == "none" else "polygon"
            lines.append(f'<{tag} points="{points}" stroke="{shape.stroke}" fill="{shape.fill}"/>')
        for x, y in self.plan.junctions:
            lines.append(f'<circle cx="{x:g}" cy="{y:g}" r="{JUNCTION_RADIUS}" fill="{INK}"/>')
        for label in labels:
            lines.append(
                f'<text x="{label.baseline[0]:g}" y="{label.baseline[1]:g}" text-anchor="{label.anchor}" '
                f'font-size="{label.size}" font-weight="{label.weight}" '
                f'fill="{label.colour}">{escape(printable(label.text))}</text>'
            )
        return "\n".join([*lines, "</svg>\n"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture to `path`, which ends in .svg or .png."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".svg", ".png"):
            raise LoopwrightError(f"Cannot tell what to draw {os.fspath(path)!r} as. End it in .svg or .png.")
        with replacing(path) as draft:
            if suffix == ".svg":
                draft.write_text(self.svg(), encoding="utf-8")
            else:
                self._write_png(draft)

    def _repr_svg_(self) -> str:
        return self.svg()

    def _write_png(self, path: Path) -> None:
        from matplotlib.patches import Circle, PathPatch
        from matplotlib.path import Path as Outline

        shapes, labels, (x, y, width, height) = self._scene()
        figure = new_figure(height / 72, width / 72)  # so that a pixel of the SVG is a point
        axes = figure.add_axes((0, 0, 1, 1), xlim=(x, x + width), ylim=(y + height, y))
        axes.set_axis_off()
        figure.set_layout_engine("none")
        for shape in shapes:
            path_look = {"facecolor": shape.fill, "edgecolor": shape.stroke, "linewidth": LINE_WIDTH}
            axes.add_artist(PathPatch(Outline(shape.points), **path_look))
        for junction in self.plan.junctions:
            axes.add_artist(Circle(junction, JUNCTION_RADIUS, color=INK, linewidth=0))
        for label in labels:
            side = {"start": "left", "middle": "center", "end": "right"}[label.anchor]
            look = {"size": label.size, "weight": label.weight, "color": label.colour, "ha": side}
            axes.text(*label.baseline, literal(label.text), look)
        pixels = min(2.0, 30_000 / max(width, height), (5e7 / (width * height)) ** 0.5)
        if pixels < 0.4:
            raise LoopwrightError("This diagram is too large to read as a PNG. Save it as .svg.")
        figure.savefig(path, format="png", dpi=72 * pixels)

    def _scene(self) -> tuple[list[_Shape], list[_Label], tuple[float, float, float, float]]:
        shapes = [shape for wire in self.plan.wires.values() for shape in _wire(wire)]
        labels: list[_Label] = []
        for box in self.boxes:
            shapes += _outline(box, *self.plan.corners[box.name])
            labels += _texts(box, *self.plan.corners[box.name])
        xs, ys = zip(*[point for shape in shapes for point in shape.points] or [(0.0, 0.0)], strict=True)
        left, top = min(xs), min(ys) - (26 if self.title else 0)
        width = max(max(xs) - left, 1.13 * text_width(self.title, NAME_SIZE + 1))
        labels.append(_Label(self.title, (left, top + 12), "start", NAME_SIZE + 1, MUTED))
        return shapes, labels, (left - MARGIN, top - MARGIN, width + 2 * MARGIN, max(ys) - top + 2 * MARGIN)


def draw(title: str, boxes: Sequence[Box], wires: Sequence[Link]) -> Drawing:
    """Lay out `boxes` from left to right under a `title`, and route the `wires` between them."""
    named = {box.name: box for box in boxes}
    if len(named) < len(boxes):
        raise LoopwrightError("Two boxes have one name. Give each its own.")
    outputs = [f"{box.name}.{port}" for box in boxes for port in box.outputs]
    inputs = [f"{box.name}.{port}" for box in boxes for port in box.inputs]
    for side, known, ends in (
        ("output", outputs, {f"{wire.source}.{wire.source_port}" for wire in wires}),
        ("input", inputs, {f"{wire.target}.{wire.target_port}" for wire in wires}),
    ):
        if unknown := sorted(ends.difference(known)):
            raise LoopwrightError(f"No box has the {side} {unknown[0]!r}. {suggestion(unknown[0], known)}")
    boxes, wires = _one_wire_a_port(boxes, wires)
    return Drawing(title, tuple(boxes), plan(boxes, wires))


def _one_wire_a_port(boxes: Sequence[Box], wires: Sequence[Link]) -> tuple[list[Box], list[Link]]:
    """An input that several wires feed side by side, split into numbered rows so that they never merge."""
    counts = Counter((wire.target, wire.target_port) for wire in wires)

    def rows(name: str, port: str) -> list[str]:
        count = counts[name, port]
        return [f"{port} ({k + 1}/{count})" for k in range(count)] if count > 1 else [port]

    free = {end: iter(rows(*end)) for end in counts}
    return (
        [
            replace(box, inputs=tuple(row for port in box.inputs for row in rows(box.name, port)))
            for box in boxes
        ],
        [replace(wire, target_port=next(free[wire.target, wire.target_port])) for wire in wires],
    )


def _wire(points: list[Point]) -> Iterator[_Shape]:
    x, y = points[-1]
    yield _Shape([*points[:-1], (x - 4, y)], stroke=INK)
    yield _Shape([(x, y), (x - 8, y - 3.5), (x - 8, y + 3.5)], fill=INK)


def _outline(box: Box, x: float, y: float) -> Iterator[_Shape]:
    def rectangle(height: float) -> list[Point]:
        return [(x, y), (x + box.width, y), (x + box.width, y + height), (x, y + height)]

    yield _Shape(rectangle(HEADER), fill=TINT)
    yield _Shape([*rectangle(box.height), (x, y)], stroke=COLOURS[0])


def _texts(box: Box, x: float, y: float) -> Iterator[_Label]:
    yield _Label(box.name, (x + box.width / 2, y + 16), size=NAME_SIZE)
    yield _Label(box.kind, (x + box.width / 2, y + 30), colour=MUTED)
    for port in box.inputs:
        yield _Label(port, (x + PADDING, y + port_depth(box.inputs, port) + 3.5), "start")
    for port in box.outputs:
        yield _Label(port, (x + box.width - PADDING, y + port_depth(box.outputs, port) + 3.5), "end")
