import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.io import loadmat

import loopwright as lw

POINTS = [[0.0, 0.0], [50.0, 20.0], [100.0, 100.0]]
NAMES = {"inputs": ["valve", "feed"], "outputs": ["impurity"], "output_units": ["ppm"], "time_unit": "min"}
COLUMN = lw.TransferMatrix.first_order(
    [[-0.05, 0.2]], 8.0, 2.0, u0=[40, 3], y0=200, transforms={"impurity": "log", "valve": POINTS}, **NAMES
)
STEP = np.tile([75.0, 3.0], (30, 1))
# The valve goes from 16 to 60 on its curve.
RESPONSE = 200 * np.exp(-0.05 * 44 * -np.expm1(-np.maximum(np.arange(30) - 2, 0) / 8))


@pytest.mark.parametrize(
    ("transform", "reference"),
    [
        (lw.Transform("log"), np.log),
        (lw.Transform("sqrt"), np.sqrt),
        (lw.Transform("logit"), special.logit),
        (lw.Transform("logit-percent"), lambda x: special.logit(x / 100)),
        (lw.Transform("curve", [(1, 0), (0, 9), (0.5, 2)]), lambda x: np.interp(x, [0, 0.5, 1], [9, 2, 0])),
    ],
)
def test_forward_inverse_and_slope(transform, reference):
    x = np.array([0.01, 0.3, 0.6, 0.99])
    assert_allclose(transform.forward(x), reference(x))
    assert_allclose(transform.inverse(reference(x)), x)
    assert_allclose(transform.slope(x), (reference(x + 1e-7) - reference(x - 1e-7)) / 2e-7, rtol=1e-6)
    assert transform.covers([0.3, -0.1, np.nan]).tolist() == [True, False, False]


def test_every_copy_simulates_in_engineering_values():
    for copy in (
        COLUMN,
        COLUMN.discretize(1.0),
        replace(COLUMN, inputs=["a", "b"], outputs=["c"]),
        pickle.loads(pickle.dumps(COLUMN)),
    ):
        assert_allclose(copy.simulate(STEP, 1.0)[:, 0], RESPONSE)
    assert_allclose(COLUMN.in_time_unit("s").simulate(STEP, 60.0)[:, 0], RESPONSE)
    assert_allclose(COLUMN.select(inputs=["feed", "valve"]).simulate(STEP[:, ::-1], 1.0)[:, 0], RESPONSE)
    assert list(COLUMN.select(inputs=["feed"]).transforms) == ["impurity"]
    assert "kind='log'" in repr(COLUMN) and "transforms" not in repr(COLUMN.linear_part())


def test_the_tangent_has_the_gains_of_a_small_step():
    for u0 in (None, [75.0, 4.0]):
        tangent = lw.tangent_model(COLUMN, u0)
        ends = [COLUMN.simulate([tangent.u0 + du] * 2, 1e3)[-1] for du in ([0, 0], [1e-6, 0], [0, 1e-6])]
        assert_allclose(tangent.y0, ends[0])
        assert_allclose(tangent.gain().T, (np.array(ends[1:]) - ends[0]) / 1e-6, rtol=1e-5)
    assert lw.LinearPlant(tangent).model.output_units == ("ppm",)


@pytest.mark.parametrize(
    "use",
    [
        lw.LinearPlant,
        lw.KalmanFilter,
        lambda model: lw.StepPredictor([lw.tangent_model(model), model], 20),
        lambda model: model.to_control(1.0),
        lambda model: model.to_scipy(),
    ],
)
def test_what_needs_a_linear_model_refuses_with_the_remedy(use):
    with pytest.raises(lw.LoopwrightError, match=r"logarithm of impurity.*tangent_model"):
        use(COLUMN)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transforms": {"impurty": "log"}}, "Did you mean 'impurity'"),
        ({"transforms": {"feed": "lg"}}, "of feed.*Did you mean 'log'"),
        ({"transforms": {"feed": np.log}}, "points of a curve"),
        ({"transforms": {"feed": [[0, 0], [1, 2], [2, 2]]}}, "rise all the way"),
        ({"transforms": {"feed": [0, 1]}}, "two or more points"),
        ({"transforms": "log"}, "must be a dict"),
        ({"y0": 0}, "impurity is 0.*above 0.*y0"),
        ({"inputs": ["feed", "valve"]}, "unclear which"),
    ],
)
def test_bad_transforms(changes, words):
    with pytest.raises(lw.LoopwrightError, match=words):
        replace(COLUMN, **changes)


def test_a_simulation_outside_the_domain_is_not_silent():
    with pytest.raises(lw.LoopwrightError, match=r"valve is 105.*from 0 to 100"):
        COLUMN.simulate([[105, 3]], 1.0)
    with pytest.warns(lw.LoopwrightWarning, match="leaves the model's range"):
        lw.TransferMatrix([[1.0]], y0=1, transforms={"y1": "sqrt"}).simulate([-3.0], 1.0)


def test_only_a_model_with_transforms_is_saved_as_version_2(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    for name in ("model-2-transforms.json", "model-1-transfer.json"):
        lw.load_model(stored / name).save(tmp_path / name)
        assert (tmp_path / name).read_text(encoding="utf-8") == (stored / name).read_text(encoding="utf-8")
    assert_allclose(lw.load_model(stored / "model-2-transforms.json").simulate(STEP, 1.0)[:, 0], RESPONSE)


def test_exports_state_the_transforms(tmp_path):
    lw.write_step_csv(COLUMN, tmp_path / "steps.csv")
    assert (tmp_path / "steps.csv").read_text().splitlines()[:2] == [
        "time,log(impurity) / curve(valve),log(impurity) / feed",
        "min,log ppm per curve unit,log ppm",
    ]
    lw.write_mat(COLUMN, tmp_path / "model.mat")
    stored = loadmat(tmp_path / "model.mat")
    assert (stored["format_version"].item(), stored["output_transforms"].item().item()) == (2, "log")
    assert_allclose(stored["input_transforms"][0, 0], POINTS)
