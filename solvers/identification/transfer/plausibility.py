"""The weak prior on an element: few poles, little resonance, and lags that the record could have shown.

Prices are in deviance, so each is about the χ² that a freedom must explain to be kept.
"""

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array
from loopwright.solvers.identification.record.problem import Problem
from loopwright.solvers.identification.transfer.elements import Shape

# The best of all lags and delays explains this much of pure noise about once in a hundred times.
RESPONSE_COST = 13.0
POLE_COST, ZERO_COST, HIGHER_COST = 5.0, 6.0, 4.0
NOISE_COST = 3.0
TREND_COST = 8.0
# Tests mostly start from rest, and a starting transient can pass for a slow response.
OPENING_COST = 6.0
# A process seldom rings: that counts as up to this many deviations.
RESONANCE = 3.0
# A lag beyond this share of the record grows unlikely, at this spread of its logarithm.
SLOW, SLOW_SPREAD = 0.1, 0.6
# Behind a zero, a slow lag is a tail that drift can mimic, and counts as this many times slower.
TAIL = 2.5


def price(shape: Shape) -> float:
    freedoms = (
        POLE_COST * (shape.order - 1) + ZERO_COST * (shape.terms - 1) + HIGHER_COST * max(shape.order - 2, 0)
    )
    return RESPONSE_COST + freedoms + shape.searched * float(delay_price(shape.delay))


def delay_price(delay: ArrayLike) -> Array:
    """There are many long delays for noise to choose from."""
    return 3 * np.log1p(np.divide(delay, 20))


def slowness(log_time: ArrayLike, problem: Problem) -> Array:
    return np.maximum(np.subtract(log_time, np.log(SLOW * len(problem.u))), 0.0) / SLOW_SPREAD


def doubts(shape: Shape, problem: Problem, errors: Array, slopes: Array) -> None:
    """Fill in by how many deviations a lag is too slow, the delay too long, or poles too lightly damped."""
    times = shape.log_times.tolist()
    if shape.searched:
        errors[-1], slopes[-1, -1] = np.array([shape.delay, 1.0]) / (SLOW * len(problem.u))
    for k, time in enumerate(times):
        if excess := slowness(time + np.log(TAIL) * (shape.terms > 1), problem):
            errors[2 * k], slopes[2 * k, k] = excess, 1 / SLOW_SPREAD
        # Past b = a / 4 the poles are complex.
        if k % 2 and (excess := time - times[k - 1] + np.log(4)) > 0:
            errors[2 * k + 1] = RESONANCE * np.tanh(excess)
            slopes[2 * k + 1, k - 1 : k + 1] = np.array([-RESONANCE, RESONANCE]) / np.cosh(excess) ** 2
