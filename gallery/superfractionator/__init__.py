"""A multivariable test, a subspace model and constrained MPC on a 212-stage column, against two PI schemes.

Pannocchia, Micchi, Bulleri, Brambilla and Marchetti, Multivariable subspace identification and predictive
control of a heat-integrated superfractionator rigorous model (2006). The column is a stand-in for theirs.
"""

from functools import partial

from loopwright.diagrams import Diagram
from loopwright.gallery import StudyResult
from loopwright.gallery.superfractionator.diagram import (
    AMPLITUDES,
    CLOSED_LOOP_TIMES,
    COLUMN,
    DEFAULTS,
    DRIFTS,
    DT,
    LIMITS,
    METHOD,
    MOVE_WEIGHTS,
    NOISE,
    PAIRINGS,
    PURITIES,
    REPEATED_TESTS,
    SETPOINT,
    SETPOINT_TIME,
    U_MAX,
    U_MIN,
    VALVES,
    Settings,
    build,
    build_pi,
    identified,
    linearized,
    plant_test,
    simc,
)
from loopwright.gallery.superfractionator.report import result
from loopwright.gallery.superfractionator.runs import Arm, errors, tuned

__all__ = [
    "AMPLITUDES",
    "CLOSED_LOOP_TIMES",
    "COLUMN",
    "DEFAULTS",
    "DRIFTS",
    "DT",
    "LIMITS",
    "METHOD",
    "MOVE_WEIGHTS",
    "NOISE",
    "PAIRINGS",
    "PURITIES",
    "REPEATED_TESTS",
    "SETPOINT",
    "SETPOINT_TIME",
    "U_MAX",
    "U_MIN",
    "VALVES",
    "Arm",
    "Settings",
    "build",
    "build_pi",
    "errors",
    "identified",
    "linearized",
    "plant_test",
    "simc",
    "study",
    "tuned",
]


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """Test and identify the column with `settings` from `seed`. Then tune and run the three controllers."""

    fit, test = identified(settings, seed)
    repeats = [plant_test(settings).simulate(len(test), seed + k) for k in range(1, REPEATED_TESTS + 1)]
    fresh = [run.to_dataset("gbn.out", "sensor.out") for run in repeats]

    def with_mpc(tuning: tuple[float, ...]) -> Diagram:
        return build(settings, model=fit.model, move_weight=tuning[0], drift=tuning[1])

    arms = {"MPC": tuned(with_mpc, [MOVE_WEIGHTS, DRIFTS], settings.steps)}
    for scheme in PAIRINGS:
        arms[scheme] = tuned(partial(build_pi, settings, scheme), [CLOSED_LOOP_TIMES] * 2, settings.steps)
    return result(settings, fit, test, fresh, arms, with_mpc(arms["MPC"].tuning))
