"""The command line."""

from edgesim.cli.entry import main

__all__ = ["main"]
