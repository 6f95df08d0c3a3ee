from numpy.testing import assert_allclose

from loopwright.gallery import depropanizer, rehearsal, run_study


def test_the_rehearsed_test_is_the_papers_until_a_target_limit_binds(trace):
    run = rehearsal.build().simulate(900, engine="compiled")
    paper = depropanizer.build().simulate(240, engine="compiled")
    assert_allclose(run["u"][:240], paper["u"], rtol=0, atol=1e-8)
    trace("rehearsal", run.to_frame("u", "y"))


def test_the_recommended_design_keeps_its_promise_on_100_fresh_seeds():
    claims = run_study("rehearsal", settings={"lengths": "1000,2000"}).report.claims
    assert [claim.holds for claim in claims] == [True, True]
    assert claims[1].measured.endswith("of 100")
