"""A run on a kept machine must be the run of a diagram that has never run."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import loopwright as lw
from loopwright.diagrams.engine.machine import Machine
from tests.made_diagrams import OnOff, chain


def plant():
    d = lw.Diagram(dt=0.5)
    inner = lw.Subsystem("inner")
    inner.connect(gain := inner.add(lw.Gain([[1.0]])), inner.input("u"))
    inner.output("y", gain)
    pid, inner = d.add(lw.PID(0.5, 5)), d.add(inner)
    first, second = d.add(lw.Lag(2), "first"), d.add(lw.Lag(3, delay=0.7), "second")
    d.connect(pid, d.add(lw.Step(time=1)), sensor := d.add(lw.Sensor(0.01)))
    for target, source in ((inner, pid), (first, inner), (second, first), (sensor, second)):
        d.connect(target, source)
    d.connect(d.add(OnOff(0.1, 0.2)), second)
    return d


def rewire(d):
    d.disconnect(d["sensor"].signal)
    d.connect(d["sensor"], d["first"])


EDITS = {
    "nothing": lambda d: None,
    "gain": lambda d: d.with_parameters({"pid.gain": 2, "pid.u0": 1}),
    "lag": lambda d: d.with_parameters({"first.time_constant": 0.01, "first.initial": 2}),
    "order": lambda d: d.with_parameters({"first.time_constant": 0}),
    "delay": lambda d: d.with_parameters({"second.delay": 2.2}),
    "break": lambda d: d.with_parameters({"step.time": 1.2}),
    "inner": lambda d: d.with_parameters({"inner/gain.gain": 3}),
    "array in place": lambda d: d["inner"].block["gain"].block.gain.fill(2),
    "dict in place": lambda d: d["pid"].block.settings.update(gain=3),
    "user's attribute": lambda d: setattr(d["on_off"].block, "high", 0.4),
    "period": lambda d: setattr(d["pid"], "period", 1.0),
    "dt": lambda d: setattr(d, "dt", 0.25),
    "name": lambda d: d.name_signals(y=d["second"]),
    "wire": rewire,
    "constant": lambda d: d.connect(d["pid"], feedforward=0.3),
}


@pytest.mark.filterwarnings("ignore:The dead time", "ignore:first jumps")
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.parametrize(
    "engines", [("compiled", "compiled"), ("compiled", "python"), ("python", "compiled")]
)
def test_every_edit_between_runs_is_seen(edit, engines):
    d = plant()
    first = d.simulate(12, engine=engines[0])
    before = first.to_frame()
    edited = edit(d) or d
    for seed, start in ((0, None), (3, None), (0, first)):
        run, new = (
            each.simulate(12, seed, engine=engines[1], start=start)
            for each in (edited, copy.deepcopy(edited))
        )
        assert run.to_frame().equals(new.to_frame())
        assert run.events == new.events
    assert first.to_frame().equals(before)


def test_a_retuned_copy_leaves_the_original_as_it_was(engine):
    d = chain(lw.Playback([1.0, 2.0]), lw.Gain([3.0]))
    for gain in (3, 5, 3):
        edited = d if gain == 3 else d.with_parameters({"gain.gain": [gain], "playback.values": [2.0, 1.0]})
        assert edited.simulate(2, engine=engine)["y"].ravel().tolist() == ([3, 6] if gain == 3 else [10, 5])


def test_a_retuned_copy_builds_no_machine(monkeypatch):
    d = plant()
    d.simulate(3)
    monkeypatch.setattr(Machine, "__init__", None)
    assert len(d.with_parameters({"pid.gain": 2}).simulate(3)) == 3


def test_a_function_that_has_changed_its_meaning_is_seen(engine):
    def scaled(x):
        return x[0] * factors

    factors = np.array([2.0])
    d = chain(lw.Step(), lw.Function(scaled))
    assert_array_equal(d.simulate(1, engine=engine)["y"], [[2]])
    factors[0] = 3
    assert_array_equal(d.simulate(1, engine=engine)["y"], [[3]])
    factors = np.array([4.0, 5.0])
    assert_array_equal(d.simulate(1, engine=engine)["y"], [[4, 5]])
