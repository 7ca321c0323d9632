"""The terminal: plain lines, tables and progress. Users' names are text, never markup."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from edgesim.core.compiled import on_compiling
from edgesim.core.progress import Progress, no_progress
from edgesim.report.text_table import TextTable

_LOG_EVERY = 30
"""Seconds between two lines of progress in a log."""
_COMPILING = "Compiling for this computer. Each new kind of run does that only once."


def console(stderr: bool = False) -> Console:
    """A console that takes strings literally. It leaves long lines whole."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_lines(lines: Iterable[str | Text], style: str | None = None) -> None:
    """On a terminal, long lines break between words. In a file or a pipe, each stays one line."""
    out = console()
    for line in lines:
        has_a_long_word = max(map(len, str(line).split()), default=0) > out.width
        out.print(line, style=style, soft_wrap=has_a_long_word or not out.is_terminal)


def print_table(table: TextTable) -> None:
    """As wide as the terminal allows."""
    out = console()
    for line in table.lines(out.width):
        out.print(line)


@cache
def _say_that_it_compiles() -> None:
    """Only once in a process."""
    console(stderr=True).print(_COMPILING)


@contextmanager
def progress_display(quiet: bool, log_time_left: bool = False) -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line for each stage, or now and then the time left."""
    errors = console(stderr=True)
    if quiet:
        yield no_progress
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    display = bars.Progress(
        *columns,
        console=errors,
        transient=True,
        speed_estimate_period=3600,
        disable=not errors.is_terminal,
    )
    with display, on_compiling(_say_that_it_compiles):
        tasks: dict[str, bars.TaskID] = {}
        began = time.monotonic()
        logged = -math.inf

        def report(stage: str, done: float, total: float) -> None:
            nonlocal logged
            elapsed = time.monotonic() - began
            if log_time_left and not errors.is_terminal and done and elapsed > logged + _LOG_EVERY:
                left = timedelta(seconds=round(elapsed * (total / done - 1)))
                logged = elapsed
                errors.print(f"{done:,.0f} of {total:,.0f} {stage}, about {left} left")
            if stage not in tasks:
                for earlier in tasks.values():
                    display.update(earlier, visible=False)
                tasks[stage] = display.add_task(stage)
                if not errors.is_terminal:
                    errors.print(f"{stage} ...")
            display.update(tasks[stage], completed=done, total=total)

        yield report
