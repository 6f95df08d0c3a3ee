from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from loopwright.gallery import closed_loop_subspace as study
from loopwright.gallery import run_study
from loopwright.gallery.closed_loop_subspace import refinery_stand_ins


def test_the_loop_follows_the_papers_equations(trace):
    run = study.build().simulate(300, seed=0)
    x = np.zeros(3)
    for w, y_true, u in zip(run["state_noise.out"], run["plant.y"], run["u"], strict=True):
        assert_allclose(y_true, study.C @ x, atol=1e-9)
        x = study.A @ x + study.B @ u + w
    assert_allclose(run["u"], 0.2 * (run["reference"] - run["y"]), atol=1e-12)
    trace("closed-loop-subspace", run.to_frame("u", "y"))


def test_ssarx_is_unbiased_where_n4sid_is_not(tmp_path):
    result = run_study("closed-loop-subspace", settings={"sweep_runs": 3})
    bias = result.report.results["bias"]
    assert bias["SSARX"] <= 0.07
    assert 0.8 < bias["N4SID"] < 1.2
    assert [claim.holds for claim in result.report.claims[:4]] == [True, True, False, True]
    assert {"report.html", "model.json"} <= {path.name for path in result.write(tmp_path)}


def test_auto_finds_the_third_order_plant_under_feedback():
    records = study.tests(replace(study.DEFAULTS, runs=5), 0)
    found, told = study.fan(records), study.fan(records, method="pem", order=3)
    assert_allclose(found.responses, told.responses, atol=0.05 * np.abs(study.TRUE_STEPS).max())


def test_the_made_hydrotreater_has_the_papers_ranges():
    y = refinery_stand_ins.record(refinery_stand_ins.UNITS[1], 0).y
    assert_allclose([y[:, 1].min(), y[:, 1].max(), y[:, 3].min(), y[:, 3].max()], [-3, 6, 332, 348], atol=2.5)
