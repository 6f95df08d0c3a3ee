"""The command, from start to exit."""

import tempfile

from benchmarks.harness import Result, fresh_process_time
from loopwright.gallery import STUDIES

MAIN = ["-c", "from loopwright.cli import main; main()"]
SECONDS_ALLOWED = {"depropanizer": 20, "superfractionator": 60, "offset-free": 60, "cat-cracker": 60}


def run() -> list[Result]:
    seconds = min(fresh_process_time([*MAIN, "--help"]) for _ in range(5))
    results = [Result("loopwright --help", f"{seconds:.2f} s", "0.3 s", seconds < 0.3)]
    with tempfile.TemporaryDirectory() as folder:
        seconds = fresh_process_time([*MAIN, "gallery", "depropanizer", "--out", folder], cold=True)
        results.append(
            Result("Study depropanizer, with an empty cache", f"{seconds:.0f} s", "90 s", seconds < 90)
        )
        for name in STUDIES:
            seconds = min(fresh_process_time([*MAIN, "gallery", name, "--out", folder]) for _ in range(2))
            target = SECONDS_ALLOWED.get(name)
            verdict = (f"{target} s", seconds < target) if target else ()
            results.append(Result(f"Study {name}, once compiled", f"{seconds:.0f} s", *verdict))
    return results
