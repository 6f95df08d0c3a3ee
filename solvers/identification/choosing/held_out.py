"""Errors on stretches of the record that a fit did not see, and whether one model's are clearly the lower.

Errors are taken from their recent mean, as a controller takes them, and a model must win by more than the
scatter between stretches. Drift therefore decides nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.models import Model
from loopwright.solvers.identification.fitting.arma import kalman_filter
from loopwright.solvers.identification.fitting.operating_point import can_simulate, simulation_errors
from loopwright.solvers.identification.fitting.track import Track
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.plain_fit import recent_mean

FOLDS, STRETCHES = 4, 16
# A rival must gain this many standard errors, and this share of the root-mean-square error.
CLEARLY, WORTHWHILE = 1.5, 0.03


def row_errors(row: Row) -> Array:
    """One output × stretches: mean squares, from a refit without each quarter in turn."""
    track, disturbances = row.track, []
    for held in _folds(track.rows, len(track.problem.u)):
        without = replace(track, left_out=np.union1d(track.left_out, np.flatnonzero(held)))
        disturbances.append(replace(row, track=without).refined(4, 0.2).disturbance)
    return _by_stretch(track, disturbances)[None]


def model_errors(problem: Problem, fitted: Callable[[Problem], Model]) -> Array:
    """Outputs × stretches: the same, for the models that are `fitted` to a problem without each quarter."""
    disturbances = []
    for held in _folds(np.arange(len(problem.u)), len(problem.u)):
        model = fitted(replace(problem, y=np.where(held[:, None], np.nan, problem.y)))
        if not can_simulate(model, len(held)):
            return np.full((problem.shape[0], STRETCHES - 1), 1e100)
        disturbances.append(np.subtract(*simulation_errors(problem, model, ~held)))
    tracks = (Track(problem, i) for i in range(problem.shape[0]))
    return np.array([_by_stretch(t, [t.picked(each[:, t.output]) for each in disturbances]) for t in tracks])


def size(errors: Array) -> float:
    """The mean over outputs of the logarithm of the root-mean-square error."""
    return float(np.log(errors.sum(axis=1)).mean() / 2)


def wins(errors: Array, other: Array, margin: float = CLEARLY) -> bool:
    """Whether the first errors are lower by `margin` standard errors, and by enough to matter."""
    gains = ((other - errors) / (other + errors).mean(axis=1, keepdims=True)).mean(axis=0)
    return bool(gains.mean() > max(margin * gains.std() / np.sqrt(len(gains) - 1), WORTHWHILE))


def _folds(rows: Indices, samples: int) -> list[np.ndarray]:
    """The first stretch is never held out, since it holds the initial state."""
    stretch = rows * STRETCHES // samples
    return [(stretch * FOLDS // STRETCHES == k) & (stretch > 0) for k in range(FOLDS)]


def _by_stretch(track: Track, disturbances: list[Array]) -> Array:
    stretch = track.rows * STRETCHES // len(track.problem.u)
    errors = kalman_filter(recent_mean(track), track.good, track.bounds).whitened(np.nan_to_num(disturbances))
    unseen = errors[stretch * FOLDS // STRETCHES, np.arange(len(stretch))]
    return np.bincount(stretch, unseen**2, STRETCHES)[1:] / track.good.sum() + EXACT**2
