"""The linear model between two ports of a diagram."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.blocks.block import Block, Labels
from loopwright.diagrams.analysis.differences import Differences
from loopwright.diagrams.analysis.dynamics import Dynamics, Flow, Map, is_sampled, replanned, signals_at
from loopwright.diagrams.analysis.equilibrium import steady_state
from loopwright.diagrams.analysis.pruning import connected, without_totals
from loopwright.diagrams.engine.machine import Machine
from loopwright.diagrams.engine.run import Signal
from loopwright.diagrams.engine.state import State, channels_of, find_signal, spelling_of
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Placed, Terminal
from loopwright.diagrams.planning.order import is_sampler
from loopwright.diagrams.planning.plan import Plan
from loopwright.errors import LoopwrightWarning
from loopwright.models import StateSpace
from loopwright.models.delay_loop import with_delays_closed

NUDGED: Terminal = (":nudge", "out")
# The nodes in a piece of a dead time's record, and the pieces in a sample, from coarse to fine.
FINENESS = ((2, 1), (4, 1), (6, 1), (6, 2), (6, 4), (6, 8), (6, 16))
MOST_STATES = 700


class _Nudge(Block):
    """Adds `change` to a signal, or to `value` where the wire is cut."""

    channelwise = True

    def __init__(self, value: Array) -> None:
        self.inputs, self.outputs = {"signal": len(value)}, {"out": len(value)}
        self.defaults, self.change = {"signal": value}, np.zeros(len(value))
        self.may_be_missing = ("out",)

    @staticmethod
    def output(signal: Array, change: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] = signal[i] + change[i]


def linearize(plan: Plan, u: Signal, y: Signal, at: State | None, *, open_loop: bool) -> Any:
    given, plan = plan, _smoothed(plan)
    at = at or steady_state(plan, None)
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
    blocks, continuous = _between(blocks, watched[0], f"{spelling_of(y)} does not depend on {spelling_of(u)}")
    held = {
        s: signals[s] for placed in blocks.values() for s in placed.sources.values() if s[0] not in blocks
    }
    if changed := [p for p in blocks if p in plan.blocks and plan.blocks[p] is not given.blocks[p]]:
        _note(
            f"The steps or dead band of {', '.join(changed)} would hide a small change, "
            "so the linear model counts them as a gain of 1."
        )
    inner = replanned(plan, blocks, held)
    columns, rows = np.arange(len(value))[channels_of(u)], np.arange(plan.width(watched))[channels_of(y)]
    input_labels = own_labels if isinstance(own_labels, Labels) else plan.labels.get(source or NUDGED)
    labels = {"u0": value[columns], "y0": signals[watched][rows], "time_unit": plan.timing.time_unit}
    labels |= _labels("input", input_labels, columns) | _labels("output", plan.labels.get(watched), rows)

    def new_machine() -> Machine:
        nudge.change.fill(0.0)
        return Machine(inner, 0, at, [watched])

    def slopes(dynamics: Dynamics) -> tuple[Array, Indices]:
        """[[A, B], [C, D]] of the entries of z that matter, and which those are."""
        n = len(dynamics.z)

        def respond(point: Array) -> Array:
            nudge.change[columns] = point[n:] - value[columns]
            following, outputs = dynamics(point[:n])
            return np.concatenate([following, outputs[rows]])

        differences = Differences(respond, np.concatenate([dynamics.z, value[columns]]), dynamics.tolerance)
        system = differences.careful(dynamics.machine.memory.signals)
        if differences.jumps:
            _note(
                "A signal jumps at this very state, so the model's gain means nothing. "
                "Give another state as at."
            )
        return connected(system, n)

    def sampled(dynamics: Dynamics) -> StateSpace:
        system, kept = slopes(dynamics)
        system, n = without_totals(system, len(kept), sampled=True)
        return StateSpace(
            system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:], dynamics.period, **labels
        )

    machine = new_machine()
    if continuous and not is_sampled(machine):
        flow, order = Flow(machine), len(machine.memory.continuous)
        system, kept = slopes(flow)
        system, n = without_totals(system, int((kept < order).sum()), sampled=False)
        return with_delays_closed(system, n, flow.delays[kept[kept >= order] - order], labels)
    if not any(map(machine.program.records_motion, machine.histories)):
        return sampled(Map(machine))
    return _refined(lambda nodes, cuts: sampled(Map(new_machine(), nodes, cuts)))


def _note(text: str) -> None:
    warnings.warn(text, LoopwrightWarning, stacklevel=4)


def _smoothed(plan: Plan) -> Plan:
    stand_ins = {path: placed.block.linear_stand_in() for path, placed in plan.blocks.items()}
    blocks = {
        p: was if stand_ins[p] is was.block else replace(was, block=stand_ins[p])
        for p, was in plan.blocks.items()
    }
    return replace(plan, blocks=blocks)


def _refined(model_of: Callable[[int, int], StateSpace]) -> StateSpace:
    """A sampled model keeps a moving signal's past as states. Take more until its response stops changing."""
    model, change = model_of(*FINENESS[0]), np.inf
    omega = np.geomspace(0.003, 3.0, 7) / (model.dt or 1.0)
    for fineness in FINENESS[1:]:
        response = model.frequency_response(omega)
        finer = model_of(*fineness)
        gap = np.abs(finer.frequency_response(omega) - response).max(axis=0)
        change = (gap / np.maximum(np.abs(response).max(axis=0), 1e-300)).max()
        if change < 1e-6:
            return model
        model = finer
        if model.order > MOST_STATES:
            break
    if change > 1e-3:
        _note(f"A dead time carries a fast signal, and the model may be {change:.1%} off. Use a shorter dt.")
    return model


def _between(blocks: dict[str, Placed], last: str, complaint: str) -> tuple[dict[str, Placed], bool]:
    """The blocks on a way from the nudge to the last one, and whether all of them are in continuous form."""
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
    # A sensor at the very end only reads. One that feeds a continuous block holds its input.
    fed = {
        after
        for path, p in smooth.items()
        if is_sampler(p)
        for after in nx.descendants(graph.subgraph(paths), path)
    }
    holds = any(smooth[path].block.derivative or smooth[path].block.continuous for path in fed)
    continuous = not holds and not any(p.block.update or p.period for p in smooth.values())
    return smooth if continuous else chosen, continuous


def _labels(side: str, labels: Labels | None, channels: Indices) -> dict[str, Any]:
    def picked(texts: Sequence[str]) -> list[str]:
        return [texts[i] for i in channels]

    return {f"{side}s": picked(labels.names), f"{side}_units": picked(labels.units)} if labels else {}
