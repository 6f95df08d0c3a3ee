"""Inputs that are missing in many short gaps, estimated from their effect on the outputs."""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.models import Model
from loopwright.solvers.identification.choosing.auto import with_feedthrough
from loopwright.solvers.identification.choosing.likelihood import contest
from loopwright.solvers.identification.fitting.operating_point import simulation_errors, unit_steps
from loopwright.solvers.identification.record.problem import EXACT, Problem, runs

ROUNDS = 6
LONGEST_EFFECT = 300


def with_estimated_inputs(problem: Problem, guessed: np.ndarray) -> Problem:
    """Alternate between a pilot model and the most probable values of the `guessed` inputs."""
    doubt, first_guess = _doubt(problem.u, guessed), problem.u[guessed]
    free = replace(problem, order=None, horizon=None, stable=True)
    pilot = contest(with_feedthrough(free)).winner
    for _ in range(ROUNDS):
        u = problem.u.copy()
        u[guessed] = first_guess + doubt * _corrections(problem, pilot.model, guessed, doubt, first_guess)
        problem = replace(problem, u=u)
        pilot = pilot.refitted(replace(pilot.problem, u=u[: len(pilot.problem.u)]), 4)
    return problem


def _doubt(u: Array, guessed: np.ndarray) -> Array:
    """The standard deviation of each straight-line guess: half the jump across its gap, and the roughness."""
    doubt = np.zeros(u.shape)
    for j, column in enumerate(np.where(guessed, np.nan, u).T):
        before, middle, after = column[:-2], column[1:-1], column[2:]
        excess = (middle - before) * (middle - after)
        roughness = max(
            np.abs(excess[np.isfinite(excess)]).mean() if np.isfinite(excess).any() else 1.0, 1e-8
        )
        for first, stop in runs(guessed[:, j]):
            jump = u[min(stop, len(u) - 1), j] - u[max(first - 1, 0), j]
            doubt[first:stop, j] = np.sqrt(jump**2 / 4 + roughness * (stop - first))
    return doubt[guessed]


def _corrections(
    problem: Problem, model: Model, guessed: np.ndarray, doubt: Array, first_guess: Array
) -> Array:
    """The regularised least-squares change from the first guesses, in standard deviations."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import lsqr

    errors = np.subtract(*simulation_errors(problem, model))
    impulse = np.diff(unit_steps(model, LONGEST_EFFECT), axis=0, prepend=0.0)
    errors[:, model.ramps] = np.diff(errors[:, model.ramps], axis=0, prepend=np.nan)
    impulse[:, model.ramps] = np.diff(impulse[:, model.ramps], axis=0, prepend=0.0)
    good = np.isfinite(errors)
    weights = good / np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(good.sum(axis=0), 1) + EXACT**2)
    times, sources = np.nonzero(guessed)
    stops = problem.bounds[np.searchsorted(problem.bounds, times, side="right")]
    gap, lag = np.nonzero(times[:, None] + np.arange(LONGEST_EFFECT) < stops[:, None])
    rows, p = times[gap] + lag, problem.shape[0]
    values = impulse[lag, :, sources[gap]] * weights[rows] * doubt[gap, None]
    where = (rows[:, None] * p + np.arange(p)).ravel(), np.repeat(gap, p)
    effects = coo_array((values.ravel(), where), shape=(errors.size, len(times))).tocsr()
    so_far = (problem.u[guessed] - first_guess) / doubt
    target = (np.nan_to_num(errors) * weights).ravel() + effects @ so_far
    return lsqr(effects, target, damp=1.0, atol=1e-10, btol=1e-10, iter_lim=100)[0]
