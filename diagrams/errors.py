"""What a diagram raises before it runs."""

from __future__ import annotations

from loopwright.errors import LoopwrightError


class DiagramError(LoopwrightError):
    """The diagram cannot run as it is wired."""
