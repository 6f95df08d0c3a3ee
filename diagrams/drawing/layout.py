"""Where the boxes stand: a layered layout after Sugiyama, Tagawa and Toda.

A wire that passes a column gets a place in it, as a box does, so no wire can cross a box.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import median_low

from loopwright.diagrams.drawing.parts import PITCH, Box, Link, port_depth

SWEEPS = 6


@dataclass(frozen=True)
class Passage:
    """The place in `column` of the wire that leaves `port` of the box `source`."""

    source: str
    port: str
    column: int


@dataclass(frozen=True)
class _Hop:
    """A piece of wire between neighbouring columns: its two items, and its depth below the top of each."""

    left: Hashable
    left_depth: int
    right: Hashable
    right_depth: int


def assign_columns(boxes: Sequence[Box], links: Sequence[Link]) -> dict[str, int]:
    """A column for each box, such that only feedback runs to the left."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(box.name for box in boxes)
    for link in links:
        if link.source != link.target:
            delayed = graph.get_edge_data(link.source, link.target, {"delayed": True})["delayed"]
            graph.add_edge(link.source, link.target, delayed=delayed and link.delayed)
    rank = {box.name: place for place, box in enumerate(boxes)}
    direct = graph.copy()
    direct.remove_edges_from([(a, b) for a, b, delayed in graph.edges(data="delayed") if delayed])
    reach = {name: len(nx.descendants(direct, name)) for name in graph}

    def entry(name: str, loop: set[str]) -> tuple[int, ...]:
        # A loop is read from where a signal enters it furthest ahead of a state, as a set point does.
        outside = [wire["delayed"] for source, wire in graph.pred[name].items() if source not in loop]
        return not outside, all(outside), -reach[name], rank[name]

    while loops := [loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1]:
        for loop in loops:
            _, head = min((entry(name, loop), name) for name in loop)
            graph.remove_edges_from([(source, head) for source in graph.pred[head] if source in loop])
    order = list(nx.topological_sort(graph))
    column: dict[str, int] = {}
    for name in order:
        column[name] = max((column[source] + 1 for source in graph.pred[name]), default=0)
    for name in reversed(order):
        if graph.out_degree(name) > graph.in_degree(name):
            column[name] = min(column[target] for target in graph.succ[name]) - 1
    return column


def assign_tops(boxes: Sequence[Box], links: Sequence[Link], column: dict[str, int]) -> dict[Hashable, int]:
    """The top of each box, by name, and the level of each `Passage`: few crossings, then straight wires."""
    heights: dict[Hashable, int] = {box.name: box.height for box in boxes}
    stacks: list[list[Hashable]] = [[] for _ in range(max(column.values()) + 1)]
    for box in boxes:
        stacks[column[box.name]].append(box.name)
    gaps = _hops(boxes, links, column)
    pulls: dict[tuple[Hashable, bool], list[tuple[Hashable, int]]] = defaultdict(list)
    for hop in (hop for gap in gaps for hop in gap):
        pulls[hop.right, True].append((hop.left, hop.left_depth - hop.right_depth))
        pulls[hop.left, False].append((hop.right, hop.right_depth - hop.left_depth))
        if isinstance(hop.right, Passage):
            heights[hop.right] = 0
            stacks[hop.right.column].append(hop.right)
    tops: dict[Hashable, int] = {}
    for stack in stacks:
        tops |= _stacked({item: [0] for item in stack}, heights)
    trials = []
    for sweep in range(2 * SWEEPS):
        rightward = sweep % 2 == 0
        for stack in stacks if rightward else reversed(stacks):
            wishes = {}
            for item in sorted(stack, key=tops.__getitem__):
                neighbours = pulls[item, rightward] or pulls[item, not rightward]
                if sweep >= SWEEPS:
                    neighbours = pulls[item, rightward] + pulls[item, not rightward]
                wishes[item] = [tops[other] + shift for other, shift in neighbours] or [tops[item]]
            tops |= _stacked(wishes, heights)
        trials.append((_untidiness(gaps, tops), dict(tops)))
    return min(trials, key=lambda trial: trial[0])[1]


def _hops(boxes: Sequence[Box], links: Sequence[Link], column: dict[str, int]) -> list[list[_Hop]]:
    named = {box.name: box for box in boxes}
    gaps: list[dict[_Hop, None]] = [{} for _ in range(max(column.values()) + 1)]
    for link in links:
        left: tuple[Hashable, int] = link.source, port_depth(named[link.source].outputs, link.source_port)
        for k in range(column[link.source] + 1, column[link.target] + 1):
            right: tuple[Hashable, int] = Passage(link.source, link.source_port, k), 0
            if k == column[link.target]:
                right = link.target, port_depth(named[link.target].inputs, link.target_port)
            gaps[k][_Hop(*left, *right)] = None
            left = right
    return [list(gap) for gap in gaps]


def _stacked(wishes: dict[Hashable, list[int]], heights: dict[Hashable, int]) -> dict[Hashable, int]:
    """Tops as near as can be to the wished ones, with no overlap: isotonic regression by pooled medians."""

    def middle(item: Hashable) -> float:
        return sum(wishes[item]) / len(wishes[item]) + heights[item] / 2

    offsets, offset = {}, 0
    pools: list[tuple[list[Hashable], list[int]]] = []
    for item in sorted(wishes, key=middle):
        offsets[item] = offset
        pools.append(([item], [wish - offset for wish in wishes[item]]))
        offset += heights[item] + PITCH
        while len(pools) > 1 and median_low(pools[-2][1]) > median_low(pools[-1][1]):
            items, levels = pools.pop()
            pools[-1] = pools[-1][0] + items, pools[-1][1] + levels
    return {item: median_low(levels) + offsets[item] for items, levels in pools for item in items}


def _untidiness(gaps: list[list[_Hop]], tops: dict[Hashable, int]) -> float:
    total = 0.0
    for gap in gaps:
        ends = [(tops[hop.left] + hop.left_depth, tops[hop.right] + hop.right_depth) for hop in gap]
        total += 3 * sum((a - c) * (b - d) < 0 for (a, b), (c, d) in combinations(ends, 2))
        total += sum((a != b) + abs(a - b) / (10 * PITCH) for a, b in ends)
    return total
