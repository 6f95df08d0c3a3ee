"""Figures in the one style."""
