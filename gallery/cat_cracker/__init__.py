"""Identify a cat cracker on an orthonormal basis, built from its step responses.

Van Donkelaar, Heuberger and Van den Hof, Identification of a fluidized catalytic cracking unit: an
orthonormal basis function approach. Section numbers are theirs.
"""

from loopwright.gallery import StudyResult
from loopwright.gallery.cat_cracker.diagram import (
    AMPLITUDES,
    COKING_CHANGE,
    COKING_CHANGE_HOUR,
    DEFAULTS,
    DT,
    FREE_RUN_HOURS,
    FREE_RUNS,
    NOISE,
    OUTPUT_ORDERS,
    REALIZATION_ORDERS,
    SAMPLES_AN_HOUR,
    SETTLED_SAMPLES,
    STEP_HOURS,
    Settings,
    build,
    cracker,
)
from loopwright.gallery.cat_cracker.report import report
from loopwright.gallery.cat_cracker.runs import Experiments, about_zero, ortfir, run_experiments, true_gain

__all__ = [
    "AMPLITUDES",
    "COKING_CHANGE",
    "COKING_CHANGE_HOUR",
    "DEFAULTS",
    "DT",
    "FREE_RUNS",
    "FREE_RUN_HOURS",
    "NOISE",
    "OUTPUT_ORDERS",
    "REALIZATION_ORDERS",
    "SAMPLES_AN_HOUR",
    "SETTLED_SAMPLES",
    "STEP_HOURS",
    "Experiments",
    "Settings",
    "about_zero",
    "build",
    "cracker",
    "ortfir",
    "run_experiments",
    "study",
    "true_gain",
]


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """The paper's route under these `settings`, with noise and the slow test from `seed`."""

    tests = run_experiments(settings, seed)
    fit = ortfir(tests)
    return StudyResult(
        report(tests, fit), tests.rbs.to_frame("u", "y", "y_true"), model=fit.model, test=tests.data
    )
