"""One step of Dormand and Prince's explicit pair of orders 5 and 4."""

import numpy as np

from loopwright.solvers.native import add_scaled, assign, dot
from loopwright.solvers.ode.system import STIFF_SIGNS, System, Workspace, error_norm, evaluate

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The method is stable up to h λ = 3.3. Steps near that are limited by stability, not by accuracy.
NEAR_INSTABILITY = 2.0


def explicit_step(system: System, work: Workspace, elapsed: float, h: float) -> float:
    """Step from `work.start` to `work.end`, and return the error.

    The slope at the start is in stage 0, and that at the end in stage 6.
    """
    x, stages, error, apart = system.x, work.stages, work.real_side, work.increments[0]
    for stage in range(1, 7):
        assign(apart, x)
        assign(x, work.start)
        for earlier in range(stage):
            add_scaled(x, stages[earlier], h * WEIGHTS[stage, earlier])
        if not evaluate(system, work, elapsed + NODES[stage] * h, stages[stage]):
            return np.inf
    assign(work.end, x)
    error.fill(0.0)
    for stage in range(7):
        add_scaled(error, stages[stage], h * ERROR_WEIGHTS[stage])
    size = error_norm(error, work, system.relative_tolerance, 1.0)
    if size <= 1.0:
        # The last two stages share a time, so their difference measures the fastest eigenvalue.
        add_scaled(apart, x, -1.0)
        assign(error, stages[5])
        add_scaled(error, stages[6], -1.0)
        limited = h * h * dot(error, error) > NEAR_INSTABILITY**2 * dot(apart, apart)
        work.carried[STIFF_SIGNS] = max(0.0, work.carried[STIFF_SIGNS] + (1.0 if limited else -0.25))
    return size
