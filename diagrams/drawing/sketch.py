"""A diagram's blocks and wires, as the boxes and links of a drawing."""

from loopwright.blocks.block import Block, arguments_of
from loopwright.diagrams.drawing import Box, Drawing, Link, draw
from loopwright.diagrams.wiring.ports import Port, Source
from loopwright.diagrams.wiring.wires import Group, Wiring


def sketch(wiring: Wiring) -> Drawing:
    """Optional inputs that are not wired are left out, and so are side outputs that nothing reads."""
    boxes: list[Box] = []
    links: list[Link] = []

    def wire(source: Source, target: str, port: str, delayed: bool) -> None:
        for piece in source:
            if isinstance(piece, Port):
                origin = (piece.node.name, piece.name) if piece.node else (f"[{piece.name}]", "")
            else:
                values = piece if isinstance(piece, tuple) else (piece,)
                texts = [f"{value:g}".replace("nan", "none") for value in values]
                is_uniform = len(texts) > 2 and len(set(texts)) == 1
                origin = f"= {texts[0]} ({len(texts)} times)" if is_uniform else "= " + ", ".join(texts), ""
                boxes.append(Box(origin[0], "constant", (), ("",)))
            links.append(Link(*origin, target, port, delayed))

    for (name, port), sources in sorted(wiring._wires.items()):
        block = wiring[name].block
        for source in sources:
            wire(source, name, port, isinstance(block, Block) and port not in arguments_of(block.output))
    if isinstance(wiring, Group):
        boxes += [Box(f"[{port}]", "input", (), ("",)) for port in wiring.inputs]
        for port, source in wiring.outputs.items():
            boxes.append(Box(f"[{port}]", "output", ("",), ()))
            wire(source, f"[{port}]", "", False)

    read = {(link.source, link.source_port) for link in links}
    for name, node in sorted(wiring._nodes.items()):
        block = node.block
        optional = block.defaults if isinstance(block, Block) else block.inputs
        inputs = tuple(port for port in block.inputs if (name, port) in wiring._wires or port not in optional)
        outputs = tuple(port for port in block.outputs if (name, port) in read) or tuple(block.outputs)[:1]
        kind = getattr(block, "kind", type(block).__name__) + (
            f", every {node.period:g}" if node.period else ""
        )
        boxes.append(Box(name, kind, inputs, outputs))
    return draw(wiring.name, list(dict.fromkeys(boxes)), list(dict.fromkeys(links)))
