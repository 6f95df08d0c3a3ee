from dataclasses import replace

import numpy as np
import pytest

from loopwright.models import Element, TransferMatrix
from loopwright.signals import Dataset, LoopwrightError, gbn
from loopwright.solvers.identification import identify
from loopwright.solvers.validation import assess, compare_models
from loopwright.solvers.validation.split import settling_forbids

NAMES = {"inputs": ["reflux", "steam"], "outputs": ["top", "bottom"], "time_unit": "min"}
GAIN, LAG = np.array([[2.0, -1.0], [0.0, 3.0]]), np.array([[8.0, 5.0], [6.0, 12.0]])
PLANT = TransferMatrix.first_order(GAIN, LAG, **NAMES)
QUICK = {"method": "continuous-oe", "order": 1, "max_delay": 0}


def experiment(plant=PLANT, samples=1200, noise=0.1, seed=0, amplitude=1.0):
    u = amplitude * gbn(samples, plant.shape[1], mean_switch_time=15, seed=seed)
    y = plant.simulate(u, 1.0) + noise * np.random.default_rng(seed).normal(size=(samples, plant.shape[0]))
    return Dataset(u + 20, y + 70, inputs=plant.inputs, outputs=plant.outputs, time_unit="min")


def test_the_model_is_fitted_on_the_first_two_thirds_alone():
    data = experiment()
    spoiled = replace(data, y=np.where(np.arange(1200)[:, None] < 800, data.y, 140 - data.y))
    honest, other = assess(data, **QUICK), assess(spoiled, **QUICK)
    np.testing.assert_array_equal(honest.fit.model.gain(), other.fit.model.gain())
    assert honest.refusal is None and (honest.validation.held_out.fit_percent > 88).all()
    assert (other.validation.held_out.fit_percent < 0).all()


def test_an_old_model_in_other_order_and_time_is_judged_pair_by_pair():
    old = TransferMatrix.first_order(GAIN * [[1, 1.5], [1, 1]], LAG * [[1, 1], [1, 2.5]], **NAMES)
    old = old.select(inputs=["steam", "reflux"], outputs=["bottom", "top"]).in_time_unit("h")
    found = assess(experiment(), old_model=old, **QUICK)
    assert found.comparison.verdicts.tolist() == [["good", "wrong"], ["good", "wrong"]]
    assert found.comparison.wrong_pairs == [("top", "steam"), ("bottom", "steam")]
    assert (found.old_validation.held_out.fit_percent < found.validation.held_out.fit_percent).all()
    assert found.notes == ()


def test_a_weak_test_leaves_a_pair_unsure():
    data = experiment(noise=0.3, amplitude=np.array([1.0, 0.05]))
    verdicts = compare_models(PLANT, identify(data, **QUICK), data).verdicts
    assert verdicts[0].tolist() == ["good", "unsure"]


def test_the_monitor_names_exactly_the_changed_pairs_of_a_large_plant():
    rng = np.random.default_rng(3)
    gain, lag = rng.choice([-1, 1], (7, 5)) * rng.uniform(1, 4, (7, 5)), rng.uniform(4, 20, (7, 5))
    factor = np.ones((7, 5))
    factor[[0, 3, 6], [4, 1, 1]] = 1.3, 0.7, -1.0
    data = experiment(TransferMatrix.first_order(gain * factor, lag), noise=0.3)
    comparison = compare_models(TransferMatrix.first_order(gain, lag), identify(data, **QUICK), data)
    assert comparison.wrong_pairs == [("y1", "u5"), ("y4", "u2"), ("y7", "u2")]


def test_doubts_about_the_old_model_are_noted():
    old = TransferMatrix.first_order(GAIN, LAG, output_units=["°F", "°C"])
    notes = " ".join(assess(replace(experiment(), output_units=["°C", "°C"]), old_model=old, **QUICK).notes)
    assert "u1 as reflux" in notes and "top is in °F" in notes and "taken to be in min" in notes


def test_the_old_models_ramps_are_taken_as_known():
    tank = TransferMatrix([[Element([0.05], [4, 1, 0])]])
    found = assess(experiment(tank, noise=0.02), old_model=tank, method="continuous-oe")
    assert found.fit.model.ramps.all() and found.comparison.verdicts.tolist() == [["good"]]


def test_experiments_are_aligned_by_name_and_time_unit():
    second = experiment(seed=1)
    second = replace(second, u=second.u[:, ::-1], inputs=["steam", "reflux"], dt=60.0, time_unit="s")
    found = assess([experiment(), second], **QUICK)
    np.testing.assert_allclose(found.fit.model.gain(), GAIN, atol=0.05)
    with pytest.raises(LoopwrightError, match="Experiment 2 is sampled every 2"):
        assess([experiment(), replace(second, dt=120.0)], **QUICK)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: data[:6], "Too little data"),
        (lambda data: replace(data, u=0 * data.u), "No input moves"),
        (lambda data: replace(data, y=data.y * [1, np.nan]), "bottom has no good sample"),
        (
            lambda data: replace(data, y=np.random.default_rng(0).normal(size=data.y.shape)),
            "these inputs drive",
        ),
    ],
)
def test_data_that_cannot_support_a_model_give_a_refusal(damage, reason):
    found = assess(damage(experiment()), old_model=PLANT, **QUICK)
    assert found.fit is None and found.comparison is None and reason in found.refusal


def test_a_mistake_in_the_call_is_an_error():
    with pytest.raises(LoopwrightError, match="no method 'n4sd'"):
        assess(experiment(), method="n4sd")
    with pytest.raises(LoopwrightError, match="held_out must be"):
        assess(experiment(), held_out=33)


def test_held_out_disagreement_lowers_that_pairs_grade():
    data = experiment()
    changed = experiment(TransferMatrix.first_order(GAIN * [[1, 1], [1, 1.6]], LAG, **NAMES))
    fit = assess(replace(data, y=np.vstack([data.y[:800], changed.y[800:]])), **QUICK).fit
    assert fit.grades()[0].tolist() == ["A", "A"] and fit.grades()[1, 1] in "CD"
    assert "held-out" in fit.remarks()["bottom", "steam"]


@pytest.mark.parametrize("short", [1, 12])
def test_a_scrap_of_an_experiment_does_not_lose_the_fit(short):
    data = experiment(samples=400)
    found = assess([data, data[:short]], method="arx")
    np.testing.assert_allclose(found.fit.model.gain(), GAIN, atol=0.3)
    assert bool(found.notes) == (short == 1)


def test_a_model_in_which_nothing_responds_is_a_refusal():
    data = experiment(TransferMatrix([[0.0]]), samples=300)
    assert assess(data).refusal.startswith("No output was found to respond to any input.")


def stepped(times, samples, lag):
    """A gain of 2, in closed form. The input goes up and down at these `times`."""
    t, signs = np.arange(samples)[:, None] - np.array(times), (-1) ** np.arange(len(times))
    y = -2 * np.expm1(-np.maximum(t, 0) / lag) @ signs
    return Dataset((t >= 0) @ signs, y + 0.02 * np.random.default_rng(0).normal(size=samples))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (stepped([220], 300, 10), "first moves in the part"),
        (stepped([190], 300, 10), "only just before"),
        (stepped([20], 300, 60), "no input moves"),
        (stepped([120, 260], 300, 40), "still settling"),
        (stepped([10, 120, 240], 300, 25), "under 5 settling times. A trial fit"),
        (stepped([3, 9, 15, 21], 26, 1), "cannot support a model"),
    ],
)
def test_a_short_test_is_fitted_whole(data, reason):
    found = assess(data, spare_short_tests=True, **QUICK)
    assert reason in found.split_note and found.split_note in found.notes
    assert (found.held_out, found.validation.held_out) == (0, None)
    assert found.fit.model.gain().item() == pytest.approx(2, rel=0.03)


def test_a_slow_guess_at_an_unexplained_output_does_not_make_a_test_short():
    model, data = TransferMatrix.first_order(1.0, [[8, 8], [900, 900]]), [experiment()]
    assert settling_forbids(model, np.array([90.0, 90.0]), data, [800])
    assert settling_forbids(model, np.array([90.0, 15.0]), data, [800]) is None


def test_a_long_test_keeps_its_held_out_part():
    found = assess(experiment(), spare_short_tests=True, **QUICK)
    assert found.split_note is None and len(found.validation.held_out.data) == 400
