"""The life of an MPC on the Shell fractionator: drift, monitoring, a new test, and a new model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.blocks import GBN, LinearPlant, Sensor, Step
from loopwright.diagrams import Diagram, TwoLayerMPC
from loopwright.gallery import StudyResult
from loopwright.gallery.recommission_report import Cycle, report
from loopwright.gallery.shell_fractionator import DT, FEEDFORWARD, LIMITS, OLD_MODEL, fractionator
from loopwright.models import Model
from loopwright.solvers import compare_models, identify

HORIZON, LEAD_IN = 160, 200


@dataclass(frozen=True)
class Settings:
    """The share of the full `drift`, the sensors' `noise`, and the lengths of `routine_steps` and
    `test_steps`.

    A step is two minutes. The test adds ± `amplitude` to each input's target.
    """

    drift: float = 1.0
    noise: float = 0.005
    routine_steps: int = 3600
    test_steps: int = 2160
    amplitude: float = 0.02


DEFAULTS = Settings()


def build(
    settings: Settings = DEFAULTS, models: Sequence[Model] = (OLD_MODEL,), *, testing: bool = False
) -> Diagram:
    """The drifted plant of `settings` under an MPC that holds these `models`, in routine operation or
    `testing`.

    In routine operation the end points follow an operator's set points and the bottom duty is minimised.
    In a test the targets are moved clear of the limits and excited, and the QDMC only guards the limits.
    """
    d = Diagram("fractionator", DT, time_unit="min")
    plant, sensor = d.add(LinearPlant(fractionator(settings.drift)), "plant"), d.add(Sensor(settings.noise))
    duties = d.add(GBN(2, 300, amplitude=0.2), "duties")
    mpc = d.add(
        TwoLayerMPC(
            models,
            HORIZON,
            prediction_horizon=80,
            control_horizon=[0, 2, 6, 14, 30],
            limits=LIMITS,
            prices=[0, 0, -1],
            feedforward=FEEDFORWARD,
            economics={
                "ranks": [2, 2, 3, 3, 3, 3, 1],
                "setpoint": [0, 0, *[None] * 4, 0.2 if testing else None],
            },
            qdmc={"move_weight": 10.0, "target_weight": 10.0 if testing else 1.0},
        )
    )
    if testing:
        d.connect(mpc, target_offset=d.add(GBN(3, 60, amplitude=settings.amplitude), "test"))
    else:
        operator = d.add(GBN(2, 600, amplitude=0.1), "operator")
        d.connect(mpc, setpoint=[operator, [np.nan] * 5])
        d.name_signals(setpoint=operator)
    d.connect(mpc, y=sensor, disturbance=duties)
    d.connect(plant, [mpc.u, duties])
    d.connect(sensor, plant)
    d.name_signals(u=[mpc.u, duties], y=sensor, y_true=plant)
    return d


def study(settings: Settings, seed: int) -> StudyResult:
    """The whole cycle with these `settings`, on the disturbances and noise of one `seed`."""
    routine = build(settings).simulate(settings.routine_steps, seed, engine="compiled")
    records = routine.to_dataset("u", "y")
    monitor = compare_models(OLD_MODEL, identify(records, "continuous-oe", order=1, start=OLD_MODEL), records)

    testing = build(settings, testing=True)
    # Routine operation rides a limit, so the plant is first brought to the middle of its zones.
    centred = testing.with_parameters({"test.amplitude": 0.0}).simulate(
        LEAD_IN, start=routine, engine="compiled"
    )
    test = testing.simulate(settings.test_steps, start=centred, engine="compiled")
    data = test.to_dataset("u", "y")
    fit = identify(data, "continuous-oe", order=1, start=OLD_MODEL)

    # Three futures from one state, with the same disturbances. Each swaps its model in while running.
    resumed = build(settings).simulate(LEAD_IN, start=test, engine="compiled")
    futures = {}
    for name, model in {"old": OLD_MODEL, "new": fit.model, "true": fractionator(settings.drift)}.items():
        d = build(settings, [OLD_MODEL, model])
        d.connect(d["mpc"], active_model=d.add(Step(time=resumed.time[-1] + 2 * DT), "swap"))
        futures[name] = d.simulate(settings.routine_steps, start=resumed, engine="compiled")

    cycle = Cycle(fractionator(settings.drift), monitor, test, fit, futures)
    return StudyResult(report(cycle), test.to_frame("u", "y", "y_true"), model=fit.model, test=data)
