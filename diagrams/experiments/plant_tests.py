"""A closed-loop plant test, as a diagram."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.blocks import GBN, Limits, LinearPlant, RateLimit, Saturation, Sensor, Sum
from loopwright.diagrams.diagram import Diagram
from loopwright.diagrams.subsystem import Subsystem
from loopwright.errors import LoopwrightError, suggestion

PORTS = {"prices": "excitation", "targets": "target_offset", "inputs": None}


@dataclass(frozen=True)
class Design:
    """A GBN of this `amplitude` and `mean_switch_time` on each input, at the `entry` "prices", "targets" or
    "inputs".

    At the prices the amplitude is a factor on them; elsewhere it is in the inputs' units.
    """

    entry: str
    amplitude: Any
    mean_switch_time: float

    def __post_init__(self) -> None:
        if self.entry not in PORTS:
            raise LoopwrightError(f"There is no entry {self.entry!r}. {suggestion(str(self.entry), PORTS)}")

    def __str__(self) -> str:
        amplitude = "/".join(f"{value:g}" for value in np.ravel(self.amplitude))
        return f"{self.entry} ±{amplitude}, switching every {self.mean_switch_time:g}"


def plant_test(
    controller: Subsystem,
    plant: Any,
    design: Design,
    *,
    limits: Limits,
    noise: ArrayLike,
    dt: float = 1.0,
    time_unit: str = "",
) -> Diagram:
    """The linear `plant` under its `controller`, excited by `design`, every `dt` in `time_unit`.

    The controller is a subsystem from y to u, such as `TwoLayerMPC`, with the input `excitation` or
    `target_offset` if the design enters there. A signal added to the inputs is kept within the hard `limits`.
    The sensors have white `noise`. The signals are named u, y and y_true.
    """
    d, process = Diagram("plant test", dt, time_unit=time_unit), LinearPlant(plant)
    column, sensor, control = d.add(process, "plant"), d.add(Sensor(noise)), d.add(controller, "controller")
    test = d.add(GBN(process.model.shape[1], design.mean_switch_time, amplitude=design.amplitude))
    rate, u = np.asarray(limits.max_move) / dt, control.u
    if design.entry != "prices":
        # Half the move limit is left to the controller.
        d.connect(eased := d.add(RateLimit(rate / 2, initial=0.0), "ease"), test)
        test = eased
    if port := PORTS[design.entry]:
        d.connect(control, **{port: test})
    else:
        d.connect(dithered := d.add(Sum()), u, test)
        d.connect(within := d.add(Saturation(limits.u_min, limits.u_max)), dithered)
        d.connect(applied := d.add(RateLimit(rate, initial=process.model.u0)), within)
        u = applied.out
    d.connect(column, u)
    d.connect(sensor, column)
    d.connect(control, y=sensor)
    d.name_signals(u=u, y=sensor, y_true=column)
    return d
