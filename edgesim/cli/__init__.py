"""The command line.

`entry` turns its words into a command, and errors into the exit statuses of `status`. `arguments`
defines the commands and their flags, and `commands` has a function for each.
"""

from edgesim.cli.entry import exit_with_status, main

__all__ = ["exit_with_status", "main"]
