"""Residual tests that hold under feedback."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri

from loopwright.models import Model, StateSpace
from loopwright.signals.arrays import Array, Indices
from loopwright.solvers.identification.noise import autoregression, lagged, whitened
from loopwright.solvers.identification.operating_point import simulation_errors
from loopwright.solvers.identification.predictor import innovations
from loopwright.solvers.identification.problem import EXACT, Problem
from loopwright.solvers.identification.windows import unexplained

MOST_ROWS = 50_000
LEVEL = 0.99


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """Correlations at `lags` of 1 and more, in samples, with `bounds` for each output at the 99 % level.

    `autocorrelation` (lags × outputs) is that of the prediction errors, or of the simulation errors if the
    model has no noise model; `white` says for each output whether it passes as a whole. `cross_correlation`
    (lags × outputs × inputs) is that of the whitened errors with earlier inputs, and `independent` (outputs
    × inputs) says whether it passes. Feedback ties errors only to later inputs, so it fails neither test.
    """

    lags: Indices
    autocorrelation: Array
    cross_correlation: Array
    bounds: Array
    white: NDArray[np.bool_]
    independent: NDArray[np.bool_]

    @property
    def passed(self) -> bool:
        """Whether no input explains any error, so that the responses need no correction."""
        return bool(self.independent.all())


def residual_tests(problem: Problem, model: Model, lags: int) -> ResidualTests:
    problem = problem.rows(slice(MOST_ROWS))
    if isinstance(model, StateSpace) and model.K is not None:
        errors = innovations(problem, model)
    else:
        errors = np.subtract(*simulation_errors(problem, model))
    return tests_of(problem, errors, lags)


def tests_of(problem: Problem, errors: Array, lags: int) -> ResidualTests:
    p, m = errors.shape[1], problem.shape[1]
    shifts = range(1, max(1, min(lags, problem.samples // 5)) + 1)
    white = whitened(errors, autoregression(errors, problem.bounds), problem.bounds)
    auto, cross = np.zeros((len(shifts), p)), np.zeros((len(shifts), p, m))
    is_white, independent = np.ones(p, dtype=bool), np.ones((p, m), dtype=bool)
    for i in range(p):
        past = lagged(errors[:, [i]], shifts, problem.bounds)[:, :, 0]
        auto[:, i], chance = _correlated(errors[:, i], past)
        is_white[i] = chance > (1 - LEVEL) / p
    for j in range(m):
        past = lagged(problem.u[:, [j]], shifts, problem.bounds)[:, :, 0]
        for i in range(p):
            cross[:, i, j], chance = _correlated(white[:, i], past)
            independent[i, j] = chance > (1 - LEVEL) / (p * m)
    bounds = ndtri((1 + LEVEL) / 2) / np.sqrt(np.maximum(np.isfinite(white).sum(axis=0), 1))
    return ResidualTests(np.array(shifts), auto, cross, bounds, is_white, independent)


def _correlated(error: Array, past: Array) -> tuple[Array, float]:
    """The correlations, and the chance that `past` would explain as much of a white `error`."""
    good = np.isfinite(error)
    error, past = error[good], np.nan_to_num(past[good])
    if len(error) < 2 or error.std() < 100 * EXACT:
        return np.zeros(past.shape[1]), 1.0
    error, past = error - error.mean(), past - past.mean(axis=0)
    correlations = error @ past / (np.linalg.norm(error) * np.linalg.norm(past, axis=0) + 1e-300)
    rest = unexplained(past, error)
    return correlations, float(
        chdtrc(past.shape[1], len(error) * max(1 - rest @ rest / (error @ error), 0.0))
    )
