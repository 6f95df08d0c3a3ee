"""What a diagram raises, before and during a run."""

from typing import TYPE_CHECKING, Any

from loopwright.signals.errors import LoopwrightError

if TYPE_CHECKING:
    from loopwright.diagrams.run import Run


class DiagramError(LoopwrightError):
    """The diagram cannot run as it is wired."""


class SimulationError(LoopwrightError):
    """A run stopped with this `message`, at the named `block` and `time`. `run` holds the log so far."""

    def __init__(self, message: str, block: str, time: float, run: "Run") -> None:
        super().__init__(message)
        self.block, self.time, self.run = block, time, run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.block, self.time, self.run)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `run` holds the log so far, as does the diagram's `interrupted_run`."""

    def __init__(self, run: "Run") -> None:
        super().__init__(f"Stopped after {len(run)} steps. The log so far is diagram.interrupted_run.")
        self.run = run
