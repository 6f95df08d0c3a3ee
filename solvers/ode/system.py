"""An ODE as the integrators see it, and the memory that they work in."""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array, Complexes, Indices
from loopwright.solvers.native import all_finite, assign
from loopwright.solvers.native.calls import NO_FAILURE, run_calls

# Entries of Workspace.carried, which lasts from one interval to the next.
FIRST_STEP, IS_STIFF, STIFF_SIGNS, HAS_JACOBIAN, NEWTON_RATE = range(5)
# Entries of Workspace.trouble.
FAILED_CALL, WORST_STATE = range(2)


class System(NamedTuple):
    """`calls` read `x` and `clock`, and write `slope`.

    `clock` holds the time, and the time since the last sample.
    The interval begins `offset` after that sample.
    """

    calls: Any
    due: Indices
    x: Array
    slope: Array
    clock: Array
    offset: float
    duration: float
    relative_tolerance: float
    absolute_tolerance: float


class Workspace(NamedTuple):
    carried: Array
    trouble: Indices
    times: Array
    start: Array
    end: Array
    stages: Array
    increments: Array
    jacobian: Array
    bands: Indices
    factored_step: Array
    real_factors: Array
    complex_factors: Complexes
    pivots: Indices
    real_side: Array
    complex_side: Complexes


def new_workspace(n: int) -> Workspace:
    return Workspace(
        carried=np.zeros(5),
        trouble=np.zeros(2, dtype=np.int64),
        times=np.zeros(1),
        start=np.zeros(n),
        end=np.zeros(n),
        stages=np.zeros((7, n)),
        increments=np.zeros((3, n)),
        jacobian=np.zeros((n, n)),
        bands=np.zeros(2, dtype=np.int64),
        factored_step=np.zeros(1),
        real_factors=np.zeros((n, n)),
        complex_factors=np.zeros((n, n), dtype=complex),
        pivots=np.zeros((2, n), dtype=np.int64),
        real_side=np.zeros(n),
        complex_side=np.zeros(n, dtype=complex),
    )


def evaluate(system: System, elapsed: float, began: float, slope: Array, trouble: Indices) -> bool:
    """The slope at `system.x`. False if a call raised or gave no finite number."""
    # What switches at the end of the interval belongs to the next one.
    system.clock[1] = system.offset + min(elapsed, system.duration * (1.0 - 1e-8))
    system.clock[0] = began + system.clock[1]
    trouble[FAILED_CALL] = run_calls(system.calls, system.due)
    assign(slope, system.slope)
    return trouble[FAILED_CALL] == NO_FAILURE and all_finite(slope)


def error_norm(
    error: Array, start: Array, end: Array, relative: float, absolute: float, trouble: Indices
) -> float:
    """The root-mean-square error, as a multiple of what is allowed. Notes the state that is worst."""
    total = worst = 0.0
    for i in range(len(error)):
        share = (error[i] / (absolute + relative * max(abs(start[i]), abs(end[i])))) ** 2
        total += share
        if share > worst:
            worst, trouble[WORST_STATE] = share, i
    return np.sqrt(total / len(error)) if total < np.inf else np.inf
