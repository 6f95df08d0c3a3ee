"""Integration over one sampling interval, with error control.

SciPy's solvers cannot be called from a compiled loop, and they forget their Jacobian at each restart.
This one starts explicit and turns implicit, for good, once stability and not accuracy limits its steps.
Events and dead times join in through `Hooks`, so that a diagram without them neither compiles nor runs them.
"""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.native import assign
from loopwright.solvers.native.calls import NO_FAILURE, run_calls
from loopwright.solvers.ode.explicit import explicit_step
from loopwright.solvers.ode.implicit import implicit_step

from loopwright.solvers.ode.system import (  # isort: skip
    AT_RESTART, BEGAN, EASINGS, ELAPSED, ERROR, FIRST_STEP, GROWTH, IS_STIFF, LARGEST, LATEST, LONGEST,
    NEEDS_ROOM, NO_REASON, PROBED, REASON, RESTART, RETRIES, RETRY, SHARE, SLOW, STEP, STIFF_SIGNS,
    STOP, STUCK, SURPLUS, TRIES, WANTED, System, Workspace, evaluate, floor_share, slack,
)  # fmt: skip

MOST_TRIES = 200_000
# The caller looks for chatter after so many tries with no known jump, or so many in all beyond the usual.
SUSPICIOUS_TRIES, SUSPICIOUS_SURPLUS, USUAL_TRIES = 1500, 500_000, 10
EASING_TRIES = 300
MOST_EASINGS = 6
SHORTEST_STEP = 1e-14


class Hooks(NamedTuple):
    """Lists of calls, which speak to the integrator through `Workspace.now`.

    They run where the slope may have jumped, before a step, after one that met the tolerance, and once that
    step stands.
    """

    restart: Any
    limit: Any
    review: Any
    accept: Any


def integration_step(system: System, work: Workspace) -> None:
    """Try the step that `work.now` describes, and note its error there."""
    now, carried, peaks = work.now, work.carried, work.peaks
    h, slope = now[STEP], work.stages[0]
    per_peak, least = floor_share(carried)
    for i in range(len(peaks)):
        peaks[i] = max(peaks[i], abs(work.start[i]))
        size = max(peaks[i], h * abs(slope[i]))
        work.floors[i] = system.absolute_tolerance * min(1.0, per_peak * size + least)
    if carried[IS_STIFF]:
        now[ERROR] = implicit_step(system, work, now[ELAPSED], h)
    else:
        now[ERROR] = explicit_step(system, work, now[ELAPSED], h)
    if carried[LARGEST] < 1.0:
        for value in work.end:
            carried[LARGEST] = max(carried[LARGEST], abs(value))


def integrate(system: System, work: Workspace, stepper: Any, hooks: Hooks) -> None:
    """Advance `system.x` by `system.duration`. `stepper` lists one call of `integration_step`.

    If this raises, `work.trouble` says why.
    """
    duration, carried, now, trouble = system.duration, work.carried, work.now, work.trouble
    if trouble[REASON] < NEEDS_ROOM:
        now[BEGAN], now[ELAPSED], now[RESTART], now[GROWTH], now[RETRY] = system.clock[0], 0.0, 1.0, 6.0, 0.0
        # Inputs jump at every sample, so the best guide to the first step is the last interval's first.
        now[WANTED] = carried[FIRST_STEP] if carried[FIRST_STEP] > 0.0 else duration
    trouble[REASON] = NO_REASON
    while now[ELAPSED] < duration:
        while now[RESTART]:
            now[RESTART], now[TRIES], now[AT_RESTART], now[LATEST] = 0.0, 0.0, 1.0, now[ELAPSED]
            assign(work.start, system.x)
            _require(evaluate(system, work, now[ELAPSED], work.stages[0]), work)
            _require(run_calls(hooks.restart, system.due) == NO_FAILURE, work)
        now[STOP], now[LONGEST] = duration, np.inf
        _require(run_calls(hooks.limit, system.due) == NO_FAILURE, work)
        reaches_stop = _choose_step(system, now)
        _require(run_calls(stepper, system.due) == NO_FAILURE, work)
        if now[ERROR] <= 1.0:
            _require(run_calls(hooks.review, system.due) == NO_FAILURE, work)
        now[TRIES] += 1.0
        if now[RETRY] > 0.0:
            now[RETRIES] += 1.0
        elif _judge_step(system, work):
            whole = reaches_stop and now[SHARE] == 1.0
            now[ELAPSED] = now[STOP] if whole else min(now[ELAPSED] + now[SHARE] * now[STEP], now[STOP])
            now[RESTART], now[AT_RESTART] = whole or now[SHARE] < 1.0, 0.0
            assign(system.x, work.end)
            if not now[RESTART]:
                assign(work.start, work.end)
                assign(work.stages[0], work.stages[6])
            _require(run_calls(hooks.accept, system.due) == NO_FAILURE, work)
        if now[TRIES] > USUAL_TRIES and not now[RESTART]:
            _note_slow_progress(work)
        if trouble[REASON] != NO_REASON:
            raise ArithmeticError("the integrator has paused")


def _require(success: bool, work: Workspace) -> None:
    if not success:
        if work.trouble[REASON] == NO_REASON or work.trouble[REASON] >= NEEDS_ROOM:
            work.trouble[REASON] = STUCK
        raise ArithmeticError("the integrator has failed")


def _choose_step(system: System, now: Array) -> bool:
    """Set up the next try. Returns whether it ends at the stop."""
    left = now[STOP] - now[ELAPSED]
    pieces = np.ceil(left / min(now[WANTED], now[LONGEST]) - 1e-9)
    now[STEP] = min(left, now[RETRY]) if now[RETRY] > 0.0 else left / max(pieces, 1.0)
    short = max(system.short_of_stop, 3.0 * slack(now[BEGAN] + now[STOP], system.duration))
    now[LATEST] = max(now[ELAPSED], now[STOP] - short)
    now[SHARE], now[PROBED], now[RETRY] = 1.0, 0.0, 0.0
    return now[STEP] == left


def _judge_step(system: System, work: Workspace) -> bool:
    """Whether the step stands. Chooses the length of the next."""
    now, carried, duration = work.now, work.carried, system.duration
    h, error, order = now[STEP], now[ERROR], 4.0 if carried[IS_STIFF] else 5.0
    wanted = h * min(now[GROWTH], max(0.2, 0.9 * max(error, 1e-12) ** (-1.0 / order)))
    # A sliver before a stop says nothing about the steps after it.
    if error > 0.5 or 6.0 * h > now[WANTED]:
        now[WANTED] = wanted
    now[GROWTH], now[RETRIES] = 6.0 if error <= 1.0 else 1.0, 0.0
    if not error <= 1.0:
        if h < SHORTEST_STEP * duration:
            _require(carried[EASINGS] < MOST_EASINGS, work)
            carried[EASINGS] += 1.0
        return False
    if now[ELAPSED] == 0.0:
        carried[FIRST_STEP] = now[WANTED]
    if carried[STIFF_SIGNS] > 10.0 and duration > h * (3.0 + len(system.x) / 50.0):
        carried[IS_STIFF] = 1.0
    return True


def _note_slow_progress(work: Workspace) -> None:
    tries, carried = int(work.now[TRIES]), work.carried
    _require(tries < MOST_TRIES, work)
    if tries % EASING_TRIES == 0:
        carried[EASINGS] = min(carried[EASINGS] + 1.0, MOST_EASINGS)
    work.now[SURPLUS] = (work.now[SURPLUS] + 1.0) % SUSPICIOUS_SURPLUS
    if (tries % SUSPICIOUS_TRIES == 0 or work.now[SURPLUS] == 0.0) and work.trouble[REASON] == NO_REASON:
        work.trouble[REASON] = SLOW
