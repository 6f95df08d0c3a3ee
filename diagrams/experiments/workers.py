"""Independent tasks on local processes or on a Dask cluster, through one interface."""

import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from loopwright.errors import LoopwrightError

Task = tuple[Any, Callable[[], Any]]


class WorkerDied(Exception):
    """The result of a task that took its worker down with it."""


def in_parallel(
    tasks: Iterable[Task], workers: int, client: Any, stop: threading.Event
) -> Iterator[tuple[Any, Any]]:
    """Yield (label, result) for each (label, function) as it ends. Once `stop` is set, no more begin."""
    waiting = iter(tasks)
    if client is None and workers == 1:
        while not stop.is_set() and (task := next(waiting, None)):
            yield task[0], task[1]()
        return

    pool = _Local(workers) if client is None else _Cluster(client)
    running: dict[Future[Any], Task] = {}
    # A dying process fails every task in its pool, so those are run again alone to find the one to blame.
    suspects: deque[Task] = deque()
    alone = False
    try:
        while True:
            if suspects and not running and not stop.is_set():
                alone, task = True, suspects.popleft()
                running[pool.submit(task[1])] = task
            elif not suspects and not (alone and running):
                alone = False
                while len(running) < pool.slots and not stop.is_set() and (task := next(waiting, None)):
                    running[pool.submit(task[1])] = task
            if not running:
                return
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                task = running.pop(future)
                if not pool.is_death(future.exception()):
                    yield task[0], future.result()
                elif alone:
                    yield task[0], WorkerDied("its worker process died")
                else:
                    suspects.append(task)
    finally:
        for future in running:
            future.cancel()


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal. The workers finish their runs, so that those are kept."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Local:
    def __init__(self, workers: int) -> None:
        self.workers, self.slots = workers, 2 * workers

    def submit(self, function: Callable[[], Any]) -> Future[Any]:
        import loky

        try:
            # This replaces a pool that has broken, and otherwise keeps the workers and their compiled code.
            return loky.get_reusable_executor(
                self.workers, timeout=30, initializer=_ignore_interrupts
            ).submit(function)
        except BrokenExecutor:
            return self.submit(function)

    def is_death(self, error: BaseException | None) -> bool:
        return isinstance(error, BrokenExecutor)


class _Cluster:
    def __init__(self, client: Any) -> None:
        if not hasattr(client, "get_executor"):
            raise LoopwrightError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
        self.executor = client.get_executor(pure=False)
        self.slots = 4 * max(sum(client.nthreads().values()), 2)

    def submit(self, function: Callable[[], Any]) -> Future[Any]:
        return self.executor.submit(function)

    def is_death(self, error: BaseException | None) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)
