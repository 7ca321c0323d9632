"""Pausing Python's search for cycles, where it would go through many objects in vain."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLD = 100_000
"""Allocations between two searches for cycles. Importing the libraries alone would set off many."""


def collect_garbage_seldom() -> None:
    """For a process of our own. A user's keeps its settings."""
    gc.set_threshold(_THRESHOLD)


@contextmanager
def without_collecting_garbage() -> Iterator[None]:
    """For code that makes a great many objects, and no cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
