"""Two PI loops against one QDMC, on the methanol-water column of Wood and Berry (1973)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from loopwright.blocks import PID, Limits, LinearPlant, Schedule, Sensor, Step, StepPredictor, ZoneQDMC
from loopwright.diagrams import Diagram
from loopwright.gallery import StudyResult
from loopwright.models import TransferMatrix
from loopwright.reports import Chart, Claim, Panel, Report, Table, trend_figure
from loopwright.solvers import relative_gain_array

COLUMN = TransferMatrix.first_order(
    gain=[[12.8, -18.9, 3.8], [6.6, -19.4, 4.9]],
    time_constant=[[16.7, 21.0, 14.9], [10.9, 14.4, 13.2]],
    delay=[[1, 3, 8.1], [7, 3, 3.4]],
    inputs=["reflux", "steam", "feed"],
    outputs=["top", "bottom"],
    input_units=["lb/min"] * 3,
    output_units=["% methanol"] * 2,
    time_unit="min",
    u0=[1.95, 1.71, 2.45],
    y0=[96.25, 0.5],
)
# Neither controller measures the feed.
MODEL = COLUMN.select(inputs=["reflux", "steam"])
STEPS, FEED_STEP = 300, 150
ARMS: dict[str, Literal["qdmc", "pi"]] = {"PI": "pi", "QDMC": "qdmc"}


@dataclass(frozen=True)
class Settings:
    """The `controller` that `build` wires, the QDMC's `move_weight`, and the sensors' `noise`."""

    controller: Literal["qdmc", "pi"] = "qdmc"
    move_weight: float = 8.0
    noise: float = 0.01


DEFAULTS = Settings()


def build(settings: Settings = DEFAULTS) -> Diagram:
    """The column under the controller that `settings` choose: a set-point step, and then a feed step."""
    d = Diagram("wood-berry", dt=1.0, time_unit="min")
    setpoint = d.add(Schedule({0: [96.25, 0.5], 10: [97.0, 0.5]}), "setpoint")
    feed = d.add(Step(0.34, time=FEED_STEP, initial=2.45), "feed")
    column = d.add(LinearPlant(COLUMN), "column")
    sensor = d.add(Sensor(settings.noise))
    if settings.controller == "pi":
        controller = d.add(PID([0.375, -0.075], [8.29, 23.6], u0=MODEL.u0, u_min=1, u_max=3), "pi")
        d.connect(controller, setpoint=setpoint, y=sensor)
    else:
        predictor = d.add(StepPredictor(MODEL, horizon=150), "predictor")
        qdmc = ZoneQDMC(
            MODEL, 40, [0, 1, 2, 4, 8], Limits(u_min=1, u_max=3), move_weight=settings.move_weight
        )
        controller = d.add(qdmc, "qdmc")
        d.connect(predictor, y=sensor, u=controller.u)
        d.connect(controller, prediction=predictor.free, setpoint=setpoint)
    d.connect(column, u=[controller.u, feed])
    d.connect(sensor, column)
    d.name_signals(setpoint=setpoint, u=controller.u, y=column.y)
    return d


def study(settings: Settings, seed: int) -> StudyResult:
    """Both controllers with these `settings`, on the noise of one `seed`."""
    runs = {
        name: build(replace(settings, controller=kind)).simulate(STEPS, seed) for name, kind in ARMS.items()
    }
    errors = {name: abs(run["y"] - run["setpoint"]) for name, run in runs.items()}
    tracking = {name: error[:FEED_STEP].sum() for name, error in errors.items()}
    rejection = {name: error[FEED_STEP:].sum() for name, error in errors.items()}
    travel = {name: abs(np.diff(run["u"], axis=0)).sum() for name, run in runs.items()}
    interaction, shown = relative_gain_array(MODEL.gain())[0, 0], runs[settings.controller.upper()]

    def both(scores: dict[str, float]) -> str:
        return f"{scores['QDMC']:.3g} against {scores['PI']:.3g}"

    def lines(signal: str, channel: int) -> dict[str, np.ndarray]:
        return {name: run[signal][:, channel] for name, run in runs.items()}

    panels = [
        Panel(
            name, "% methanol", lines("y", i) | {"set point": shown["setpoint"][:, i]}, dashed=["set point"]
        )
        for i, name in enumerate(MODEL.outputs)
    ] + [Panel(name, "lb/min", lines("u", j), steps=True) for j, name in enumerate(MODEL.inputs)]
    report = Report(
        "PI against QDMC on the Wood-Berry column",
        f"After the set-point step, the integral of the absolute error under QDMC is {both(tracking)} under "
        "PI. "
        f"After the unmeasured feed step it is {both(rejection)}.",
        source="Wood and Berry, Terminal composition control of a binary distillation column (1973)",
        claims=[
            Claim(
                "The two loops interact: relative gain", 2.009, interaction, abs(interaction - 2.009) < 1e-3
            ),
            Claim(
                "QDMC follows the set point with less error",
                "–",
                both(tracking),
                tracking["QDMC"] < tracking["PI"],
            ),
            Claim(
                "QDMC rejects the feed step with less error",
                "–",
                both(rejection),
                rejection["QDMC"] < rejection["PI"],
            ),
        ],
        drawing=shown.diagram.draw(),
        tables=[
            Table(
                "Integral of the absolute error, over both outputs",
                [
                    "controller",
                    "set-point step (% min)",
                    "feed step (% min)",
                    "travel of the inputs (lb/min)",
                ],
                [[name, tracking[name], rejection[name], travel[name]] for name in runs],
            )
        ],
        figures=[
            Chart(
                "The two runs",
                trend_figure(shown.time, panels, time_unit="min"),
                f"The feed steps up at {FEED_STEP} min.",
            )
        ],
        assumptions=[
            "The PI settings are the ones usually quoted for this column, from the biggest-log-modulus "
            "(BLT) rule.",
            "The sizes of both steps, the limits, the noise and the QDMC's tuning are assumed.",
            "The QDMC's model is exact, which favours it. Only the relative gain is a published figure.",
        ],
    )
    return StudyResult(report, shown.to_frame("setpoint", "u", "y"))
