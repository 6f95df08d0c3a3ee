from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from loopwright.models import Element, StateSpace, TransferMatrix
from loopwright.signals import Dataset, LoopwrightError, gbn
from loopwright.solvers.validation import (
    condition_number,
    cross_validate,
    final_prediction_error,
    fit_percent,
    gain_directions,
    loss,
    model_error,
    predictability,
    r_squared,
    rdga_number,
    relative_gain_array,
)

NAMES = {"inputs": ["reflux", "steam"], "outputs": ["top", "bottom"], "time_unit": "min"}
WOOD_BERRY = TransferMatrix.first_order(
    [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21.0], [10.9, 14.4]], [[1, 3], [7, 3]], **NAMES
)
# Skogestad and Postlethwaite's distillation column: RGA 35.1, condition number 141.7.
COLUMN = np.array([[87.8, -86.4], [108.2, -109.6]])


def record(model=WOOD_BERRY, samples=1500, noise=0.0, seed=0, level=0.0):
    u = gbn(samples + 200, 2, mean_switch_time=15, seed=seed)
    y = model.simulate(u, 1.0) + noise * np.random.default_rng(seed).normal(size=u.shape)
    return Dataset(u + 50 + level, y + 300 + level, **NAMES)[200:]


def test_scores_by_hand_with_a_bad_sample():
    measured, predicted = [0, 2, np.nan, 4, 6], [1, 3, 100, 5, 9]
    assert fit_percent(measured, predicted) == pytest.approx(100 * (1 - np.sqrt(12 / 20)))
    assert r_squared(measured, predicted) == pytest.approx(1 - 0.75 / 5)
    assert loss(measured, predicted) == pytest.approx(3.0)
    assert final_prediction_error(measured, predicted, 1) == pytest.approx(3.0 * 5 / 3)


def test_scores_of_hopeless_cases():
    assert np.isnan(fit_percent([0.1] * 7, np.arange(7))).all()
    assert np.isnan(fit_percent([np.nan] * 3, [1, 2, 3])).all()
    assert fit_percent([1, 2, 3], [1, 2, np.inf]) < -1e6
    with pytest.raises(LoopwrightError, match="shape"):
        fit_percent([1, 2, 3], [1, 2])


def test_interaction_measures_match_published_values():
    assert relative_gain_array(COLUMN)[0, 0] == pytest.approx(35.1, abs=0.05)
    assert relative_gain_array(COLUMN * [1e-14, 1e9])[0, 0] == pytest.approx(35.1, abs=0.05)
    assert relative_gain_array(WOOD_BERRY.gain())[0, 0] == pytest.approx(2.01, abs=0.005)
    assert condition_number(COLUMN) == pytest.approx(141.7, abs=0.05)
    assert condition_number(COLUMN * [1, 1e3], input_scales=[1, 1e-3]) == pytest.approx(141.7, abs=0.05)


def test_singular_and_oblong_gains():
    assert np.isnan(relative_gain_array([[1, 2], [2, 4]])).all()
    assert condition_number([[1, 2], [2, 4]]) == np.inf
    wide = np.array([[1.0, 2.0, 3.0], [-1.0, 0.5, 2.0]])
    np.testing.assert_allclose(relative_gain_array(wide), wide * np.linalg.pinv(wide).T)
    np.testing.assert_allclose(relative_gain_array(wide.T), relative_gain_array(wide).T)


def test_the_rdga_number_of_a_square_pair_has_a_closed_form():
    omega = np.geomspace(1e-3, 1, 20)
    G = WOOD_BERRY.frequency_response(omega)
    relative = 1 / (1 - G[:, 0, 1] * G[:, 1, 0] / (G[:, 0, 0] * G[:, 1, 1]))
    np.testing.assert_allclose(rdga_number(WOOD_BERRY, omega), 4 * abs(relative - 1))


def test_inputs_that_move_together_leave_a_direction_in_the_noise():
    model = TransferMatrix.first_order(COLUMN, 10.0, **NAMES)
    a, b = gbn(3000, 2, mean_switch_time=30).T
    noise = 0.3 * np.random.default_rng(0).normal(size=(3000, 2))
    ratios = []
    for u in (np.column_stack([a, -a + 0.01 * b]), np.column_stack([a, a + 0.01 * b])):
        data = Dataset(u, model.simulate(u, 1.0) + noise, **NAMES)
        ratios.append(gain_directions(model, cross_validate(model, data).training).signal_to_noise)
    assert ratios[0][0] > 100 and ratios[0][1] < 0.5
    assert ratios[1][1] > 2


def test_the_true_model_predicts_exactly_from_an_unknown_level_and_state():
    result = cross_validate(
        TransferMatrix.first_order(COLUMN, 40.0, **NAMES), record(TransferMatrix.first_order(COLUMN, 40.0))
    )
    assert (len(result.training.data), len(result.held_out.data)) == (1000, 500)
    np.testing.assert_allclose([result.training.fit_percent, result.held_out.fit_percent], 100, atol=1e-6)


def test_held_out_outputs_are_not_used():
    data = record()
    shifted = replace(data, y=data.y + 5.0 * (np.arange(1500) >= 1000)[:, None])
    plain, upset = (cross_validate(WOOD_BERRY, d).held_out for d in (data, shifted))
    np.testing.assert_array_equal(plain.y, upset.y)
    assert (upset.fit_percent < 75).all() and (upset.change_fit(10) > 99).all()


def test_channels_are_matched_by_name_and_time_is_converted():
    other = WOOD_BERRY.select(inputs=["steam", "reflux"], outputs=["bottom", "top"]).in_time_unit("s")
    other = replace(other, inputs=["STEAM", "Reflux "])
    assert (cross_validate(other, record()).held_out.fit_percent > 99.9).all()
    with pytest.raises(LoopwrightError, match=r"no input 'steam'.*'stem'"):
        cross_validate(replace(WOOD_BERRY, inputs=["reflux", "stem"]), record())


def test_nothing_is_predicted_across_a_long_gap_in_the_inputs():
    data = record()
    data.u[1100:1200] = np.nan
    data.y[::7] = np.nan
    held_out = cross_validate(WOOD_BERRY, data).held_out
    assert np.isnan(held_out.y[110:260]).all() and np.isfinite(held_out.y[320:]).all()
    assert (held_out.fit_percent > 98).all()


def test_experiments_at_different_levels_do_not_flatter_the_fit():
    poor = TransferMatrix.first_order(0.5 * WOOD_BERRY.gain(), 15.0, 2.0, **NAMES)
    near, far = ([record(), record(seed=1, level=level)] for level in (0.0, 1e4))
    np.testing.assert_allclose(*(cross_validate(poor, d).held_out.fit_percent for d in (near, far)))
    assert len(cross_validate(poor, far).held_out.parts) == 2


def test_ramps_and_unstable_models_are_scored():
    tank = TransferMatrix([[Element([0.1], [5, 1, 0]), Element([-0.2], [1, 0])], [1.0, Element([1], [3, 1])]])
    assert (cross_validate(tank, record(tank)).held_out.fit_percent > 99.9).all()
    wild = StateSpace(3 * np.eye(2), np.eye(2), np.eye(2), dt=1.0)
    assert (cross_validate(wild, record()).held_out.fit_percent < -1e6).all()


def test_the_model_error_is_the_known_difference():
    plant = TransferMatrix.first_order([[2.0, 1.0], [1.0, -3.0]], 4.0, **NAMES)
    old = TransferMatrix.first_order([[2.0, 0.5], [1.0, -3.0]], 4.0, **NAMES)
    omega, data = np.geomspace(0.01, 0.5, 15), record(plant, 6000, noise=0.05)
    data.y[::50] = np.nan
    error = model_error(cross_validate(old, data).training, omega)
    exact = plant.discretize(1.0).frequency_response(omega) - old.discretize(1.0).frequency_response(omega)
    assert (abs(error.response - exact) < error.radius).all()
    np.testing.assert_array_equal(error.significant, [[0, 1], [0, 0]])


def test_the_model_error_band_is_three_standard_deviations_under_feedback():
    ratios, nothing = [], TransferMatrix([[0.0]])
    for seed in range(150):
        rng = np.random.default_rng(seed)
        y = lfilter([1], [1, -0.7], rng.normal(size=800))
        data = Dataset(-0.8 * y + gbn(800, seed=seed)[:, 0], y)
        error = model_error(cross_validate(nothing, data, held_out=0).training, [0.05, 0.5])
        ratios.append(abs(error.response) / error.radius)
    np.testing.assert_allclose(3 * np.sqrt(np.mean(np.square(ratios), axis=0)), 1.0, atol=0.15)


def test_predictability_of_an_autoregression_has_a_closed_form():
    rng = np.random.default_rng(0)
    errors = np.column_stack([lfilter([1], [1, -0.95], rng.normal(size=400_000)), rng.normal(size=400_000)])
    errors[::200] = np.nan
    result = predictability(errors, 5, order=5)
    np.testing.assert_allclose(result.share, [0.95**10, 0.0], atol=0.02)
    assert result.residue_variance[0] == pytest.approx((1 - 0.95**10) / (1 - 0.95**2), rel=0.05)


def test_predictability_equals_the_papers_equation_16():
    e, p, order = np.random.default_rng(1).normal(size=400).cumsum(), 7, 4
    X = np.array([[1, *e[k : k + order]] for k in range(len(e) - p - order + 1)])
    expected = X @ np.linalg.pinv(X) @ e[order + p - 1 :]
    np.testing.assert_allclose(predictability(e, p, order=order).predicted[order + p - 1 :, 0], expected)
    assert np.isnan(predictability(e[:12], p).share).all()
