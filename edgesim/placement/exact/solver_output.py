"""Keeping HiGHS's own remarks off standard output. No option of the solver silences them all."""

import ctypes
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STDOUT = 1
_SOLVER_LINE = b"Highs"
_DIVERTING = threading.Lock()
"""The process has one standard output, so one thread diverts it for all."""


@contextmanager
def solver_silenced() -> Iterator[None]:
    """Hold back what the process prints, and then pass on all of it but the solver's lines."""
    with ExitStack() as stack:
        if _DIVERTING.acquire(blocking=False):
            stack.callback(_DIVERTING.release)
            with suppress(OSError):  # there may be no standard output, or no room for a file
                stack.enter_context(_diverted())
        yield


@contextmanager
def _diverted() -> Iterator[None]:
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(_STDOUT), "wb") as real:
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            _flush_c_streams()
            os.dup2(real.fileno(), _STDOUT)
            held.seek(0)
            real.writelines(line for line in held if not line.startswith(_SOLVER_LINE))


def _flush_c_streams() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
