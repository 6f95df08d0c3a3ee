"""Monte Carlo checks of `auto` that take too long for the tests: bias under feedback, and its intervals."""

import warnings
from itertools import product

import numpy as np

from benchmarks.harness import Result
from loopwright.gallery import closed_loop_subspace as hemerly
from loopwright.solvers import identify
from tests.made_records import LOOP_GAIN, single_loop

RUNS = 200


def coverage(closed: bool, coloured: bool) -> Result:
    records = (single_loop(seed, closed=closed, coloured=coloured) for seed in range(RUNS))
    low, high = np.array([identify(data).gain_interval(0.95) for data in records]).swapaxes(0, 1)
    share = 100 * np.mean((low <= LOOP_GAIN) & (high >= LOOP_GAIN))
    case = f"{'closed' if closed else 'open'} loop, {'coloured' if coloured else 'white'} noise"
    return Result(f"auto's 95 % intervals, {case}", f"cover {share:.1f} %", "90 to 99 %", 90 <= share <= 99)


def run() -> list[Result]:
    warnings.simplefilter("ignore")
    fan = hemerly.fan(hemerly.tests(hemerly.DEFAULTS, 0))
    return [
        Result("auto on Hemerly's loop", f"bias {fan.bias:.3f}", "0.07", fan.bias <= 0.07),
        Result(
            "auto on Hemerly's loop", f"median error {fan.median_error:.3f}", "0.23", fan.median_error <= 0.23
        ),
        *(coverage(*case) for case in product((False, True), repeat=2)),
    ]
