import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from loopwright.blocks import PID, Block, DeadTime, Gain, Integrator, Lag, ODEPlant, Sine, Step, Sum
from loopwright.diagrams import Diagram, DiagramError, SimulationError
from tests.made_diagrams import chain


def test_lags_in_series_are_integrated_together(engine):
    run = chain(Step(), Lag(2), Gain(3), Lag(2)).simulate(20, engine=engine)
    t = run.time
    assert_allclose(run["y"].ravel(), 3 * (1 - (1 + t / 2) * np.exp(-t / 2)), atol=1e-7)


def test_a_period_puts_a_sampler_between_them():
    d = Diagram()
    first, sampler, second = d.add(Lag(2)), d.add(Gain(1), period=1), d.add(Lag(2))
    d.connect(first, 1.0)
    d.connect(sampler, first)
    d.connect(second, sampler)
    assert_allclose(d.simulate(3)[second].ravel(), [0, 0, (1 - np.exp(-0.5)) ** 2])


def test_a_continuous_loop_is_closed_between_samples(engine):
    d = Diagram(dt=1.0)
    error, gain, level = d.add(Sum("+-")), d.add(Gain(5)), d.add(Integrator())
    d.connect(error, 1.0, level)
    d.connect(gain, error)
    d.connect(level, gain)
    run = d.simulate(4, engine=engine)
    assert_allclose(run[level].ravel(), 1 - np.exp(-5 * run.time), atol=1e-7)


def test_a_sine_drives_a_lag_between_samples(engine):
    run = chain(Sine(2 * np.pi), Lag(1)).simulate(12, engine=engine)
    t = run.time
    assert_allclose(run["y"].ravel(), (np.sin(t) - np.cos(t) + np.exp(-t)) / 2, atol=1e-7)


@pytest.mark.parametrize("delay", [0.3, 1.0, 2.5])
def test_dead_time_on_a_held_input_stays_exact_among_continuous_blocks(delay, engine):
    run = chain(Step(time=1), Lag(2, delay=delay), Lag(2)).simulate(15, engine=engine)
    t = np.maximum(run.time - 1 - delay, 0)
    assert_allclose(run["y"].ravel(), 1 - (1 + t / 2) * np.exp(-t / 2), atol=1e-7)


@pytest.mark.parametrize("delay", [1e-7, 0.03, 1.0, 2.55])
@pytest.mark.parametrize("dt", [0.1, 3.0])
def test_dead_time_on_a_moving_input_meets_the_tolerance(delay, dt):
    run = chain(Step(), Lag(2), DeadTime(delay), Lag(2), dt=dt).simulate(until=12, engine="compiled")
    t = np.maximum(run.time - delay, 0)
    assert_allclose(run["y"].ravel(), 1 - (1 + t / 2) * np.exp(-t / 2), atol=1e-7)


def robertson(x, u):
    slow, fast = 0.04 * u[0] * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return -slow, slow - fast, fast


def test_a_stiff_plant_under_sampled_control_agrees_with_scipy(engine):
    d = Diagram(dt=2.0, absolute_tolerance=1e-12)
    plant, pid = d.add(ODEPlant(robertson, [1, 0, 0])), d.add(PID(-5, 20, u0=1, u_min=0))
    d.connect(pid, setpoint=0.7, y=plant.y[0])
    d.connect(plant, pid)
    run = d.simulate(12, engine=engine)
    x = [np.array([1.0, 0, 0])]
    for u in run[pid][:-1]:
        x.append(
            solve_ivp(lambda t, x, u=u: robertson(x, u), (0, 2), x[-1], "Radau", rtol=1e-11, atol=1e-14).y[
                :, -1
            ]
        )
    assert_allclose(run[plant], x, rtol=1e-6)
    assert not run.slow_blocks


def van_der_pol(x, u):
    return x[1], u[0] * ((1 - x[0] ** 2) * x[1] - x[0])


def test_a_tighter_tolerance_gives_a_smaller_error():
    times = np.arange(7) * 0.5
    exact = solve_ivp(
        lambda t, x: van_der_pol(x, [1e4]), (0, 3), [2, 0], "LSODA", times, rtol=1e-12, atol=1e-12
    ).y[0]
    for tolerance in (1e-4, 1e-6, 1e-9):
        d = chain(
            Step(1e4),
            ODEPlant(van_der_pol, [2, 0]),
            dt=0.5,
            relative_tolerance=tolerance,
            absolute_tolerance=tolerance,
        )
        assert_allclose(d.simulate(7, engine="compiled")["y"][:, 0], exact, atol=30 * tolerance)


def test_a_stiff_run_goes_on_exactly_where_it_stopped():
    d = chain(Step(), ODEPlant(robertson, [1, 0, 0]))
    rest = d.simulate(6, engine="compiled", start=d.simulate(4, engine="compiled"))
    assert_array_equal(rest["y"], d.simulate(10, engine="compiled")["y"][4:])


class Draining(Block):
    outputs = {"level": 1}
    state = {"x": 2.5}

    @staticmethod
    def output(x, level):
        level[0] = x[0]

    @staticmethod
    def derivative(x, d_x):
        if x[0] < 0:
            raise ValueError("the tank is empty")
        d_x[0] = -1.0


def test_a_plant_that_leaves_its_range_stops_the_run(engine):
    with pytest.raises(SimulationError, match=r"draining failed at t = 2\.5: the tank is empty") as caught:
        chain(Draining()).simulate(10, engine=engine)
    assert_allclose(caught.value.run["y"].ravel(), [2.5, 1.5, 0.5])


def test_a_state_that_escapes_is_named():
    with pytest.raises(SimulationError, match=r"ode_plant failed at t = 1.*state x"):
        chain(Step(), ODEPlant(lambda x, u: x * x, [1.0]), dt=0.3).simulate(10, engine="compiled")


def test_a_continuous_block_can_have_no_period():
    d = Diagram()
    d.add(Draining(), period=2)
    with pytest.raises(DiagramError, match="draining is continuous"):
        d.check()
