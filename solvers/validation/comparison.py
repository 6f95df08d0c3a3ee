"""Old model against new: which pairs are wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopwright.models import Model
from loopwright.signals.arrays import Array, positive, whole
from loopwright.signals.dataset import Dataset
from loopwright.solvers.identification import Fit
from loopwright.solvers.validation.alignment import experiments, matched
from loopwright.solvers.validation.prediction import settling_samples
from loopwright.solvers.validation.scores import spread

# A pair that moves its output by less than this share of the strongest pair is judged against that share.
SMALL_PAIR = 0.1


@dataclass(frozen=True, eq=False)
class Comparison:
    """An `old` model against a `new` one over `horizon` samples. The arrays are outputs × inputs.

    `difference` is how far the step responses differ and `uncertainty` how far the new one may be from the
    plant's, both as shares of the pair's size. Each of the `verdicts` is "good", "wrong" or "unsure".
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
    level: float = 0.99,
    horizon: int | None = None,
) -> Comparison:
    """Judge each pair of `old_model` against the new `fit` of `data`. Channels are matched by name.

    A pair is wrong if its step response (root mean square over `horizon` samples, by default the settling
    time) or its final value differs from the new one by more than both the `tolerance` and the new one's
    confidence band at `level`. Otherwise it is good if the band is within the tolerance, and unsure if not.

    The tolerance is a share of the larger of the two responses. For a pair that barely moves its output, it
    is a share of a tenth of the strongest pair's effect, at the sizes of the moves in the data.
    """
    records, tolerance = experiments(data), positive(tolerance, "tolerance")
    new, old = fit.model, matched(old_model, fit.model)[0]
    dt, longest = records[0].dt, max(map(len, records))
    if horizon is None:
        horizon = max(10, *(settling_samples(model, dt, longest // 3) for model in (old, new)))
    samples = whole(horizon, "horizon") + 1
    steps = np.stack([old.step_response(samples, dt), new.step_response(samples, dt)])
    low, high = fit.step_band(samples, level)
    moves = np.max([spread(record.u) for record in records], axis=0)
    moves = moves[[list(records[0].inputs).index(name) for name in new.inputs]]
    whole_response = _shares(steps, (high - low) / 2, moves)
    final_value = _shares(steps[:, -1:], (high - low)[-1:] / 2, moves)
    difference, uncertainty = np.stack([whole_response, final_value], axis=1)
    wrong = (difference > np.maximum(uncertainty, tolerance)).any(axis=0)
    verdicts = np.where(wrong, "wrong", np.where((uncertainty <= tolerance).all(axis=0), "good", "unsure"))
    telling = np.argmax(difference / np.maximum(uncertainty, tolerance), axis=0)
    return Comparison(
        old, new, samples - 1, telling.choose(difference), telling.choose(uncertainty), verdicts
    )


def _shares(steps: Array, half_band: Array, moves: Array) -> Array:
    """The difference of two step responses and the half width of a band, as shares of each pair's size."""

    def rms(values: Array) -> Array:
        return np.sqrt(np.mean(values**2, axis=0))

    size = np.maximum(rms(steps[0]), rms(steps[1]))
    floor = SMALL_PAIR * (size * moves).max(axis=1, keepdims=True) / moves
    size = np.maximum(np.maximum(size, floor), 1e-300)
    return (
        np.stack([rms(steps[0] - steps[1]), np.nan_to_num(rms(half_band), nan=np.inf, posinf=np.inf)]) / size
    )
