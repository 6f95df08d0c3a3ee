"""`auto` at a real unit's size: its time, its memory, how both grow, and whether trifles move its answer."""

import resource
import time
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.harness import Result
from benchmarks.refinery.records import FAMILIES, Family, make_record
from benchmarks.refinery.scoring import scored
from loopwright.signals import Array, Dataset
from loopwright.solvers import identify

SEED = 1000
UNIT = Family(15, 8, 10_080, zeros=0.6)
SMALL = Family(2, 3, 3000)


def steps_of(u: Array, y: Array, samples: int) -> Array:
    with warnings.catch_warnings(action="ignore"):
        return identify(Dataset(u, y)).model.step_response(samples, 1.0)


def largest_change(family: Family, seed: int) -> float:
    """Of any response, as a share of its peak, when the channels are reversed or y is changed by 1e-7."""
    record = make_record(family, seed)
    u, y, samples = record.u, record.y, record.horizon
    nudged = y * (1 + 1e-7 * np.random.default_rng(seed).normal(size=y.shape))
    plain = steps_of(u, y, samples)
    others = np.array(
        [steps_of(u[:, ::-1], y[:, ::-1], samples)[:, ::-1, ::-1], steps_of(u, nudged, samples)]
    )
    return float((np.abs(others - plain).max(axis=1) / (np.abs(plain).max(axis=0) + 1e-300)).max())


def run() -> list[Result]:
    scored(SMALL, 0, peers=False)  # This loads the machine code.
    small = np.median([scored(SMALL, SEED + k, peers=False).seconds for k in range(5)])
    unit = scored(UNIT, SEED)
    ours, oracle, fir = (100 * np.median(each[unit.real]) for each in (unit.error, unit.oracle, unit.fir))
    zeros, seconds = 100 * unit.zero[~unit.real].mean(), unit.seconds[0]
    narrow, short = (
        scored(replace(UNIT, **less), SEED, peers=False).seconds[0]
        for less in ({"outputs": 5}, {"rows": 3360})
    )
    families = (Family(2, 3, test="manual", drift=0.5), FAMILIES["drift"])
    change = 100 * max(largest_change(family, SEED + k) for family in families for k in range(3))
    began = time.perf_counter()
    scored(replace(UNIT, outputs=40, inputs=20), SEED, peers=False)
    minutes, memory = (
        (time.perf_counter() - began) / 60,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )
    return [
        Result("2 × 3, 3,000 rows, with grades", f"{small:.1f} s of CPU", "3 s", small < 3),
        Result(
            "15 × 8: median error",
            f"{ours:.1f} % (oracle {oracle:.1f}, FIR {fir:.1f})",
            f"{1.5 * oracle + 1:.1f} %",
            ours <= 1.5 * oracle + 1,
        ),
        Result("15 × 8: zero pairs found", f"{zeros:.0f} %", "90 %", zeros >= 90),
        Result("15 × 8, 10,080 rows, with grades", f"{seconds:.0f} s of CPU", "60 s", seconds < 60),
        Result(
            "three times the outputs; the rows",
            f"{seconds / narrow:.1f}; {seconds / short:.1f} times as long",
            "about 3",
            max(seconds / narrow, seconds / short) < 4,
        ),
        Result(
            "40 × 20, 10,080 rows, with grades",
            f"{minutes:.1f} min, {memory:.1f} GB",
            "5 min, 4 GB",
            minutes < 5 and memory < 4,
        ),
        Result(
            "channels reversed, or y changed by 1e-7", f"{change:.2g} % of a peak at most", "1 %", change < 1
        ),
    ]
