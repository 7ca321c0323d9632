"""Ctrl-C: putting it off while files are swapped, and letting it through a long wait."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")

_SOLVER_THREAD = "edgesim solver"
_POLL = 0.1
"""In seconds. On Windows, a wait without a timeout cannot be interrupted."""


def interruptible(call: Callable[[], Result]) -> Result:
    """Return what `call` returns, and let Ctrl-C through while it runs.

    Python sees Ctrl-C only between calls, so a long call into a library runs on a thread. After an
    interrupt that thread is left to reach its own time limit, or to end with the process.
    """
    if threading.current_thread() is not threading.main_thread():
        return call()
    return in_background(call, _SOLVER_THREAD)()


def in_background(call: Callable[[], Result], name: str | None = None) -> Callable[[], Result]:
    """Start `call` on a thread. Returns a function that waits for its result, or for Ctrl-C."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    def result() -> Result:
        while not future.done():
            wait([future], _POLL)
        thread.join()
        return future.result()

    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    return result


def is_solver_left_running() -> bool:
    """Whether an interrupted call is still at work."""
    return any(thread.name == _SOLVER_THREAD for thread in threading.enumerate())


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Put off Ctrl-C until after the block, so that it cannot leave a mix of two runs' files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
