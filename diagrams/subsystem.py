"""Subsystems, and what they share with diagrams: they take anything that can be a block, and draw."""

from __future__ import annotations

from typing import Any

from loopwright.blocks.block import Block
from loopwright.blocks.linear import LinearPlant
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.wiring.ports import Node
from loopwright.diagrams.wiring.wires import Group, Wiring
from loopwright.models import Element, Model


class Sheet(Wiring):
    """Blocks and wires, as a user edits and draws them."""

    def add(
        self, block: Any, name: str | None = None, *, period: float | None = None, offset: float = 0.0
    ) -> Node:
        """Place a `block` (ours, a subsystem, bdsim's, or a linear model) and return its handle.

        Without a `name` it is named after its class. With a `period` it runs only that often, first at
        `offset`, and holds its outputs in between.
        """
        return super().add(_as_block(block), name, period=period, offset=offset)

    def draw(self) -> Any:
        """The block diagram, as a drawing with `save(path)` for SVG or PNG. A notebook shows it by itself."""
        from loopwright.diagrams.drawing.sketch import sketch

        return sketch(self)

    def _repr_svg_(self) -> str:
        return self.draw().svg()


class Subsystem(Sheet, Group):
    """A diagram with ports, to be added to another as one block called `name`. It adds no delay.

    For one with parameters, write a subclass that wires itself in `__init__`.
    """


def _as_block(given: Any) -> Block | Group:
    if isinstance(given, Block | Group):
        return given
    if isinstance(given, type):
        raise DiagramError(f"{given.__name__} is a class. Add one of its blocks: {given.__name__}(...).")
    libraries = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if "bdsim" in libraries:
        from loopwright.diagrams.bridge.stock import from_bdsim

        return from_bdsim(given, Subsystem)
    if isinstance(given, Model | Element) or libraries & {"control", "scipy"}:
        return LinearPlant(given)
    raise DiagramError(
        f"A {type(given).__name__} cannot go into a diagram. "
        "Add a Block, a Subsystem, a bdsim block or a linear model; wrap a function in Function."
    )
