"""The `fbmserve` command."""

from fbmserve.app.cli.commands import main

__all__ = ["main"]
