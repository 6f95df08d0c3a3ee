"""What a run raises when it stops early."""

from __future__ import annotations

from typing import Any

from loopwright.diagrams.engine.run import Run
from loopwright.errors import LoopwrightError


class SimulationError(LoopwrightError):
    """A run stopped with this `message`, at the named `block` and `time`. `run` holds the log so far."""

    def __init__(self, message: str, block: str, time: float, run: Run) -> None:
        super().__init__(message)
        self.block, self.time, self.run = block, time, run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.block, self.time, self.run)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `run` holds the log so far, as does the diagram's `interrupted_run`."""

    def __init__(self, run: Run) -> None:
        super().__init__(f"Stopped after {len(run)} steps. The log so far is diagram.interrupted_run.")
        self.run = run
