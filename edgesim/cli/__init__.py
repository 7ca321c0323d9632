"""The command line."""

from edgesim.cli.entry import exit_with_status, main

__all__ = ["exit_with_status", "main"]
