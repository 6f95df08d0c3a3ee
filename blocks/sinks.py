"""Blocks that only read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from loopwright.arrays import Array, whole
from loopwright.blocks.block import Block, Context, Labels
from loopwright.signals.dataset import Dataset


class Identifier(Block):
    """A sink that names the u and y to identify a model from.

    It has no outputs. `run.result(identifier)` fits a model to their log, offline, and returns the `Fit`.

    Args:
        method: One of the methods of `identify`. Default "auto".
        samples: Only this many are used, from the first, so that the rest is left for validation.
            Default None, which uses all.
        **options: Further arguments for `identify`.

    Inputs:
        u: The plant's inputs.
        y: The plant's outputs.

    Example:
        >>> d = lw.Diagram(dt=1.0)
        >>> test, plant = d.add(lw.GBN(mean_switch_time=5)), d.add(lw.Lag(4.0, gain=2.0))
        >>> identifier = d.add(lw.Identifier("arx", order=1))
        >>> d.connect(plant, u=test)
        >>> d.connect(identifier, u=test, y=plant)
        >>> d.simulate(200, seed=1).result(identifier).model.gain().round(2).tolist()
        [[2.0]]
    """

    inputs = {"u": None, "y": None}

    def __init__(self, method: str = "auto", *, samples: int | None = None, **options: Any) -> None:
        self.method, self.options = method, options
        self.samples = None if samples is None else whole(samples, "samples")

    def widths(self, known: Mapping[str, int]) -> Mapping[str, int]:
        return {}

    def result(self, signals: Mapping[str, Array], context: Context) -> Any:
        from loopwright.solvers.identification import identify

        data = labelled_dataset(signals["u"], signals["y"], context.dt, context.time_unit, context.labels)
        return identify(data[: self.samples], self.method, **self.options)


def labelled_dataset(u: Array, y: Array, dt: float, time_unit: str, labels: Mapping[str, Labels]) -> Dataset:
    """A dataset with the names and units that `labels` has for "u" and "y"."""
    of_u, of_y = (labels.get(port, Labels((), ())) for port in "uy")
    return Dataset(
        u,
        y,
        dt,
        inputs=of_u.names,
        outputs=of_y.names,
        input_units=of_u.units,
        output_units=of_y.units,
        time_unit=time_unit,
    )
