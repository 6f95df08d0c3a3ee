import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import loopwright as lw
from tests.made_diagrams import chain


def continued(before, after, *rest, steps=400, level=1.0):
    """The last sample of a run with one block, and a run that goes on with another."""
    first = chain(lw.Constant(level), before, *rest).simulate(steps)
    return chain(lw.Constant(level), after, *rest).simulate(6, start=first)["y"].ravel()


@pytest.mark.parametrize("delay", [0.0, 2.5])
@pytest.mark.parametrize("rest", [(), (lw.DeadTime(0),)], ids=["sampled", "integrated"])
def test_a_settled_lag_goes_on_from_its_output(delay, rest):
    old = lw.Lag(10, gain=2, delay=delay)
    assert_allclose(continued(old, old.replace(time_constant=20), *rest), 2, rtol=1e-7)
    assert_allclose(continued(old, old.replace(gain=3), *rest), 3 - np.exp(-np.arange(6) / 10), rtol=1e-7)
    assert_allclose(continued(old, old.replace(initial=7, delay=delay / 3), *rest), 2, rtol=1e-7)


def test_an_integrator_keeps_its_level():
    assert_allclose(continued(lw.Integrator(), lw.Integrator(2), steps=300), 300 + 2 * np.arange(6))


def test_a_gain_of_zero_loses_no_state():
    assert_allclose(continued(lw.Integrator(), lw.Integrator(0), steps=300), 300)
    y = continued(lw.Lag([10, 3], gain=2, delay=[1.5, 0]), lw.Lag([10, 3], gain=[0, 2], delay=[1.5, 0]))
    assert_allclose([y[::2], y[1::2]], [2 * np.exp(-np.arange(6) / 10), np.full(6, 2)])
    with pytest.warns(lw.LoopwrightWarning, match="leaves it no state"):
        continued(plant([2], [5, 1]), plant([0], [5, 1]))


def plant(numerator, denominator):
    return lw.LinearPlant(lw.TransferMatrix([[lw.Element(numerator, denominator)]], u0=0.5, y0=40))


@pytest.mark.parametrize("new", [([2], [30, 11, 1]), ([5, 2], [3, 1]), ([1, 2], [1e6, 3e4, 300, 1])])
def test_a_settled_plant_stays_settled_under_other_dynamics(new):
    assert_allclose(continued(plant([4, 2], [6, 5, 1]), plant(*new)), 41, rtol=1e-10)


def test_a_moving_plant_keeps_its_output_and_slope():
    y = continued(plant([2], [1, 0, 0]), plant([6], [1, 0, 0]), steps=4)
    assert_allclose(y, 48 + 4 * np.arange(6) + 1.5 * np.arange(6) ** 2)


@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_state_space_plant_keeps_its_output(dt):
    old, new = (lw.LinearPlant(lw.StateSpace([[0.5 if dt else -1]], [[1]], [[c]], dt=dt)) for c in (1, 3))
    assert continued(old, new)[0] == pytest.approx(2 if dt else 1)


def test_a_dead_time_keeps_its_contents_when_its_wiring_or_step_changes():
    first = chain(lw.Playback([1, 2, 3, 4]), lw.DeadTime(3)).simulate(4)
    rest = chain(lw.Sine(5, 0), lw.DeadTime(3)).simulate(2, start=first)
    last = chain(lw.Constant(9), lw.DeadTime(3), dt=0.5).simulate(8, start=rest)
    assert [*rest["y"].ravel(), *last["y"].ravel()] == [2, 3, 4, 4, 0, 0, 0, 0, 9, 9]


def test_a_longer_dead_time_says_what_it_assumes():
    with pytest.warns(lw.LoopwrightWarning, match="dead time of lag is now 5"):
        assert_allclose(continued(lw.Lag(3, delay=1), lw.Lag(3, delay=5)), 1)


def controlled(pid, setpoint=1.0):
    d = lw.Diagram()
    pid, lag = d.add(pid), d.add(lw.Lag(10))
    d.connect(pid, setpoint=d.add(setpoint) if isinstance(setpoint, lw.Block) else setpoint, y=lag)
    d.connect(lag, pid)
    return d


@pytest.mark.parametrize("change", [{"pid.gain": 5}, {"pid.u0": 3}, {"pid.setpoint_weight": 0.2}])
def test_a_retuned_pid_moves_only_as_its_error_does(change):
    d = controlled(lw.PID(1, 10))
    first = d.simulate(5)
    rest = d.with_parameters(change).simulate(1, start=first)
    before, after = 1 - first["lag.y"][-1], 1 - rest["lag.y"][0]
    assert_allclose(
        rest["pid.u"][0] - first["pid.u"][-1], change.get("pid.gain", 1) * (after - before) + 0.1 * before
    )


def test_a_proportional_controller_follows_its_formula():
    d = controlled(lw.PID(1, u0=0.2))
    rest = d.with_parameters({"pid.u0": 3, "pid.gain": 2}).simulate(4, start=d.simulate(5))
    assert_allclose(rest["pid.u"], 3 + 2 * (1 - rest["lag.y"]))


@pytest.mark.parametrize("weight", [0, 0.4])
def test_a_set_point_step_at_the_start_is_weighted_like_any_other(weight, engine):
    now, later = (
        controlled(lw.PID(2, 10, 1, setpoint_weight=weight), lw.Step(time=t)).simulate(9 + t, engine=engine)
        for t in (0, 1)
    )
    assert now["pid.u"][0] == 2 * weight
    assert_allclose(now["pid.u"], later["pid.u"][1:])


def test_assigning_to_a_blocks_parameter_takes_effect():
    d = controlled(pid := lw.PID(1, 10))
    d.simulate(5)
    pid.gain, d["lag"].block.delay = 5, 2
    assert (pid.gain, pid.replace(u0=1).settings["gain"]) == (5, 5)
    expected = controlled(lw.PID(5, 10)).with_parameters({"lag.delay": 2})
    assert_array_equal(d.simulate(9)["lag.y"], expected.simulate(9)["lag.y"])


class Scaled(lw.Block):
    outputs = {"out": 1}

    def __init__(self, half):
        self.half, self.whole = half, 2 * half

    @staticmethod
    def output(whole, out):
        out[0] = whole


def test_what_a_users_block_derives_follows_an_assignment():
    d = chain(block := Scaled(1))
    block.half = 4
    assert d.simulate(1)["y"].item() == 8
    block.whole = 3
    assert d.simulate(1)["y"].item() == 3


def test_an_assignment_that_could_not_work_is_refused():
    d = controlled(lw.PID(1, 10))
    with pytest.raises(lw.DiagramError, match=r'with_parameters\(\{"pid.gain"'):
        d["pid"].gain = 5
    with pytest.raises(lw.DiagramError, match="Wire it with connect"):
        d["pid"].setpoint = 5
    with pytest.raises(lw.LoopwrightError, match="Did you mean 'gain'"):
        d["pid"].block.gian = 5
    with pytest.raises(lw.LoopwrightError, match="above zero"):
        d["pid"].block.integral_time = -1
    with pytest.raises(lw.DiagramError, match="would change nothing"):
        lw.TwoLayerMPC(lw.TransferMatrix.first_order(1, 5), horizon=30).horizon = 50


@pytest.mark.parametrize("offset", [0, 1, 2, 3])
@pytest.mark.parametrize("dt", [1.0, 0.1])
def test_an_analyser_counts_its_cycle_from_its_offset(offset, dt, engine):
    d = lw.Diagram(dt=dt)
    analyser = d.add(lw.Analyser(4 * dt), period=2 * dt, offset=offset * dt)
    d.connect(analyser, d.add(lw.Playback(np.arange(20))))
    assert d.simulate(20, engine=engine)[analyser].ravel().tolist() == [
        max(k - (k - offset) % 4, 0) for k in range(20)
    ]


def test_an_analyser_that_joins_a_run_starts_from_its_signal():
    first = chain(lw.Playback(np.arange(20))).simulate(3)
    rest = chain(lw.Playback(np.arange(20)), lw.Analyser(4, delay=2)).simulate(5, start=first)
    assert rest["y"].ravel().tolist() == [3, 3, 3, 4, 4]


@pytest.mark.parametrize("cycle_time", [0, [1, 0]])
def test_a_sine_needs_a_cycle(cycle_time):
    with pytest.raises(lw.LoopwrightError, match="cycle_time is zero"):
        lw.Sine(cycle_time)


def first_order(gain, **labels):
    return lw.TransferMatrix.first_order(gain, 5.0, 1.0, **labels)


def test_a_plant_that_must_jump_says_by_how_much():
    old, new = (lw.LinearPlant(lw.StepResponse(np.full((4, 1, 1), k), dt=1.0)) for k in (2.0, 3.0))
    assert_allclose(continued(old, old.replace()), 2)
    with pytest.warns(lw.LoopwrightWarning, match="linear_plant jumps by 1 in"):
        assert_allclose(continued(old, new), 3)
    with pytest.warns(lw.LoopwrightWarning, match="jumps by 2 in"):
        first = chain(lw.Playback(np.arange(20)), lw.DeadTime(5)).simulate(10)
        chain(lw.Playback(np.arange(20)), lw.DeadTime(3)).simulate(1, start=first)


def observed():
    d, model = lw.Diagram(), first_order(2.0)
    process, observer = d.add(model, "plant"), d.add(lw.DisturbanceObserver(model), "observer")
    mpc = d.add(lw.TrackingMPC(model, 30, setpoint=1.0), "mpc")
    d.connect(observer, y=process, u=mpc.u)
    d.connect(mpc, estimate=observer.estimate)
    d.connect(process, mpc.u)
    return d


@pytest.mark.parametrize("model", [first_order(3.0), first_order(2.0, y0=3), first_order(2.0, u0=1)])
def test_an_observer_warns_of_another_model_but_not_of_another_tuning(model):
    d = observed()
    first = d.simulate(100, engine="python")
    retuned = d.with_parameters({"observer.noise": 0.1, "observer.model": first_order(2.0)})
    assert_allclose(retuned.simulate(3, start=first, engine="python")["mpc.u"], 0.5)
    with pytest.warns(lw.LoopwrightWarning, match="observer goes on with another model"):
        d.with_parameters({"observer.model": model}).simulate(3, start=first, engine="python")


@pytest.mark.parametrize(
    ("name", "parameter", "value"), [("mpc", "move_weight", 9.0), ("observer", "model", first_order(3.0))]
)
def test_an_assignment_after_a_run_redesigns_a_controller(name, parameter, value):
    d = observed()
    d.simulate(9, engine="python")
    setattr(d[name].block, parameter, value)
    fresh = observed().with_parameters({f"{name}.{parameter}": value})
    assert_array_equal(*(each.simulate(9, engine="python")["mpc.u"] for each in (d, fresh)))


def test_a_predictor_keeps_its_prediction_under_another_period():
    def predicting(dt):
        d, model = lw.Diagram(dt=dt), lw.TransferMatrix([[lw.Element(0.5, [1, 0])]])
        d.connect(process := d.add(model, "plant"), 1.0)
        d.connect(d.add(lw.StepPredictor(model, 10), "predictor"), y=process, u=1.0)
        return d

    first = predicting(1.0).simulate(4, engine="python")
    rest = predicting(2.0).simulate(12, start=first, engine="python")
    assert_allclose(rest["predictor.error"], 0, atol=1e-12)


@pytest.mark.parametrize("derivative_time", [0, 1, 8])
def test_the_integral_takes_up_a_change_in_derivative_action(derivative_time):
    d = lw.Diagram()
    ramp = d.add(lw.Schedule({0: 0, 100: 10}, interpolate=True))
    d.connect(d.add(lw.PID(1, 5, 2)), setpoint=ramp, y=ramp)
    retuned = d.with_parameters({"pid.gain": 3, "pid.derivative_time": derivative_time})
    assert_allclose(retuned.simulate(4, start=d.simulate(30))["pid.u"], -0.2)


def test_a_longer_pipe_says_what_it_assumes():
    d = lw.Diagram()
    d.connect(d.add(lw.VariableDelay(1), "pipe"), d.add(lw.Sine(9)), 1.0)
    with pytest.warns(lw.LoopwrightWarning, match="pipe may now delay by 6"):
        d.with_parameters({"pipe.longest": 6}).simulate(2, start=d.simulate(9))


def test_a_run_does_not_go_on_in_another_unit_of_time():
    minutes, seconds = (lw.Diagram(time_unit=unit) for unit in ("min", "s"))
    for d in (minutes, seconds):
        d.connect(d.add(lw.Lag(10)), u=1.0)
    with pytest.raises(lw.DiagramError, match="counts time in min"):
        seconds.simulate(5, start=minutes.simulate(5))
