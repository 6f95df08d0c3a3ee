"""`auto` on public plant data, against the best of eleven peer runs on each set.

Set LOOPWRIGHT_DATA to the folder that holds the files. docs/identification.md gives their sources.
"""

import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Result
from loopwright.signals import Array, Dataset, LoopwrightWarning, read_dataset
from loopwright.solvers.identification import Fit, identify


@dataclass(frozen=True)
class PublicSet:
    """Columns count from 1. `peer` is the best FIT of SIPPY 1.0.1 and nfoursid 1.0.2, picked on the scored
    rows.
    """

    file: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    peer: float
    least: float = -np.inf


SETS = (
    PublicSet("glassfurnace.dat", (2, 3, 4), (5, 6, 7, 8, 9, 10), 46.1),
    PublicSet("winding.dat", (1, 2, 3, 4, 5), (6, 7), 74.5),
    PublicSet("dryer.dat", (1,), (2,), 83.8),
    PublicSet("cstr.dat", (2,), (3, 4), 87.2),
    PublicSet("gas-furnace.csv", (1,), (2,), 45.7),
    PublicSet("dryer2.dat", (2, 3, 4), (5, 6, 7), -1.3),
    PublicSet("tclab_mimo_3s.txt", (2, 3), (4, 5), -179.0, least=70.0),
)
AVERAGED = 5


def scored(u: Array, y: Array, method: str = "auto") -> tuple[float, Fit]:
    """Train on two thirds, simulate the whole record from rest, and give the mean FIT on the last third."""
    split = len(u) * 2 // 3
    u, y = ((values - values[:split].mean(axis=0)) / values[:split].std(axis=0) for values in (u, y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LoopwrightWarning)
        fit = identify(Dataset(u[:split], y[:split]), method)
    error, held_out = (y - fit.model.simulate(u, 1.0))[split:], y[split:]
    ratios = np.linalg.norm(error, axis=0) / np.linalg.norm(held_out - held_out.mean(axis=0), axis=0)
    return float(100 * (1 - ratios).mean()), fit


def run() -> list[Result]:
    if "LOOPWRIGHT_DATA" not in os.environ:
        return [Result("auto on public data", "not run: set LOOPWRIGHT_DATA to the data folder")]
    results, scores = [], []
    for public in SETS:
        data = read_dataset(Path(os.environ["LOOPWRIGHT_DATA"]) / public.file, public.inputs, public.outputs)
        began = time.perf_counter()
        score, fit = scored(data.u, data.y)
        seconds, least = time.perf_counter() - began, max(public.peer - 5, public.least)
        scores.append(score)
        results.append(
            Result(
                f"auto on {public.file}",
                f"FIT {score:.1f} % (peer {public.peer}), {fit.method} of order {fit.order}, {seconds:.0f} s",
                f"stable, FIT {least:.1f} % or more, under 30 s",
                fit.model.is_stable() and score >= least and seconds < 30,
            )
        )
    ours, peers = np.mean(scores[:AVERAGED]), np.mean([public.peer for public in SETS[:AVERAGED]])
    name = f"auto, mean of the first {AVERAGED} sets"
    return [
        *results,
        Result(name, f"FIT {ours:.1f} %", f"above the peers' {peers:.1f} %", bool(ours > peers)),
    ]
