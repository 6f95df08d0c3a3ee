import numpy as np
from numpy.testing import assert_allclose

from loopwright.gallery import recommission, run_study
from loopwright.gallery.recommission.fractionator import OLD_MODEL
from loopwright.solvers import relative_gain_array


def test_the_fractionator_has_its_check_values():
    gain = OLD_MODEL.gain()[np.ix_([0, 1, 6], [0, 1, 2])]
    assert_allclose(np.linalg.svd(gain)[1], [15.795, 2.0329, 0.6493], rtol=1e-4)
    assert_allclose(np.diag(relative_gain_array(gain)), [2.0757, 0.9343, 4.7053], atol=1e-4)


def test_routine_operation_keeps_its_trace(trace):
    trace("recommission", recommission.build().simulate(600, engine="compiled").to_frame("u", "y_true"), 1e-5)


def test_the_cycle_restores_control():
    report = run_study("recommission").report
    assert [claim.holds for claim in report.claims] == [True] * 4
    assert (report.results["old_over_true"] > 1.2).all()
    assert (report.results["new_over_true"] <= 1.2).all()
