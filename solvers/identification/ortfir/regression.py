"""ORTFIR's least squares: expansion coefficients, beside initial conditions and under gain constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth

from loopwright.arrays import Array
from loopwright.models.realization import state_sequence
from loopwright.solvers.identification.fitting.balancing import System

PENALTIES = np.logspace(-24, 2, 105)


class Stretch(NamedTuple):
    """Unbroken inputs `u`, one output `y` with NaN at its bad samples, and `trends` to fit too."""

    u: Array
    y: Array
    trends: Array


@dataclass(frozen=True, eq=False)
class OutputProblem:
    """One output. An error e in `gain`[j] adds `gain_weight`[j] e² to the mean squared residual."""

    stretches: Sequence[Stretch]
    gain: Array
    gain_weight: Array
    feedthrough: bool
    initial_conditions: bool


@dataclass(frozen=True, eq=False)
class Expansion:
    """A `system` of one output whose C and D were fitted, its `cost`, and its `residual`."""

    system: System
    cost: float
    residual: Array


def expand(problem: OutputProblem, basis: System, transients: System) -> Expansion:
    """Fit y = C x + D u, where x is the state of `basis`.

    An unknown initial state adds a mix of the impulse responses of the filter `transients`. Those and the
    trends are projected out of each stretch, which equals fitting them too.
    """
    n, inputs = basis.B.shape
    parts = [_split(problem, stretch, basis, transients) for stretch in problem.stretches]
    table = np.vstack([part.rest for part in parts])
    count, triangle = table.shape[1] - 1, np.asarray(np.linalg.qr(table, mode="r"))
    plain = np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-12)[0]
    noise = table @ np.append(-plain, 1.0)
    samples = max(independent_samples(noise), min(2 * count, len(table)))

    to_gain = np.vstack([np.linalg.solve(np.eye(n) - basis.A, basis.B), np.eye(inputs)]).T[:, :count]
    gains, weight = np.column_stack([to_gain, problem.gain]), problem.gain_weight
    soft = np.isfinite(weight) & (weight > 0)
    rows = [triangle, *(_restraint(part, np.mean(noise**2) / samples) for part in parts)]
    squares = np.vstack([np.vstack(rows) / np.sqrt(len(table)), gains[soft] * np.sqrt(weight[soft, None])])
    theta = _constrained_solution(squares, gains[np.isinf(weight)], samples)
    misfit = np.append(-theta, 1.0)
    D = theta[None, n:] if problem.feedthrough else np.zeros((1, inputs))
    system = System(basis.A, basis.B, theta[None, :n], D)
    return Expansion(system, np.sum((squares @ misfit) ** 2), table @ misfit)


def independent_samples(residual: Array) -> float:
    """How many independent samples a residual is worth, were it of first order."""
    correlation = max(0.0, float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300)))
    return len(residual) * (1 - correlation) / (1 + correlation)


class _Split(NamedTuple):
    """The regressors and y, without trends: their parts along the transients' directions, and the rest."""

    along: Array
    strengths: Array
    rest: Array


def _split(problem: OutputProblem, stretch: Stretch, basis: System, transients: System) -> _Split:
    u, y, trends = stretch
    good, states = np.isfinite(y), state_sequence(basis.A, u @ basis.B.T)
    span = orth(trends[good])

    def detrended(values: Array) -> Array:
        return values[good] - span @ (span.T @ values[good])

    table = detrended(np.column_stack([states, u, y] if problem.feedthrough else [states, y]))
    if not problem.initial_conditions:
        return _Split(table[:0], np.zeros(0), table)
    # The inputs before the first good sample may be guesses, so the unknown state is taken there.
    impulse = np.eye(len(u) + 1, 1, k=-int(good.argmax()))
    shapes = state_sequence(transients.A, impulse @ transients.B.T)[1:]
    U, strengths, _ = np.linalg.svd(detrended(shapes), full_matrices=False)
    U, strengths = U[:, strengths > 1e-12], strengths[strengths > 1e-12]
    along = U.T @ table
    return _Split(along, strengths, table - U @ along)


def _restraint(part: _Split, uncertainty: float) -> Array:
    """Rows for the prior that a transient is no larger than the output, whose variance is 1.

    Otherwise a huge slow response and a huge transient can cancel in the data, and nowhere else.
    """
    penalty = uncertainty * len(part.strengths)
    return part.along * np.sqrt(penalty / (part.strengths**2 + penalty))[:, None]


def _constrained_solution(rows: Array, exact: Array, samples: float) -> Array:
    """The θ that best meets `rows` among those that meet `exact`. Last columns are right sides."""
    left, right = rows[:, :-1], rows[:, -1]
    if not len(exact):
        return _damped_solution(left, right, samples)
    feasible, free = np.linalg.lstsq(exact[:, :-1], exact[:, -1])[0], null_space(exact[:, :-1])
    return feasible + free @ _damped_solution(left @ free, right - left @ feasible, samples)


def _damped_solution(left: Array, right: Array, samples: float) -> Array:
    """Least squares with a penalty on ‖θ‖², which on an orthonormal basis is the model's H₂ norm.

    Without it, a mode that the inputs never excited can take any size, and pass for a strong one in the
    reduction. The penalty is the one of greatest marginal likelihood, so it vanishes with the noise.
    """
    U, sizes, Vt = np.linalg.svd(left, full_matrices=False)
    if not sizes.any():
        return np.zeros(left.shape[1])
    along = U.T @ right
    penalties = sizes[0] ** 2 * PENALTIES[:, None]
    unexplained = np.sum((right - U @ along) ** 2) + np.sum(
        along**2 * penalties / (sizes**2 + penalties), axis=1
    )
    surprise = samples * np.log(unexplained + 1e-300) + np.log1p(sizes**2 / penalties).sum(axis=1)
    return Vt.T @ (along * sizes / (sizes**2 + penalties[np.argmin(surprise)]))
