"""Where a run stands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from loopwright.arrays import Array
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Terminal
from loopwright.diagrams.wiring.ports import Node, Port
from loopwright.errors import suggestion
from loopwright.solvers.ode.past import Past


@dataclass(frozen=True)
class Event:
    """Something that happened at a time of its own, and not just at a sample.

    Attributes:
        time: When it happened, in the diagram's time unit.
        block: The name of the block.
        kind: "guard" where a margin fell below zero, or a source's "jump" or "corner" between samples.
        index: Which of the block's margins it was, counted from 0.
    """

    time: float
    block: str
    kind: str = "guard"
    index: int = 0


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
    # What the solvers carry from sample to sample.
    _solvers: Mapping[Any, Array] = field(default_factory=dict, repr=False)
    # By block: its setup's basis, and the past of the input that it delays.
    _bases: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _pasts: Mapping[str, Past] = field(default_factory=dict, repr=False)
    # Those after the last sample that was logged, which the next run lists.
    _events: Sequence[Event] = field(default=(), repr=False)
    _time_unit: str = field(default="", repr=False)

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
