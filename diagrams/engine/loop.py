"""The simulation loop. Like the blocks, it is written once and runs interpreted or compiled."""

from typing import Any, NamedTuple

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import all_finite, assign, gather
from loopwright.solvers.native.calls import NO_FAILURE, run_calls

# Entries of Loop.progress, and the phases in which a tick can fail.
LOGGED, PHASE, CALL = range(3)
NONE, OUTPUT, CHECK, UPDATE = range(4)


class Loop(NamedTuple):
    outputs: Any
    updates: Any
    rates: Indices
    due: Indices
    dt: float
    clock: Array
    draws: Array
    signals: Array
    checked: Array
    logged: Indices
    progress: Indices


def is_due(tick: int, period: int, offset: int) -> bool:
    return tick >= offset and (tick - offset) % period == 0


def _mark_due(due: Indices, rates: Indices, tick: int, everything: bool) -> None:
    for rate in range(1, len(rates)):
        due[rate] = everything or is_due(tick, rates[rate, 0], rates[rate, 1])


def run_ticks(loop: Loop, first: int, fresh: bool, draws: Array, log: Array) -> None:
    """One tick for each row of `log`. A `fresh` start computes every output once, due or not."""
    outputs, updates, rates, due, dt, clock, drawn, signals, checked, logged, progress = loop
    for row in range(len(log)):
        tick = first + row
        clock[0], clock[1] = tick * dt, dt
        _mark_due(due, rates, tick, fresh and row == 0)
        if len(drawn):
            assign(drawn, draws[row])
        phase, failed = OUTPUT, run_calls(outputs, due)
        if fresh and row == 0:
            _mark_due(due, rates, tick, False)
        if failed == NO_FAILURE and not all_finite(checked):
            phase, failed = CHECK, 0
        if failed == NO_FAILURE:
            gather(log[row], signals, logged)
            progress[LOGGED] = row + 1
            phase, failed = UPDATE, run_calls(updates, due)
        if failed != NO_FAILURE:
            progress[PHASE], progress[CALL] = phase, failed
            return
