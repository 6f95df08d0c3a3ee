"""What removes offset in MPC: no filter, a Kalman filter, or a disturbance observer.

Tuan, Tufa, Mutalib and Olakunle, An Hysys simulation of a dynamic process using linear offset free MPC with
an empirical model (2017). Equation numbers are theirs. The column is a stand-in for their simulator.
"""

from loopwright.gallery import StudyResult
from loopwright.gallery.offset_free.diagram import (
    COLUMN,
    DEFAULTS,
    FLOW_NOISE,
    KALMAN,
    LIMITS,
    NEW_FEED,
    NO_FILTER,
    NOISE_RATIOS,
    OBSERVER,
    ORDER,
    PRINTED_MODEL,
    SENSOR_NOISE,
    SETPOINT,
    SETPOINT_TIME,
    Settings,
    build,
    estimators,
    identified,
)
from loopwright.gallery.offset_free.report import result
from loopwright.gallery.offset_free.runs import offsets, other_tunings

__all__ = [
    "COLUMN",
    "DEFAULTS",
    "FLOW_NOISE",
    "KALMAN",
    "LIMITS",
    "NEW_FEED",
    "NOISE_RATIOS",
    "NO_FILTER",
    "OBSERVER",
    "ORDER",
    "PRINTED_MODEL",
    "SENSOR_NOISE",
    "SETPOINT",
    "SETPOINT_TIME",
    "Settings",
    "build",
    "estimators",
    "identified",
    "offsets",
    "other_tunings",
    "study",
]


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """Identify the column with `settings` from `seed`, and run the three arms on that model."""

    model, test = identified(settings, seed)
    diagrams = {arm: build(settings, estimator=estimator) for arm, estimator in estimators(model).items()}
    runs = {arm: diagram.simulate(settings.steps) for arm, diagram in diagrams.items()}
    return result(settings, model, test, runs, other_tunings(settings, model), diagrams[OBSERVER])
