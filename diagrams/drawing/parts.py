"""What a drawing is made from, and the sizes of its boxes, in pixels."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

PITCH = 18  # between two ports, or two wires
HEADER = 2 * PITCH
NAME_SIZE, SMALL_SIZE = 13, 11
PADDING = 6

Point = tuple[float, float]


@dataclass(frozen=True)
class Box:
    """A block: its `name`, its `kind`, and the names of its ports, `inputs` and `outputs`."""

    name: str
    kind: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def width(self) -> int:
        left, right = (
            max((text_width(port, SMALL_SIZE) for port in ports), default=0)
            for ports in (self.inputs, self.outputs)
        )
        name = 1.13 * text_width(self.name, NAME_SIZE)  # bold
        return round(max(44, name, text_width(self.kind, SMALL_SIZE), left + 10 + right)) + 2 * PADDING

    @property
    def height(self) -> int:
        return HEADER + PITCH * max(len(self.inputs), len(self.outputs)) + 4


@dataclass(frozen=True)
class Link:
    """A wire from `source_port` of the box `source` to `target_port` of the box `target`.

    `delayed` says that the target reads it only for its next state: a hint for where to open a loop.
    """

    source: str
    source_port: str
    target: str
    target_port: str
    delayed: bool = False


def port_depth(ports: tuple[str, ...], port: str) -> int:
    """How far below the top of its box a port lies."""
    return HEADER + PITCH // 2 + 2 + PITCH * ports.index(port)


def text_width(text: str, size: float) -> float:
    """About the width in DejaVu Sans, the widest font that a viewer is likely to choose."""

    def share(character: str) -> float:
        if character in "mwMW%@&" or unicodedata.east_asian_width(character) in "WF":
            return 1.0
        if character in "iljftrI.,:;|'()[]/- ":
            return 0.39
        return 0.63 if character.isascii() and (character.islower() or character.isdigit()) else 0.77

    return size * sum(map(share, text))
