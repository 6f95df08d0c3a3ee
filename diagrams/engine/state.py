"""Where a run stands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from loopwright.arrays import Array
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Terminal
from loopwright.diagrams.wiring.ports import Node, Port
from loopwright.errors import suggestion


@dataclass(frozen=True, eq=False)
class State:
    """Everything that a diagram needs to go on. `state[port]` is the last value of a signal.

    Blocks are matched by name, so a run can go on in an edited diagram.

    Attributes:
        time: The time from which it goes on, in the diagram's time unit.
        values: The blocks' states, by block and name.
    """

    time: float
    values: Mapping[Terminal, Any] = field(repr=False)
    _outputs: Mapping[Terminal, Array] = field(repr=False)
    _signals: Mapping[str, Terminal] = field(repr=False)
    _generators: Mapping[Terminal, Any] = field(default_factory=dict, repr=False)
    _integrator: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __getitem__(self, signal: str | Port | Node) -> Array:
        values = self._outputs[find_signal(signal, self._signals)]
        return values[channels_of(signal)].copy()


def spelling_of(signal: str | Port | Node) -> str:
    if isinstance(signal, Node) and len(signal.block.outputs) == 1:
        return f"{signal.name}.{next(iter(signal.block.outputs))}"
    return signal.name if isinstance(signal, Node) else str(signal)


def channels_of(signal: str | Port | Node) -> Any:
    if not isinstance(signal, Port) or signal.channels is None:
        return slice(None)
    return signal.channels if isinstance(signal.channels, slice) else list(signal.channels)


def find_signal(signal: str | Port | Node, signals: Mapping[str, Terminal]) -> Terminal:
    """The output that carries a port, a "block.port" or a given name."""
    spelling = spelling_of(signal)
    if spelling not in signals:
        raise DiagramError(f"There is no signal {spelling!r}. {suggestion(spelling, signals)}")
    return signals[spelling]
