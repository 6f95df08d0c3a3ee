"""A model's results do not depend on the unit of time, of a signal or of a state."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.special import gammainc

from loopwright.errors import LoopwrightWarning
from loopwright.models import Element, StateSpace, TransferMatrix, as_model


def lags(time_constants):
    return np.poly(-1 / np.array(time_constants)) * np.prod(time_constants)


@pytest.mark.parametrize("through_scipy", [False, True])
@pytest.mark.parametrize(("tau", "dt"), [(600, 1), (3600, 600), (1e-5, 1e-6), (86400.0, 3600), (1, 20)])
@pytest.mark.parametrize("order", [2, 6, 10])
def test_equal_lags_follow_the_gamma_function(order, tau, dt, through_scipy):
    model = TransferMatrix([[Element(1, lags([float(tau)] * order))]])
    if through_scipy:
        A = np.eye(order, k=-1)
        A[0] = -(a := model.elements[0][0].denominator)[1:] / a[0]
        model = as_model(signal.StateSpace(A, np.eye(order, 1), np.eye(order)[-1:] / a[0], 0))
    samples, sampled = int(20 * tau / dt) + 3, model.discretize(dt)
    exact = gammainc(order, np.arange(samples) * dt / tau)
    assert_allclose(sampled.step_response(samples)[:, 0, 0], exact, atol=1e-11)
    assert_allclose(sampled.gain(), 1, rtol=1e-10)
    assert sampled.is_stable() and not sampled.ramps.any()


@pytest.mark.parametrize("seed", range(40))
def test_a_random_plant_is_the_same_in_other_units(seed):
    rng = np.random.default_rng(seed)
    time, size = 10.0 ** rng.uniform(-6, 6), 10.0 ** rng.uniform(-9, 9)
    taus = 10 ** rng.uniform(-1, 2) * np.cumprod(rng.uniform(1.5, 4, rng.integers(1, 7)))
    lead, ramp, late = rng.uniform(-2, 2), seed % 2, rng.uniform(0, 3)
    denominator = np.append(lags(taus * time), [0.0] * ramp) * time**ramp
    model = TransferMatrix([[Element([size * lead * time, size], denominator, late * time)]])
    # By partial fractions, in the first units.
    dt = taus.sum() / 20
    t = np.maximum(np.arange(60) * dt - late, 0)[:, None]
    shares = [(1 - lead / a) / np.prod([1 - b / a for b in taus if b != a]) for a in taus]
    exact = (t - taus * (1 - np.exp(-t / taus)) @ np.diag(shares)).sum(1) - t[:, 0] * (len(taus) - 1)
    exact = exact if ramp else (t[:, 0] > 0) * (1 - np.exp(-t / taus) @ shares)
    sampled = model.discretize(dt * time)
    units = 10.0 ** rng.uniform(-8, 8, sampled.order)
    rescaled = StateSpace(
        sampled.A * units / units[:, None],
        sampled.B / units[:, None],
        sampled.C * units,
        sampled.D,
        sampled.dt,
    )
    omega = np.array([0.01, 0.3]) / sampled.dt
    for form in (model, sampled, rescaled):
        assert_allclose(
            form.step_response(60, dt * time)[:, 0, 0] / size, exact, atol=1e-10 * abs(exact).max()
        )
        assert_allclose(form.gain() * time**ramp / size, 1, rtol=1e-9)
        assert (form.ramps[0], form.is_stable()) == (ramp, not ramp)
    assert_allclose(rescaled.frequency_response(omega), sampled.frequency_response(omega), rtol=1e-9)


@pytest.mark.parametrize("link", [1e-14, 1.0, 1e14])
@pytest.mark.parametrize("time", [1e-6, 1.0, 1e7])
def test_a_level_behind_a_lag_ramps_in_any_units(link, time):
    A, B = np.array([[-1.0, 0], [link, 0]]) / time, np.array([[1.0], [0]]) / time
    model = StateSpace(A, B, [[1, 0], [0, 1 / link]])
    for form in (model, model.discretize(0.1 * time)):
        assert form.ramps.tolist() == [False, True]
        assert_allclose(form.gain()[:, 0], [1, 1 / time], rtol=1e-10)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("time", [1e-6, 1.0, 1e6])
def test_integrators_in_series_have_an_infinite_slope(count, time):
    model = StateSpace(np.eye(count, k=-1) / time, np.eye(count, 1), -np.eye(count)[-1:])
    assert model.gain() == model.discretize(time).gain() == -np.inf


@pytest.mark.parametrize("dt", [0.02, 0.1, 1, 7])
@pytest.mark.parametrize("denominator", [[100, 80, 17, 1, 0], [50, 15, 1, 0], [2, 1, 0], [1, 0]])
def test_a_sampled_transfer_function_keeps_its_integrator(denominator, dt):
    sampled = control.tf([1], denominator).sample(dt)
    exact = TransferMatrix([[Element(1, denominator)]]).step_response(300, dt)
    for model in (as_model(sampled), as_model(control.ss(sampled))):
        assert model.ramps[0] and not model.is_stable()
        assert_allclose(model.gain(), 1, rtol=1e-5)
        assert_allclose(model.step_response(300), exact, atol=1e-5 * exact.max())


def test_a_sampled_integrator_may_be_double_cancelled_or_delayed():
    z = control.tf([1, 0], [1], 0.5)
    lag = 0.3 / (z - 0.7)
    assert as_model(lag / (z - 1) ** 2).gain() == np.inf
    assert_allclose(as_model(lag * (z - 1) / (z - 1)).gain(), 1)
    delayed = as_model(lag * z / (z - 1) / z**30)
    assert_allclose(delayed.gain(), 2)
    assert_allclose(delayed.step_response(33)[30:, 0, 0], [0, 0.3, 0.81], atol=1e-14)


def test_coefficients_that_have_lost_the_gain_get_a_warning():
    poles = np.full(6, np.exp(-1 / 600))
    with pytest.warns(LoopwrightWarning, match="lost its slow response"):
        as_model(control.tf([np.prod(1 - poles)], np.poly(poles), 1))


@pytest.mark.filterwarnings("error")
def test_the_response_at_a_pole_is_infinite_for_its_pairs_only():
    ratios = TransferMatrix([[Element(1, [1, 0], delay=2), Element(3, [5, 1])]])
    states = StateSpace(np.diag([0, -0.2]), np.eye(2), [[1, 0.6]], delays=[2, 0])
    for model in (ratios, states, states.discretize(0.5)):
        assert_allclose(model.frequency_response(0)[0, 0], [np.inf, 3])
    swing = StateSpace([[0, 1, 0], [-4, 0, 0], [0, 0, -1]], [[0], [1], [1]], [[1, 0, 0], [0, 0, 1]])
    assert_allclose(swing.frequency_response(2)[0, :, 0], [np.inf, 1 / (1 + 2j)])
