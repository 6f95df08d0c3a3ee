"""A state-space model straight from step responses.

The method is Van Helmont, Van der Weiden and Anneveld's, as van Donkelaar, Heuberger and Van den Hof use it.
It never differences neighbouring coefficients, which would raise the noise and hide the slow modes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.arrays import Array, Indices, whole
from loopwright.errors import LoopwrightError
from loopwright.models import StateSpace, StepResponse
from loopwright.models.realization import state_sequence
from loopwright.solvers.identification.fitting.balancing import NEGLIGIBLE
from loopwright.solvers.identification.fitting.structure import within_radius

MOST_RUNS = 150


def realize(steps: StepResponse, order: int) -> StateSpace:
    """A stable state-space model whose unit step responses are close to the given ones.

    Args:
        steps: The step responses. No output may be a ramp.
        order: The number of states.
    """
    if not isinstance(steps, StepResponse):
        raise LoopwrightError(f"steps must be a StepResponse, not a {type(steps).__name__}.")
    if steps.ramps.any():
        raise LoopwrightError(
            "A ramp has no stable realisation. Select the other outputs, or give its slopes."
        )
    order = whole(order, "order")
    if len(steps.coefficients) < 2:
        raise LoopwrightError("One coefficient shows no dynamics. Give longer responses.")
    levels = np.concatenate([np.zeros((1, *steps.shape)), steps.coefficients])
    per_output, per_input = _channel_sizes(levels)
    levels = levels / per_output / per_input
    A, C = step_dynamics(levels)(order)
    if len(A) < order:
        raise LoopwrightError(
            f"These {len(steps.coefficients)} coefficients show only {len(A)} states. "
            "Lower the order, or give longer responses."
        )
    # The poles may have been moved, so B is fitted afresh, to every coefficient.
    shapes = np.stack([state_sequence(A.T, np.tile(row, (len(levels), 1))) for row in C], axis=1)
    B = np.linalg.lstsq(shapes.reshape(-1, order), levels.reshape(-1, steps.shape[1]))[0]
    return StateSpace(A, B * per_input, C * per_output, dt=steps.dt, **steps._labels())


def step_dynamics(levels: Array) -> Callable[[int], tuple[Array, Array]]:
    """For any order, a stable A of up to that size and its C, from step responses S at samples 0, 1, 2...

    The blocks S(i + j + 1) − S(i) are C Aⁱ (I + ... + Aʲ) B, and the same a sample later have one more A.
    """
    outputs, inputs = levels.shape[1:]
    count = (len(levels) - 1) // 2
    firsts = _first_lags(count)
    weights = np.diff(firsts, append=count) ** -0.5

    def blocks(shift: int) -> Array:
        """Rows, and then columns, are pooled over runs of lags, which keeps that structure."""
        windows = sliding_window_view(levels[shift:], count + 1, axis=0)[:count]
        rows = np.stack([run.sum(axis=0) for run in np.split(windows, firsts[1:])])
        rises = np.add.reduceat(rows[..., 1:] - rows[..., :1], firsts, axis=-1)
        pooled = np.einsum("i,ipmj,j->ipjm", weights, rises, weights)
        return pooled.reshape(len(firsts) * outputs, len(firsts) * inputs)

    U, sizes, Vt = np.linalg.svd(blocks(0), full_matrices=False)
    rank = int(np.sum(sizes > NEGLIGIBLE * sizes.max(initial=0.0)))
    root = np.sqrt(sizes[:rank])
    A, C = (U[:, :rank] / root).T @ blocks(1) @ (Vt[:rank].T / root), U[:outputs, :rank] * root * weights[0]
    slowest = np.exp(-0.1 / len(levels))
    return lambda order: (within_radius(A[:order, :order], slowest), C[:, :order])


def _first_lags(count: int) -> Indices:
    """Where the runs begin. Early lags stand alone, and later runs are ever longer."""
    if count <= MOST_RUNS:
        return np.arange(count)
    along = np.arange(MOST_RUNS) / MOST_RUNS
    return np.arange(MOST_RUNS) + ((count - MOST_RUNS) * along**3).astype(np.int64)


def _channel_sizes(levels: Array) -> tuple[Array, Array]:
    """Scales for rows and columns that leave nothing of the channels' units."""
    sizes = abs(levels).max(axis=0)
    rows, columns = np.nonzero(sizes)
    incidence = np.hstack([np.eye(len(sizes))[rows], np.eye(sizes.shape[1])[columns]])
    scales = np.exp(np.linalg.lstsq(incidence, np.log(sizes[rows, columns]))[0])
    per_output, per_input = scales[: len(sizes), None], scales[len(sizes) :]
    # Geometric means let a faint pair inflate its row and column, so the strongest pairs have the last word.
    for axis, scale in ((1, per_output[:, 0]), (0, per_input)):
        largest = (sizes / per_output / per_input).max(axis=axis)
        scale *= np.where(largest > 0, largest, 1.0)
    return per_output, per_input
