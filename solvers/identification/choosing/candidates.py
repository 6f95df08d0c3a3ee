"""Models with a noise model, in both families, ranked by likelihood. They are consistent under feedback."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Indices
from loopwright.errors import LoopwrightError
from loopwright.solvers.identification.fitting.predictor import error_covariance
from loopwright.solvers.identification.fitting.structure import input_delays
from loopwright.solvers.identification.record import diagnosis
from loopwright.solvers.identification.record.problem import Problem, Spread
from loopwright.solvers.identification.state_space import pem
from loopwright.solvers.identification.state_space.pem import Refined
from loopwright.solvers.identification.transfer import continuous
from loopwright.solvers.identification.transfer.continuous import Rows

Candidate = Refined | Rows

MOST_ROWS = 12_000
# Fitting element by element costs about outputs × inputs² × (rows + a fixed part).
ELEMENT_EFFORT = 400_000


def searchable(problem: Problem) -> Problem:
    """The problem with feedthrough decided, and short enough to search on."""
    if problem.feedthrough is None:
        problem = replace(problem, feedthrough=not problem.feedback and diagnosis.has_feedthrough(problem))
    first = problem.rows(slice(MOST_ROWS))
    is_enough = first.samples > MOST_ROWS / 4 and first.u.std(axis=0).min() > 0.2
    return first if is_enough else problem


def likeliest(problem: Problem) -> list[Candidate]:
    """The best state-space and element-by-element models that honour the prior, lowest BIC first."""
    found: list[Candidate] = []
    refusal = None
    for lags in lag_choices(problem):
        try:
            found.append(min(pem.search(problem, lags), key=pem.bic))
        except LoopwrightError as error:
            refusal = refusal or error
    p, m = problem.shape
    is_affordable = p * m * m * (len(problem.u) + 3000) < ELEMENT_EFFORT
    is_exact = any(np.nanmax(np.abs(fit.errors)) < 1e-7 for fit in found)
    if problem.order and refusal and not found:
        raise refusal
    if not found or (is_affordable and not is_exact and problem.order is None):
        try:
            found.append(continuous.fit_rows(problem, noise_model=True))
        except LoopwrightError:
            if not found:
                raise
    common = np.all([np.isfinite(fit.errors) for fit in found], axis=0)
    return sorted(found, key=lambda fit: bic(fit, common))


def bic(fit: Candidate, rows: np.ndarray) -> float:
    samples = max(rows.sum() / rows.shape[1], 1)
    misfit = np.linalg.slogdet(error_covariance(np.where(rows, fit.errors, np.nan)))[1]
    return float(samples * misfit + np.log(samples) * fit.count)


def lag_choices(problem: Problem) -> list[Indices]:
    """The input delays to try in a state-space model; none if it cannot honour the prior or the start."""
    if problem.known.kinds & {"zero", "signs"} or problem.is_step_test:
        return []
    try:
        given = input_delays(problem)
    except LoopwrightError:
        return []
    seen = np.where(np.isfinite(problem.known.delays[0]), given, diagnosis.dead_samples(problem))
    return [given] if (seen == given).all() else [given, seen]


def reference_spread(problem: Problem) -> Spread:
    """The uncertainty of the likeliest model, for methods that have no sound covariance of their own."""
    free = replace(problem, order=None, horizon=None, start=None, feedthrough=problem.feedthrough or None)
    best = likeliest(searchable(free))[0]
    return best.refitted(replace(free, feedthrough=best.problem.feedthrough), 8).spread()
