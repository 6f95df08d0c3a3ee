from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import loopwright as lw

POINTS = [(0, 0), (50, 2), (100, 10)]
TRANSFORMS = {"y1": "log", "u1": POINTS}
QUICK = {"method": "continuous-oe", "order": 1, "max_delay": 0}


def column(seed=0, low=10, high=90):
    """log y = 6 - 0.3 / (8 s + 1) × the valve's curve, without the product."""
    rng, pole = np.random.default_rng(seed), np.exp(-1 / 8)
    u = rng.uniform(low, high, 30).repeat(20)
    flow = np.interp(u, *np.transpose(POINTS))
    z = 6 - 0.3 * (flow[0] + lfilter([0, 1 - pole], [1, -pole], flow - flow[0]))
    return lw.Dataset(u, np.exp(z + (high - low) / 8e3 * rng.normal(size=600)), output_units=["ppm"])


@pytest.fixture(scope="module")
def found():
    return lw.assess([column(), column(1)], transforms=TRANSFORMS, **QUICK)


def test_the_model_is_linear_in_its_transforms_and_says_so(found):
    model, (low, high) = found.fit.model, found.fit.gain_interval(0.999)
    assert -0.31 < low.item() < -0.3 < high.item() < -0.29 and found.fit.grades().item() == "A"
    assert model.output_units == ("ppm",) and "logarithm of y1" in str(found.fit)
    assert_allclose(model.simulate([75, 75], 1e3)[-1], np.exp(6 - 0.3 * 6), rtol=0.01)


def test_it_is_scored_in_engineering_units_and_analysed_in_its_own(found):
    held = found.validation.held_out
    assert_allclose(held.parts[0].y, column().y[400:], rtol=0.05)
    assert held.fit_percent > 95 > lw.assess(column(), **QUICK).validation.held_out.fit_percent
    assert_allclose(held.linear.loss, 0.01**2, rtol=0.3)
    assert abs(lw.solvers.model_error(held, [0.05]).response).item() < 0.01
    assert 0.8 < lw.solvers.gain_directions(found.fit.model, held).gains.item() < 1.5


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "good"), (1.5, "wrong")])
def test_a_linear_old_model_is_judged_over_the_range_of_the_test(factor, verdict):
    old = lw.TransferMatrix.first_order(factor * -0.3 * 0.16 * np.exp(6 - 0.3 * 6), 8.0)
    found = lw.assess(column(low=73, high=77), old_model=old, transforms=TRANSFORMS, **QUICK)
    assert found.comparison.verdicts.item() == verdict and "other transforms" in found.notes[0]
    assert_allclose(found.comparison.old.gain(), -0.3 * factor, rtol=0.03)


def test_an_old_models_transforms_are_kept_unless_others_are_given(found):
    old, data = found.fit.model, column(2, low=73, high=77)
    assert lw.assess(data, old_model=old, **QUICK).fit.model.transforms == old.transforms
    plain = lw.assess(data, old_model=old, transforms={}, **QUICK)
    assert not plain.fit.model.transforms and plain.comparison.verdicts.item() == "good"
    with pytest.raises(lw.LoopwrightError, match="same transforms, or leave out start"):
        lw.identify(data, start=old, **QUICK)


def test_a_few_values_outside_the_domain_are_left_out_and_many_are_refused():
    data = column()
    data.y[[50, 500], 0] = 0.0, -1.0
    found = lw.assess(data, transforms=TRANSFORMS, **QUICK)
    assert "2 of the 600 values of y1" in found.notes[0]
    assert_allclose(found.fit.model.gain(), -0.3, rtol=0.01)
    with pytest.raises(lw.LoopwrightError, match=r"values of u1.*from 0 to 100. Choose"):
        lw.assess(replace(data, u=data.u + 40), transforms=TRANSFORMS, **QUICK)
