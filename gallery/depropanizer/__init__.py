"""Re-identify a depropanizer in closed loop, by exciting the prices in the economic layer of its MPC.

Tisza, Sotomayor, Odloak, Moro and Álvarez, Multivariable closed-loop identification with constrained MPC
control (2007). Equation and figure numbers are theirs.
"""

from dataclasses import replace

from loopwright.gallery import StudyResult
from loopwright.gallery.depropanizer.diagram import (
    BAND,
    DEFAULTS,
    LABELS,
    LIMITS,
    MODEL_HORIZON,
    OLD_MODEL,
    PLANT,
    PREDICTION_HORIZON,
    PRICES,
    PRINTED_MOVE_WEIGHT,
    TARGET_LIMITS,
    Settings,
    build,
)
from loopwright.gallery.depropanizer.report import report
from loopwright.gallery.depropanizer.runs import PlantTest, run_test

__all__ = [
    "BAND",
    "DEFAULTS",
    "LABELS",
    "LIMITS",
    "MODEL_HORIZON",
    "OLD_MODEL",
    "PLANT",
    "PREDICTION_HORIZON",
    "PRICES",
    "PRINTED_MOVE_WEIGHT",
    "TARGET_LIMITS",
    "PlantTest",
    "Settings",
    "build",
    "run_test",
    "study",
]


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """The test that `settings` describe, and the same with the paper's printed W₂, both from `seed`."""

    test = run_test(settings, seed)
    # Moves go with 1 / W₂², so noise that shrinks alike keeps the two tests comparable.
    shrink = (settings.move_weight / PRINTED_MOVE_WEIGHT) ** 2
    noise = settings.noise[0] * shrink, settings.noise[1] * shrink
    printed = run_test(replace(settings, move_weight=PRINTED_MOVE_WEIGHT, noise=noise), seed)
    signals = test.run.to_frame("w", "u", "y", "y1_true", "y2_true")
    return StudyResult(report(test, printed), signals, model=test.fit.model, test=test.data)
