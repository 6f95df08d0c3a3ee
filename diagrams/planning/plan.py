"""A checked diagram: its widths, rates, and the order in which its kernels run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import networkx as nx

from loopwright.blocks.block import Block, Context, Labels, arguments_of
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.labels import carried_labels
from loopwright.diagrams.planning.netlist import Netlist, Placed, Terminal
from loopwright.diagrams.planning.widths import Widths


@dataclass(frozen=True)
class Timing:
    """A diagram's step, and the error allowed in its continuous states."""

    dt: float
    time_unit: str
    relative_tolerance: float
    absolute_tolerance: float


@dataclass(frozen=True)
class Plan:
    name: str
    timing: Timing
    # In the order in which the outputs are computed.
    blocks: dict[str, Placed]
    contexts: dict[str, Context]
    # Each block's period and offset, in ticks.
    rates: dict[str, tuple[int, int]]
    # The blocks whose outputs are computed again between samples, because a derivative depends on them.
    between_samples: list[str]
    signals: dict[str, Terminal]
    labels: dict[Terminal, Labels]

    def width(self, terminal: Terminal) -> int:
        return self.contexts[terminal[0]].widths[terminal[1]]


def make_plan(name: str, netlist: Netlist, timing: Timing, discovered: Mapping[Terminal, int]) -> Plan:
    """Check the netlist, with one error for all that is wrong with it, and schedule it."""
    widths = Widths(netlist, discovered)
    problems = netlist.problems + sorted(set(widths.problems))
    rates = {path: _ticks(path, placed, timing, problems) for path, placed in netlist.blocks.items()}
    problems += [
        problem for path, placed in netlist.blocks.items() for problem in _misdeclared(path, placed.block)
    ]
    feedthrough = nx.DiGraph()
    feedthrough.add_nodes_from(netlist.blocks)
    for path, placed in netlist.blocks.items():
        for port in placed.sources.keys() & arguments_of(placed.block.output):
            source, source_port = placed.sources[port]
            feedthrough.add_edge(source, path, wire=f"{source}.{source_port} → {path}.{port}")
    try:
        order = list(nx.lexicographical_topological_sort(feedthrough))
    except nx.NetworkXUnfeasible:
        problems += _loops(feedthrough)
    if not netlist.blocks:
        problems.append("It has no blocks. Place some with add().")
    if problems:
        raise DiagramError(f"{name} cannot run:\n" + "\n".join(f"- {problem}" for problem in problems))

    blocks = {path: netlist.blocks[path] for path in order}
    moving = _moving_between_samples(blocks)
    for path, placed in blocks.items():
        fed_moving = any(source in moving for source, _ in placed.sources.values())
        if _is_continuous(placed) and (path in moving or fed_moving):
            blocks[path] = replace(placed, block=placed.block.coupled())
    labels = carried_labels(netlist, widths.of)
    contexts = {
        path: _context(path, placed, rates[path][0] * timing.dt, timing.time_unit, widths.of[path], labels)
        for path, placed in blocks.items()
    }
    between = [path for path in order if path in moving]
    return Plan(name, timing, blocks, contexts, rates, between, netlist.signals, labels)


def _context(
    path: str,
    placed: Placed,
    dt: float,
    time_unit: str,
    widths: dict[str, int],
    labels: dict[Terminal, Labels],
) -> Context:
    block = placed.block
    terminals = placed.sources | {port: (path, port) for port in block.outputs}
    known = {port: labels[terminal] for port, terminal in terminals.items() if terminal in labels}
    shared = block._open_ports() or list(block.outputs)
    width = widths[shared[0]] if shared else 1
    return Context(dt, time_unit, widths, width, frozenset(placed.sources), known)


def _ticks(path: str, placed: Placed, timing: Timing, problems: list[str]) -> tuple[int, int]:
    dt = timing.dt
    period, offset = placed.block.rate(dt, timing.time_unit)
    period, offset = placed.period or period, placed.offset or offset
    for what, time in (("period", period), ("offset", offset)):
        if abs(round(time / dt) * dt - time) > 1e-9 * time:
            problems.append(
                f"The {what} of {path}, {time:g}, is no whole multiple of dt = {dt:g}. Change one."
            )
    if placed.block.derivative and (round(period / dt), offset) != (1, 0):
        problems.append(f"{path} is continuous and can have no period. Sample it with a Sensor that has one.")
    return round(period / dt), round(offset / dt)


def _misdeclared(path: str, block: Block) -> list[str]:
    problems = [
        f"{path} has an input and an output both called {port}. Rename one."
        for port in block.inputs
        if port in block.outputs
    ]
    if block.outputs and not block.output:
        problems.append(f"{path} has outputs but no output kernel. Give {type(block).__name__} one.")
    return problems


def _loops(feedthrough: nx.DiGraph) -> list[str]:
    loops = []
    for members in nx.strongly_connected_components(feedthrough):
        ring = feedthrough.subgraph(members)
        if ring.number_of_edges():
            wires = ", ".join(ring.edges[edge]["wire"] for edge in nx.find_cycle(ring, min(members)))
            loops.append(
                f"Algebraic loop: {wires}. Put a block with state in it, such as a Lag or a DeadTime."
            )
    return sorted(loops)


def _is_continuous(placed: Placed) -> bool:
    return bool(placed.block.derivative) or (
        placed.block.continuous and not placed.period and not placed.offset
    )


def _is_memoryless(placed: Placed) -> bool:
    block = placed.block
    random = arguments_of(block.output).keys() & {"normal", "uniform"}
    return not (block.update or block.derivative or random or placed.period or placed.offset)


def _moving_between_samples(blocks: Mapping[str, Placed]) -> set[str]:
    """The blocks on a way from one continuous block to the input of another, the first included."""
    continuous = {path for path, placed in blocks.items() if _is_continuous(placed)}
    moving = set(continuous)
    for path, placed in blocks.items():
        if _is_memoryless(placed) and any(source in moving for source, _ in placed.sources.values()):
            moving.add(path)
    needed: set[str] = set()
    waiting = list(continuous)
    while waiting:
        for source, _ in blocks[waiting.pop()].sources.values():
            if source in moving and source not in needed:
                needed.add(source)
                waiting.append(source)
    return needed
