"""Distillation columns, tray by tray."""
