"""What `auto` finds in a plant test, with nothing given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
from tests.made_records import gbn, lagged, wander

pytestmark = pytest.mark.filterwarnings("ignore::loopwright.LoopwrightWarning")

GAINS = np.array([[0, 1.6, -1.3, 0], [-1.2, 0, 0, 1.5], [0.8, 1.0, 0, 0]])
LAGS = np.array([[1, 8, 30, 1], [10, 1, 1, 20], [15, 25, 1, 1]])
DELAYS = np.array([[0, 24, 12, 0], [38, 0, 0, 3], [27, 15, 0, 0]])


def responses(u):
    rows = zip(GAINS, LAGS, DELAYS, strict=True)
    return np.column_stack([sum(map(lagged, u.T, *row)) for row in rows])


def unit(seed, samples=4000, drift=1.0, u=None):
    rng = np.random.default_rng(seed)
    u = gbn(rng, samples, 4, 60) if u is None else u
    y = responses(u) + np.column_stack([wander(rng, samples, drift) for _ in GAINS])
    return u, y + 0.05 * rng.normal(size=y.shape)


def errors(fit):
    """Of the real pairs: the largest error of the step response, over its peak."""
    time = np.arange(200)[:, None, None]
    true = GAINS * -np.expm1(-np.maximum(time - DELAYS, 0) / LAGS)
    return np.abs(fit.model.step_response(200, 1.0) - true).max(axis=0)[GAINS != 0] / np.abs(
        GAINS[GAINS != 0]
    )


def manual_steps(seed, samples, inputs):
    rng, u = np.random.default_rng(seed), np.zeros((samples, inputs))
    for column in u.T:
        for k, time in enumerate(np.sort(rng.integers(20, samples - 100, 7))):
            column[time:] = (-1) ** k * rng.uniform(0.5, 1.5)
    return u


def test_a_drifting_unit_gives_its_responses_its_dead_times_and_its_zeros():
    fit = lw.identify(lw.Dataset(*unit(0)))
    low, high = fit.gain_interval(0.999)
    assert np.median(errors(fit)) < 0.05 and (low <= GAINS).all() and (high >= GAINS).all()
    assert (fit.no_response == (GAINS == 0)).all() and not fit.model.gain()[GAINS == 0].any()
    assert_allclose(fit.lags_and_delays()[1][GAINS != 0], DELAYS[GAINS != 0], atol=1)
    assert set(fit.grades()[GAINS != 0]) <= {"A", "B"}


def test_manual_steps_are_enough_and_neither_order_nor_rounding_matters():
    u, y = unit(1, 2500, 0.4, manual_steps(1, 2500, 4))
    fit = lw.identify(lw.Dataset(u, y))
    assert np.median(errors(fit)) < 0.08
    steps, nudged = fit.model.step_response(200, 1.0), y * (1 + 1e-7 * np.sin(np.arange(2500))[:, None])
    other = lw.identify(lw.Dataset(u[:, ::-1], nudged[:, ::-1])).model.step_response(200, 1.0)[:, ::-1, ::-1]
    assert (np.abs(other - steps) <= 0.01 * np.abs(steps).max(axis=0)).all()


@pytest.mark.parametrize("between", ["held", "missing", "interpolated"])
def test_an_output_is_fitted_where_it_was_measured(between):
    u, y = unit(2, 6000, 0.3)
    rows = np.arange(6000)
    logs = {
        "held": y[rows // 15 * 15],
        "missing": np.where(rows[:, None] % 15, np.nan, y),
        "interpolated": np.column_stack([np.interp(rows, rows[::15], column[::15]) for column in y.T]),
    }
    fit = lw.identify(lw.Dataset(u, logs[between]))
    low, high = fit.gain_interval(0.999)
    assert errors(fit).max() < 0.07 and (low <= GAINS).all() and (high >= GAINS).all()
    # Taken as measurements, the copies would add half a period to every dead time.
    assert_allclose(fit.lags_and_delays()[1][GAINS != 0], DELAYS[GAINS != 0], atol=2.5)
    assert any("15 samples apart" in reason for reason in fit.reasons) == (between != "missing")


def test_spikes_do_not_bend_the_fit():
    u, y = unit(3, 2000, 0.2)
    rng = np.random.default_rng(3)
    fit = lw.identify(lw.Dataset(u, y + (rng.random(y.shape) < 0.01) * rng.uniform(2, 40, y.shape)))
    assert_allclose(errors(fit), errors(lw.identify(lw.Dataset(u, y))), atol=0.01)
    assert any("Spikes were left out" in reason for reason in fit.reasons)


@pytest.mark.parametrize("dt", [1.0, 0.25])
def test_a_level_is_found_to_be_a_ramp_beside_an_output_that_is_not(dt):
    rng, slopes = np.random.default_rng(4), np.array([0.034, 0.015, -0.037])
    u = gbn(rng, 2000, 3)
    level = lagged((u + 0.1) @ slopes, 1, 4, 3).cumsum() + wander(rng, 2000, 1)
    y = np.column_stack([level, lagged(u[:, 0], 2, 90)]) + 0.05 * rng.normal(size=(2000, 2))
    model = lw.identify(lw.Dataset(u, y, dt)).model
    assert model.ramps.tolist() == [True, False]
    assert_allclose(model.gain(), [slopes / dt, [2, 0, 0]], rtol=0.2)


@pytest.mark.parametrize("hold", [1, 10])
def test_a_single_step_gives_gain_lag_and_dead_time(hold):
    time = np.arange(1800) * 0.1
    noise = 0.15 * np.random.default_rng(hold).normal(size=1800 // hold).repeat(hold)
    y = 50 + 15 * -np.expm1(-np.maximum(time - 24.8, 0) / 30) + noise
    fit = lw.identify(lw.Dataset(20 + 10.0 * (np.arange(1800) >= 200), y.round(2), 0.1))
    assert (fit.order, fit.grades().item()) == (1, "A")
    assert_allclose(
        [fit.model.gain(), *fit.lags_and_delays()], [[[1.5]], [[30]], [[4.8]]], rtol=0.03, atol=0.03
    )
    assert "dead time" in str(fit)


def test_a_single_step_in_a_level_gives_its_slope():
    time = np.arange(400)
    y = 0.01 * np.maximum(time - 57.5, 0) + 0.01 * np.random.default_rng(0).normal(size=400)
    model = lw.identify(lw.Dataset(1.0 * (time >= 50), y)).model
    assert model.ramps.all() and model.gain() == pytest.approx(0.01, rel=0.03)


def test_a_rig_that_is_switched_on_with_the_log_gives_its_gain():
    u = np.random.default_rng(5).uniform(0, 100, 9).repeat(20)
    u[100:120] = 0.0
    y = 21 + lagged(lagged(u, 0.6, 45), 1, 6) + 0.1 * np.random.default_rng(5).normal(size=180)
    assert lw.identify(lw.Dataset(u, y)).model.gain() == pytest.approx(0.6, rel=0.05)


def test_an_unstable_plant_under_control_is_found_unstable():
    rng = np.random.default_rng(6)
    setpoint, u, y = gbn(rng, 600, 1)[:, 0], np.zeros(600), np.zeros(601)
    for t in range(600):
        u[t] = 0.8 * (setpoint[t] - y[t])
        y[t + 1] = 1.02 * y[t] + 0.3 * u[t] + 0.005 * rng.normal()
    with pytest.warns(lw.LoopwrightWarning, match="unstable"):
        fit = lw.identify(lw.Dataset(u, y[:-1]))
    assert fit.model.gain() == pytest.approx(-15, rel=0.1) and not fit.model.is_stable()


def test_a_progress_bar_is_shown_on_request(capsys):
    lw.identify(lw.Dataset(*unit(7, 600)), "continuous-oe", 1, progress=True)
    assert "fitting outputs" in capsys.readouterr().err


def test_a_record_too_long_to_search_is_fitted_whole_and_graded(monkeypatch):
    monkeypatch.setattr("loopwright.solvers.identification.choosing.likelihood.MOST_ROWS", 1200)
    fit = lw.identify(lw.Dataset(*unit(8, 3000, 0.1)))
    assert any("first 1,200 samples" in reason for reason in fit.reasons)
    assert errors(fit).max() < 0.03 and set(fit.grades()[GAINS != 0]) == {"A"}
