import itertools

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.blocks import (
    PID,
    Constant,
    DeadTime,
    Function,
    Gain,
    Lag,
    LinearPlant,
    Noise,
    Sensor,
    Step,
    Sum,
)
from loopwright.diagrams import Diagram, DiagramError, Subsystem
from loopwright.models import TransferMatrix

COLUMN = TransferMatrix.first_order(
    np.eye(2) + 0.5,
    5,
    inputs=["reflux", "steam"],
    outputs=["top", "bottom"],
    input_units=["t/h"] * 2,
    output_units=["%"] * 2,
)


def test_one_error_names_every_fault():
    d = Diagram("plant")
    wide, narrow = d.add(Constant([1, 2, 3]), "wide"), d.add(Gain([1, 2]), "narrow")
    total, gain, twice = d.add(Sum(), "total"), d.add(Gain(2), "gain", period=2), d.add(Lag(1), "twice")
    d.connect(narrow, wide)
    d.connect(total, a=gain)
    d.connect(gain, total)
    d.connect(twice, gain)
    d.connect(twice, total)
    with pytest.raises(DiagramError) as caught:
        d.simulate(5)
    message = str(caught.value)
    assert "total.b is not connected" in message
    assert "narrow.signal takes 2 channels, but wide.out has 3" in message
    assert "twice.u is connected 2 times, to gain.out and total.out" in message
    assert "Algebraic loop: gain.out → total.a, total.out → gain.signal" in message


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda d, lag: d.connect(lag, uu=1), "no input 'uu'. Did you mean 'u'"),
        (lambda d, lag: d.connect(Lag(1), u=1), "handle that add"),
        (lambda d, lag: d.connect(lag, lag.u), "not one output port"),
        (lambda d, lag: d.connect(lag, Diagram().add(Step())), "another diagram"),
        (lambda d, lag: d.add(Lag), "is a class"),
        (lambda d, lag: d.add(np.sin), "wrap a function in Function"),
        (lambda d, lag: d.add(Step(), "lag"), "already has a block"),
        (lambda d, lag: d.with_parameters({"lag.time_const": 2}), "Did you mean 'time_constant'"),
        (lambda d, lag: d.simulate(5, engine="numba"), "no engine 'numba'"),
        (
            lambda d, lag: (d.connect(lag, d.add(Constant([1, 2])).out[2]), d.check()),
            "out of range for 2 channels",
        ),
        (lambda d, lag: (d.connect(lag, d.add(Step(), period=1.5)), d.check()), "period of step, 1.5"),
    ],
)
def test_a_mistake_gets_its_remedy(mistake, message):
    d = Diagram()
    with pytest.raises(ValueError, match=message):
        mistake(d, d.add(Lag(1)))


def test_a_wire_can_be_replaced():
    d = Diagram()
    d.connect(gain := d.add(Gain(2)), 1.0)
    d.disconnect(gain.signal)
    d.connect(gain, 4.0)
    assert d.simulate(1)[gain].item() == 8


def noisy_loop(order=range(4), extra=False):
    blocks = [
        ("pid", PID(0.5, 5)),
        ("plant", LinearPlant(COLUMN)),
        ("sensor", Sensor(0.1)),
        ("noise", Noise(0.2)),
    ]
    d = Diagram()
    if extra:
        d.add(Noise(), "another")
    for i in order:
        d.add(blocks[i][1], blocks[i][0])
    d.connect(d["pid"], d["noise"], d["sensor"])
    d.connect(d["plant"], d["pid"])
    d.connect(d["sensor"], d["plant"])
    return d


def test_the_order_of_adding_blocks_changes_nothing():
    first = noisy_loop().simulate(20, engine="python").to_frame()
    for order in itertools.permutations(range(4)):
        assert noisy_loop(order).simulate(20, engine="python").to_frame().equals(first)


def test_adding_a_block_changes_no_others_noise():
    plain, extended, reseeded = (
        noisy_loop(extra=e).simulate(20, s, engine="python") for e, s in [(0, 0), (1, 0), (0, 1)]
    )
    assert_array_equal(plain["sensor.out"], extended["sensor.out"])
    assert (plain["sensor.out"] != reseeded["sensor.out"]).all()


def test_noise_in_a_loop_is_no_algebraic_loop_and_the_graph_says_what_feeds_through():
    d = noisy_loop()
    assert d.schedule() == ["noise", "plant", "sensor", "pid"]
    assert isinstance(d.graph(), nx.MultiDiGraph)
    assert [(a, b) for a, b, direct in d.graph().edges(data="feedthrough") if not direct] == [
        ("pid", "plant")
    ]


def test_signals_come_by_port_by_name_and_as_a_table():
    d = noisy_loop()
    d.name_signals(u=d["pid"].u, bottom=d["plant"].y[1])
    run = d.simulate(6)
    for same in (d["pid"].u, d["pid"], "pid.u", "plant.u"):
        assert_array_equal(run[same], run["u"])
    assert_array_equal(run["bottom"], run[d["plant"].y[1]])
    assert list(run.to_frame().columns[:5]) == ["u1", "u2", "bottom", "noise.out[0]", "noise.out[1]"]
    data = run.to_dataset("u", "sensor.out")
    assert (data.inputs, data.outputs, data.output_units) == (
        ("reflux", "steam"),
        ("top", "bottom"),
        ("%", "%"),
    )
    assert [axes.get_ylabel().split()[0] for axes in run.plot().axes] == ["reflux", "steam", "bottom"]
    with pytest.raises(DiagramError, match=r"Did you mean 'plant\.y'"):
        run["plant.yy"]


def test_channels_are_picked_and_bundled_on_the_wire():
    d = Diagram()
    source, gain = d.add(Constant([1, 2, 3])), d.add(Gain(10))
    d.connect(gain, [source.out[1:], 7.0, source.out[0]])
    assert d.simulate(1)[gain].tolist() == [[20, 30, 70, 10]]


def passing_through(depth):
    outer = Subsystem("wire")
    signal = outer.input("signal")
    if depth:
        outer.connect(inner := outer.add(passing_through(depth - 1)), signal)
        signal = inner.out
    outer.output("out", signal)
    return outer


def test_nested_pass_through_subsystems_add_no_delay():
    d = Diagram()
    d.connect(wire := d.add(passing_through(3)), d.add(Step(time=2)))
    assert d.simulate(4)[wire].ravel().tolist() == [0, 0, 1, 1]


def test_a_ring_of_bare_wires_is_an_algebraic_loop():
    d = Diagram()
    d.connect(wire := d.add(passing_through(1)), wire)
    with pytest.raises(DiagramError, match="Algebraic loop through bare wires"):
        d.check()


class Accumulator(Subsystem):
    def __init__(self, gain):
        super().__init__("accumulator")
        scale, total, memory = self.add(Gain(gain)), self.add(Sum()), self.add(DeadTime(1), period=1)
        self.connect(scale, self.input("signal"))
        self.connect(total, scale, memory)
        self.connect(memory, total)
        self.output("out", total)


def test_one_subsystem_serves_twice_and_takes_parameters():
    d, shared = Diagram(), Accumulator(2)
    first, second = d.add(shared, "first"), d.add(shared, "second")
    d.connect(first, 1.0)
    d.connect(second, first)
    assert d.simulate(3)[second].ravel().tolist() == [4, 12, 24]
    assert d.with_parameters({"first.gain": 1}).simulate(3)[second].ravel().tolist() == [2, 6, 12]
    assert d.with_parameters({"second/gain.gain": 1}).simulate(3)["second/sum.out"].ravel().tolist() == [
        2,
        6,
        12,
    ]
    assert d.simulate(3)[second].ravel().tolist() == [4, 12, 24]


def test_a_subsystems_loose_input_is_named_from_outside():
    d = Diagram()
    d.add(Accumulator(1))
    with pytest.raises(DiagramError, match=r"accumulator\.signal is not connected"):
        d.check()


def test_a_sampled_python_control_system_runs_at_its_own_rate():
    d = Diagram(dt=0.5)
    d.connect(plant := d.add(control.tf(1, [1, -0.5], 1.0)), 1.0)
    assert_allclose(d.simulate(6)[plant].ravel(), [0, 0, 1, 1, 1.5, 1.5])


def test_a_functions_width_comes_from_its_first_value():
    d = Diagram()
    d.connect(function := d.add(Function(lambda x: (x[0], x[0] * x[1], 1.0))), [2.0, 3.0])
    assert d.simulate(1)[function].tolist() == [[2, 6, 1]]


def test_diagrams_and_subsystems_draw_themselves():
    assert "sensor" in noisy_loop()._repr_svg_()
    assert "[signal]" in Accumulator(1).draw().svg()
