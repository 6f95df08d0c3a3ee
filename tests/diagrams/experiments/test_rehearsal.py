import numpy as np
import pytest
from scipy.stats import binomtest

from loopwright.blocks import Limits
from loopwright.diagrams import Design, Outcome, TwoLayerMPC, plant_test, rehearse
from loopwright.models import TransferMatrix
from loopwright.reports import rehearsal_report
from loopwright.signals import LoopwrightError

MODEL = TransferMatrix.first_order(2, 5, 1)
LIMITS = Limits(u_min=-2, u_max=2, max_move=0.5, y_min=-1, y_max=1)
CONTROLLER = TwoLayerMPC(MODEL, 40, limits=LIMITS, economics={"move_weight": 1}, qdmc={"target_weight": 30})
GENTLE, FIRM, VIOLENT = (Design("inputs", amplitude, 10) for amplitude in (0.01, 0.3, 1.5))


def rehearsed(designs, **changes):
    options = {"method": "continuous-oe", "order": 1, "start": MODEL}
    arguments = {
        "noise": 0.1,
        "gain_accuracy": 0.05,
        "allowed_outside": 0.01,
        "reliability": 0.8,
        "runs": (5, 20),
    }
    plants = [TransferMatrix.first_order(gain, 5, 1) for gain in (1.6, 2.4)]
    return rehearse(
        CONTROLLER,
        plants,
        designs,
        [40, 600, 900],
        limits=LIMITS,
        identify_options=options,
        workers=1,
        **arguments | changes,
    )


def test_the_shortest_test_that_meets_both_aims_is_recommended():
    found = rehearsed([GENTLE, FIRM, VIOLENT])
    assert (found.recommended.design, found.recommended.steps) == (FIRM, 600)
    longest = {outcome.design: outcome for outcome in found.screened if outcome.steps == 900}
    assert np.median(longest[GENTLE].gain_error) > 0.05 > longest[VIOLENT].gain_error.max()
    assert longest[VIOLENT].outside.min() > 0.01
    assert "Test for 600" in rehearsal_report(found).html()


def test_it_says_when_no_design_will_do():
    found = rehearsed([GENTLE, VIOLENT])
    assert found.recommended is None
    assert rehearsal_report(found).verdict.startswith("No design")


def test_too_few_runs_for_the_promise_are_refused():
    with pytest.raises(LoopwrightError, match="cannot prove"):
        rehearsed([FIRM], reliability=0.99)


def test_the_assured_chance_is_the_exact_binomial_bound():
    outcome = Outcome(FIRM, 1, np.zeros(60), np.zeros(60), np.arange(60) < 57)
    assert outcome.assured == pytest.approx(binomtest(57, 60, alternative="greater").proportion_ci(0.95).low)


@pytest.mark.parametrize("entry", ["targets", "inputs"])
def test_an_offset_moves_the_input_by_its_amplitude_and_does_not_add_up(entry):
    u = plant_test(CONTROLLER, MODEL, Design(entry, 0.2, 20), limits=LIMITS, noise=0).simulate(
        500, engine="compiled"
    )["u"]
    assert [u.min(), u.max()] == pytest.approx([-0.2, 0.2], abs=0.005)
