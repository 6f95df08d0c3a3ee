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
    """The signal of a plant test: a GBN for each input, and where it enters the loop.

    Args:
        entry: "prices", "targets" or "inputs".
        amplitude: The signal is ± this, one value for all inputs or one each. At the prices it is a factor
            on them; elsewhere it is in the inputs' units.
        mean_switch_time: How long a level lasts on average, in the test's time unit.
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
    """The diagram of a closed-loop test: a linear plant under its controller, with a test signal.

    Its signals are named u, y (as measured) and y_true.

    Args:
        controller: A subsystem from y to u, such as `TwoLayerMPC`. It needs the input `excitation` for a
            design at the prices, and `target_offset` for one at the targets.
        plant: A linear model.
        design: The test signal, and where it enters.
        limits: A signal added to the inputs is kept within the hard ones. At the inputs or the targets, it
            moves by at most half of `max_move` a sample.
        noise: The standard deviation of the sensors' white noise, in the outputs' units.
        dt: The time between samples, in `time_unit`. Default 1.
        time_unit: The unit of all times, such as "min". Default "", for none.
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
