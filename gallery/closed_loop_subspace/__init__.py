"""Subspace identification under feedback.

Hemerly, Breckenfeld and Camolesi, Subspace identification for open and closed loop petrochemical plants.
Equation numbers are theirs.
"""

from dataclasses import replace

from loopwright.gallery import StudyResult
from loopwright.gallery.closed_loop_subspace.diagram import (
    DEFAULTS,
    METHODS,
    PLANT,
    RESPONSE_SAMPLES,
    SWEEPS,
    TRUE_STEPS,
    A,
    B,
    C,
    Settings,
    build,
)
from loopwright.gallery.closed_loop_subspace.refinery_stand_ins import trials
from loopwright.gallery.closed_loop_subspace.report import report
from loopwright.gallery.closed_loop_subspace.runs import Fan, compare, fan, tests
from loopwright.signals import Dataset

__all__ = [
    "DEFAULTS",
    "METHODS",
    "PLANT",
    "RESPONSE_SAMPLES",
    "SWEEPS",
    "TRUE_STEPS",
    "A",
    "B",
    "C",
    "Fan",
    "Settings",
    "build",
    "compare",
    "fan",
    "study",
    "tests",
]


def study(settings: Settings, seed: int) -> StudyResult:
    """Sections 3 and 4 under these `settings`, from `seed`."""

    fewer = replace(settings, runs=settings.sweep_runs)
    sweeps = {
        name: {value: compare(replace(fewer, **{name: value}), seed) for value in values}  # type: ignore[arg-type]
        for name, values in SWEEPS.items()
    }
    favourable = compare(replace(fewer, feedback=False, state_noise=0.001, output_noise=0.01), seed)
    run = build(settings).simulate(settings.steps, seed, engine="compiled")
    return StudyResult(
        report(run.diagram, compare(settings, seed), favourable, sweeps, trials(seed)),
        run.to_frame("reference", "u", "y"),
        model=run.result("identifier").model,
        test=Dataset(run["u"], run["y"]),
    )
