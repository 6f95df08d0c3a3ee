"""Blocks, ports and the wires between them, as the user gave them."""
