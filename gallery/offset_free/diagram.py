"""The plant, settings and diagram of the offset-free study."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.blocks import (
    GBN,
    DisturbanceObserver,
    Identifier,
    KalmanFilter,
    Limits,
    Schedule,
    Sensor,
    TrackingMPC,
    TrayColumn,
)
from loopwright.diagrams import Diagram
from loopwright.models import Model, StateSpace
from loopwright.signals import Dataset, LoopwrightError

COLUMN = TrayColumn.depropanizer()
SETPOINT, NEW_FEED = (0.88, 0.09), (193.8, 0.3925)
LIMITS = Limits(u_min=(1500, 2300), u_max=(2300, 3100), max_move=20)
SETPOINT_TIME, ORDER = 30, 8
# The filters are tuned for sensors of this standard deviation, and this much noise, in kmol/h, on the flows.
SENSOR_NOISE, FLOW_NOISE = 1e-4, 10.0
NOISE_RATIOS = np.logspace(-2, 4, 7)
NO_FILTER, KALMAN, OBSERVER = "no filter", "Kalman filter", "disturbance observer"

# Section 6.2 of the paper, with C transposed back.
PRINTED_MODEL = StateSpace(
    np.eye(8, k=2)
    + np.transpose(
        [
            [2.2077, -0.3009, -1.4570, 0.7212, 0.1268, -0.5622, 0.1191, 0.1363],
            [0.1053, 2.2246, -0.2570, -1.7152, 0.2106, 0.5392, -0.0591, -0.0503],
        ]
    )
    @ np.eye(2, 8),
    1e-4 * np.transpose([[5, 9, -8, -15, 4, 6, -1, 0], [0, -5, 0, 6, 0, 0, 0, -1]]),
    np.eye(2, 8),
    dt=1.0,
)


@dataclass(frozen=True)
class Settings:
    """A plant test, and then control with the feed changed half way.

    The test lasts `test_steps` minutes and moves the flows by ± `amplitude` kmol/h. Its sensors have the
    standard deviation `noise`. Control lasts `steps` minutes. `move_weight` is W_r of eq. 2, for W_s = 1.
    """

    test_steps: int = 2000
    amplitude: float = 15.0
    noise: float = SENSOR_NOISE
    steps: int = 1200
    move_weight: float = 2e-4

    def __post_init__(self) -> None:
        ranges = {"test_steps": (400, 1e5), "amplitude": (1, 100), "noise": (0, 0.01), "steps": (120, 1e5)}
        for name, (low, high) in (ranges | {"move_weight": (1e-6, 1)}).items():
            if not low <= getattr(self, name) <= high:
                raise LoopwrightError(f"{name} is {getattr(self, name):g}. Keep it from {low:g} to {high:g}.")


DEFAULTS = Settings()


def identified(settings: Settings = DEFAULTS, seed: int = 0) -> tuple[Model, Dataset]:
    """An eighth-order model, and the open-loop test that it came from, run with `settings` from `seed`."""
    d = Diagram("test", dt=1.0, time_unit="min")
    gbn = d.add(GBN(2, mean_switch_time=30, amplitude=settings.amplitude, mean=COLUMN.u0))
    column, sensor = d.add(COLUMN, "column"), d.add(Sensor(noise=settings.noise))
    identifier = d.add(Identifier("n4sid", order=ORDER, stable=True))
    d.connect(column, u=gbn.out)
    d.connect(sensor, signal=column.y)
    d.connect(identifier, u=gbn.out, y=sensor.out)
    run = d.simulate(settings.test_steps, seed)
    model = replace(run.result(identifier).model, u0=COLUMN.u0, y0=COLUMN.y0)
    return model, run.to_dataset(gbn.out, sensor.out)


def estimators(model: Model) -> dict[str, KalmanFilter | DisturbanceObserver]:
    """The three arms' views of the state of `model`. A filter with no state noise never corrects it."""
    return {
        NO_FILTER: KalmanFilter(model, noise=SENSOR_NOISE, input_noise=0.0),
        KALMAN: KalmanFilter(model, noise=SENSOR_NOISE, input_noise=FLOW_NOISE),
        OBSERVER: DisturbanceObserver(model, noise=SENSOR_NOISE, disturbance_model="input"),
    }


def build(
    settings: Settings = DEFAULTS, *, estimator: KalmanFilter | DisturbanceObserver | None = None
) -> Diagram:
    """The column under the MPC of eq. 2, as `settings` describe.

    The `estimator` also supplies the model. By default it is the disturbance observer, on a model
    identified from seed 0.
    """
    estimator = estimator or estimators(identified(settings)[0])[OBSERVER]
    d = Diagram("offset-free", dt=1.0, time_unit="min")
    setpoint = d.add(Schedule({0: COLUMN.y0, SETPOINT_TIME: SETPOINT}), "setpoint")
    feed = d.add(Schedule({0: COLUMN.feed0, settings.steps // 2: NEW_FEED}), "feed")
    column, observer = d.add(COLUMN, "column"), d.add(estimator, "observer")
    mpc = d.add(TrackingMPC(estimator.model, 60, 5, LIMITS, move_weight=settings.move_weight), "mpc")

    d.connect(observer, y=column.y, u=mpc.u)
    d.connect(mpc, estimate=observer.estimate, setpoint=setpoint.out)
    d.connect(column, u=mpc.u, feed=feed.out)
    d.name_signals(r=setpoint.out, u=mpc.u, y=column.y)
    return d
