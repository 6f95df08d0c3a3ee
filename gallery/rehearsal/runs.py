"""The runs of the rehearsal study."""

import numpy as np

from loopwright.diagrams import Rehearsal, rehearse
from loopwright.gallery.depropanizer.diagram import (
    LIMITS,
    OLD_MODEL,
)
from loopwright.gallery.rehearsal.diagram import CONTROLLER, DESIGNS, Settings


def rehearsed(settings: Settings, first_seed: int) -> Rehearsal:
    """Every design under these `settings`, on plants and noise from `first_seed` on."""
    return rehearse(
        CONTROLLER,
        settings.plant,
        DESIGNS,
        settings.lengths,
        limits=LIMITS,
        noise=settings.noise,
        gain_accuracy=settings.gain_accuracy,
        allowed_outside=settings.allowed_outside,
        time_unit="min",
        seed=first_seed,
        identify_options={"method": "continuous-oe", "order": 2, "start": OLD_MODEL},
    )


def passes(settings: Settings, found: Rehearsal, first_seed: int) -> np.ndarray:
    """Whether the recommended design, if there is one, meets both aims on each fresh seed."""
    if not found.recommended:
        return np.zeros(0, dtype=bool)
    seeds = range(first_seed + 1000, first_seed + 1000 + settings.fresh_seeds)
    return found.repeat(found.recommended, seeds).passed
