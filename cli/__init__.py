"""The `gridloop` command."""

from gridloop.cli.commands import main

__all__ = ["main"]
