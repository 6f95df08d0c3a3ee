"""One step of Radau IIA, of order 5, for stiff equations.

The method is that of Hairer and Wanner, Solving Ordinary Differential Equations II: simplified Newton
iterations on the three stage increments Z, split by the eigenvectors of the inverse Butcher matrix into
one real and one complex system.
"""

import numpy as np

from loopwright.solvers.native import add_scaled, add_vector, assign
from loopwright.solvers.ode.banded import factor, find_bands, solve
from loopwright.solvers.ode.system import HAS_JACOBIAN, NEWTON_RATE, System, Workspace, error_norm, evaluate

ROOT6 = np.sqrt(6.0)
NODES = np.array([(4 - ROOT6) / 10, (4 + ROOT6) / 10, 1.0])
_POWERS = np.arange(1, 4)
_BUTCHER = (NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(NODES[:, None] ** (_POWERS - 1))
_values, _vectors = np.linalg.eig(np.linalg.inv(_BUTCHER))
_REAL, _COMPLEX = np.argmin(abs(_values.imag)), np.argmax(_values.imag)
REAL_ROOT, COMPLEX_ROOT = float(_values[_REAL].real), complex(_values[_COMPLEX])
FROM_REAL, FROM_COMPLEX = _vectors[:, _REAL].real.copy(), 2 * _vectors[:, _COMPLEX]
TO_REAL, TO_COMPLEX = np.linalg.inv(_vectors)[_REAL].real.copy(), np.linalg.inv(_vectors)[_COMPLEX]
ERROR_WEIGHTS = np.array([-13 - 7 * ROOT6, -13 + 7 * ROOT6, -1.0]) / 3
MOST_ITERATIONS = 7
# Values of carried[HAS_JACOBIAN].
NONE, OLD, FRESH = 0.0, 1.0, 2.0


def implicit_step(system: System, work: Workspace, elapsed: float, h: float) -> float:
    """Step from `work.start` to `work.end`, and return the error.

    The slope at the start is in stage 0, and that at the end in stage 6.
    """
    # The error estimate is of order 3, far above the true error, so its bound is eased to match.
    relative = system.relative_tolerance
    looseness = 0.1 * relative ** (-1 / 3)
    while True:
        if work.carried[HAS_JACOBIAN] == NONE and not _differentiate(system, work, elapsed):
            return np.inf
        if _factor(work, h) and _iterate(system, work, elapsed, h, relative, looseness):
            break
        if work.carried[HAS_JACOBIAN] == FRESH:
            return np.inf
        work.carried[HAS_JACOBIAN] = NONE

    assign(work.end, work.start)
    add_vector(work.end, work.increments[2])
    error = work.real_side
    assign(error, work.stages[0])
    for stage in range(3):
        add_scaled(error, work.increments[stage], ERROR_WEIGHTS[stage] / h)
    solve(work.real_factors, work.bands, work.pivots[0], error)
    size = error_norm(error, work, relative, looseness)
    if size <= 1.0:
        assign(system.x, work.end)
        if not evaluate(system, work, elapsed + h, work.stages[6]):
            return np.inf
        # A new Jacobian costs one evaluation a state, so a large system bears slower convergence.
        slow = work.carried[NEWTON_RATE] > min(0.1, 1e-3 * len(error))
        work.carried[HAS_JACOBIAN] = NONE if slow else OLD
    return size


def _differentiate(system: System, work: Workspace, elapsed: float) -> bool:
    x, slope = system.x, work.stages[1]
    assign(x, work.start)
    for j in range(len(x)):
        x[j] += 1.5e-8 * max(abs(x[j]), work.floors[j] / system.relative_tolerance)
        if not evaluate(system, work, elapsed, slope):
            return False
        per_change = 1.0 / (x[j] - work.start[j])
        for i in range(len(x)):
            work.jacobian[i, j] = (slope[i] - work.stages[0, i]) * per_change
        x[j] = work.start[j]
    find_bands(work.jacobian, work.bands)
    work.carried[HAS_JACOBIAN], work.factored_step[0] = FRESH, 0.0
    return True


def _factor(work: Workspace, h: float) -> bool:
    if work.factored_step[0] != h:
        regular = factor(REAL_ROOT / h, work.jacobian, work.bands, work.real_factors, work.pivots[0])
        regular &= factor(COMPLEX_ROOT / h, work.jacobian, work.bands, work.complex_factors, work.pivots[1])
        work.factored_step[0] = h if regular else 0.0
    return work.factored_step[0] == h


def _iterate(
    system: System, work: Workspace, elapsed: float, h: float, relative: float, looseness: float
) -> bool:
    Z, slopes, real_side, complex_side = work.increments, work.stages, work.real_side, work.complex_side
    n, real_shift, complex_shift = len(real_side), REAL_ROOT / h, COMPLEX_ROOT / h
    enough, previous = min(0.03, np.sqrt(relative * looseness)), np.inf
    Z.fill(0.0)
    for iteration in range(MOST_ITERATIONS):
        real_side.fill(0.0)
        complex_side.fill(0.0)
        for stage in range(3):
            # The first iteration starts from Z = 0, where the slope is known.
            slope = slopes[1 if iteration else 0]
            if iteration:
                assign(system.x, work.start)
                add_vector(system.x, Z[stage])
                if not evaluate(system, work, elapsed + NODES[stage] * h, slope):
                    return False
            for i in range(n):
                real_side[i] += TO_REAL[stage] * (slope[i] - real_shift * Z[stage, i])
                complex_side[i] += TO_COMPLEX[stage] * (slope[i] - complex_shift * Z[stage, i])
        solve(work.real_factors, work.bands, work.pivots[0], real_side)
        solve(work.complex_factors, work.bands, work.pivots[1], complex_side)
        total = 0.0
        for i in range(n):
            squares = 0.0
            for stage in range(3):
                change = FROM_REAL[stage] * real_side[i] + (FROM_COMPLEX[stage] * complex_side[i]).real
                Z[stage, i] += change
                squares += change * change
            allowed = work.floors[i] + relative * max(abs(work.start[i]), abs(work.start[i] + Z[2, i]))
            total += squares / (looseness * allowed) ** 2
        size = np.sqrt(total / (3 * n))
        if iteration:
            rate = size / previous if size > 1e-3 * enough else 0.0
            # The first iteration ignores how the slope changes with time, so one more may seem to diverge.
            if not rate < 1.0 and (iteration > 1 or not size < np.inf):
                return False
            if rate < 1.0 and rate * size <= enough * (1.0 - rate):
                work.carried[NEWTON_RATE] = rate
                return True
        previous = size
    return False
