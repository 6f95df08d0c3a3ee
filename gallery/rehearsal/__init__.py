"""Choose how hard and how long to test the depropanizer, by rehearsing the test in simulation."""

from loopwright.gallery import StudyResult
from loopwright.gallery.rehearsal.diagram import CONTROLLER, DEFAULTS, DESIGNS, Settings, build
from loopwright.gallery.rehearsal.report import report
from loopwright.gallery.rehearsal.runs import passes, rehearsed

__all__ = ["CONTROLLER", "DEFAULTS", "DESIGNS", "Settings", "build", "study"]


def study(settings: Settings, seed: int) -> StudyResult:
    """Rehearse every design with these `settings`, on plants and noise from `seed`, and check the winner."""
    first_seed = 100_000 * seed
    found = rehearsed(settings, first_seed)
    shown = found.recommended or found.screened[-1]
    run = found.diagram(shown.design, first_seed).simulate(shown.steps, first_seed, engine="compiled")
    return StudyResult(
        report(settings, found, passes(settings, found, first_seed)), run.to_frame("u", "y", "y_true")
    )
