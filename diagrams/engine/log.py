"""Which signals a run keeps, and the room for them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from loopwright.arrays import Array
from loopwright.diagrams.engine.state import find_signal
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.planning.netlist import Terminal
from loopwright.diagrams.planning.plan import Plan

ALWAYS_FITS = 2**26


def logged_signals(plan: Plan, wanted: Any) -> list[Terminal]:
    """The signals asked for, or else the named ones, the blocks' outputs, and whatever a sink reads."""
    if wanted is not None:
        listed = wanted if isinstance(wanted, list | tuple) else [wanted]
        return list(dict.fromkeys(find_signal(signal, plan.signals) for signal in listed))
    chosen = [terminal for name, terminal in plan.signals.items() if "." not in name]
    for path, placed in sorted(plan.blocks.items()):
        if not placed.block.outputs:
            chosen += placed.sources.values()
        if not placed.hidden:
            chosen += [(path, port) for port in placed.block.outputs if port not in placed.block.unlogged]
    # A subsystem's output may be a slice or a bundle, which no visible block makes.
    chosen += sorted(
        t for name, t in plan.signals.items() if name.rpartition(".")[0] not in plan.blocks and ":" in t[0]
    )
    return list(dict.fromkeys(chosen))


def new_log(plan: Plan, logged: Sequence[Terminal], steps: int) -> Array:
    channels = sum(map(plan.width, logged))
    needed = 8 * steps * channels
    if needed > ALWAYS_FITS and needed > (free := _free_memory()):
        raise DiagramError(
            f"A log of {steps:,} steps and {channels} channels needs {needed / 1e9:,.1f} GB, "
            f"and {free / 1e9:,.1f} GB is free. "
            "Name the signals that you need with log=[...], or run in parts with start=."
        )
    return np.empty((steps, channels))


def _free_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    # A container may be allowed less than the machine has.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            return min(free, int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return free
