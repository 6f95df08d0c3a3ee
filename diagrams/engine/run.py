"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from loopwright.arrays import Array
from loopwright.blocks.block import Labels
from loopwright.blocks.sinks import labelled_dataset
from loopwright.diagrams.engine.state import Event, State, channels_of, find_signal, spelling_of
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Terminal, spelled
from loopwright.diagrams.planning.plan import Plan
from loopwright.diagrams.wiring.ports import Node, Port
from loopwright.errors import suggestion
from loopwright.signals.dataset import Dataset

Signal = str | Port | Node
# The engine stands below `Diagram`, and only hands it back.
Ran = TypeVar("Ran")


@dataclass(frozen=True, eq=False, repr=False)
class Run(Generic[Ran]):
    """The log of a simulation. `run[port]`, `run["block.port"]` and `run["name"]` are samples × channels.

    Attributes:
        diagram: The diagram that ran.
        engine: How it ran: "compiled", "python" or "bdsim".
        slow_blocks: The names of the blocks that could not be compiled, each with the reason.
        final_state: Where a later run can start, or None after a failure.
    """

    diagram: Ran
    engine: str
    slow_blocks: dict[str, str]
    final_state: State | None
    _plan: Plan
    _first_tick: int
    _logged: Sequence[Terminal]
    _log: Array
    _events: Sequence[Event] = ()
    # What went wrong after the last sample, if that is why there is no final state.
    _later_failure: str = ""
    _results: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self._log)

    def __repr__(self) -> str:
        size = f"{len(self)} steps, {self._log.shape[1]} channels"
        head = f"Run of {self._plan.name}: {size}, {self.engine} engine"
        return "\n".join(
            [head, *(f"  {block} ran in Python: {why}" for block, why in self.slow_blocks.items())]
        )

    @property
    def dt(self) -> float:
        """The time between samples."""
        return self._plan.timing.dt

    @property
    def time_unit(self) -> str:
        """The unit of `time`."""
        return self._plan.timing.time_unit

    @property
    def time(self) -> Array:
        """The time of each sample."""
        return np.arange(self._first_tick, self._first_tick + len(self), dtype=float) * self.dt

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """What happened up to the last sample, in order of time. Each has a `time` and a `block`."""
        first, last = self._first_tick * self.dt, (self._first_tick + len(self) - 1) * self.dt
        failed = not self.final_state and not self._later_failure
        found = [event for event in self._events if event.time <= last or failed]
        for path, times in self._plan.breaks.items():
            kind = "corner" if self._plan.blocks[path].block.continuous else "jump"
            found += [
                Event(t, path, kind) for t in times[(times > first - self.dt) & (times < last)].tolist()
            ]
        return tuple(sorted(found, key=lambda event: event.time))

    @cached_property
    def _columns(self) -> dict[Terminal, slice]:
        ends = np.cumsum([0, *map(self._plan.width, self._logged)])
        return {terminal: slice(ends[i], ends[i + 1]) for i, terminal in enumerate(self._logged)}

    @cached_property
    def _names(self) -> dict[Terminal, str]:
        """What each logged signal is called: the name it was given, or else its port's."""
        names = {terminal: spelled(terminal).partition(":")[0] for terminal in self._logged}
        return names | {t: name for name, t in self._plan.signals.items() if "." not in name and t in names}

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the logged signals."""
        return tuple(self._names.values())

    def __getitem__(self, signal: Signal) -> Array:
        terminal = find_signal(signal, self._plan.signals)
        if terminal not in self._columns:
            raise DiagramError(f"{spelling_of(signal)} was not logged. Add it to log=[...] and run again.")
        return self._log[:, self._columns[terminal]][:, channels_of(signal)]

    def _channels(self, signal: Signal) -> tuple[list[str], list[str], list[str]]:
        """A signal's column names, channel names (blank if it has none) and units."""
        terminal = find_signal(signal, self._plan.signals)
        name, width, labels = (
            self._names[terminal],
            self._plan.width(terminal),
            self._plan.labels.get(terminal),
        )
        numbered = [f"{name}[{i}]" if "." in name else f"{name}{i + 1}" for i in range(width)]
        rows = [
            [name] if width == 1 else numbered,
            *((labels.names, labels.units) if labels else [[""] * width] * 2),
        ]
        columns, names, units = np.array(rows, dtype=object)[:, channels_of(signal)].tolist()
        return columns, names, units

    def to_frame(self, *signals: Signal) -> Any:
        """The log as a pandas DataFrame, indexed by time, with one column a channel.

        Args:
            *signals: The ports or names to include. Without any, all that were logged.
        """
        import pandas as pd

        values = np.hstack([self[signal] for signal in signals]) if signals else self._log
        columns = [column for signal in signals or self.signals for column in self._channels(signal)[0]]
        return pd.DataFrame(values, pd.Index(self.time, name="time"), columns)

    def to_dataset(self, u: Signal, y: Signal) -> Dataset:
        """Two logged signals as a `Dataset`, with their channels' names and units.

        Args:
            u: The port or name of the inputs.
            y: The port or name of the outputs.
        """
        channels = {"u": self._channels(u), "y": self._channels(y)}
        labels = {port: Labels(names, units) for port, (_, names, units) in channels.items() if all(names)}
        return labelled_dataset(self[u], self[y], self.dt, self.time_unit, labels)

    def result(self, sink: Node | str) -> Any:
        """What a sink makes of the log. An identifier fits its model at the first call.

        Args:
            sink: The block's handle or name.
        """
        path, plan = sink.name if isinstance(sink, Node) else sink, self._plan
        if path not in plan.blocks:
            raise DiagramError(f"{plan.name} has no block {path!r}. {suggestion(str(path), plan.blocks)}")
        if path not in self._results:
            placed, (period, offset) = plan.blocks[path], plan.rates[path]
            first = max(offset - self._first_tick, (offset - self._first_tick) % period)
            inputs = {
                port: self[f"{path}.{port}"][first::period]
                for port in placed.sources
                if not placed.block.outputs
            }
            self._results[path] = placed.block.result(inputs, plan.contexts[path])
        return self._results[path]

    def plot(self, *signals: Signal) -> Any:
        """A matplotlib figure of signals against time.

        Channels with one name and unit, such as a plant's output and its measurement, share a panel.

        Args:
            *signals: The ports or names to draw. Without any, the named signals, or all if none is named.
        """
        from loopwright.trends import Panel, trend_figure

        chosen = signals or [name for name in self.signals if "." not in name] or self.signals
        panels: dict[tuple[str, str], dict[str, Array]] = {}
        for signal in chosen:
            for values, column, name, unit in zip(self[signal].T, *self._channels(signal), strict=True):
                panels.setdefault((name or spelling_of(signal), unit), {})[column] = values
        drawn = [Panel(label, unit, lines) for (label, unit), lines in panels.items()]
        return trend_figure(self.time, drawn, time_unit=self.time_unit)
