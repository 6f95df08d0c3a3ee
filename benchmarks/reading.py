"""Reading a year of minute data with 50 tags, beside plain `pandas.read_csv`."""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import Result, require_agreement
from loopwright.signals import read_dataset

ROWS = 525_600
TAGS = [f"TI{number}.PV" for number in range(101, 151)]
SECONDS, GIGABYTES = 15, 2


def write_year(path: Path, bad_share: float) -> None:
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2023-01-01", periods=ROWS, freq="min").strftime("%Y-%m-%d %H:%M:%S")
    with path.open("w") as file:
        print("Timestamp", *TAGS, sep=",", file=file)
        for day in np.array_split(stamps.to_numpy(), 365):
            values = rng.normal(100, 10, (len(day), len(TAGS)))
            values[rng.random(values.shape) < bad_share] = np.nan
            form = "%s" + ",%.4f" * len(TAGS) + "\n"
            rows = (form % (stamp, *row) for stamp, row in zip(day, values.tolist(), strict=True))
            file.write("".join(rows).replace("nan", "Bad"))


def ours(path: Path) -> np.ndarray:
    data = read_dataset(path, TAGS[:20], TAGS[20:])
    return np.hstack([data.u[::97], data.y[::97]])


def peer(path: Path) -> np.ndarray:
    """pandas is told the layout and the status text, which `read_dataset` has to find."""
    return pd.read_csv(path, index_col=0, parse_dates=True, na_values=["Bad"]).iloc[::97].to_numpy()


def peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":  # There getrusage would report the parent's peak, if that is higher.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measured(reader, path: Path) -> tuple[np.ndarray, float, float]:
    start = time.perf_counter()
    values = reader(path)
    return values, time.perf_counter() - start, peak_bytes() / 1e9


def in_new_process(reader, path: Path) -> tuple[np.ndarray, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, reader, path).result()


def run() -> list[Result]:
    results = []
    for name, bad_share in (("all good", 0.0), ("5 % of values read Bad", 0.05)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "year.csv")
            write_year(path, bad_share)
            values, seconds, peak = in_new_process(ours, path)
            peer_values, peer_seconds, peer_peak = in_new_process(peer, path)
        require_agreement(values, peer_values, 1e-12)
        results.append(
            Result(
                f"Read a year of minute data, 50 tags, {name}",
                f"{seconds:.1f} s and {peak:.2f} GB; "
                f"{seconds / peer_seconds:.1f} and {peak / peer_peak:.1f} times pandas.read_csv",
                f"under {SECONDS} s and {GIGABYTES} GB",
                seconds < SECONDS and peak < GIGABYTES,
            )
        )
    return results
