import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from loopwright.signals import Dataset
from loopwright.solvers import identify
from tests.made_records import LOOP_GAIN, POLES, single_loop

NUMERATOR, DENOMINATOR = [0, LOOP_GAIN * np.prod(1 - np.array(POLES))], np.poly(POLES)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("coloured", [False, True])
def test_gain_intervals_cover_the_truth_as_often_as_they_say(closed, coloured):
    records = (single_loop(seed, closed=closed, coloured=coloured, samples=600) for seed in range(100))
    intervals = np.array([identify(data, "pem", 2 + coloured, 10).gain_interval(0.95) for data in records])
    assert 0.90 <= np.mean((intervals[:, 0] <= LOOP_GAIN) & (intervals[:, 1] >= LOOP_GAIN)) <= 0.99


def test_the_interval_of_a_near_static_gain_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 40).repeat(100)
    fit = identify(Dataset(u, signal.lfilter([0, 2.1], [1, -0.3], u) + 0.5 * rng.normal(size=len(u))))
    low, high = fit.gain_interval(0.95)
    assert (high - low) / 2 == pytest.approx(1.96 * 0.5 / (u.std() * np.sqrt(len(u))), rel=0.1)


@pytest.mark.parametrize("method", ["auto", "continuous-oe", "n4sid", "fir"])
def test_bands_hold_the_true_responses_and_are_narrow(method):
    fit = identify(single_loop(1, closed=False, coloured=False, samples=3000), method)
    steps, omega = signal.lfilter(NUMERATOR, DENOMINATOR, np.ones(40)), np.geomspace(0.01, 0.5, 12)
    sizes = np.abs(signal.freqz(NUMERATOR, DENOMINATOR, omega)[1])
    for truth, band in ((steps, fit.step_band(40, 0.999)), (sizes, fit.frequency_band(omega, 0.999))):
        low, high = (edge[:, 0, 0] for edge in band)
        assert (low <= truth + 1e-12).all() and (truth <= high + 1e-12).all()
        assert (high - low).max() < 0.15 * LOOP_GAIN


def test_grades_fall_as_a_pairs_excitation_does():
    rng = np.random.default_rng(1)
    u = rng.choice([-1.0, 1.0], (100, 4)).repeat(10, axis=0) * [1, 0.1, 0.045, 0.005]
    fit = identify(
        Dataset(u, signal.lfilter([0, 0.3], [1, -0.7], u.sum(axis=1)) + 0.2 * rng.normal(size=1000))
    )
    (low, high), steps = fit.step_band(20), fit.model.step_response(20, 1.0)
    shares = (np.maximum(high - steps, steps - low).max(axis=0) / np.abs(steps).max(axis=0))[0]
    assert fit.grades()[0].tolist() == ["ABCD"[k] for k in np.searchsorted([0.1, 0.25, 0.5], shares)]
    assert (fit.grades()[0, 0], fit.grades()[0, 3]) == ("A", "D")


def test_residual_tests_pass_a_right_model_under_feedback_and_fail_a_wrong_one():
    data = single_loop(2, closed=True, coloured=True, samples=4000)
    right, wrong = identify(data, "pem", 3).residual_tests(), identify(data, "arx", 1).residual_tests()
    assert right.passed and right.white.all()
    assert not wrong.passed
    assert_allclose(right.bounds, 2.576 / np.sqrt(4000), rtol=0.01)
