"""Two PI loops against one QDMC, on the methanol-water column of Wood and Berry (1973)."""

from dataclasses import replace

from loopwright.gallery import StudyResult
from loopwright.gallery.wood_berry.diagram import (
    ARMS,
    COLUMN,
    DEFAULTS,
    FEED_STEP,
    MODEL,
    STEPS,
    Settings,
    build,
)
from loopwright.gallery.wood_berry.report import report

__all__ = ["ARMS", "COLUMN", "DEFAULTS", "FEED_STEP", "MODEL", "STEPS", "Settings", "build", "study"]


def study(settings: Settings, seed: int) -> StudyResult:
    """Both controllers with these `settings`, on the noise of one `seed`."""
    runs = {
        name: build(replace(settings, controller=kind)).simulate(STEPS, seed) for name, kind in ARMS.items()
    }
    shown = runs[settings.controller.upper()]
    return StudyResult(report(runs, shown), shown.to_frame("setpoint", "u", "y"))
