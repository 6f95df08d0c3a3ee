"""Old model against new: which pairs are wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from loopwright.arrays import Array, positive, whole
from loopwright.errors import LoopwrightError
from loopwright.models import Model
from loopwright.models.rescaling import rescaled
from loopwright.models.transformed_data import transformed
from loopwright.signals.dataset import Dataset
from loopwright.solvers.identification import Fit
from loopwright.solvers.scores import good_mean, good_variance, spread
from loopwright.solvers.validation.alignment import experiments, matched
from loopwright.solvers.validation.prediction import settling_samples

# A pair that moves its output by less than this share of the strongest pair is judged against that share.
SMALL_PAIR = 0.1


@dataclass(frozen=True, eq=False)
class Comparison:
    """An old model against a new one, pair by pair. `compare_models` returns one.

    The arrays are outputs × inputs. `difference` and `uncertainty` are shares of the pair's size, taken
    where the difference is clearest.

    Attributes:
        old: The old model, on the new one's channels and with its transforms.
        new: The new model.
        horizon: The samples over which the step responses were compared.
        difference: How far the step responses differ.
        uncertainty: How far the new one may be from the plant's.
        verdicts: "good", "wrong" or "unsure".
    """

    old: Model
    new: Model
    horizon: int
    difference: Array
    uncertainty: Array
    verdicts: NDArray[np.str_]

    @property
    def wrong_pairs(self) -> list[tuple[str, str]]:
        """The (output, input) names of the wrong pairs."""
        return [(self.new.outputs[i], self.new.inputs[j]) for i, j in np.argwhere(self.verdicts == "wrong")]


def compare_models(
    old_model: Model,
    fit: Fit,
    data: Dataset | Sequence[Dataset],
    *,
    tolerance: float = 0.15,
    level: float = 0.997,
    horizon: int | None = None,
) -> Comparison:
    """Judge each pair of an old model against a new fit.

    The step responses are compared a tenth of the horizon at a time, by root mean square. A pair is wrong
    if in any tenth they differ by more than both the tolerance and the new one's confidence band.
    Otherwise it is good if the band stays within the tolerance, and unsure if not.

    An old model with other transforms than the fit's is first brought to the fit's, by the straight line
    that best relates the two over the data.

    Args:
        old_model: The model to judge. Channels are matched by name.
        fit: The new fit, from `identify`.
        data: The experiment or experiments of that fit.
        tolerance: The difference allowed, as a share of the larger response's peak. For a pair that barely
            moves its output, it is a share of a tenth of the strongest pair's effect, at the sizes of the
            moves in the data. Default 0.15.
        level: The confidence of the band, between 0 and 1. Default 0.997.
        horizon: The samples to compare. Default None, which is the slower model's settling time,
            up to a third of the longest experiment, and at least 10.
    """
    records, tolerance = experiments(data), positive(tolerance, "tolerance")
    new = fit.model
    records = tuple(_in_order(record, new) for record in records)
    old = _in_units_of(new, matched(old_model, new)[0], records)
    dt, longest = records[0].dt, max(map(len, records))
    if horizon is None:
        horizon = max(10, *(settling_samples(model, dt, longest // 3) for model in (old, new)))
    samples = whole(horizon, "horizon") + 1
    steps = np.stack([old.step_response(samples, dt), new.step_response(samples, dt)])
    low, high = fit.step_band(samples, level)
    moves = np.max([spread(transformed(record, new.transforms).u) for record in records], axis=0)
    size = abs(steps).max(axis=(0, 1))
    size = np.maximum(size, SMALL_PAIR * (size * moves).max(axis=1, keepdims=True) / moves) + 1e-300
    difference, uncertainty = _tenths(steps[0] - steps[1]) / size, _tenths((high - low) / 2) / size
    excess = difference / np.maximum(uncertainty, tolerance)
    verdicts = np.where(uncertainty.max(axis=0) <= tolerance, "good", "unsure")
    verdicts[excess.max(axis=0) > 1] = "wrong"
    telling = excess.argmax(axis=0)
    return Comparison(
        old, new, samples - 1, telling.choose(difference), telling.choose(uncertainty), verdicts
    )


def _in_order(data: Dataset, model: Model) -> Dataset:
    """The data on the model's channels. Outputs matter only to transforms, so those it lacks are bad."""
    u = data.u[:, [list(data.inputs).index(name) for name in model.inputs]]
    columns = dict(zip(data.outputs, data.y.T, strict=True))
    y = np.column_stack([columns.get(name, np.full(len(data), np.nan)) for name in model.outputs])
    return Dataset(u, y, data.dt, inputs=model.inputs, outputs=model.outputs)


def _in_units_of(new: Model, old: Model, records: Sequence[Dataset]) -> Model:
    if old.transforms == new.transforms:
        return old
    names, values = (*new.inputs, *new.outputs), np.vstack([np.hstack([r.u, r.y]) for r in records])
    lost = old.transforms.outside(values, names) | new.transforms.outside(values, names)
    values = np.where(lost, np.nan, values)
    centre = good_mean(values)
    theirs, ours = (model.transforms.forward(values, names) for model in (old, new))
    variance = good_variance(theirs)
    with np.errstate(divide="ignore", invalid="ignore"):
        secant = good_mean((theirs - good_mean(theirs)) * (ours - good_mean(ours))) / variance
        tangent = new.transforms.slope(centre, names) / old.transforms.slope(centre, names)
    factors = np.where(variance > 1e-20 * good_mean(theirs) ** 2, secant, tangent)
    for name, factor in zip(names, factors, strict=True):
        if not np.isfinite(factor) or factor == 0:
            raise LoopwrightError(
                f"The old and the new model transform {name} differently, and the data has no range of it "
                "in which to relate the two. Give both the same transforms."
            )
    scaled = rescaled(old.linear_part(), factors[: new.shape[1]], factors[new.shape[1] :])
    return replace(scaled, **new._labels())


def _tenths(values: Array) -> Array:
    """The root mean square of each tenth of the samples, or of fewer parts for a short response."""
    parts = np.array_split(values, int(np.clip(len(values) // 3, 1, 10)))
    return np.nan_to_num([np.sqrt(np.mean(part**2, axis=0)) for part in parts], nan=1e100, posinf=1e100)
