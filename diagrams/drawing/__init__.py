"""Block diagrams as pictures: left to right, with feedback routed under the blocks."""

from loopwright.diagrams.drawing.parts import Box, Link
from loopwright.diagrams.drawing.picture import Drawing, draw

__all__ = ["Box", "Drawing", "Link", "draw"]
