import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import loopwright as lw
from tests.made_diagrams import Ball, OnOff, ball_closed_form, chain, thermostat, thermostat_closed_form

STEPS = [0.01, 0.1, 0.37, 1.0, 6.0]


def times(run):
    return [event.time for event in run.events]


def test_a_pulse_between_samples_is_integrated(engine):
    run = chain(lw.Schedule({0: 0, 1.2: 10, 1.7: 0}), lw.Integrator()).simulate(4, engine=engine)
    assert_allclose(run["y"].ravel(), [0, 0, 5, 5], atol=1e-12)
    assert run.events == (lw.Event(1.2, "schedule", "jump"), lw.Event(1.7, "schedule", "jump"))


def test_a_step_between_samples_passes_through_other_blocks(engine):
    run = chain(lw.Step(time=0.5), lw.Gain(2), lw.Integrator(0.5)).simulate(3, engine=engine)
    assert_allclose(run["y"].ravel(), [0, 0.5, 1.5], atol=1e-12)


def test_a_spike_between_samples_is_met_at_its_corners():
    spike = lw.Schedule({0.41: 0, 0.42: 100, 0.44: 0}, interpolate=True)
    run = chain(spike, lw.Integrator()).simulate(2)
    assert_allclose(run["y"][-1], 1.5, rtol=1e-9)
    assert [event.kind for event in run.events] == ["corner"] * 3


def test_a_step_on_the_grid_but_for_rounding_is_no_event():
    run = chain(lw.Step(time=0.1 + 0.2), lw.Gain(1), dt=0.1).simulate(5)
    assert (run["y"].ravel().tolist(), run.events) == ([0, 0, 0, 1, 1], ())


@pytest.mark.parametrize("dt", STEPS)
def test_a_ball_bounces_as_its_closed_form_does(dt, engine):
    run = chain(Ball(), dt=dt).simulate(until=12, engine=engine)
    heights, bounces = ball_closed_form(run.time)
    assert_allclose(run["y"].ravel(), heights, atol=1e-9)
    assert_allclose(times(run), bounces, atol=1e-9)
    assert ({event.block for event in run.events}, run.slow_blocks) == ({"ball"}, {})


@pytest.mark.parametrize("dt", [*STEPS, 100.0])
def test_a_thermostat_switches_as_its_closed_form_does(dt):
    run = thermostat(dt).simulate(until=100, engine="compiled")
    temperatures, switches = thermostat_closed_form(run.time)
    assert_allclose(run["room.y"].ravel(), temperatures, rtol=0, atol=1e-6)
    assert_allclose(times(run), switches, rtol=0, atol=1e-6)


def test_more_events_than_the_log_has_room_for_are_all_kept():
    run = thermostat(50.0).simulate(until=3000, engine="compiled")
    assert_allclose(times(run), thermostat_closed_form(run.time)[1], rtol=0, atol=1e-5)


class Tank(lw.Block):
    """Its outflow is half its level, and it overflows at 1."""

    inputs, outputs, state = {"inflow": 1}, {"level": 1}, {"x": [0.0], "full": [0.0]}

    @staticmethod
    def output(x, level):
        level[0] = x[0]

    @staticmethod
    def derivative(x, full, inflow, d_x):
        d_x[0] = 0.0 if full[0] else inflow[0] - 0.5 * x[0]

    @staticmethod
    def guard(x, full, inflow, margin):
        margin[0] = inflow[0] - 0.5 * x[0] if full[0] else 1.0 - x[0]

    @staticmethod
    def on_event(x, full):
        x[0], full[0] = 1.0, 1.0 - full[0]


@pytest.mark.parametrize("dt", STEPS)
def test_a_tank_overflows_until_its_inflow_has_fallen(dt):
    run = chain(lw.Schedule({3: 1, 7: 0}, interpolate=True), Tank(), dt=dt).simulate(until=12)
    t, filled = run.time, 2 * np.log(2)
    falling = 2 - (np.minimum(t, 7) - 5) / 2 - np.exp(-(np.minimum(t, 7) - 5) / 2)
    exact = np.where(
        t < 5, np.minimum(2 - 2 * np.exp(-t / 2), 1), falling * np.exp(-np.maximum(t - 7, 0) / 2)
    )
    assert_allclose(run["y"].ravel(), exact, rtol=0, atol=1e-7)
    assert_allclose([e.time for e in run.events if e.block == "tank"], [filled, 5], rtol=0, atol=1e-7)


def test_a_full_tank_is_a_steady_state():
    d = chain(lw.Constant(3.0), Tank())
    run = d.simulate(3, start=d.steady_state())
    assert (run["y"].ravel().tolist(), run.events) == ([1, 1, 1], ())


def test_a_thermostat_has_no_steady_state():
    with pytest.raises(lw.DiagramError, match="No steady state"):
        thermostat(2.0).steady_state()


@pytest.mark.parametrize(("dt", "level"), [(0.3, 0.5), (25.0, 0.5), (25.0, 0.99999), (1.0, 0.99999)])
def test_no_crossing_is_missed_within_a_step(dt, level):
    run = chain(lw.Sine(2.0, -1), OnOff(-level, level), dt=dt).simulate(until=75)
    assert_allclose(times(run), np.arcsin(level) / np.pi + np.arange(75), rtol=0, atol=1e-9)


def test_a_stiff_plant_crosses_at_the_right_time():
    run = chain(lw.Sine(2.0, -1), lw.Lag(1e-6), OnOff(-0.5, 0.5), dt=5).simulate(until=20, engine="compiled")
    assert_allclose(times(run), 1 / 6 + 1e-6 + np.arange(20), rtol=0, atol=1e-7)


def test_an_event_at_a_sample_shows_in_that_sample(engine):
    run = chain(lw.Playback([-2, 0, 2, 0, -2]), OnOff(-1, 1)).simulate(5, engine=engine)
    assert (run["y"].ravel().tolist(), times(run)) == ([1, 1, 0, 0, 1], [0, 2, 4])


def test_a_guard_with_a_period_is_looked_at_only_then():
    d = lw.Diagram(dt=0.5)
    d.connect(switch := d.add(OnOff(-0.1, 0.1), period=1.5), d.add(lw.Step(-1, time=0.7)))
    run = d.simulate(5)
    assert run[switch].ravel().tolist() == [0, 0, 0, 1, 1]


def test_a_switch_between_continuous_blocks_opens_for_its_true_time(engine):
    d = lw.Diagram(dt=10.0)
    switch, total = d.add(lw.Switch(0.999)), d.add(lw.Integrator())
    d.connect(switch, off=0.0, on=1.0, condition=d.add(lw.Sine(2 * np.pi)))
    d.connect(total, switch)
    assert_allclose(d.simulate(2, engine=engine)[total][-1], 4 * np.arccos(0.999), rtol=1e-9)


@pytest.mark.parametrize("dt", [0.4, 7.0])
@pytest.mark.parametrize("block", [lw.Saturation(low=0.99), lw.Selector("high"), lw.Selector("median")])
def test_a_brief_corner_between_continuous_blocks_is_not_stepped_over(block, dt, engine):
    d = lw.Diagram(dt=dt)
    sine, node, total = d.add(lw.Sine(7, phase=0.3)), d.add(block), d.add(lw.Integrator())
    others = (
        [] if isinstance(block, lw.Saturation) else [0.99, np.nan] if block.position == 1 else [0.99, 5.0]
    )
    d.connect(node, [sine, *others])
    d.connect(total, node.out)
    angle = np.arccos(0.99)
    peaks = 14 / np.pi * (np.sin(angle) - 0.99 * angle)
    assert_allclose(d.simulate(until=14, engine=engine)[total][-1], 0.99 * 14 + peaks, rtol=0, atol=2e-6)


def test_a_margin_of_rounding_noise_does_not_stall_the_run():
    noise = lw.Function(lambda x: np.sin(x) ** 2 + np.cos(x) ** 2)
    run = chain(lw.Sine(3), noise, lw.Saturation(high=1), lw.Integrator()).simulate(40, engine="compiled")
    assert_allclose(run["y"].ravel(), run.time)
    assert not run.events


def test_a_run_with_events_in_parts_is_the_run_in_one(engine):
    d = thermostat(0.7, delay=0.45)
    whole, first = d.simulate(20, engine=engine), d.simulate(8, engine=engine)
    rest = d.simulate(12, engine=engine, start=pickle.loads(pickle.dumps(first.final_state)))
    assert_array_equal(rest["room.y"], whole["room.y"][8:])
    assert first.events + rest.events == whole.events


@pytest.mark.parametrize("dt", [0.1, 5.0])
def test_zeno_behaviour_is_named(dt, engine):
    with pytest.raises(lw.SimulationError, match=r"ball failed at t = 12\.85.*Zeno.*mode in which it rests"):
        chain(Ball(), dt=dt).simulate(until=20, engine=engine)


def test_a_failure_after_the_last_sample_only_stops_the_next_run():
    d = chain(Ball(), dt=5)
    with pytest.raises(lw.DiagramError, match=r"cannot go on.*ball failed at t = 12\.85"):
        d.simulate(1, start=d.simulate(until=10))


def test_a_relay_without_hysteresis_is_named(engine):
    with pytest.raises(lw.SimulationError, match=r"switch failed.*chatter.*hysteresis"):
        thermostat(0.1, 19.5, 19.5).simulate(50, engine=engine)


@pytest.mark.parametrize(("dt", "unit"), [(0.1, 1.0), (3.0, 1e4), (0.01, 1e-3)])
def test_a_sign_function_that_chatters_is_named(dt, unit):
    d = lw.Diagram(dt=dt)
    error, sign, lag = (
        d.add(lw.Sum("+-")),
        d.add(lw.Function(np.sign), "sign"),
        d.add(lw.Lag(1, gain=2 * unit)),
    )
    d.connect(error, unit, lag)
    d.connect(sign, error)
    d.connect(lag, sign)
    with pytest.raises(lw.SimulationError, match=r"sign failed at t = 0\.693.*chatters.*hysteresis"):
        d.simulate(until=6)


@pytest.mark.parametrize(("lag", "dt"), [(lw.Lag(10, gain=300), 1.0), (lw.Lag(200, gain=2), 0.01)])
def test_lopsided_or_slow_chatter_is_named_too(lag, dt):
    d = lw.Diagram(dt=dt)
    heater, room = d.add(lw.Function(lambda x: 1.0 if x[0] < 1 else 0.0), "heater"), d.add(lag)
    d.connect(heater, room)
    d.connect(room, heater)
    with pytest.raises(lw.SimulationError, match=r"heater failed.*chatters"):
        d.simulate(until=2000, engine="compiled")


def test_a_fast_pulse_train_is_no_chatter():
    run = chain(lw.Sine(0.01), lw.Function(np.sign), lw.Lag(0.02), dt=2).simulate(2, engine="compiled")
    assert_allclose(run["y"][-1], -np.tanh(0.125), atol=1e-5)


def test_a_plant_with_dry_friction_is_told_to_use_modes():
    plant = lw.ODEPlant(lambda x, u: u - np.sign(x), [1.0])
    with pytest.raises(lw.SimulationError, match=r"ode_plant failed at t = 1\.25.*chatters.*guard"):
        chain(lw.Constant(0.2), plant).simulate(5, engine="compiled")


def forgetful(x, margin):
    margin = x[0]  # noqa: F841


def raising(x):
    raise ValueError("it burst")


@pytest.mark.parametrize(
    ("kernel", "replacement", "message"),
    [
        ("guard", forgetful, "margin of NaN"),
        ("on_event", raising, r"t = 1\.42784: it burst"),
        ("on_event", lambda x: None, "leaves no margin below zero"),
        ("on_event", None, "no on_event kernel"),
    ],
)
def test_a_slip_in_a_block_with_events_is_explained(kernel, replacement, message):
    setattr(ball := Ball(), kernel, replacement)
    with pytest.raises(lw.LoopwrightError, match=message):
        chain(ball).simulate(5, engine="python")


@pytest.mark.parametrize(
    ("blocks", "reason"),
    [
        ([Ball()], "ball has events"),
        ([lw.Step(time=0.5), lw.Integrator()], "step jumps between samples"),
        ([lw.Sine(3), lw.DeadTime(0.5)], "dead_time delays a moving signal by less than dt"),
    ],
)
def test_bdsim_says_what_it_cannot_do(blocks, reason):
    with pytest.raises(lw.DiagramError, match=reason):
        chain(*blocks).simulate(3, engine="bdsim")


def test_until_is_the_time_of_the_last_sample():
    d = chain(lw.Step(), dt=0.1)
    first = d.simulate(until=0.3)
    assert (len(first), len(d.simulate(until=0.39)), len(d.simulate(until=0))) == (4, 4, 1)
    assert_allclose(d.simulate(until=20, start=first).time[[0, -1]], [0.4, 20])
    for wrong in ({}, {"steps": 3, "until": 3}, {"until": 0.2, "start": first}, {"until": np.inf}):
        with pytest.raises(lw.DiagramError, match="until"):
            d.simulate(**wrong)
