"""Whether a test can spare its end for validation. Each function gives the reason why not, or None."""

from collections.abc import Sequence

import numpy as np

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.signals.dataset import Dataset
from loopwright.solvers.scores import good_variance
from loopwright.solvers.validation.prediction import settling_by_pair

FEW_SETTLING_TIMES = 5
# An output with a lower FIT is mostly disturbance, which can pass for a slow response.
EXPLAINED = 50.0


def moves_forbid(records: Sequence[Dataset], fitted: Sequence[int]) -> str | None:
    """From the inputs alone, when each record's first `fitted` samples are the training part."""
    seen, whole = _watched(records, fitted), _watched(records, [len(record) for record in records])
    for name, part, total in zip(records[0].inputs, seen, whole, strict=True):
        if total and not part:
            return f"{name} first moves in the part that would be held out"
        if 6 * part < total:
            return f"{name} first moves only just before the part that would be held out"
    ends = (record.u[length:] for record, length in zip(records, fitted, strict=True))
    if whole.any() and not any((np.nan_to_num(good_variance(u)) > 0).any() for u in ends if len(u)):
        return "no input moves in the part that would be held out, so it could test nothing"
    return None


def settling_forbids(
    model: Model, fits: Array, records: Sequence[Dataset], fitted: Sequence[int]
) -> str | None:
    """From a `model` of the training part, and each output's FIT there."""
    settling = settling_by_pair(model, records[0].dt, max(map(len, records)))
    if (fits >= EXPLAINED).any():
        settling = settling[fits >= EXPLAINED]
    if not settling.any():
        return None
    # Medians, so that one doubtful pair of a large unit does not decide for all.
    usual = np.median(settling[settling > 0])
    for name, own, seen in zip(model.inputs, settling.T, _watched(records, fitted), strict=True):
        if 0 < seen < (np.median(own[own > 0]) if own.any() else usual):
            return f"the response to {name} is still settling in the part that would be held out"
    if sum(map(len, records)) < FEW_SETTLING_TIMES * usual:
        return f"the record spans under {FEW_SETTLING_TIMES} settling times"
    return None


def _watched(records: Sequence[Dataset], lengths: Sequence[int]) -> Array:
    """For each input, the most samples that follow its first move within one of these `lengths`."""
    watched = np.zeros(len(records[0].inputs))
    for record, length in zip(records, lengths, strict=True):
        for j, column in enumerate(record.u.T):
            rows = np.flatnonzero(np.isfinite(column))
            values = column[rows]
            if len(rows):
                # A measured input jitters, and that is no move.
                moved = rows[np.abs(values - values[0]) > 0.1 * np.ptp(values)]
                watched[j] = max(watched[j], length - moved.min(initial=length))
    return watched
