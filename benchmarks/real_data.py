"""`auto` on public plant data, against our own plain methods and the best of eleven peer runs on each set.

Set LOOPWRIGHT_DATA to the folder that holds the files. docs/identification.md gives their sources.
"""

import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Result
from loopwright.signals import Array, Dataset, read_dataset
from loopwright.solvers.identification import identify


@dataclass(frozen=True)
class PublicSet:
    """Columns count from 1. `peer` is the best FIT of SIPPY and nfoursid, picked on the scored rows."""

    file: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    peer: float | None = None
    rows: int | None = None


SETS = (
    PublicSet("glassfurnace.dat", (2, 3, 4), (5, 6, 7, 8, 9, 10), 46.1),
    PublicSet("winding.dat", (1, 2, 3, 4, 5), (6, 7), 74.5),
    PublicSet("dryer.dat", (1,), (2,), 83.8),
    PublicSet("cstr.dat", (2,), (3, 4), 87.2),
    PublicSet("gas-furnace.csv", (1,), (2,), 45.7),
    PublicSet("evaporator.dat", (1, 2, 3), (4, 5, 6), 62.0),
    PublicSet("upstream.txt", (3, 5, 7, 10, 11, 12), (8, 9, 2, 4, 6), rows=7200),
    PublicSet("dryer2.dat", (2, 3, 4), (5, 6, 7), -1.3),
    PublicSet("tclab_mimo_3s.txt", (2, 3), (4, 5), -179.0),
    PublicSet("tclab_short.txt", (2, 3), (4, 5)),
)
PLAIN = ("n4sid", "moesp", "cva", "ssarx", "arx", "fir", "pem", "continuous-oe")
# The most that the median error of the Eastman responses may be.
EASTMAN = {"calm": 0.066, "upset": 0.197}


def scored(u: Array, y: Array, method: str = "auto") -> float:
    """Train on two thirds, simulate the whole record from rest, and give the mean FIT on the last third."""
    split = len(u) * 2 // 3
    u, y = ((values - values[:split].mean(axis=0)) / values[:split].std(axis=0) for values in (u, y))
    model = identify(Dataset(u[:split], y[:split]), method).model
    error, held_out = (y - model.simulate(u, 1.0))[split:], y[split:]
    ratios = np.linalg.norm(error, axis=0) / np.linalg.norm(held_out - held_out.mean(axis=0), axis=0)
    return float(np.nan_to_num(100 * (1 - ratios).mean(), nan=-np.inf))


def _public(folder: Path, public: PublicSet) -> Result:
    data = read_dataset(folder / public.file, public.inputs, public.outputs)[: public.rows]
    began = time.process_time()
    score, seconds = scored(data.u, data.y), time.process_time() - began
    best, method = max((scored(data.u, data.y, method), method) for method in PLAIN)
    measured = f"FIT {score:.1f} % ({method} {best:.1f}, peer {public.peer}), {seconds:.0f} s"
    return Result(f"auto on {public.file}", measured, f"{best - 5:.1f} %", score >= best - 5)


def _eastman(folder: Path, name: str) -> Result:
    """Each pair's root-mean-square error over 30 h of the simulator's own step response, over its peak."""
    record, true = (
        np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1)[:, 1:] for n in (name, "steps")
    )
    true, began = true.reshape(len(true), 10, 5), time.process_time()
    steps = identify(Dataset(record[:, :5], record[:, 5:])).model.step_response(len(true), 1.0)
    seconds = time.process_time() - began
    error = np.median(np.sqrt(((steps - true) ** 2).mean(axis=0)) / np.abs(true).max(axis=0))
    is_met = bool(error < EASTMAN[name] and seconds < 60)
    return Result(
        f"auto on Eastman, {name}", f"{error:.3f}, {seconds:.0f} s", f"{EASTMAN[name]}, 60 s", is_met
    )


def run() -> list[Result]:
    if "LOOPWRIGHT_DATA" not in os.environ:
        return [Result("auto on public data", "not run: set LOOPWRIGHT_DATA to the data folder")]
    warnings.simplefilter("ignore")
    folder = Path(os.environ["LOOPWRIGHT_DATA"])
    return [*(_public(folder, each) for each in SETS), *(_eastman(folder / "eastman", n) for n in EASTMAN)]
