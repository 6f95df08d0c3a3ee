"""The life of an MPC on the Shell fractionator: drift, monitoring, a new test, and a new model."""

from loopwright.gallery import StudyResult
from loopwright.gallery.recommission.diagram import DEFAULTS, HORIZON, LEAD_IN, Settings, build
from loopwright.gallery.recommission.report import report
from loopwright.gallery.recommission.runs import run_cycle

__all__ = ["DEFAULTS", "HORIZON", "LEAD_IN", "Settings", "build", "study"]


def study(settings: Settings, seed: int) -> StudyResult:
    """The whole cycle with these `settings`, on the disturbances and noise of one `seed`."""
    cycle = run_cycle(settings, seed)
    return StudyResult(
        report(cycle),
        cycle.test.to_frame("u", "y", "y_true"),
        model=cycle.fit.model,
        test=cycle.test.to_dataset("u", "y"),
    )
