"""The poles from which ORTFIR's iteration begins."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array, Complexes
from loopwright.errors import LoopwrightError
from loopwright.models import Model, StepResponse
from loopwright.solvers.identification.fitting.operating_point import unit_steps
from loopwright.solvers.identification.fitting.structure import input_delays
from loopwright.solvers.identification.ortfir.iteration import OneOutput, leading_poles
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.regression import arx
from loopwright.solvers.identification.state_space.step_realization import step_dynamics

LONGEST_RESPONSE = 2000
# For an order, that many poles.
Guess = Callable[[int], Complexes]


def checked_poles(poles: ArrayLike) -> Complexes:
    try:
        values = np.array(poles, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise LoopwrightError(f"poles must be numbers, not {poles!r:.80}.") from None
    if not len(values) or not (abs(values) < 1).all():
        raise LoopwrightError("poles must lie inside the unit circle: a time constant T is exp(-dt / T).")
    upper, lower = values[values.imag > 0], values[values.imag < 0]
    if len(upper) != len(lower) or not np.allclose(np.sort(upper), np.sort(lower.conj())):
        raise LoopwrightError("Complex poles come in conjugate pairs. Give both of each.")
    return values


def start_responses(problem: Problem, start: Model) -> Array:
    """The step responses of the user's model, without the known delays, and as slopes for the ramps."""
    if (start.ramps != problem.known.ramps).any():
        raise LoopwrightError(
            "The starting model's ramps differ from the prior's. Name the same outputs in both."
        )
    if not start.is_stable() and not start.ramps.any():
        raise LoopwrightError("The starting model is unstable. Leave start out.")
    own = round(len(start.coefficients) * start.dt) + 1 if isinstance(start, StepResponse) else None
    length, lags = max(problem.horizon or own or _length(problem), 3), input_delays(problem)
    steps = unit_steps(start, length + lags.max())
    steps[:, start.ramps] = np.diff(steps[:, start.ramps], axis=0, prepend=0.0)
    return np.stack([steps[lag : lag + length, :, j] for j, lag in enumerate(lags)], axis=-1)


def arx_responses(problem: Problem) -> Array | None:
    """Those of a long ARX model, which are exact without noise. None if the data has too many gaps."""
    known = replace(problem.known, delays=np.full(problem.shape, np.nan), settling=None)
    try:
        model = arx.estimate(replace(problem, known=known, order=None, stable=True)).model
    except LoopwrightError:
        return None
    return model.step_response(max(problem.horizon or min(_length(problem), 200), 3))


def from_responses(steps: Array) -> Guess:
    """By realisation. States that the responses lack are made up with poles at zero."""
    dynamics = step_dynamics(steps[:, None])

    def guess(order: int) -> Complexes:
        poles = np.linalg.eigvals(dynamics(order)[0]).astype(complex)
        return np.pad(poles, (0, order - len(poles)))

    return guess


def from_poles(output: OneOutput, poles: Complexes, most: int) -> Guess:
    """The poles themselves, or for another order those of a reduced fit on them."""
    system = output.high_order(poles, most // len(poles) + 1)
    return lambda order: poles if order == len(poles) else leading_poles(system, order)


def ladder(problem: Problem) -> Complexes:
    """Time constants a factor of three apart, from under a sample up to a tenth of the record."""
    rungs = max(2, int(np.log(_length(problem)) / np.log(3)))
    return np.exp(-1 / (0.5 * 3.0 ** np.arange(rungs))).astype(complex)


def _length(problem: Problem) -> int:
    return min(int(np.diff(problem.bounds).max()), LONGEST_RESPONSE)
