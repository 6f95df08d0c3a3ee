"""Datasets in a model's transformed units, and a model of such data back in engineering values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopwright.errors import LoopwrightError
from loopwright.models.model import Model
from loopwright.models.transforms import Transforms
from loopwright.signals.dataset import Dataset

# To leave out more of a channel than this, all from one end of its range, would bend the fit.
MOST_OUTSIDE = 0.05


def transformed(data: Dataset, transforms: Transforms) -> Dataset:
    """The data in transformed units. A value outside its transform's domain becomes bad."""
    if not transforms:
        return data
    u, y = (
        np.where(transforms.outside(values, names), np.nan, transforms.forward(values, names))
        for values, names in ((data.u, data.inputs), (data.y, data.outputs))
    )
    return replace(
        data,
        u=u,
        y=y,
        input_units=transforms.units(data.inputs, data.input_units),
        output_units=transforms.units(data.outputs, data.output_units),
    )


def domain_warnings(datasets: Sequence[Dataset], transforms: Transforms) -> list[str]:
    """A sentence for each channel of which `transformed` loses a few values. Many are refused."""
    found, names = [], (*datasets[0].inputs, *datasets[0].outputs)
    for name in transforms:
        column = np.concatenate([np.hstack([data.u, data.y])[:, names.index(name)] for data in datasets])
        values = column[np.isfinite(column), None]
        if count := int(transforms.outside(values, [name]).sum()):
            text = (
                f"{count:,} of the {len(values):,} values of {name} cannot be transformed: "
                f"at the first, {transforms.breach(values, [name])}."
            )
            if count > MOST_OUTSIDE * len(values):
                raise LoopwrightError(f"{text} Choose a transform that covers them, or cut those times.")
            found.append(f"{text} They are left out as bad.")
    return found


def with_transforms(linear: Model, transforms: Transforms, data: Dataset) -> Model:
    """The model of `data` whose linear part is `linear`."""
    if not transforms:
        return linear
    return replace(
        linear,
        transforms=transforms,
        u0=transforms.inverse(linear.u0, data.inputs),
        y0=transforms.inverse(linear.y0, data.outputs),
        input_units=data.input_units,
        output_units=data.output_units,
    )
