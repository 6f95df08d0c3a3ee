"""The names and units of channels, carried along the wires."""

from collections import defaultdict
from collections.abc import Mapping

from loopwright.blocks.block import Labels
from loopwright.blocks.routing import Demux, Mux, Pick
from loopwright.diagrams.planning.netlist import Netlist, Placed, Terminal

Channel = tuple[Terminal, int]


def carried_labels(netlist: Netlist, widths: Mapping[str, Mapping[str, int]]) -> dict[Terminal, Labels]:
    """An output's labels: its own, or those of the channels that it passes on or the port it feeds."""

    def channels(terminal: Terminal) -> list[Channel]:
        return [(terminal, i) for i in range(widths[terminal[0]][terminal[1]])]

    def passed_on(path: str, placed: Placed) -> list[tuple[Channel, Channel]]:
        block, inputs = placed.block, {port: channels(source) for port, source in placed.sources.items()}
        if isinstance(block, Mux | Demux | Pick):
            read = [channel for port in block.inputs for channel in inputs[port]]
            made = [channel for port in block.outputs for channel in channels((path, port))]
            return list(zip(block.picked(read) if isinstance(block, Pick) else read, made, strict=False))
        same = [
            (inputs.get(of, []), channels((path, port)))
            for port, of in block.labels.items()
            if isinstance(of, str)
        ]
        return [pair for read, made in same for pair in zip(read, made, strict=False)]

    own: dict[Channel, tuple[str, str]] = {}
    wanted: dict[Channel, tuple[str, str]] = {}
    downstream: dict[Channel, list[Channel]] = defaultdict(list)
    upstream: dict[Channel, list[Channel]] = defaultdict(list)
    for path, placed in netlist.blocks.items():
        for read, made in passed_on(path, placed):
            downstream[read].append(made)
            upstream[made].append(read)
        for port, labels in placed.block.labels.items():
            if isinstance(labels, Labels) and (port in placed.block.outputs or port in placed.sources):
                pairs = zip(
                    channels(placed.sources.get(port, (path, port))),
                    zip(labels.names, labels.units, strict=True),
                    strict=False,
                )
                (own if port in placed.block.outputs else wanted).update(pairs)

    found = dict(own)
    _spread(found, list(own), downstream)
    wanted = {channel: label for channel, label in wanted.items() if channel not in found}
    found |= wanted
    _spread(found, list(wanted), upstream)
    _spread(found, list(found), downstream)

    complete = {}
    for terminal in dict.fromkeys(terminal for terminal, _ in found):
        names, units = zip(*(found.get(channel, ("", "")) for channel in channels(terminal)), strict=True)
        if all(names) and len(set(names)) == len(names):
            complete[terminal] = Labels(names, units)
    return complete


def _spread(
    found: dict[Channel, tuple[str, str]], waiting: list[Channel], links: Mapping[Channel, list[Channel]]
) -> None:
    while waiting:
        channel = waiting.pop()
        for other in links.get(channel, ()):
            if other not in found:
                found[other] = found[channel]
                waiting.append(other)
