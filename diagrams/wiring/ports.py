"""The handles that a user wires with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopwright.diagrams.errors import DiagramError
from loopwright.errors import suggestion


@dataclass(frozen=True)
class Port:
    """An input or output of a placed block, such as `plant.y`.

    `port[0]` and `port[1:3]` are some of its channels.

    Attributes:
        node: The block's handle, or None for a subsystem's own input.
        name: The name of the port.
        channels: The chosen channels, as a list or a slice, or None for all.
    """

    node: Node | None
    name: str
    channels: Any = None

    def __getitem__(self, channels: int | slice | list[int]) -> Port:
        if self.channels is not None:
            raise DiagramError(f"{self} is already a choice of channels. Index the port once.")
        if isinstance(channels, slice):
            return replace(self, channels=channels)
        if not np.issubdtype((indices := np.ravel(channels)).dtype, np.integer):
            raise DiagramError(f"{self}[{channels!r}] picks no channels. Use numbers from 0, or a slice.")
        return replace(self, channels=indices.tolist())

    # Without this, Python would iterate through __getitem__ for ever.
    __iter__ = None

    def __repr__(self) -> str:
        return f"{self.node.name}.{self.name}" if self.node else self.name


class Node:
    """The handle of a placed block, as `add` returns it. Its ports are attributes, such as `plant.y`.

    Attributes:
        name: The block's name in its diagram.
        block: The block or subsystem itself.
        period: How often it runs, in the diagram's time unit, or None for the block's own rate.
        offset: When it first runs, in the same unit.
    """

    def __init__(self, name: str, block: Any, period: float | None, offset: float) -> None:
        self.name, self.period, self.offset = name, period, offset
        self.block = block
        # The copies that with_parameters makes share this, so the handles of one serve for all.
        self._identity = object()

    def __getattr__(self, port: str) -> Port:
        if port.startswith("_") or port == "block":
            raise AttributeError(port)
        if port not in self.block.outputs and port not in self.block.inputs:
            known = [*self.block.outputs, *self.block.inputs]
            raise AttributeError(f"{self.name} has no port {port!r}. {suggestion(port, known)}")
        return Port(self, port)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("name", "block", "period", "offset") or name.startswith("_"):
            object.__setattr__(self, name, value)
        elif name in self.block.inputs:
            raise DiagramError(
                f"{self.name}.{name} is an input. Wire it with connect({self.name}, {name}=...)."
            )
        else:
            raise DiagramError(
                f"{self.name} is a block's handle, and has no parameters of its own. "
                f'Write d = d.with_parameters({{"{self.name}.{name}": ...}}) for a changed diagram.'
            )

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.block.inputs, *self.block.outputs]

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.block.inputs)}) -> {', '.join(self.block.outputs)}"


# What is wired to an input: ports and constants, side by side.
Source = tuple[Port | tuple[float, ...] | float, ...]
