"""Ordinary differential equations, stiff or not, integrated inside a compiled loop."""
