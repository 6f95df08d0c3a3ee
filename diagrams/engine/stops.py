"""What a run raises when it stops early."""

from __future__ import annotations

from typing import Any

from loopwright.diagrams.engine.run import Run
from loopwright.errors import LoopwrightError


class SimulationError(LoopwrightError):
    """A block failed, and the run stopped.

    Args:
        message: What went wrong.
        block: The name of the block, kept as `error.block`.
        time: When it failed, in the diagram's time unit, kept as `error.time`.
        run: The log so far, kept as `error.run`.
    """

    def __init__(self, message: str, block: str, time: float, run: Run) -> None:
        super().__init__(message)
        self.block, self.time, self.run = block, time, run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.block, self.time, self.run)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run.

    Attributes:
        run: The log so far, which is also the diagram's `interrupted_run`.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(f"Stopped after {len(run)} steps. The log so far is diagram.interrupted_run.")
        self.run = run
