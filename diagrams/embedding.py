"""One of our blocks, placed in a user's own bdsim diagram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from loopwright.arrays import Array
from loopwright.blocks.block import Block
from loopwright.diagrams.diagram import Diagram
from loopwright.diagrams.engine.machine import Machine
from loopwright.diagrams.subsystem import Subsystem


@dataclass(frozen=True)
class BdsimPorts:
    """bdsim plugs, by port name. Wire to `inputs`.

    `outputs` change at the tick, for sampled and function blocks. `held` change just after it, as through a
    zero-order hold, for continuous ones.
    """

    inputs: dict[str, Any]
    outputs: dict[str, Any]
    held: dict[str, Any]


class _FromBdsim(Block):
    continuous = True

    def __init__(self, width: int | None) -> None:
        self.outputs = {"out": width}

    @staticmethod
    def output(out: Array) -> None:
        """bdsim's wire fills the port."""


def add_to_bdsim(
    bd: Any,
    block: Any,
    dt: float,
    *,
    name: str | None = None,
    inputs: Mapping[str, int | None] | None = None,
    seed: int = 0,
) -> BdsimPorts:
    """Place one of our blocks in a bdsim diagram.

    Args:
        bd: The bdsim diagram.
        block: A block or a subsystem.
        dt: The time between its samples, from t = 0, in the time unit of `bd`.
        name: Its name. Default None, which names it as `Diagram.add` does.
        inputs: The inputs to wire, each with its width, or with None where the block knows it.
            Default None, for those that need wiring, and all of a subsystem's.
        seed: Its randomness comes from this and its name. Default 0.

    Returns:
        bdsim plugs by port name, in three dicts. Wire to `inputs`. `outputs` change at the tick, for sampled
        and function blocks. `held` change just after it, as through a zero-order hold, for continuous ones.
    """
    from loopwright.diagrams.bridge.engine import convert
    from loopwright.diagrams.bridge.parts import Shared

    diagram = Diagram(dt=dt)
    node = diagram.add(block, name)
    if inputs is None:
        optional = () if isinstance(node.block, Subsystem) else node.block.defaults
        inputs = {port: None for port in node.block.inputs if port not in optional}
    inlets = {port: diagram.add(_FromBdsim(width), f"{node.name} {port}") for port, width in inputs.items()}
    diagram.connect(node, **inlets)
    plan = diagram._plan(try_widths=False, add_guards=False)
    paths = [inlet.name for inlet in inlets.values()]
    made = convert(Shared(Machine(plan, seed, None, [])), bd, inlets=paths, prefix=f"{len(bd.blocklist)}/")
    terminals = {port: plan.signals[f"{node.name}.{port}"] for port in node.block.outputs}
    return BdsimPorts(
        {port: made.inlets[inlet.name] for port, inlet in inlets.items()},
        {port: made.at_tick[terminal] for port, terminal in terminals.items()},
        {port: made.between_ticks[terminal] for port, terminal in terminals.items()},
    )
