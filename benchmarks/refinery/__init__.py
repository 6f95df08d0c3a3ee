"""`auto` on refinery-like records: its errors beside an oracle's and a smoothed FIR's, and its grades.

The estimator was developed on seeds below 100. These are others.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Result
from benchmarks.refinery.records import FAMILIES, NOTHING_TO_FIND
from benchmarks.refinery.scoring import Scores, scored

SEEDS, EMPTY_SEEDS = range(1000, 1014), range(1000, 1010)


def run() -> list[Result]:
    found = {
        name: Scores.joined([scored(family, seed) for seed in SEEDS]) for name, family in FAMILIES.items()
    }
    empty = [scored(family, seed, peers=False) for family in NOTHING_TO_FIND.values() for seed in EMPTY_SEEDS]
    return results(found, Scores.joined(empty))


def results(found: dict[str, Scores], empty: Scores) -> list[Result]:
    return [
        *map(_accuracy, found, found.values()),
        *_grades(Scores.joined(list(found.values())), found["clean"], empty),
    ]


def _accuracy(name: str, scores: Scores) -> Result:
    ours, oracle, fir = (
        100 * np.median(each[scores.real]) for each in (scores.error, scores.oracle, scores.fir)
    )
    measured, most = f"{ours:.1f} % (oracle {oracle:.1f}, FIR {fir:.1f})", min(1.5 * oracle + 3, fir)
    if FAMILIES[name].curvature:
        return Result(f"median error, {name}", measured)
    return Result(f"median error, {name}", measured, f"{most:.1f} %", bool(ours <= most))


def _grades(every: Scores, clean: Scores, empty: Scores) -> Iterator[Result]:
    def trusted(scores: Scores) -> np.ndarray:
        return np.isin(scores.grade, ["A", "B"])

    def excess(scores: Scores) -> np.ndarray:
        return (scores.error / np.where(scores.grade == "A", 0.1, 0.25))[trusted(scores)]

    inside, beyond = 100 * np.mean(excess(every) <= 1), 100 * np.mean(excess(every) > 2)
    name = f"of {trusted(every).sum()} pairs graded A or B"
    yield Result(
        f"{name}: inside the limit",
        f"{inside:.1f} %",
        "90 %, of 500",
        inside >= 90 and trusted(every).sum() >= 500,
    )
    yield Result(f"{name}: beyond twice the limit", f"{beyond:.1f} %", "under 1 %", beyond < 1)
    wrong = int(every.wrong_sign[trusted(every)].sum())
    yield Result(f"{name}: of the wrong sign", str(wrong), "none", not wrong)
    for what, covered in (("real", every.covered[every.real]), ("all", every.covered)):
        share = 100 * covered.mean()
        yield Result(
            f"95 % intervals that hold the gain, {what} pairs",
            f"{share:.1f} %",
            "90 to 99 %",
            90 <= share <= 99,
        )
    yield Result("zero pairs that are exactly zero", f"{100 * every.zero[~every.real].mean():.1f} %")
    earned = 100 * trusted(clean)[clean.real].mean()
    yield Result("real pairs with A or B, clean tests", f"{earned:.0f} %", "80 %", earned >= 80)
    false = int((excess(empty) > 1).sum())
    yield Result(
        f"wrong A or B in {len(empty.seconds)} records with nothing to find", str(false), "none", not false
    )
