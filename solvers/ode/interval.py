"""Integration over one sampling interval, with error control.

SciPy's solvers cannot be called from a compiled loop, and they forget their Jacobian at each restart.
This one starts explicit and turns implicit, for good, once stability and not accuracy limits its steps.
"""

import numpy as np

from loopwright.solvers.native import assign
from loopwright.solvers.ode.explicit import explicit_step
from loopwright.solvers.ode.implicit import implicit_step
from loopwright.solvers.ode.system import FIRST_STEP, IS_STIFF, STIFF_SIGNS, System, Workspace, evaluate

MOST_STEPS = 200_000
SHORTEST_STEP = 1e-14


def integrate(system: System, work: Workspace) -> None:
    """Advance `system.x` by `system.duration`. On failure, `work.trouble` says where."""
    duration, carried = system.duration, work.carried
    if system.offset == 0.0:
        work.times[0] = system.clock[0]
    assign(work.start, system.x)
    if not evaluate(system, 0.0, work.times[0], work.stages[0], work.trouble):
        raise ArithmeticError("its derivative is not finite")
    # Inputs jump at every sample, so the best guide to the first step is the last interval's first.
    wanted = carried[FIRST_STEP] if carried[FIRST_STEP] > 0.0 else duration
    elapsed, growth = 0.0, 6.0
    for _ in range(MOST_STEPS):
        pieces = np.ceil((duration - elapsed) / wanted - 1e-9)
        h = (duration - elapsed) / max(pieces, 1.0)
        if carried[IS_STIFF]:
            error, order = implicit_step(system, work, elapsed, h), 4.0
        else:
            error, order = explicit_step(system, work, elapsed, h), 5.0
        wanted = h * min(growth, max(0.2, 0.9 * max(error, 1e-12) ** (-1.0 / order)))
        growth = 6.0 if error <= 1.0 else 1.0
        if error <= 1.0:
            if elapsed == 0.0:
                carried[FIRST_STEP] = wanted
            if carried[STIFF_SIGNS] > 10.0 and duration > h * (3.0 + len(system.x) / 50.0):
                carried[IS_STIFF] = 1.0
            if pieces <= 1.0:
                assign(system.x, work.end)
                return
            elapsed += h
            assign(work.start, work.end)
            assign(work.stages[0], work.stages[6])
        elif h < SHORTEST_STEP * duration:
            break
    raise ArithmeticError("no step is short enough")
