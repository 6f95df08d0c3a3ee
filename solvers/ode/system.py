"""An ODE as the integrators see it, and the memory that they work in."""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array, Complexes, Indices
from loopwright.solvers.native import all_finite, assign
from loopwright.solvers.native.calls import NO_FAILURE, run_calls

# Entries of Workspace.carried, which lasts from one interval to the next.
FIRST_STEP, IS_STIFF, STIFF_SIGNS, HAS_JACOBIAN, NEWTON_RATE, LARGEST, EASINGS = range(7)
# Entries of Workspace.now. The interval BEGAN at a time, and the other times count from there. A STEP from
# ELAPSED may not pass STOP or be over LONGEST, and the clock shows no more than LATEST.
BEGAN, ELAPSED, STEP, STOP, LONGEST, LATEST, WANTED, GROWTH = range(8)
# A step's ERROR, the SHARE of it that counts, the share that was PROBED, and a length to RETRY it with.
ERROR, SHARE, PROBED, RETRY, RETRIES = range(8, 13)
# Whether the slope may have jumped, the TRIES since it last did, and whether the step starts from there.
RESTART, TRIES, AT_RESTART = range(13, 16)
# Counts the tries beyond a few to an interval, over the whole run.
SURPLUS = 16
# Entries of Workspace.trouble.
FAILED_CALL, WORST_STATE, REASON = range(3)
# Why the integrator stopped. After the last two it can be called again, and goes on.
NO_REASON, STUCK, GUARD_RAISED, EVENT_RAISED, OUTPUT_RAISED, NO_MARGIN, CHATTER, NEEDS_ROOM, SLOW = range(9)


class System(NamedTuple):
    """`calls` read `x` and `clock`, and write `slope`.

    `clock` holds the time, and the time since the last sample. It stays `short_of_stop` before a stop at
    least, because what switches there belongs to the next step.
    """

    calls: Any
    due: Indices
    x: Array
    slope: Array
    clock: Array
    duration: float
    short_of_stop: float
    relative_tolerance: float
    absolute_tolerance: float


class Workspace(NamedTuple):
    carried: Array
    now: Array
    trouble: Indices
    peaks: Array
    floors: Array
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
        carried=np.zeros(7),
        now=np.zeros(17),
        trouble=np.zeros(3, dtype=np.int64),
        peaks=np.zeros(n),
        floors=np.zeros(n),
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


def slack(t: Any, dt: float) -> Any:
    """Times closer than this are one moment. It covers rounding in sums of times."""
    return 1e-12 * dt + 4e-15 * abs(t)


def set_clock(clock: Array, now: Array, elapsed: float) -> None:
    clock[1] = min(elapsed, now[LATEST])
    clock[0] = now[BEGAN] + clock[1]


def evaluate(system: System, work: Workspace, elapsed: float, slope: Array) -> bool:
    """The slope at `system.x`. False if a call raised or gave no finite number."""
    set_clock(system.clock, work.now, elapsed)
    work.trouble[FAILED_CALL] = failed = run_calls(system.calls, system.due)
    assign(slope, system.slope)
    return failed == NO_FAILURE and all_finite(slope)


def floor_share(carried: Array) -> tuple[float, float]:
    """A value that has reached p gets min(1, a p + b) of the absolute tolerance. Returns a and b.

    So a signal in a very small unit keeps its digits. One that is only rounding noise would then need
    endless steps, which is why the integrator may ease this.
    """
    scale = 1e3
    for _ in range(int(carried[EASINGS])):
        scale *= 1e6
    return scale, scale * max(1e-9 * min(1.0, carried[LARGEST]), 1e-30)


def error_norm(error: Array, work: Workspace, relative: float, looseness: float) -> float:
    """The root-mean-square error, as a multiple of what is allowed. Above 1, notes the worst state."""
    total, worst, culprit = 0.0, 0.0, 0
    start, end, floors = work.start, work.end, work.floors
    for i in range(len(error)):
        share = (error[i] / (looseness * (floors[i] + relative * max(abs(start[i]), abs(end[i]))))) ** 2
        total += share
        if share > worst:
            worst, culprit = share, i
    if total > len(error):
        work.trouble[WORST_STATE] = culprit
    return np.sqrt(total / max(len(error), 1)) if total < np.inf else np.inf
