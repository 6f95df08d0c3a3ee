import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
from tests.made_diagrams import chain

OMEGA = np.array([0.01, 0.3, 1.0, 2.5])


def loop(controller, *blocks, dt=1.0, setpoint=0.0):
    """A loop whose controller is "c" and whose last block is "end"."""
    d = lw.Diagram(dt=dt)
    last = first = d.add(controller, "c")
    for block in blocks:
        node = d.add(block, "end" if block is blocks[-1] else None)
        d.connect(node, last)
        last = node
    if isinstance(controller, lw.PID):
        d.connect(first, setpoint, last)
    else:
        d.connect(error := d.add(lw.Sum("+-"), "error"), setpoint, last)
        d.connect(first, error)
    return d


def loop_gain(d, omega=OMEGA):
    return -d.linearize(d["c"], d["c"], open_loop=True).frequency_response(omega).ravel()


@pytest.mark.parametrize("setpoint", [0.0, 0.123])
@pytest.mark.parametrize("instrument", [lw.Sensor(resolution=0.01), lw.Valve(0.5, 0.2)])
def test_a_quantiser_or_sticky_valve_counts_as_one(instrument, setpoint):
    d = loop(lw.PID(20, 5), lw.Lag(10, delay=3), instrument, setpoint=setpoint)
    z, a = np.exp(1j * OMEGA), np.exp(-0.1)
    with pytest.warns(lw.LoopwrightWarning, match="of end would hide a small change"):
        assert_allclose(loop_gain(d), 20 * (1 + 0.2 / (z - 1)) * (1 - a) / (z - a) / z**3, rtol=1e-6)


@pytest.mark.parametrize("c", [1e-12, 1e-7, 1e-6, 1.0, 1e9])
@pytest.mark.parametrize("start", [1.0, 0.3])
def test_a_slope_does_not_depend_on_the_unit(c, start):
    d = chain(lw.Constant(c / 2), lw.ODEPlant(lambda x, u: u - c * x / (c + x), [start * c]))
    model = d.linearize("ode_plant.u", "y")
    assert_allclose([model.gain().item(), model.y0.item() / c], [4, 1], rtol=1e-6)


def test_states_of_very_different_sizes_each_get_their_own_step():
    def equations(x, u):
        return u[0] - 1e-7 * x[0] / (1e-7 + x[0]), 1e6 - x[1] + np.tanh(1e7 * x[0] - 1)

    d = chain(lw.Constant(5e-8), lw.ODEPlant(equations, [2e-7, 1e6]))
    assert_allclose(d.linearize("ode_plant.u", "y").gain().ravel(), [4, 4e7], rtol=1e-5)


@pytest.mark.parametrize("y0", [1e7, 1e11])
@pytest.mark.parametrize("u0", [0.0, 1e5])
def test_a_large_operating_point_costs_no_digits(y0, u0):
    plant = lw.LinearPlant(lw.TransferMatrix.first_order(2, 10, u0=u0, y0=y0))
    assert_allclose(chain(lw.Constant(u0), plant).linearize("linear_plant.u", "y").gain(), 2, rtol=1e-6)
    d = loop(lw.PID(0.5, 10, u0=u0), plant, setpoint=y0)
    z, a = np.exp(1j * OMEGA), np.exp(-0.1)
    assert_allclose(loop_gain(d), (1 + 0.1 / (z - 1)) * (1 - a) / (z - a), rtol=1e-5)


@pytest.mark.parametrize(("value", "slope"), [(1.00001, 0), (0.99999, 1)])
def test_a_limit_nearby_does_not_leak_into_the_slope(value, slope):
    d = chain(lw.Constant(value), lw.Saturation(high=1))
    assert d.linearize("saturation.signal", "y").gain().item() == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("function", [lambda x: (x + 1e8) - 1e8, lambda x: 1e-9 * np.tanh(1e9 * x)])
def test_a_scale_hidden_in_a_function_is_found(function):
    d = chain(lw.Constant(0.0), lw.Function(function))
    assert_allclose(d.linearize("function.signal", "y").gain(), 1, rtol=1e-6)


@pytest.mark.parametrize("dt", [1.0, 5.0])
def test_a_conserved_total_makes_no_ramp(dt):
    """The cat cracker's catalyst only circulates, so a gain exists although a pole lies at one."""
    cracker = lw.CatCracker()
    d = chain(lw.Constant(cracker.u0), cracker, dt=dt, time_unit="min")
    change = np.array([0, 0, 0, 1e-3, 0])
    up, down = (
        d.with_parameters({"constant.value": cracker.u0 + c}).simulate(until=3000)["y"][-1]
        for c in (change, -change)
    )
    model = d.linearize("constant.out", "y")
    assert_allclose(model.gain()[:, 3], (up - down) / 2e-3, rtol=2e-3, atol=1e-4)


def test_a_continuous_plant_that_conserves_a_total_has_a_gain():
    def exchange(x, u):
        flow = u[0] * x[0] ** 2 - np.sqrt(x[1])
        return -flow / 3, flow * 1e3

    d = chain(lw.Constant(2.0), lw.ODEPlant(exchange, [1.0, 4.0]))
    assert_allclose(
        d.linearize("ode_plant.u", "y").gain().ravel(), np.array([-1, 3000]) / (4 + 750), rtol=1e-6
    )


def test_a_jump_has_no_slope_and_says_so():
    with pytest.warns(lw.LoopwrightWarning, match="jumps at this very state"):
        chain(lw.Constant(0.0), lw.Function(np.sign)).linearize("function.signal", "y")


@pytest.fixture
def continuous():
    pi = lw.LinearPlant(lw.TransferMatrix([[lw.Element([15, 1.5], [10, 0])]]))
    return loop(pi, lw.Lag(10, gain=2, delay=2), dt=0.5, setpoint=1.0)


def exact_loop_gain(omega):
    return 0.3 * np.exp(-2j * omega) / (1j * omega)


def test_a_continuous_loop_with_dead_time_has_its_exact_loop_gain(continuous):
    model = continuous.linearize("c.y", "c.y", open_loop=True)
    assert (type(model), model.dt, model.delays.item()) == (lw.StateSpace, None, 2)
    assert_allclose(loop_gain(continuous, 10 * OMEGA), exact_loop_gain(10 * OMEGA), rtol=1e-7)


def test_the_closed_loop_keeps_its_dead_time_inside(continuous, tmp_path):
    model, L = continuous.linearize("error.a", "end.y"), exact_loop_gain(10 * OMEGA)
    model.save(tmp_path / "loop.json")
    for same in (model, lw.load_model(tmp_path / "loop.json"), model.select(inputs=model.inputs)):
        assert_allclose(same.frequency_response(10 * OMEGA).ravel(), L / (1 + L), rtol=1e-7)
    assert_allclose([model.gain().item(), model.frequency_response(0).item(), model.is_stable()], 1)
    slowest = min(model.poles()[model.poles().imag > 0], key=abs)
    assert abs(slowest + 0.3 * np.exp(-2 * slowest)) < 1e-7
    with pytest.warns(lw.LoopwrightWarning, match="Padé"):
        steps = model.step_response(40, 0.5)
    assert_allclose(steps.ravel(), continuous.simulate(40)["end.y"].ravel(), atol=0.01)


def test_a_loop_with_dead_time_rests_at_its_steady_state(continuous):
    assert_allclose(continuous.simulate(9, start=continuous.steady_state())["end.y"], 1, rtol=1e-7)


@pytest.mark.parametrize(("lag", "delay"), [(3.0, 2.3), (0.2, 0.6)])
def test_a_sampled_loop_round_a_delayed_moving_signal(lag, delay):
    d = loop(lw.PID(0.5, 5), lw.Lag(lag), lw.DeadTime(delay), lw.Lag(2), setpoint=1.0)
    plant = lw.TransferMatrix([[lw.Element(1, np.polymul([lag, 1], [2, 1]), delay)]]).discretize(1.0)
    exact = 0.5 * (1 + 0.2 / (np.exp(1j * OMEGA) - 1)) * plant.frequency_response(OMEGA).ravel()
    assert_allclose(loop_gain(d), exact, rtol=1e-4)
