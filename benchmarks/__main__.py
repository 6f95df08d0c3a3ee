"""Run every benchmark, or those named, each in a process of its own, and print one table."""

import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks.harness import Result


def main() -> None:
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [name for name in found if name not in ("__main__", "harness")]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(known)}.")
    # One thread for both sides of every comparison.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    console, table = Console(markup=False), Table("benchmark", "measured", "target", "met")
    for name in sys.argv[1:] or known:
        with console.status(name), ProcessPoolExecutor(1, get_context("spawn")) as process:
            results: list[Result] = process.submit(import_module(f"benchmarks.{name}").run).result()
        for result in results:
            table.add_row(
                result.name,
                result.measured,
                result.target,
                "" if result.met is None else "yes" if result.met else "NO",
            )
    console.print(table)


if __name__ == "__main__":
    main()
