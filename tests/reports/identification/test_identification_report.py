from dataclasses import replace

import numpy as np
import pytest

from loopwright.models import TransferMatrix
from loopwright.reports import identification_report
from loopwright.signals import Cut, Dataset, gbn
from loopwright.solvers.validation import assess

QUICK = {"method": "continuous-oe", "order": 1, "max_delay": 0}


def experiment(gain, u=None, noise=0.1):
    plant = TransferMatrix.first_order(gain, 8.0)
    u = gbn(900, plant.shape[1], mean_switch_time=15) if u is None else u
    return Dataset(
        u, plant.simulate(u, 1.0) + noise * np.random.default_rng(0).normal(size=(len(u), len(gain)))
    )


def chart(report, title):
    return next(chart for chart in report.figures if chart.title.startswith(title))


def test_the_verdict_names_the_wrong_pair_and_the_summary_has_the_numbers(awkward_report):
    assert awkward_report.verdict.startswith("The old model is wrong in 1 of 4 pairs: =1+1 → <img")
    assert awkward_report.advice[0].startswith("Replace =1+1 → <img")
    results = awkward_report.summary["results"]
    np.testing.assert_allclose(results["gain"], [[2, -1], [1, 3]], atol=0.05)
    assert results["verdicts"] == [["good", "good"], ["good", "wrong"]]
    assert results["held_out_fit"][1] > 90 > results["old_held_out_fit"][1]


def test_a_cut_is_listed_and_shaded_on_its_own_channel(awkward_report):
    assert chart(awkward_report, "The data").tables[-1].rows == (
        (r"$\frac$ 温度", 700.0, 30, "<i>frozen</i>"),
    )
    for title in ("The data", "Prediction of the held-out"):
        cut, untouched = chart(awkward_report, title).figure.axes[:2]
        edges = cut.collections[0].get_paths()[0].vertices[:, 0]
        assert (edges.min(), edges.max(), len(untouched.collections)) == (699.5, 729.5, 0)


def test_a_refusal_comes_first_and_every_cut_is_in_the_summary(tmp_path):
    data = experiment([[1.0]], u=np.ones((900, 1)))
    data = replace(data, cuts=[Cut("y1", k, k + 1, "spike") for k in range(0, 900, 3)])
    report = identification_report(assess(data, old_model=TransferMatrix([[1.0]])))
    assert report.verdict.startswith("The data cannot support a model. No input moves")
    assert len(report.summary["results"]["cuts"]) == 300
    assert "longest 100 of 300" in report.write(tmp_path)[0].read_text(encoding="utf-8")


def test_a_weakly_moved_input_is_named_for_the_next_test():
    data = experiment([[2.0, 2.0]], u=gbn(900, 2, mean_switch_time=15) * [1.0, 0.08], noise=0.8)
    report = identification_report(assess(data, **QUICK))
    assert not report.verdict.startswith("The data support the new model")
    assert [text.split(" again")[0] for text in report.advice if text.startswith("Test")] == ["Test u2"]


def test_a_direction_lost_in_the_noise_gets_its_recipe():
    a, b = gbn(1500, 2, mean_switch_time=20).T
    data = experiment([[1.0, -0.9], [0.9, -1.0]], u=np.column_stack([a + 0.3 * b, -a + 0.3 * b]))
    (recipe,) = [text for text in identification_report(assess(data, **QUICK)).advice if "weakest" in text]
    assert "u1 +0.7" in recipe and "u2 +0.7" in recipe


def test_a_truly_zero_pair_does_not_count_against_the_model():
    report = identification_report(assess(experiment([[2.0, 0.0], [1.0, 3.0]]), **QUICK))
    assert report.verdict.startswith("The data support the new model.")
    assert report.advice == ["Consider setting u2 → y1 to zero: the response is too small to matter."]


def test_many_channels_and_experiments_are_spread_over_figures():
    data = experiment(np.linspace(1, 2, 8)[:, None])
    report = identification_report(assess([data[:450], data[450:]], held_out=0, **QUICK))
    titles = [chart.title for chart in report.figures]
    assert titles[:3] == [
        "Step responses, 1 of 2",
        "Step responses, 2 of 2",
        "Prediction of the training data, 1 of 4",
    ]
    assert "none was held out" in report.advice[-1] and report.summary["results"]["held_out_fit"] is None


def test_a_single_step_gives_a_model_that_is_called_unchecked():
    step = (np.arange(300) >= 20)[:, None] * 1.0
    report = identification_report(assess(experiment([[2.0]], u=step), **QUICK))
    assert report.verdict.startswith("The new model is unchecked") and "no moves" in report.advice[-1]


@pytest.mark.parametrize("method", ["n4sid", "arx", "fir"])
def test_sampled_models_are_reported(method):
    report = identification_report(assess(experiment([[2.0]]), method=method))
    assert report.summary["results"]["held_out_fit"][0] > 80
    assert ("Order" in [chart.title for chart in report.figures]) == (method == "n4sid")
