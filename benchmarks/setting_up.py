"""What a run costs before its first step, where a search runs one diagram thousands of times."""

import time
from collections.abc import Callable
from itertools import count
from unittest.mock import patch

import loopwright as lw
from benchmarks.harness import TURN_SECONDS, Result
from loopwright.diagrams.engine import loop as ticks
from loopwright.gallery import depropanizer

TARGET = 0.3e-3


def pi_loop() -> lw.Diagram:
    d = lw.Diagram()
    pid, plant = d.add(lw.PID(0.5, 10)), d.add(lw.Lag(10, gain=2, delay=2.5), "plant")
    d.connect(pid, setpoint=d.add(lw.Step()), y=plant)
    d.connect(plant, pid)
    return d


def before_first_step(diagram: Callable[[], lw.Diagram]) -> float:
    """The shortest time from asking for the diagram to entering the compiled loop."""
    entered, times, loop = [], [], ticks.call_address

    def noting(*arguments: object) -> int:
        entered.append(time.perf_counter())
        return loop(*arguments)

    diagram().simulate(1, engine="compiled")
    with patch.object(ticks, "call_address", noting):
        while sum(times) < 2 * TURN_SECONDS:
            began = time.perf_counter()
            diagram().simulate(1, engine="compiled")
            times.append(entered.pop() - began)
    return min(times)


def run() -> list[Result]:
    loop, column, values = pi_loop(), depropanizer.build(), count(1.0, 1e-5)
    cases = {
        "a PI loop, again": lambda: loop,
        "a PI loop, with another gain": lambda: loop.with_parameters({"pid.gain": next(values)}),
        "a PI loop, with another plant": lambda: loop.with_parameters({"plant.time_constant": next(values)}),
        "the depropanizer, again": lambda: column,
    }
    times = {name: before_first_step(diagram) for name, diagram in cases.items()}
    return [
        Result(f"Set-up of {name}", f"{t * 1e3:.2f} ms", "0.3 ms", t < TARGET) for name, t in times.items()
    ]
