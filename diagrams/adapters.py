"""What may be added to a diagram, made into a block."""

from typing import Any

from loopwright.blocks.block import Block
from loopwright.blocks.linear import LinearPlant
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.wiring import Subsystem
from loopwright.models import Element, Model


def as_block(given: Any) -> Block | Subsystem:
    if isinstance(given, Block | Subsystem):
        return given
    if isinstance(given, type):
        raise DiagramError(f"{given.__name__} is a class. Add one of its blocks: {given.__name__}(...).")
    libraries = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if "bdsim" in libraries:
        from loopwright.diagrams.bridge.stock import from_bdsim

        return from_bdsim(given)
    if isinstance(given, Model | Element) or libraries & {"control", "scipy"}:
        return LinearPlant(given)
    raise DiagramError(
        f"A {type(given).__name__} cannot go into a diagram. Add a Block, a Subsystem, a bdsim block or a "
        "linear model; wrap a function in Function."
    )
