from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from loopwright.diagrams.drawing import Box, Link, draw
from loopwright.signals import LoopwrightError

LOOP_BOXES = [
    Box("plant", "LinearPlant", ("u", "load"), ("y",)),
    Box("upset", "Step", (), ("out",)),
    Box("pid", "PID", ("error",), ("u",)),
    Box("error", "Sum", ("plus", "minus"), ("out",)),
    Box("setpoint", "Step", (), ("out",)),
]
LOOP_WIRES = [
    Link("setpoint", "out", "error", "plus"),
    Link("plant", "y", "error", "minus"),
    Link("error", "out", "pid", "error"),
    Link("pid", "u", "plant", "u", delayed=True),
    Link("upset", "out", "plant", "load", delayed=True),
]


def random_diagram(seed):
    rng = np.random.default_rng(seed)
    boxes = [
        Box(
            f"b{i}" + "x" * rng.integers(12), "Kind", tuple("abc"[: rng.integers(4)]), ("p", "q")[: 1 + i % 2]
        )
        for i in range(rng.integers(1, 14))
    ]
    outputs = [(box.name, port) for box in boxes for port in box.outputs]
    wires = [
        Link(*outputs[rng.integers(len(outputs))], box.name, port, bool(rng.integers(2)))
        for box in boxes
        for port in box.inputs
    ]
    return boxes, wires


def extent(a, b):
    return min(a[0], b[0]), min(a[1], b[1]), max(a[0], b[0]), max(a[1], b[1])


def meet(one, other, gap=0.0):
    return all(one[i] < other[i + 2] + gap and other[i] < one[i + 2] + gap for i in (0, 1))


def check_geometry(boxes, wires):
    plan = draw("", boxes, wires).plan
    frames = {}
    for box in boxes:
        x, y = plan.corners[box.name]
        frames[box.name] = x, y, x + box.width, y + box.height
    assert not any(meet(a, b, gap=8) for a, b in combinations(frames.values(), 2))
    pieces = []
    for wire in wires:
        points = plan.wires[wire]
        assert points[0][0] == frames[wire.source][2] and points[-1][0] == frames[wire.target][0]
        for a, b in pairwise(points):
            assert (a[0] == b[0]) != (a[1] == b[1])
            assert not any(meet(extent(a, b), frame) for frame in frames.values())
            pieces.append(((wire.source, wire.source_port), a[0] == b[0], extent(a, b)))
    for (net, upright, one), (other_net, other_upright, other) in combinations(pieces, 2):
        assert net == other_net or upright != other_upright or not meet(one, other, gap=3)
    for x, y in plan.junctions:
        assert len({net for net, _, piece in pieces if meet(piece, (x, y, x, y), gap=1)}) == 1


def test_wires_are_square_and_touch_neither_a_box_nor_another_signal():
    for seed in range(150):
        check_geometry(*random_diagram(seed))


def test_wires_that_swap_ports_stay_apart():
    boxes = [Box("a", "Demux", (), ("p", "q", "r")), Box("b", "Mux", ("p", "q", "r"), ())]
    check_geometry(boxes, [Link("a", "p", "b", "r"), Link("a", "q", "b", "q"), Link("a", "r", "b", "p")])


def test_a_loop_reads_from_set_point_to_plant_with_feedback_underneath():
    plan = draw("loop", LOOP_BOXES, LOOP_WIRES).plan
    lefts = [plan.corners[name][0] for name in ("setpoint", "error", "pid", "plant")]
    assert lefts == sorted(set(lefts))
    floor = max(plan.corners[box.name][1] + box.height for box in LOOP_BOXES)
    assert max(y for _, y in plan.wires[LOOP_WIRES[1]]) > floor
    assert len(plan.wires[LOOP_WIRES[2]]) == 2


def test_a_loop_with_no_way_in_opens_at_its_delayed_wire():
    boxes = [Box("gain", "Gain", ("x",), ("y",)), Box("plant", "Lag", ("x",), ("y",))]
    corners = draw(
        "", boxes, [Link("gain", "y", "plant", "x", True), Link("plant", "y", "gain", "x")]
    ).plan.corners
    assert corners["plant"][0] < corners["gain"][0]


def test_names_stay_text_in_both_formats(tmp_path):
    name = r"<script>$\frac$ & co"
    drawing = draw(name + "\x00", [Box(name, "Gain", ("in<",), ("out",))], [Link(name, "out", name, "in<")])
    drawing.save(tmp_path / "d.svg")
    drawing.save(tmp_path / "d.png")
    elements = list(ElementTree.parse(tmp_path / "d.svg").iter())
    assert {name, "in<", "out", "Gain"} <= {element.text for element in elements}
    assert not any("script" in element.tag for element in elements)
    assert imread(tmp_path / "d.png")[..., :3].min() < 0.2
    assert drawing._repr_svg_() == (tmp_path / "d.svg").read_text(encoding="utf-8")


def test_wires_into_one_port_get_a_row_each():
    wires = [Link("pid", "u", "plant", "u"), Link("upset", "out", "plant", "u")]
    drawing = draw("", LOOP_BOXES, wires)
    assert len({points[-1] for points in drawing.plan.wires.values()}) == 2
    assert "u (2/2)" in drawing.svg()


def test_an_empty_diagram_draws():
    assert ElementTree.fromstring(draw("empty", [], []).svg()).tag.endswith("svg")


def test_mistakes_are_refused(tmp_path):
    with pytest.raises(LoopwrightError, match=r"\.svg or \.png"):
        draw("loop", LOOP_BOXES, LOOP_WIRES).save(tmp_path / "d.bmp")
    with pytest.raises(LoopwrightError, match=r"input 'pid\.eror'.*'pid\.error'"):
        draw("loop", LOOP_BOXES, [Link("error", "out", "pid", "eror")])
