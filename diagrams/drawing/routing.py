"""Orthogonal wires.

Wires turn only in the gaps between columns, each on its own track. Gap k lies to the left of column k.
Feedback returns on lanes under all the boxes.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import count

from loopwright.diagrams.drawing.layout import Passage, assign_columns, assign_tops
from loopwright.diagrams.drawing.parts import PITCH, Box, Link, Point, port_depth

TRACK = 10  # between two upright wires
CLEARANCE = 4  # level wires nearer than this look like one
Net = tuple[str, str]  # a box and an output port: one signal, with all its branches


@dataclass(frozen=True)
class Plan:
    """The top left corner of each box, the corners of each link's wire, and the points where wires branch."""

    corners: dict[str, Point]
    wires: dict[Link, list[Point]]
    junctions: list[Point]


@dataclass
class _Pins:
    """The levels at which one net meets the left and the right side of one gap."""

    left: set[float] = field(default_factory=set)
    right: set[float] = field(default_factory=set)

    @property
    def span(self) -> tuple[float, float]:
        return min(self.left | self.right), max(self.left | self.right)


def plan(boxes: Sequence[Box], links: Sequence[Link]) -> Plan:
    """Lay out each connected piece of a diagram by itself, one under another."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(box.name for box in boxes)
    graph.add_edges_from((link.source, link.target) for link in links)
    whole, floor = Plan({}, {}, []), 0.0
    for names in nx.connected_components(graph):
        members = [box for box in boxes if box.name in names]
        piece = _plan_piece(members, [link for link in links if link.source in names])
        levels = [y for points in piece.wires.values() for _, y in points]
        levels += [piece.corners[box.name][1] + depth for box in members for depth in (0, box.height)]
        drop = floor - min(levels)
        whole.corners.update({name: (x, y + drop) for name, (x, y) in piece.corners.items()})
        whole.wires.update({link: [(x, y + drop) for x, y in points] for link, points in piece.wires.items()})
        whole.junctions.extend((x, y + drop) for x, y in piece.junctions)
        floor = drop + max(levels) + 2 * PITCH
    return whole


def _plan_piece(boxes: Sequence[Box], links: Sequence[Link]) -> Plan:
    named = {box.name: box for box in boxes}
    column = assign_columns(boxes, links)
    tops = assign_tops(boxes, links, column)
    while True:
        turns = _turns(named, links, column, tops)
        gaps = _pins(turns, column)
        tracks = [_tracks(gap) for gap in gaps]
        knot = next((k for k, gap in enumerate(gaps) if len(tracks[k]) < len(gap)), None)
        if knot is None:
            break
        # Wires that swap levels would run over each other. Lowering all to their right parts them.
        for item in tops:
            if (item.column if isinstance(item, Passage) else column[str(item)]) >= knot:
                tops[item] += CLEARANCE + 1
    track_x: dict[tuple[int, Net], float] = {}
    corners: dict[str, Point] = {}
    x = 0.0
    for k, gap in enumerate(tracks):
        track_x |= {(k, net): x + 12 + TRACK * track for net, track in gap.items()}
        x += 30 + TRACK * max(gap.values(), default=0)
        members = [box for box in boxes if column[box.name] == k]
        width = max((box.width for box in members), default=0)
        corners |= {box.name: (x + (width - box.width) // 2, float(tops[box.name])) for box in members}
        x += width
    wires = {}
    for link, path in turns.items():
        net = link.source, link.source_port
        bends = [
            (track_x[k, net], y) for k, before, after in path if before != after for y in (before, after)
        ]
        start = corners[link.source][0] + named[link.source].width, path[0][1]
        wires[link] = [start, *bends, (corners[link.target][0], path[-1][2])]
    junctions = [
        (track_x[k, net], y)
        for k, gap in enumerate(gaps)
        for net, pins in gap.items()
        for y in sorted(pins.left | pins.right)
        if (y in pins.left) + (y in pins.right) + (y > pins.span[0]) + (y < pins.span[1]) > 2
    ]
    return Plan(corners, wires, junctions)


def _turns(
    named: dict[str, Box], links: Sequence[Link], column: dict[str, int], tops: dict[Hashable, int]
) -> dict[Link, list[tuple[int, float, float]]]:
    """For each link, the gaps in which it may turn, with its level before and after each."""
    floor = max(top + (named[item].height if isinstance(item, str) else 0) for item, top in tops.items())
    lanes = _lanes(links, column)
    turns: dict[Link, list[tuple[int, float, float]]] = {}
    for link in links:
        first, last = column[link.source] + 1, column[link.target]
        start = tops[link.source] + port_depth(named[link.source].outputs, link.source_port)
        end = tops[link.target] + port_depth(named[link.target].inputs, link.target_port)
        if first <= last:
            passages = [tops[Passage(link.source, link.source_port, k)] for k in range(first, last)]
            turns[link] = list(zip(count(first), [start, *passages], [*passages, end]))
        else:
            lane = floor + PITCH * (1 + lanes[link.source, link.source_port])
            turns[link] = [(first, start, lane), (last, lane, end)]
    return turns


def _lanes(links: Sequence[Link], column: dict[str, int]) -> dict[Net, int]:
    """A lane for each net that is fed back. Inner loops lie nearest to the boxes."""
    reach: dict[Net, set[int]] = defaultdict(set)
    for link in links:
        if column[link.target] <= column[link.source]:
            reach[link.source, link.source_port] |= set(range(column[link.target], column[link.source] + 2))
    lanes: dict[Net, int] = {}
    for net in sorted(reach, key=lambda net: len(reach[net])):
        lanes[net] = max((lane + 1 for other, lane in lanes.items() if reach[net] & reach[other]), default=0)
    return lanes


def _pins(
    turns: dict[Link, list[tuple[int, float, float]]], column: dict[str, int]
) -> list[dict[Net, _Pins]]:
    gaps: list[dict[Net, _Pins]] = [defaultdict(_Pins) for _ in range(max(column.values()) + 2)]
    lane_ends: dict[Net, int] = {}
    for link, path in sorted(turns.items(), key=lambda entry: column[entry[0].target]):
        net = link.source, link.source_port
        if column[link.target] > column[link.source]:
            for k, before, after in path:
                gaps[k][net].left.add(before)
                gaps[k][net].right.add(after)
        else:
            (first, start, lane), (last, _, end) = path
            gaps[first][net].left |= {start, lane}
            gaps[last][net].right |= {lane, end}
            if last > lane_ends.setdefault(net, last):
                gaps[last][net].left.add(lane)
    return gaps


def _tracks(gap: dict[Net, _Pins]) -> dict[Net, int]:
    """A track for each net, from the left, for few crossings. Nets that no order can part are left out."""

    def crossings(first: _Pins, second: _Pins) -> int:
        (a, b), (c, d) = first.span, second.span
        return sum(c < y < d for y in first.right) + sum(a < y < b for y in second.left)

    def touch(first: _Pins, second: _Pins) -> bool:
        return any(abs(y - other) <= CLEARANCE for y in first.right for other in second.left)

    spans = {net: pins.span for net, pins in gap.items()}
    near = {
        net: [n for n, (c, d) in spans.items() if n != net and a - TRACK < d and c < b + TRACK]
        for net, (a, b) in spans.items()
    }
    blockers = {net: {n for n in near[net] if touch(gap[net], gap[n])} for net in gap}
    regret = {
        net: {n: crossings(gap[net], gap[n]) - crossings(gap[n], gap[net]) for n in near[net]} for net in gap
    }
    tracks: dict[Net, int] = {}
    while free := [net for net in gap if net not in tracks and blockers[net] <= tracks.keys()]:
        net = min(free, key=lambda net: sum(cost for n, cost in regret[net].items() if n not in tracks))
        tracks[net] = max((tracks[n] + 1 for n in near[net] if n in tracks), default=0)
    return tracks
