"""The runs of the superfractionator study, and what is measured on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.diagrams import Diagram, Run
from loopwright.gallery.superfractionator.diagram import DT, PURITIES
from loopwright.signals import Array


def errors(run: Run) -> Array:
    """The purities' errors in a `run`: before and after the feed change × samples × top and bottom."""
    return (run["y"][:, PURITIES] - run["r"]).reshape(2, -1, 2)


@dataclass(frozen=True, eq=False)
class Arm:
    """A controller's `run` at its best `tuning`, and the integrated absolute error of each tuning `tried`."""

    run: Run
    tuning: tuple[float, ...]
    tried: dict[tuple[float, ...], float]


def tuned(
    make: Callable[[tuple[float, ...]], Diagram], ladders: Sequence[Sequence[float]], steps: int
) -> Arm:
    """The best of the diagrams from `make`, over `steps`, by integrated absolute error.

    Each knob has one of the `ladders` of values. First all climb together, and then each in turn, until
    none can do better.
    """
    runs: dict[tuple[float, ...], Run] = {}

    def error(tuning: tuple[float, ...]) -> float:
        if tuning not in runs:
            runs[tuning] = make(tuning).simulate(steps)
        return float(np.abs(errors(runs[tuning])).sum() * DT)

    best, before = min(zip(*ladders, strict=True), key=error), None
    while best != before:
        before = best
        for knob, ladder in enumerate(ladders):
            best = min(((*best[:knob], rung, *best[knob + 1 :]) for rung in ladder), key=error)
    return Arm(runs[best], best, {tuning: error(tuning) for tuning in runs})
