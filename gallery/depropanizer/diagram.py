"""The plant, settings and diagram of the depropanizer study."""

from dataclasses import dataclass, replace
from typing import Any

from loopwright.blocks import (
    GBN,
    EconomicLayer,
    Identifier,
    Limits,
    LinearPlant,
    Sensor,
    StepPredictor,
    ZoneQDMC,
)
from loopwright.diagrams import Diagram
from loopwright.models import Element, TransferMatrix
from loopwright.signals import LoopwrightError

LABELS: dict[str, Any] = {
    "inputs": ("reflux", "hot_oil"),
    "outputs": ("bottom_C3", "top_temperature"),
    "input_units": ("m³/d", "m³/d"),
    "output_units": ("%", "°C"),
    "time_unit": "min",
    "u0": (3025.0, 1750.0),
    "y0": (0.875, 49.0),
}
# Eq. 5.
PLANT = TransferMatrix(
    [
        [
            Element([-2.218e-4, 5.656e-4], [1, 3.4948, 0.5902]),
            Element([0.7413e-4, -1.452e-3], [1, 2.6987, 0.4023]),
        ],
        [
            Element([-1.135e-3, -1.235e-3], [1, 1.6380, 0.09852]),
            Element([-0.3e-3, 0.2e-2], [1, 2.4298, 0.0651]),
        ],
    ],
    **LABELS,
)
# Eq. 6.
OLD_MODEL = TransferMatrix(
    [
        [
            Element([0.4227e-4, 0.1094e-4], [1, 0.1090, 0.0243]),
            Element([-1.2055e-4, -0.03824e-3], [1, 0.1342, 0.0111]),
        ],
        [
            Element([-0.0873e-3, -0.1116e-3], [1, 0.1317, 0.0073]),
            Element([1.3e-3, 0.7e-2], [1, 2.2605, 0.1366]),
        ],
    ],
    **LABELS,
)
LIMITS = Limits(u_min=(2800, 1500), u_max=(3250, 2000), max_move=(10, 10), y_min=(0.7, 48), y_max=(1.0, 50))
TARGET_LIMITS = replace(LIMITS, y_min=(0.8, 48.25), y_max=(0.95, 49.75))
PRICES = (500.0, -500.0)
MODEL_HORIZON, PREDICTION_HORIZON = 120, 60
PRINTED_MOVE_WEIGHT = 200.0
BAND = (0.01, 0.5)  # rad/min: the frequencies of interest, which the paper marks but does not print


@dataclass(frozen=True)
class Settings:
    """A test of `steps` minutes, of which the last third is held out.

    `move_weight` is the economic layer's W₂: the smaller, the harder the test. The prices switch every
    `mean_switch_time` minutes on average, and `noise` is the standard deviation of each sensor.
    """

    steps: int = 4500
    move_weight: float = 40.0
    mean_switch_time: float = 40.0
    noise: tuple[float, float] = (0.002, 0.02)

    def __post_init__(self) -> None:
        for name, least in {"steps": 900, "move_weight": 1, "mean_switch_time": 1}.items():
            if not getattr(self, name) >= least:
                raise LoopwrightError(f"{name} is {getattr(self, name):g}. Make it {least} or more.")
        if min(self.noise) < 0:
            raise LoopwrightError("noise holds standard deviations. Make both zero or more.")

    @property
    def training_steps(self) -> int:
        """The samples that the model is fitted to."""
        return self.steps * 2 // 3


DEFAULTS = Settings()


def build(settings: Settings = DEFAULTS) -> Diagram:
    """The column under its two-layer MPC (eqs. 1 to 4), with the test that `settings` describe."""
    d = Diagram("depropanizer", dt=1.0, time_unit="min")
    gbn = d.add(GBN(channels=2, mean_switch_time=settings.mean_switch_time), "gbn")
    plant = d.add(LinearPlant(PLANT), "plant")
    sensor = d.add(Sensor(noise=settings.noise), "sensor")
    predictor = d.add(StepPredictor(OLD_MODEL, horizon=MODEL_HORIZON), "predictor")
    economics = d.add(
        EconomicLayer(OLD_MODEL, PRICES, TARGET_LIMITS, move_weight=settings.move_weight, limit_weight=1e3),
        "economics",
    )
    qdmc = d.add(
        ZoneQDMC(
            OLD_MODEL,
            PREDICTION_HORIZON,
            2,
            LIMITS,
            output_weight=(1.3, 1.2),
            move_weight=1.5,
            target_weight=10,
        ),
        "qdmc",
    )
    # Two poles and a zero an element, no dead time, on detrended and filtered data (eqs. 7 to 9).
    structure: dict[str, Any] = {
        "order": 2,
        "zeros": 1,
        "max_delay": 0,
        "drift": "linear",
        "low_pass": BAND[1],
    }
    identifier = d.add(
        Identifier("continuous-oe", samples=settings.training_steps, start=OLD_MODEL, **structure),
        "identifier",
    )

    d.connect(sensor, signal=plant.y)
    d.connect(predictor, y=sensor.out, u=qdmc.u)
    d.connect(economics, prediction=predictor.free, excitation=gbn.out, u=qdmc.u)
    d.connect(qdmc, prediction=predictor.free, target=economics.target)
    d.connect(plant, u=qdmc.u)
    d.connect(identifier, u=qdmc.u, y=sensor.out)
    d.name_signals(w=gbn.out, u=qdmc.u, y=sensor.out, y1_true=plant.y[0], y2_true=plant.y[1])
    return d
