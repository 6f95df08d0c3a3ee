"""Residual tests that hold under feedback."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri

from loopwright.arrays import Array, Indices
from loopwright.models import Model, StateSpace
from loopwright.solvers.identification.fitting.noise import autoregression, lagged, whitened
from loopwright.solvers.identification.fitting.operating_point import simulation_errors
from loopwright.solvers.identification.fitting.predictor import innovations
from loopwright.solvers.identification.record.problem import EXACT, Problem
from loopwright.solvers.identification.record.windows import regress

MOST_ROWS = 50_000
LEVEL = 0.99


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """Correlation tests of a model's errors, at the 99 % level. `Fit.residual_tests` returns them.

    Feedback ties errors only to later inputs, so it fails neither test.

    Attributes:
        lags: The lags, in samples, from 1 up.
        autocorrelation: That of the prediction errors, or of the simulation errors if the model has no
            noise model; lags × outputs.
        cross_correlation: That of the whitened errors with earlier inputs; lags × outputs × inputs.
        bounds: For each output, the size that one correlation stays within by chance.
        white: For each output, whether its autocorrelation passes as a whole.
        independent: Whether each pair's cross-correlation passes; outputs × inputs.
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
    shifts, p = _shifts(problem, lags), errors.shape[1]
    own = [_correlated(e[:, None], lagged(e[:, None], shifts, problem.bounds)[:, :, 0]) for e in errors.T]
    auto, chances = (np.concatenate(part, axis=-1) for part in zip(*own, strict=True))
    cross, independent, counts = independent_of_inputs(problem, errors, lags)
    bounds = ndtri((1 + LEVEL) / 2) / np.sqrt(np.maximum(counts, 1))
    return ResidualTests(np.array(shifts), auto, cross, bounds, chances > (1 - LEVEL) / p, independent)


def independent_of_inputs(
    problem: Problem, errors: Array, lags: int, level: float = LEVEL
) -> tuple[Array, np.ndarray, Array]:
    """The whitened errors' correlations with earlier inputs, the pairs that pass, and the samples used."""
    white = whitened(errors, autoregression(errors, problem.bounds), problem.bounds)
    pasts = (lagged(u[:, None], _shifts(problem, lags), problem.bounds)[:, :, 0] for u in problem.u.T)
    cross, chances = (
        np.stack(part, axis=-1) for part in zip(*(_correlated(white, p) for p in pasts), strict=True)
    )
    return cross, chances > (1 - level) / chances.size, np.isfinite(white).sum(axis=0)


def _shifts(problem: Problem, lags: int) -> range:
    return range(1, max(1, min(lags, problem.samples // 5)) + 1)


def _correlated(errors: Array, past: Array) -> tuple[Array, Array]:
    """Correlations, lags × errors, and the chance that `past` would explain as much of white errors."""
    correlations, chances = np.zeros((past.shape[1], errors.shape[1])), np.ones(errors.shape[1])
    for i, good in enumerate(np.isfinite(errors).T):
        error, X = errors[good, i], np.where(np.isnan(past), 0.0, past)[good]
        if len(error) > 1 and error.std() > 100 * EXACT:
            error, X = (error - error.mean()) / error.std(), X - X.mean(axis=0)
            gram, overlap = X.T @ X, error @ X
            correlations[:, i] = overlap / np.sqrt(len(error) * gram.diagonal() + 1e-300)
            chances[i] = chdtrc(len(gram), max(overlap @ regress(gram, overlap), 0.0))
    return correlations, chances
