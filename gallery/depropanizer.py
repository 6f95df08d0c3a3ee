"""Re-identify a depropanizer in closed loop, by exciting the prices in the economic layer of its MPC.

Tisza, Sotomayor, Odloak, Moro and Álvarez, Multivariable closed-loop identification with constrained MPC
control (2007). Equation and figure numbers are theirs.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from loopwright.diagrams import Diagram, Run
from loopwright.gallery import StudyResult
from loopwright.models import Element, TransferMatrix
from loopwright.signals import Array, Dataset, LoopwrightError
from loopwright.solvers import Fit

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


@dataclass(frozen=True, eq=False)
class PlantTest:
    """The `run` of one closed-loop test with these `settings`, and the `fit` to its first two thirds."""

    settings: Settings
    run: Run
    fit: Fit

    @property
    def data(self) -> Dataset:
        """The inputs and the measured outputs."""
        return self.run.to_dataset("u", "y")

    @property
    def share_inside(self) -> float:
        """The share of samples at which both true outputs are inside their zones."""
        return float(_inside(self.run["plant.y"]).mean())

    @property
    def share_left_alone(self) -> float:
        """The share of samples at which no predicted output leaves its zone, so none is controlled."""
        free = self.run["predictor.free"].reshape(-1, 2, MODEL_HORIZON)[:, :, :PREDICTION_HORIZON]
        return float(_inside(free.swapaxes(1, 2)).all(axis=1).mean())

    @property
    def limit_breaches(self) -> int:
        """The samples at which an input or a move is past its limit."""
        u = self.run["u"]
        moves = abs(np.diff(u, axis=0, prepend=[PLANT.u0]))
        excess = np.maximum.reduce([LIMITS.u_min - u, u - LIMITS.u_max, moves - LIMITS.max_move])
        return int((excess > 1e-9).any(axis=1).sum())

    @property
    def gain_error(self) -> float:
        """The largest error of the four identified gains, as a share of the plant's."""
        return float(abs(self.fit.model.gain() / PLANT.gain() - 1).max())


def _inside(y: Array) -> Any:
    return ((y >= LIMITS.y_min) & (y <= LIMITS.y_max)).all(axis=-1)


def run_test(settings: Settings = DEFAULTS, seed: int = 0) -> PlantTest:
    """Run the test that `settings` describe from `seed`, and identify the column from it."""
    log = ["w", "u", "y", "y1_true", "y2_true", "plant.y", "predictor.free"]
    run = build(settings).simulate(settings.steps, seed, log=log)
    return PlantTest(settings, run, run.result("identifier"))


def study(settings: Settings = DEFAULTS, seed: int = 0) -> StudyResult:
    """The test that `settings` describe, and the same with the paper's printed W₂, both from `seed`."""
    from loopwright.gallery.depropanizer_report import report

    test = run_test(settings, seed)
    # Moves go with 1 / W₂², so noise that shrinks alike keeps the two tests comparable.
    shrink = (settings.move_weight / PRINTED_MOVE_WEIGHT) ** 2
    noise = settings.noise[0] * shrink, settings.noise[1] * shrink
    printed = run_test(replace(settings, move_weight=PRINTED_MOVE_WEIGHT, noise=noise), seed)
    signals = test.run.to_frame("w", "u", "y", "y1_true", "y2_true")
    return StudyResult(report(test, printed), signals, model=test.fit.model, test=test.data)
