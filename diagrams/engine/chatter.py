"""Finding the block whose output jumps back and forth, each jump driving the state back over it."""

import numpy as np

from loopwright.arrays import Array
from loopwright.diagrams.engine.program import Program
from loopwright.solvers.native.calls import NO_FAILURE, run_calls
from loopwright.solvers.ode import system

EULER_STEPS = 300
ENOUGH_FLIPS = 4


def chattering_block(program: Program) -> tuple[str, str] | None:
    """The block, and whether its "output" or its "derivative" jumps. None if nothing chatters here."""
    memory, work = program.memory, program.work
    if not len(memory.continuous):
        return None
    # Time stands still, so a signal that only switches fast, such as a pulse train, does not count.
    system.set_clock(memory.clock, work.now, work.now[system.ELAPSED])
    program.refresh(compiled=False)
    state = int(work.trouble[system.WORST_STATE])
    if not (ends := _repeated_flip(program, state)):
        return None
    wide = near = [_evaluated(program, end) for end in ends]
    for _ in range(16):
        found = _evaluated(program, middle := (ends[0] + ends[1]) / 2)
        if abs(found[0][state] - near[0][0][state]) > abs(found[0][state] - near[1][0][state]):
            ends, near = [ends[0], middle], [near[0], found]
        else:
            ends, near = [middle, ends[1]], [found, near[1]]
    # What is only steep has shrunk with the interval, and a jump has not.
    slopes, signals = (
        np.abs(near[1][k] - near[0][k]) > 0.5 * np.abs(wide[1][k] - wide[0][k]) for k in (0, 1)
    )
    if not slopes[state]:
        return None
    signals &= np.abs(near[1][1] - near[0][1]) > 1e-9 * np.abs(near[0][1])
    jumping = {path for (path, _), span in memory.signal_spans.items() if signals[span].any()}
    first = next((path for path in program.plan.blocks if path in jumping), None)
    return (first, "output") if first else (memory.owner_of_state(state)[0], "derivative")


def _evaluated(program: Program, x: Array) -> tuple[Array, Array]:
    """The slopes and the signals at this state."""
    memory = program.memory
    memory.continuous[:] = x
    failed = run_calls(program.stages.table(False), program.system.due) != NO_FAILURE
    return memory.slopes * (np.nan if failed else 1.0), memory.signals.copy()


def _repeated_flip(program: Program, state: int) -> list[Array]:
    """If this state's slope keeps flipping under Euler's steps, two points with a flip between them."""
    x, flips, stride = program.work.start.copy(), 0, 1.0
    slope = _evaluated(program, x)[0]
    for _ in range(EULER_STEPS):
        # The two sides of a jump may differ greatly in speed, so the steps lengthen until one crosses.
        moved = x + stride * program.work.now[system.STEP] * slope
        after = _evaluated(program, moved)[0]
        if not np.isfinite(after).all():
            break
        flipped = abs(after[state] - slope[state]) > 0.2 * max(abs(after[state]), abs(slope[state]))
        if (flips := flips + flipped) >= ENOUGH_FLIPS:
            return [x, moved]
        x, slope, stride = moved, after, 1.0 if flipped else min(1.3 * stride, 1e4)
    return []
