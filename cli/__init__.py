"""The `loopwright` command. Nothing heavy is imported until a command runs."""

from loopwright.cli.commands import main

__all__ = ["main"]
