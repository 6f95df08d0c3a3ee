"""Running a model over recorded inputs, and scoring it on data that it was not fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopwright.arrays import Array, Indices, whole
from loopwright.models import Model
from loopwright.models.transformed_data import transformed
from loopwright.signals.dataset import Dataset
from loopwright.solvers import scores
from loopwright.solvers.validation.alignment import experiments, matched, training_length

LONGEST_RESPONSE = 20_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model's outputs `y` for the inputs of `data`. Its scores have one value an output.

    Several experiments are each taken about their own means and joined, with bad samples between them.
    `parts` then holds them as they were. All is in engineering units, but for `linear`.
    """

    data: Dataset
    y: Array
    parts: tuple[Prediction, ...] = ()
    _transformed: Prediction | None = None

    @property
    def linear(self) -> Prediction:
        """The same prediction in the units in which the model is linear."""
        return self._transformed or self

    @property
    def residual(self) -> Array:
        """Measured less predicted."""
        return self.data.y - self.y

    @property
    def fit_percent(self) -> Array:
        """See `fit_percent`."""
        return scores.fit_percent(self.data.y, self.y)

    @property
    def r_squared(self) -> Array:
        """See `r_squared`."""
        return scores.r_squared(self.data.y, self.y)

    @property
    def loss(self) -> Array:
        """The mean squared residual."""
        return scores.loss(self.data.y, self.y)

    def change_fit(self, horizon: int) -> Array:
        """FIT of the changes over `horizon` samples, which is what a bias-corrected MPC predicts.

        Zero is no better than predicting no change. Slow drift barely lowers it.
        """
        h = whole(horizon, "horizon")
        measured, predicted = self.data.y[h:] - self.data.y[:-h], self.y[h:] - self.y[:-h]
        still = scores.loss(measured, 0 * predicted)
        return 100 * (1 - np.sqrt(scores.loss(measured, predicted) / np.where(still > 0, still, np.nan)))


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """A model's predictions of recorded data. `cross_validate` returns them.

    Each has its `data`, the predicted `y` and the `residual`, and for each output the scores `fit_percent`,
    `r_squared`, `loss` and `change_fit(horizon)`.

    Attributes:
        training: The prediction of the training data.
        held_out: The prediction of the held-out data, or None if there was none.
    """

    training: Prediction
    held_out: Prediction | None

    @property
    def scored(self) -> Prediction:
        """The prediction to judge by: of the held-out data if that is telling, else of the training data."""
        return self.held_out if self.held_out and self.is_telling else self.training

    @property
    def is_telling(self) -> bool:
        """Whether the held-out data can check the model: an input moves there, and so does a good output."""
        if self.held_out is None:
            return False
        moves = (scores.good_variance(self.held_out.data.u) > 0).any()
        return bool(moves and np.isfinite(self.held_out.fit_percent).any())


def cross_validate(
    model: Model, data: Dataset | Sequence[Dataset], *, held_out: float = 1 / 3, settling: int | None = None
) -> CrossValidation:
    """Simulate a model from recorded inputs alone, and score the end of the record apart.

    Each output's offset and starting transient are fitted on the training part; no held-out output is used.
    An input is held over a short run of bad samples. A long run leaves the state unknown.
    A model with transforms is scored in engineering units, like any other. An input outside its
    transform's domain counts as bad.

    Args:
        model: The model. Channels are matched by name.
        data: One experiment, or a list of them.
        held_out: The share at the end of each experiment that is scored apart, from 0 to below 1.
            Default 0.333333, a third.
        settling: The samples after a long run of bad inputs in which nothing is predicted.
            Default None, which is the model's settling time, up to a tenth of the record.
    """
    training: list[Prediction] = []
    rest: list[Prediction] = []
    for record in experiments(data):
        fitted, split = matched(model, record)[0], training_length(record, held_out)
        wait = settling_samples(fitted, record.dt, len(record) // 10) if settling is None else settling
        linear = transformed(record, fitted.transforms)
        z = _simulated(fitted.linear_part(), linear, split, whole(wait, "settling", minimum=0))
        y = np.clip(fitted.transforms.inverse(z, record.outputs), -1e100, 1e100)
        for parts, rows in ((training, slice(split)), (rest, slice(split, None))):
            if parts is training or split < len(record):
                own = Prediction(linear[rows], z[rows]) if fitted.transforms else None
                parts.append(Prediction(record[rows], y[rows], _transformed=own))
    return CrossValidation(joined(training), joined(rest) if rest else None)


def settling_samples(model: Model, dt: float, most: int) -> int:
    """The samples after which every step response (or ramp's slope) stays within 2 %, up to `most`."""
    return max(1, int(settling_by_pair(model, dt, most).max()))


def settling_by_pair(model: Model, dt: float, most: int) -> Indices:
    """Those samples for each pair, outputs × inputs. Zero stands for no response, or an instant one."""
    steps = _levelled(model, dt, int(np.clip(3 * most, 3, LONGEST_RESPONSE)))
    unsettled = abs(steps - steps[-1]) > 0.02 * abs(steps).max(axis=0)
    return np.minimum(most, (unsettled * np.arange(1, len(steps) + 1)[:, None, None]).max(axis=0))


def joined(parts: Sequence[Prediction]) -> Prediction:
    if len(parts) == 1:
        return parts[0]
    gap = ((0, max(len(part.data) for part in parts) // 4 + 1), (0, 0))
    centred = []
    for part in parts:
        u, y = part.data.u, part.data.y
        pieces = u - scores.good_mean(u), y - scores.good_mean(y), part.y - scores.good_mean(y)
        centred.append([np.pad(piece, gap, constant_values=np.nan) for piece in pieces])
    u, y, predicted = map(np.vstack, zip(*centred, strict=True))
    linear = joined([part.linear for part in parts]) if parts[0]._transformed else None
    return Prediction(replace(parts[0].data[:0], u=u, y=y), predicted, tuple(parts), linear)


def _bounded(values: Array) -> Array:
    """An unstable model's overflow, as a number that still scores as very bad."""
    return np.clip(np.nan_to_num(values, nan=1e100), -1e100, 1e100)


def _levelled(model: Model, dt: float, samples: int) -> Array:
    """Step responses, with a ramp's differenced so that it levels out too."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = _bounded(model.step_response(samples, dt))
    return np.where(model.ramps[:, None], np.diff(steps, axis=0, prepend=0.0), steps)


def _simulated(model: Model, data: Dataset, split: int, settling: int) -> Array:
    good, samples = np.isfinite(data.u), np.arange(len(data))
    last_good = np.maximum.accumulate(np.where(good, samples[:, None], -1), axis=0)
    u = np.nan_to_num(np.take_along_axis(data.u, np.maximum(last_good, good.argmax(axis=0)), axis=0))
    with np.errstate(over="ignore", invalid="ignore"):
        y = _bounded(model.simulate(u - u[0] + model.u0, data.dt))
    lost = (samples[:, None] - last_good > max(3, settling // 20)).any(axis=1)
    y[samples - np.maximum.accumulate(np.where(lost, samples, -settling - 1)) <= settling] = np.nan
    steps = _levelled(model, data.dt, min(len(data), LONGEST_RESPONSE) + 1)
    for i, ramp in enumerate(model.ramps):
        # An unknown past leaves transients of the shapes of the step responses and their slopes.
        shapes = np.hstack([steps[:-1, i], np.diff(steps[:, i], axis=0)])
        shapes = np.pad(shapes, ((0, len(data) - len(shapes)), (0, 0)), mode="edge")
        shapes = np.column_stack([shapes, samples]) if ramp else shapes
        y[:, i] += _explained(data.y[:split, i] - y[:split, i], shapes)
    return y


def _explained(error: Array, shapes: Array) -> Array:
    """The constant plus mix of `shapes` that best fits `error`, carried on to the shapes' full length."""
    rows = np.flatnonzero(np.isfinite(error))
    if not len(rows):
        return np.full(len(shapes), np.nan)
    X = (shapes - shapes[rows].mean(axis=0)) / scores.spread(shapes[: len(error)])
    U, values, Vt = np.linalg.svd(X[rows], full_matrices=False)
    # A transient that had died out before the first good sample cannot be told from them.
    seen = (values > 1e-3 * np.sqrt(len(error))) & (len(rows) > 3 * X.shape[1])
    weights = Vt[seen].T @ (U[:, seen].T @ (error[rows] - error[rows].mean()) / values[seen])
    return error[rows].mean() + X @ weights
