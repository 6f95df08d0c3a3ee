import numpy as np
import pytest

from loopwright.gallery import run_study, superfractionator
from loopwright.gallery.superfractionator import DEFAULTS, U_MAX, U_MIN, build, build_pi, errors, simc
from loopwright.signals import LoopwrightError


@pytest.fixture(scope="module")
def result():
    return run_study("superfractionator")


def test_mpc_ends_on_its_set_points_within_the_input_limits(result):
    u, purities = result.signals[["u1", "u2", "u3"]].to_numpy(), result.signals[["y6", "y7"]].to_numpy()
    np.testing.assert_allclose(purities[[399, -1]], [[0.993, 0.913]] * 2, rtol=0, atol=2e-5)
    assert (u >= U_MIN).all() and (u <= U_MAX).all()
    assert u[:, 1].min() == pytest.approx(150)
    # The mass balance fixes the distillate, whatever the controller.
    assert u[399, 0] == pytest.approx(13.3428, abs=1e-3)


def test_the_model_predicts_a_fresh_test(result):
    assert (result.model.order, result.model.shape) == (12, (7, 3))
    assert (result.report.results["fit_percent"] > 80).all()


def test_both_pi_schemes_are_tuned_well_enough_to_settle(result):
    assert max(result.report.results["offset"].values()) < 2e-5
    assert result.signals["u2_VD"].iloc[399] == pytest.approx(156.524, abs=0.01)


def test_claims_follow_the_figures(result, tmp_path):
    holds, found = {claim.claim: claim.holds for claim in result.report.claims}, result.report.results
    for scheme in ("DV", "VD"):
        quicker = found["settling_hours"]["MPC"] <= found["settling_hours"][scheme] / 2
        assert holds[f"MPC reaches the set points in half the time of {scheme}, or less"] == quicker
    assert holds["MPC leaves no offset"]
    assert len(result.write(tmp_path)) == 5


def test_simc_gives_each_loop_the_sign_of_its_gain_and_slows_as_asked():
    assert np.sign(simc("DV", [1, 1])[0]).tolist() == [-1, 1]
    assert (simc("VD", [1, 1])[0] > simc("VD", [8, 8])[0]).all()
    assert (simc("VD", [8, 8])[0] > 0).all()


def test_the_runs_match_their_traces(trace):
    # At fixed tunings, since the search may fall either way between two that are almost equal.
    diagrams = {
        "MPC": build(),
        "DV": build_pi(DEFAULTS, "DV", [16, 1]),
        "VD": build_pi(DEFAULTS, "VD", [2, 1]),
    }
    runs = {name: diagram.simulate(DEFAULTS.steps, engine="compiled") for name, diagram in diagrams.items()}
    assert not any(run.slow_blocks for run in runs.values())
    assert np.abs(errors(runs["MPC"])[:, -1]).max() < 2e-5
    signals = {f"{name} {signal}": run[signal] for name, run in runs.items() for signal in "uy"}
    trace("superfractionator", signals, tolerance=1e-4)


def test_settings_out_of_range_are_refused():
    with pytest.raises(LoopwrightError, match="test_hours must lie between"):
        superfractionator.Settings(test_hours=5)
