"""Newton's method for signals that depend on themselves: z = F(z), where F is a list of calls."""

from typing import Any, NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import all_finite, assign
from loopwright.solvers.native.calls import NO_FAILURE, run_calls
from loopwright.solvers.ode.banded import factor, solve

# The rows of Tears.memory, which lasts from one solution to the next, and of Tears.work.
SOLUTION, PEAK = range(2)
POINT, IMAGE, TRIAL, TRIAL_IMAGE, SIZE, STEP = range(6)
# Where the search starts when the last solution leads nowhere.
GUESSES = np.array([1.0, -1.0, 1e3, 1e-3, -1e3, 1e6])
MOST_ITERATIONS = 60


class Tears(NamedTuple):
    """z is `signals[places]`, and call `makers[k]` computes its entry k. `around` has what feeds the loop."""

    signals: Array
    places: Indices
    makers: Indices
    around: Indices
    memory: Array
    work: Array
    jacobian: Array
    factors: Array
    pivots: Indices
    bands: Indices
    due: Indices


def new_tears(signals: Array, places: Indices, makers: Indices, around: Indices) -> Tears:
    n = len(places)
    arrays = np.zeros((2, n)), np.zeros((6, n)), np.zeros((n, n)), np.zeros((n, n))
    counts = np.zeros(n, dtype=np.int64), np.full(2, n, dtype=np.int64), np.ones(1, dtype=np.int64)
    return Tears(signals, places, makers, around, *arrays, *counts)


def solve_loop(tears: Tears, calls: Any) -> None:
    """Leave the signals at a solution, starting from the last one."""
    z = tears.work[POINT]
    for attempt in range(len(GUESSES) + 1):
        for k in range(len(z)):
            z[k] = GUESSES[attempt - 1] if attempt else tears.memory[SOLUTION, k]
        if _newton(tears, calls):
            for k in range(len(z)):
                tears.memory[SOLUTION, k], tears.memory[PEAK, k] = z[k], max(tears.memory[PEAK, k], abs(z[k]))
            return
    raise ArithmeticError("no solution was found")


def _go_round(tears: Tears, calls: Any, z: Array, image: Array) -> bool:
    """image = F(z). A call writes whole ports, so z is put back after each."""
    for call in range(len(calls) + 1):
        for k in range(len(z)):
            if tears.makers[k] == call - 1:
                image[k] = tears.signals[tears.places[k]]
            tears.signals[tears.places[k]] = z[k]
        if run_calls(calls[call : call + 1], tears.due) != NO_FAILURE:
            return False
    return all_finite(image)


def _gap(z: Array, image: Array, size: Array) -> float:
    total = 0.0
    for k in range(len(z)):
        total += ((image[k] - z[k]) / size[k]) ** 2
    return np.sqrt(total)


def _newton(tears: Tears, calls: Any) -> bool:
    work = tears.work
    z, image, trial, moved, size, step = work[0], work[1], work[2], work[3], work[4], work[5]
    if not _go_round(tears, calls, z, image):
        return False
    for iteration in range(MOST_ITERATIONS):
        for k in range(len(z)):
            size[k] = max(abs(z[k]), min(abs(image[k]), 1e3 * abs(z[k])) if z[k] else abs(image[k]))
            size[k] = max(size[k], 1e-3 * tears.memory[PEAK, k])
            size[k] = size[k] if size[k] > 0.0 else 1.0
        gap = _gap(z, image, size)
        # The slopes are taken at least once, since a loop that every value satisfies has no answer.
        if iteration and gap < 1e-15:
            return True
        if not _differentiate(tears, calls):
            return False
        longest = 0.0
        for k in range(len(z)):
            step[k] = (image[k] - z[k]) / size[k]
        solve(tears.factors, tears.bands, tears.pivots, step)
        for k in range(len(z)):
            longest = max(longest, abs(step[k]))
        share, better = 1.0, False
        while not better and share * longest > 1e-15 and share > 1e-9:
            for k in range(len(z)):
                trial[k] = z[k] + share * step[k] * size[k]
            better = _go_round(tears, calls, trial, moved) and _gap(trial, moved, size) < gap
            share *= 0.25
        if not better:
            return _go_round(tears, calls, z, image) and (longest < 1e-9 or _is_rounding(tears))
        assign(z, trial)
        assign(image, moved)
        if longest < 1e-9:
            return True
    return _is_rounding(tears)


def _is_rounding(tears: Tears) -> bool:
    """Whether what is left is rounding in the larger signals of which z is a difference."""
    largest = left = 0.0
    for place in tears.around:
        largest = max(largest, abs(tears.signals[place]))
    for k in range(len(tears.places)):
        left = max(left, abs(tears.work[IMAGE, k] - tears.work[POINT, k]))
    return left <= 1e-13 * largest


def _differentiate(tears: Tears, calls: Any) -> bool:
    """Factor I − F′, in units of each entry's size. False if it is singular."""
    work = tears.work
    z, image, trial, moved, size = work[POINT], work[IMAGE], work[TRIAL], work[TRIAL_IMAGE], work[SIZE]
    for j in range(len(z)):
        assign(trial, z)
        for change in (1e-6, -1e-6, 0.0):
            if change == 0.0:
                return False
            trial[j] = z[j] + change * size[j]
            if _go_round(tears, calls, trial, moved):
                break
        for i in range(len(z)):
            tears.jacobian[i, j] = (moved[i] - image[i]) / (trial[j] - z[j]) * size[j] / size[i]
    if not factor(1.0, tears.jacobian, tears.bands, tears.factors, tears.pivots):
        return False
    inverse_pivot = 1.0
    for k in range(len(z)):
        inverse_pivot = max(inverse_pivot, abs(tears.factors[k, k]))
    return inverse_pivot < 1e8
