"""The linear model between two ports of a diagram."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.blocks.block import Block, Labels
from loopwright.diagrams.analysis.dynamics import Dynamics, jacobian, replanned, signals_at
from loopwright.diagrams.engine.run import Signal
from loopwright.diagrams.engine.state import State, channels_of, find_signal, spelling_of
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Placed, Terminal
from loopwright.diagrams.planning.plan import Plan
from loopwright.models import StateSpace

NUDGED: Terminal = (":nudge", "out")


class _Nudge(Block):
    """Adds `change` to a signal, or to `value` where the wire is cut."""

    def __init__(self, value: Array) -> None:
        self.inputs, self.outputs = {"signal": len(value)}, {"out": len(value)}
        self.defaults, self.change = {"signal": value}, np.zeros(len(value))
        self.may_be_missing = ("out",)

    @staticmethod
    def output(signal: Array, change: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] = signal[i] + change[i]


def linearize(plan: Plan, u: Signal, y: Signal, at: State, *, open_loop: bool) -> StateSpace:
    signals, watched = signals_at(plan, at), find_signal(y, plan.signals)
    path, _, port = spelling_of(u).rpartition(".")
    if path in plan.blocks and port in plan.blocks[path].block.inputs:
        block, source, readers = plan.blocks[path].block, plan.blocks[path].sources.get(port), [(path, port)]
        value = (
            signals[source]
            if source
            else np.full(plan.width((path, port)), block.defaults[port], dtype=float)
        )
        own_labels = block.labels.get(port)
    else:
        source = find_signal(u, plan.signals)
        readers = [
            (path, port) for path, p in plan.blocks.items() for port, s in p.sources.items() if s == source
        ]
        value, own_labels = signals[source], None

    nudge = _Nudge(value)
    blocks = {path: replace(placed, sources=dict(placed.sources)) for path, placed in plan.blocks.items()}
    blocks[NUDGED[0]] = Placed(nudge, sources={"signal": source} if source and not open_loop else {})
    for path, port in readers:
        blocks[path].sources[port] = NUDGED
    blocks = _between(blocks, watched[0], f"{spelling_of(y)} does not depend on {spelling_of(u)}")
    held = {
        s: signals[s] for placed in blocks.values() for s in placed.sources.values() if s[0] not in blocks
    }
    dynamics = Dynamics(replanned(plan, blocks, held), at, [watched])

    columns, rows = np.arange(len(value))[channels_of(u)], np.arange(plan.width(watched))[channels_of(y)]
    n = len(dynamics.z)

    def respond(point: Array) -> Array:
        nudge.change[columns] = point[n:] - value[columns]
        following, outputs = dynamics(point[:n])
        return np.concatenate([following, outputs[rows]])

    system = jacobian(respond, np.concatenate([dynamics.z, value[columns]]), central=True)
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    kept = np.flatnonzero(_reached(A, B) & _reached(A.T, C.T))
    input_labels = own_labels if isinstance(own_labels, Labels) else plan.labels.get(source or NUDGED)
    return StateSpace(
        A[np.ix_(kept, kept)],
        B[kept],
        C[:, kept],
        D,
        None if dynamics.continuous else dynamics.period,
        u0=value[columns],
        y0=signals[watched][rows],
        time_unit=plan.timing.time_unit,
        **_labels("input", input_labels, columns),
        **_labels("output", plan.labels.get(watched), rows),
    )


def _between(blocks: dict[str, Placed], last: str, complaint: str) -> dict[str, Placed]:
    """The blocks on a way from the nudge to the last one, in continuous form if all of them have one."""
    graph = nx.DiGraph([(source, path) for path, p in blocks.items() for source, _ in p.sources.values()])
    graph.add_nodes_from(blocks)
    reached = nx.descendants(graph, NUDGED[0])
    if last not in reached:
        raise DiagramError(f"{complaint}: no wire leads there. Check their order: u, then y.")
    paths = (reached & nx.ancestors(graph, last)) | {NUDGED[0], last}
    chosen = {path: blocks[path] for path in sorted(paths)}
    smooth = {
        path: replace(p, block=p.block.coupled()) if p.block.continuous else p for path, p in chosen.items()
    }
    return chosen if any(p.block.update or p.period for p in smooth.values()) else smooth


def _reached(A: Array, B: Array) -> Any:
    """The states that some chain of nonzero entries joins to an input."""
    reached, fresh = np.zeros(len(A), dtype=bool), B.any(axis=1)
    while fresh.any():
        reached |= fresh
        fresh = A[:, fresh].any(axis=1) & ~reached
    return reached


def _labels(side: str, labels: Labels | None, channels: Indices) -> dict[str, Any]:
    def picked(texts: Sequence[str]) -> list[str]:
        return [texts[i] for i in channels]

    return {f"{side}s": picked(labels.names), f"{side}_units": picked(labels.units)} if labels else {}
