import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from loopwright.models import StateSpace, StepResponse, TransferMatrix
from loopwright.models.export import write_mat, write_step_csv
from loopwright.signals import LoopwrightWarning

COLUMN = TransferMatrix.first_order(
    [[2, -1]],
    [[10, 4]],
    [[3, 0]],
    outputs=["=1+1"],
    output_units=["°C"],
    input_units=["t/h", ""],
    time_unit="min",
)


def test_step_csv_holds_the_closed_form(tmp_path):
    write_step_csv(COLUMN, tmp_path / "steps.csv", samples=30, dt=0.5)
    lines = (tmp_path / "steps.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[:2] == ["time,'=1+1 / u1,'=1+1 / u2", "min,°C per t/h,°C"]
    t, first, second = np.loadtxt(lines[2:], delimiter=",").T
    assert_allclose(t, np.arange(30) / 2)
    assert_allclose(first, 2 * (1 - np.exp(-np.maximum(t - 3, 0) / 10)), atol=1e-12)
    assert_allclose(second, np.exp(-t / 4) - 1, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        TransferMatrix([[([3], np.poly([-0.1] * 4), 50)]]),
        TransferMatrix([[2.0]]),
        StateSpace([[0.99]], [[1]], [[1]], dt=2),
        StepResponse([0, 1, 3, 4], 5),
    ],
)
def test_by_default_the_curves_settle(tmp_path, model):
    write_step_csv(model, tmp_path / "steps.csv")
    assert pd.read_csv(tmp_path / "steps.csv").iloc[-1, 1] == pytest.approx(model.gain()[0, 0], rel=0.03)


def test_mat_files(tmp_path):
    write_mat(COLUMN, tmp_path / "model.mat")
    stored = loadmat(tmp_path / "model.mat")
    assert_allclose(stored["den"][0, 1], [[4, 1]])
    assert_allclose(stored["delays"], [[3, 0]])
    assert_allclose(stored["step"][-1], [[2, -1]], rtol=0.01)
    assert (stored["Ts"].item(), stored["output_units"].item().item()) == (0, "°C")
    write_mat(StateSpace([[0.5]], [[1]], [[3]], dt=2), tmp_path / "model.mat")
    stored = loadmat(tmp_path / "model.mat")
    assert [stored[name].item() for name in ("A", "C", "Ts", "gain")] == [0.5, 3, 2, 6]


def test_a_curve_that_is_cut_short_gets_a_warning(tmp_path):
    with pytest.warns(LoopwrightWarning, match="10,001 rows.*not the gain"):
        write_step_csv(TransferMatrix.first_order(1.0, 5000.0), tmp_path / "steps.csv", dt=1.0)
