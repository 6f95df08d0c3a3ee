from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import loopwright as lw
from tests.made_diagrams import chain


def test_a_fast_lag_comes_through_a_dead_time_without_overshoot(engine):
    run = chain(lw.Step(), lw.Lag(0.05), lw.DeadTime(2.1)).simulate(5, engine=engine)
    assert_allclose(run["y"].ravel(), 1 - np.exp(-np.maximum(run.time - 2.1, 0) / 0.05), atol=1e-7)


@pytest.mark.parametrize(("second", "expected"), [(1.7, [0, 0, 0, 0, 0, 1]), (1.5, [0, 0, 0, 0, 1, 1])])
def test_a_jump_stays_a_jump_through_two_dead_times(second, expected, engine):
    run = chain(lw.Step(), lw.DeadTime(2.5), lw.DeadTime(second)).simulate(6, engine=engine)
    assert run["y"].ravel().tolist() == expected


def test_a_held_input_is_delayed_on_bdsim_too():
    run = chain(lw.Step(time=1), lw.Lag(2, delay=1.3), lw.Lag(2)).simulate(12, engine="bdsim")
    t = np.maximum(run.time - 2.3, 0)
    assert_allclose(run["y"].ravel(), 1 - (1 + t / 2) * np.exp(-t / 2), atol=1e-6)


@pytest.mark.parametrize("delay", [0.5, 1.3])
def test_a_moving_input_is_delayed_on_bdsim_too(delay):
    d = chain(lw.Sine(9), lw.DeadTime(delay), dt=0.5)
    run = d.simulate(6, engine="bdsim", start=d.simulate(6, engine="bdsim"))
    assert_allclose(run["y"].ravel(), np.sin(2 * np.pi * (run.time - delay) / 9), atol=1e-6)


def test_bdsim_warns_of_a_signal_too_fast_for_it():
    with pytest.warns(lw.LoopwrightWarning, match="dead_time jumps or moves fast"):
        chain(lw.Step(), lw.Lag(0.05), lw.DeadTime(2.1)).simulate(5, engine="bdsim")


@pytest.mark.parametrize("dt", [0.01, 0.37, 1.0, 5.0])
@pytest.mark.parametrize("delay", [0.2, 1.0])
def test_a_delay_equation_follows_its_closed_form(dt, delay):
    d = lw.Diagram(dt=dt)
    x, late = d.add(lw.Integrator(-1, initial=1)), d.add(lw.DeadTime(delay, initial=1))
    d.connect(x, late)
    d.connect(late, x)
    run = d.simulate(until=10, engine="compiled")
    exact = sum((-np.maximum(run.time - (k - 1) * delay, 0)) ** k / float(factorial(k)) for k in range(60))
    assert_allclose(run[x].ravel(), exact, rtol=0, atol=1e-7)


def test_a_loop_of_dead_time_alone_echoes_its_jumps():
    d = lw.Diagram(dt=1.0)
    total, late = d.add(lw.Sum("+-")), d.add(lw.Lag(0, gain=0.9, delay=0.37))
    d.connect(total, 1.0, late)
    d.connect(late, total)
    run = d.simulate(12)
    assert_allclose(run[total].ravel(), (1 - (-0.9) ** (run.time // 0.37 + 1)) / 1.9, rtol=1e-12)


def test_a_brief_bump_is_not_stepped_over():
    pulse, lags = lw.Schedule({0: 0, 0.31: 1e3, 0.311: 0}), [lw.Lag(1e-3) for _ in range(6)]
    run = chain(pulse, *lags, lw.DeadTime(2.2), lw.Integrator()).simulate(5, engine="compiled")
    assert_allclose(run["y"].ravel(), [0, 0, 0, 1, 1], atol=1e-6)


def test_a_jump_that_nobody_declared_is_carried_too():
    run = chain(lw.Sine(4.4), lw.Function(np.sign), lw.DeadTime(1.3), lw.Integrator()).simulate(9)
    assert_allclose(run["y"].ravel(), 2.2 - np.abs(np.maximum(run.time - 1.3, 0) % 4.4 - 2.2), atol=1e-6)


def test_the_record_grows_as_it_must():
    run = chain(lw.Sine(0.07), lw.DeadTime(3.3)).simulate(12, engine="compiled")
    assert_allclose(run["y"].ravel(), np.sin(2 * np.pi * np.maximum(run.time - 3.3, 0) / 0.07), atol=1e-7)


def pipe(signal, delay, dt):
    d = lw.Diagram(dt=dt)
    late, total = d.add(lw.VariableDelay(4), "pipe"), d.add(lw.Integrator(), "total")
    d.connect(late, u=d.add(signal), delay=d.add(delay))
    d.connect(total, late)
    return d


@pytest.mark.parametrize("dt", [0.25, 3.0])
def test_a_varying_delay_reads_the_signal_as_it_was(dt, engine):
    run = pipe(lw.Sine(3), lw.Sine(5, 1.5, mean=1.501), dt).simulate(until=9, engine=engine)
    then = run.time - 1.501 - 1.5 * np.sin(2 * np.pi * run.time / 5)
    assert_allclose(run["pipe.y"].ravel(), np.sin(2 * np.pi * np.maximum(then, 0) / 3), atol=1e-7)


@pytest.mark.parametrize("slope", [-0.3, 0.3])
def test_a_varying_delay_stretches_a_pulse(slope):
    pulse, delay = (
        lw.Schedule({0: 0, 1.2: 100, 1.21: 0}),
        lw.Schedule({0: 2, 6: 2 + 6 * slope}, interpolate=True),
    )
    assert_allclose(pipe(pulse, delay, 3.0).simulate(3)["total.y"][-1], 1 / (1 - slope), rtol=1e-6)


@pytest.mark.parametrize("size", [5.0, -1.0])
def test_a_delay_out_of_range_stops_the_run(size, engine):
    with pytest.raises(lw.SimulationError, match="pipe failed at t = 2: its delay must stay above zero"):
        pipe(lw.Sine(3), lw.Step(size, time=2, initial=1), 1.0).simulate(5, engine=engine)


def random_chain(seed, time=1.0, size=1.0):
    """Steps off the grid into lags and dead times, in these units, and the exact response in the first."""
    rng = np.random.default_rng(seed)
    moments, levels = np.sort(rng.uniform(0, 6, 4)), rng.normal(size=4)
    count = rng.integers(1, 5)
    lags, gains = 10 ** rng.uniform(-2, 0.7, count), rng.uniform(0.5, 2, count)
    delays = rng.uniform(0, 2, (2, count)) * (rng.random((2, count)) < 0.6)
    blocks = [lw.Schedule({-1.0: 0.0} | dict(zip(moments * time, levels * size, strict=True)))]
    for lag, gain, inner, after in zip(lags, gains, *delays, strict=True):
        blocks += [lw.Lag(lag * time, gain=gain, delay=inner * time), lw.DeadTime(after * time)]
    generator = np.diag(np.append(0, -1 / lags)) + np.diag(gains / lags, -1)

    def exact(t):
        ages = np.maximum(np.subtract.outer(t, moments) - delays.sum(), 0)
        return expm(generator * ages[..., None, None])[..., -1, 0] @ np.diff(levels, prepend=0)

    return chain(*blocks, dt=rng.choice([0.3, 1.0, 2.9]) * time), exact


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("time", "size"), [(1, 1), (3600, 1e-9), (1e-4, 1e8)])
def test_random_chains_follow_their_closed_forms_in_any_units(seed, time, size):
    d, exact = random_chain(seed, time, size)
    run = d.simulate(until=20 * time, engine="compiled")
    assert_allclose(run["y"].ravel() / size, exact(run.time / time), rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_random_chains_in_two_parts_are_the_run_in_one(seed):
    d = random_chain(seed)[0]
    whole, first = d.simulate(14, engine="compiled"), d.simulate(seed + 1, engine="compiled")
    rest = d.simulate(13 - seed, engine="compiled", start=first)
    assert_allclose(rest["y"], whole["y"][seed + 1 :], rtol=0, atol=1e-13)
    assert first.events + rest.events == whole.events


def test_a_signal_that_is_only_rounding_noise_does_not_stall_the_run():
    d = lw.Diagram()
    sine, rounded, gap = (
        d.add(lw.Sine(3, 1e-3)),
        d.add(lw.Function(lambda x: (x + 300.0) - 300.0)),
        d.add(lw.Sum("+-")),
    )
    d.connect(rounded, sine)
    d.connect(gap, sine, rounded)
    d.connect(lag := d.add(lw.Lag(2, delay=1.5)), gap)
    assert np.abs(d.simulate(50, engine="compiled")[lag]).max() < 1e-12
