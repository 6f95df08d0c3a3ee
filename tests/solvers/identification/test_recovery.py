import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from loopwright.models import Element, TransferMatrix
from loopwright.signals import Dataset, LoopwrightWarning
from loopwright.solvers import Prior, identify
from tests.made_records import gain_of, random_system, record, steps_of

SUBSPACE = ["n4sid", "moesp", "cva", "orthogonal-projection", "ssarx"]
STATE_SPACE = [*SUBSPACE, "arx", "pem", "auto"]
EVERY = [*STATE_SPACE, "fir", "continuous-oe", "ortfir"]

pytestmark = pytest.mark.filterwarnings("error::loopwright.signals.LoopwrightWarning")


def assert_recovered(fit, system):
    steps = steps_of(system)
    assert_allclose(fit.model.step_response(len(steps), 1.0), steps, atol=1e-6 * np.abs(steps).max(), rtol=0)


def binary(rng, samples, channels=2, chance=0.1):
    return np.cumprod(np.where(rng.random((samples, channels)) < chance, -1.0, 1.0), axis=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", STATE_SPACE)
def test_a_random_system_is_recovered_with_no_order_given(method, seed):
    system = random_system(seed)
    assert_recovered(identify(record(system, seed), method), system)


@pytest.mark.parametrize("method", STATE_SPACE)
def test_feedthrough_is_recovered_and_auto_finds_it(method):
    system = random_system(3, feedthrough=True)
    assert_recovered(
        identify(record(system, 3), method, feedthrough=None if method == "auto" else True), system
    )


def test_a_finite_response_is_recovered():
    rng = np.random.default_rng(0)
    taps, u = np.r_[0, rng.normal(size=12)], rng.normal(size=500)
    fit = identify(Dataset(u, signal.lfilter(taps, 1, u) + 7), "fir", horizon=12)
    assert_allclose(fit.model.step_response(13)[:, 0, 0], taps.cumsum(), atol=1e-6)


@pytest.mark.parametrize("known", [False, True])
def test_continuous_elements_and_fractional_delays_are_recovered(known):
    u, time = binary(np.random.default_rng(1), 700), np.arange(7000) * 0.05
    elements = [([3.0, 2.0], [24.0, 11.0, 1.0], 1.35), ([-1.0], [6.0, 7.0, 1.0], 4.0)]
    y = np.zeros(len(time))
    for held, (numerator, denominator, delay) in zip(u.repeat(10, axis=0).T, elements, strict=True):
        late = np.r_[np.zeros(round(delay / 0.05)), held][: len(time)]
        y += signal.lsim((numerator, denominator), late, time, interp=False)[1]
    prior = Prior(delays={("y1", "u1"): 1.35, ("y1", "u2"): 4.0}) if known else None
    model = identify(Dataset(u, y[::10] + 20, 0.5)[50:], "continuous-oe", 2, prior=prior).model
    truth = TransferMatrix([[Element(*element) for element in elements]])
    assert_allclose(model.step_response(200, 0.5), truth.step_response(200, 0.5), atol=1e-6)


@pytest.mark.parametrize("method", EVERY)
def test_a_factor_of_a_million_changes_only_the_units(method):
    data = record(random_system(4, order=2), 4, 400, noise=0.2)
    u_scale, y_scale = np.array([1e6, 1.0]), np.array([1.0, 1e-6])
    plain = identify(data, method)
    scaled = identify(replace(data, u=data.u * u_scale, y=data.y * y_scale), method)
    steps = scaled.model.step_response(40, 1.0) * u_scale / y_scale[:, None]
    assert scaled.order == plain.order
    assert_allclose(steps, plain.model.step_response(40, 1.0), atol=1e-6 * np.abs(steps).max(), rtol=0)


@pytest.mark.parametrize("method", STATE_SPACE)
def test_experiments_of_unequal_length_and_level_are_not_joined(method):
    system = random_system(5)
    first, second = record(system, 1, 500), record(system, 2, 230)
    assert_recovered(identify([first, replace(second, y=second.y + 9)], method), system)


@pytest.mark.parametrize("method", STATE_SPACE)
def test_bad_samples_are_left_out_not_bridged(method):
    system = random_system(6)
    data = record(system, 6, 1200)
    u, y = data.u.copy(), data.y.copy()
    u[300:304, 0] = u[800, 1] = y[500:540, 1] = y[1000, 0] = np.nan
    fit = identify(Dataset(u, y), method)
    assert_recovered(fit, system)
    assert any("left out" in reason for reason in fit.reasons)


@pytest.mark.parametrize("method", [*STATE_SPACE, "fir", "continuous-oe"])
@pytest.mark.parametrize("drift", ["linear", "random"])
def test_drift_does_not_reach_the_gain(method, drift):
    rng = np.random.default_rng(7)
    u = binary(rng, 1500, 1)[:, 0]
    wander = np.linspace(0, 30, len(u)) if drift == "linear" else 0.03 * rng.normal(size=len(u)).cumsum()
    y = signal.lfilter([0, 0.6], [1, -0.7], u) + wander + 0.01 * rng.normal(size=len(u))
    assert identify(Dataset(u, y), method, drift=drift).model.gain() == pytest.approx(2.0, rel=0.05)


@pytest.mark.parametrize("method", [*STATE_SPACE, "fir", "continuous-oe"])
def test_an_integrating_output_gets_its_slope(method):
    rng = np.random.default_rng(8)
    u = binary(rng, 900, 1)[:, 0]
    level = signal.lfilter([0, 0.05 * 0.3], np.convolve([1, -1], [1, -0.7]), u + 0.2)
    y = np.column_stack([level, signal.lfilter([0, 0.6], [1, -0.7], u)]) + 0.002 * rng.normal(size=(900, 2))
    model = identify(Dataset(u, y, dt=0.5), method, prior=Prior(ramps=["y1"])).model
    assert list(model.ramps) == [True, False]
    assert_allclose(model.gain(), [[0.1], [2.0]], rtol=0.03)


@pytest.mark.parametrize("method", ["ssarx", "pem"])
def test_the_kalman_gain_is_that_of_the_noise(method):
    rng = np.random.default_rng(9)
    u, e = rng.normal(size=(2, 8000))
    y = signal.lfilter([0, 1], [1, -0.8], u) + signal.lfilter([1, -0.3], [1, -0.8], 0.5 * e)
    model = identify(Dataset(u, y), method, 1).model
    assert pytest.approx(0.5, abs=0.03) == model.C @ model.K
    assert model.noise_covariance == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("criterion", ["aic", "singular-values"])
def test_the_order_is_found_in_noise(criterion):
    data = record(random_system(1, order=3), 1, 4000, noise=0.02)
    assert identify(data, "cva", criterion=criterion).order == 3


def test_refinement_for_simulation_lowers_the_output_error():
    system = random_system(2)
    data = record(system, 2, noise=0.5)
    start = identify(data, "n4sid", 2).model
    refined = identify(data, "pem", 2, start=start, focus="simulation").model
    errors = [
        (data.y - model.simulate(data.u))[50:].var(axis=0) / data.y.var(axis=0) for model in (refined, start)
    ]
    assert errors[0].prod() < errors[1].prod()
    assert_allclose(identify(data, "pem", 4, focus="simulation").model.gain(), gain_of(system), atol=0.3)


@pytest.mark.parametrize("method", [*SUBSPACE, "arx", "pem"])
def test_stability_is_enforced_only_on_request(method):
    u = np.random.default_rng(0).normal(size=300)
    data = Dataset(u, signal.lfilter([0, 1], [1, -1.005], u))
    with pytest.warns(LoopwrightWarning, match="unstable"):
        assert identify(data, method, 1).model.poles() == pytest.approx(1.005)
    with warnings.catch_warnings(action="ignore"):
        assert identify(data, method, 1, stable=True).model.is_stable()
