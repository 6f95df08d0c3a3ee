from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from loopwright.models import Element, StateSpace, StepResponse, TransferMatrix, as_model, load_model
from loopwright.signals import LoopwrightError, LoopwrightWarning

T = np.arange(30.0)
COLUMN = TransferMatrix.first_order(
    [[12.8, -18.9], [6.6, -19.4]],
    [[16.7, 21.0], [10.9, 14.4]],
    [[1.0, 3.4], [7.0, 0.0]],
    inputs=["reflux", "steam"],
    outputs=["top", "bottom"],
    time_unit="min",
    u0=[1.95, 1.71],
    y0=[96.25, 0.5],
)
LEVEL = StepResponse(
    np.stack([1 - 0.5 ** T[1:], 0.1 * T[1:]], axis=1)[:, :, None], 2.0, ramps=[False, True], time_unit="min"
)
SAMPLED = StateSpace([[0.9, 0.1], [0, 0.5]], [0, 1], [1, 0], dt=0.5, K=[[0.2], [0.1]], time_unit="min")


def after(delay):
    return np.maximum(T - delay, 0)


@pytest.mark.parametrize(
    ("element", "closed_form"),
    [
        (Element(1, [1, 1], 2.5), 1 - np.exp(-after(2.5))),
        (Element(2, [1, 0], 0.3), 2 * after(0.3)),
        (Element(1, [5, -1], 1.0), np.exp(after(1.0) / 5) - 1),
        (Element([3, 1], [1, 1], 1.5), (T > 1.5) * (1 + 2 * np.exp(-after(1.5)))),
        (Element(1, [1, 2, 1]), 1 - (1 + T) * np.exp(-T)),
        (Element(4, delay=3), 4.0 * (T >= 3)),
    ],
)
def test_sampled_steps_match_their_closed_forms(element, closed_form):
    model = as_model(element)
    for form in (model, model.discretize(1.0)):
        assert_allclose(form.step_response(30, 1.0).ravel(), closed_form, rtol=1e-12, atol=1e-13)


def test_a_delay_that_rounds_badly_is_still_whole_samples():
    assert as_model(Element(1, delay=0.3)).step_response(5, 0.1).ravel().tolist() == [0, 0, 0, 1, 1]


def test_a_tiny_channel_disturbs_no_other_and_is_kept():
    model = TransferMatrix([[Element(1e-10, [1, 1]), 0], [Element(1, [1e-10, 1]), Element(1, [2, 1])]])
    steps = model.discretize(1.0).step_response(30)
    assert_allclose(steps[:, 0, 0], 1e-10 * (1 - np.exp(-T)), rtol=1e-12)
    assert_allclose(steps[:, 1, 1], 1 - np.exp(-T / 2), rtol=1e-12)


def test_an_improper_element_is_refused_by_name():
    with pytest.raises(LoopwrightError, match="from steam to top is improper"):
        TransferMatrix([[1, Element([1, 0, 0], [1, 1])]], inputs=["reflux", "steam"], outputs=["top"])


def test_simulation_agrees_with_scipy_about_the_operating_point():
    rng = np.random.default_rng(0)
    A, B, C, D = (0.3 * rng.normal(size=shape) for shape in [(5, 5), (5, 3), (2, 5), (2, 3)])
    u = rng.normal(size=(203, 3))
    expected = signal.dlsim((A, B, C, D, 1.0), u)[1]
    model = StateSpace(A, B, C, D, 1.0, u0=5.0, y0=[1, 2])
    assert_allclose(model.simulate(u + 5), expected + np.array([1, 2]), atol=1e-9)


def test_state_space_takes_a_dead_time_for_each_element():
    model = StateSpace([[-1]], [[1, 2]], [[1], [3]], delays=[[0.5, 2], [4, 0]])
    same = TransferMatrix.first_order([[1, 2], [3, 6]], 1, model.delays)
    assert_allclose(model.step_response(20, 1.0), same.step_response(20, 1.0), atol=1e-13)
    assert_allclose(model.frequency_response([0.1, 2]), same.frequency_response([0.1, 2]))


def test_a_ramp_outputs_gain_is_its_slope_in_every_form():
    model = TransferMatrix([[Element(3, [2, 1, 0], 1.5), Element(1, [1, 1])], [Element(2, [4, 1]), 0]])
    sampled = model.discretize(0.5)
    steps = StepResponse(model.step_response(400, 0.5)[1:], 0.5, ramps=[True, False])
    for form in (model, sampled, steps):
        assert form.ramps.tolist() == [True, False]
        assert not form.is_stable()
        assert_allclose(form.gain(), [[3, 0], [2, 0]], atol=1e-9)
    assert_allclose(steps.frequency_response([0.3]), sampled.frequency_response([0.3]), atol=1e-9)
    assert_allclose(steps.step_response(600), model.step_response(600, 0.5), atol=1e-8)


@pytest.mark.parametrize("dt", [3.0, 0.4])
def test_a_sampled_model_runs_at_another_rate(dt):
    model = TransferMatrix.first_order([[2, 1]], [[5, 3]])
    assert_allclose(model.discretize(1.0).step_response(9, dt), model.step_response(9, dt), atol=1e-12)


def test_step_coefficients_are_interpolated_at_another_rate():
    assert_allclose(LEVEL.step_response(100, 1.0)[:, 1, 0], 0.05 * np.arange(100), atol=1e-12)


@pytest.mark.parametrize("model", [COLUMN, LEVEL, SAMPLED, StateSpace([[-1]], [[1]], [[2]], time_unit="min")])
def test_changing_the_time_unit_keeps_the_plant(model):
    assert_allclose(
        model.in_time_unit("s").step_response(20, 120.0), model.step_response(20, 2.0), atol=1e-12
    )


def test_selection_is_by_name():
    assert COLUMN.select(inputs=["steam"], outputs=["bottom", "top"]).gain().tolist() == [[-19.4], [-18.9]]
    with pytest.raises(LoopwrightError, match="Did you mean 'steam'"):
        COLUMN.select(inputs=["stem"])


@pytest.mark.parametrize(
    "system",
    [
        control.tf([[[1], [2, 1]]], [[[3, 1], [1, 2, 1]]]),
        control.tf([1, 0.2], [1, -0.5, 0.1], 0.5),
        control.ss([[-1, 0], [1, -2]], [[1], [0]], [[0, 1]], 0.5),
    ],
)
def test_python_control_systems_go_in_and_come_back(system):
    omega = np.array([0.1, 1.0, 3.0])
    point = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    expected = system(point, squeeze=False)
    model = as_model(system)
    assert_allclose(model.frequency_response(omega), expected.transpose(2, 0, 1))
    assert_allclose(model.to_control()(point, squeeze=False), expected)


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_scipy_systems_go_in_and_come_back(form):
    system = signal.lti([1, 2], [1, 3, 5])
    model = as_model(getattr(system, form)())
    assert_allclose(model.step_response(30, 1.0).ravel(), system.step(T=T)[1], atol=1e-12)
    assert_allclose(model.to_scipy().step(T=T)[1], system.step(T=T)[1], atol=1e-12)


def test_conversion_says_when_dead_time_is_approximate():
    with pytest.warns(LoopwrightWarning, match="Padé"):
        approximate = COLUMN.to_control()
    assert_allclose(approximate(0.1j), COLUMN.frequency_response(0.1)[0], rtol=1e-7)
    exact = control.step_response(COLUMN.to_control(1.0), T).outputs
    assert_allclose(exact.transpose(2, 0, 1), COLUMN.step_response(30, 1.0), atol=1e-12)


@pytest.mark.parametrize(("model", "kind"), [(COLUMN, "transfer"), (LEVEL, "step"), (SAMPLED, "state")])
def test_files_of_today_and_of_version_1_load_whole(model, kind, tmp_path):
    model.save(tmp_path / "model.json")
    stored = Path(__file__).parents[1] / "stored" / f"model-1-{kind}.json"
    for file in (tmp_path / "model.json", stored):
        assert repr(load_model(file)) == repr(model)
        assert_allclose(load_model(file).step_response(40, 2.0), model.step_response(40, 2.0), rtol=1e-14)


def test_a_later_format_version_is_refused(tmp_path):
    COLUMN.save(file := tmp_path / "model.json")
    file.write_text(file.read_text().replace('"version": 1', '"version": 3'))
    with pytest.raises(LoopwrightError, match="version 3"):
        load_model(file)


def test_an_edited_copy_does_not_share_results():
    SAMPLED.step_response(5)
    assert_allclose(replace(SAMPLED, B=2 * SAMPLED.B).step_response(5), 2 * SAMPLED.step_response(5))


def test_bad_input_samples_are_held_with_a_warning():
    with pytest.warns(LoopwrightWarning, match="last good value"):
        assert_allclose(SAMPLED.simulate([1, np.nan, 1, 1, 1]), SAMPLED.simulate(np.ones(5)))
