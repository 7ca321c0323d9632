"""Replications on all cores. Each has its own generator, so the number of cores changes nothing."""

import gc
import pickle
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np
from joblib import Parallel, delayed

from edgesim.core.garbage import collect_garbage_seldom
from edgesim.core.interrupts import in_background
from edgesim.core.progress import Progress, no_progress
from edgesim.errors import InputError
from edgesim.simulation.engines.interface import Pace

Result = TypeVar("Result")
Totals = TypeVar("Totals", bound=NamedTuple)

_READY_FROM = 0.1
"""In seconds on one core. Shorter work is done sooner than it is handed to waiting workers."""
_PROCESSES_FROM = 3.0
"""In seconds on one core. Shorter work is done sooner than processes start."""
_THREADS_UP_TO = 3.0
"""In seconds for each thread. Threads start at once, but queue for the GIL between kernels, so
processes are quicker for longer work."""
_MOST_THREADS = 4
"""More would spend their time in the queue for the GIL."""


def replication_generators(count: int, rng: np.random.Generator) -> list[np.random.Generator]:
    """Independent generators. SFC64 is NumPy's quickest, and drawing is half of the work."""
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


class NamedGenerators:
    """A source of random generators, each seeded by the name of its use.

    So no engine's results depend on what else runs.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._seed = int(rng.integers(2**63))

    def one(self, use: str) -> np.random.Generator:
        """The generator of this use, from its start."""
        return np.random.default_rng([self._seed, zlib.crc32(use.encode())])

    def replications(self, use: str, count: int) -> list[np.random.Generator]:
        """A generator for each replication of this use."""
        return replication_generators(count, self.one(use))


def stacked(results: Iterable[Totals]) -> Totals:
    """The totals of all replications as one, with the replication as a first axis."""
    rows = list(results)
    return type(rows[0])._make(np.array(column) for column in zip(*rows, strict=True))


def _on_processes(jobs: int) -> Parallel:
    """Every call with the same number of jobs uses the same processes."""
    return Parallel(jobs, return_as="generator", max_nbytes=None, initializer=_set_up_process)


def _set_up_process() -> None:
    """Load the engines. Python need not search their objects for cycles, then or later."""
    collect_garbage_seldom()
    import_module("edgesim.simulation.run")
    gc.freeze()


def _call_packed(
    unpack: Callable[[bytes], Any], packed: bytes, number: int, rng: np.random.Generator
) -> Any:
    """An experiment has thousands of small arrays, so it is packed once for all replications."""
    return unpack(packed)(number, rng)


@lru_cache(maxsize=2)
def _unpack_once(packed: bytes) -> Any:
    return pickle.loads(packed)


def _await_for_bad_input(wait: Callable[[], object]) -> None:
    """Wait for work whose result is no longer wanted, and raise only an `InputError` of it."""
    try:
        wait()
    except Exception as error:
        if isinstance(error, InputError):
            raise


def _do_nothing() -> None:
    """An errand that only makes a process start."""


@dataclass
class Workers:
    """The cores that replications run on: as threads, as processes, or one after another."""

    jobs: int = 1
    progress: Progress = no_progress
    has_processes: bool = False
    """Whether processes have been started, so that using them again costs little."""

    def would_use_processes(self, pace: Pace, amount: float) -> bool:
        """Whether so much work is worth starting them."""
        seconds = amount / pace.per_second
        is_long = seconds >= _PROCESSES_FROM and not self._suits_threads(pace, seconds)
        return self.jobs > 1 and is_long

    def _suits_threads(self, pace: Pace, seconds: float) -> bool:
        return pace.releases_gil and seconds < _THREADS_UP_TO * min(self.jobs, _MOST_THREADS)

    @contextmanager
    def starting(self, errands: Sequence[Callable[[], None]] = ()) -> Iterator[None]:
        """Start the processes and run some errands on them during the block. None need succeed."""
        self.has_processes = True
        running = _on_processes(self.jobs)(delayed(errand)() for errand in errands or [_do_nothing])
        try:
            yield
            with suppress(Exception):
                list(running)
        finally:
            with warnings.catch_warnings(action="ignore"):  # that errands were cancelled
                running.close()

    @contextmanager
    def on_the_side(self, work: Callable[["Workers"], Result]) -> Iterator[Callable[[], Result]]:
        """Give a function for the result of `work`, which fills the block's idle moments.

        Its progress shows only once that function is called. Without processes, it begins then.
        """
        if not self.has_processes:
            yield partial(work, self)
            return
        is_awaited = False
        is_abandoned = False

        def progress(stage: str, done: float, total: float) -> None:
            if is_abandoned and not done:  # within a stage, that would stop the processes
                raise CancelledError
            if is_awaited:
                self.progress(stage, done, total)

        def result() -> Result:
            nonlocal is_awaited
            is_awaited = True
            return wait()

        wait = in_background(partial(work, replace(self, progress=progress)))
        try:
            yield result
        except Exception:
            # A failure on either side stops the processes, and so fails the other side too.
            is_abandoned = True
            _await_for_bad_input(wait)
            raise
        finally:
            is_abandoned = True

    def replicate(
        self,
        stage: str,
        replication: Callable[[int, np.random.Generator], Result],
        generators: list[np.random.Generator],
        pace: Pace,
        amount: float,
    ) -> Iterator[Result]:
        """`replication(number, generator)` for each, in order. `amount` is the work in all."""
        seconds = amount / pace.per_second
        on_threads = self._suits_threads(pace, seconds) and not self.has_processes
        is_ready = on_threads or self.has_processes
        worth_sharing_from = _READY_FROM if is_ready else _PROCESSES_FROM
        jobs = 1 if seconds < worth_sharing_from else self.jobs
        if jobs > 1 and not on_threads:
            self.has_processes = True

        self.progress(stage, 0, len(generators))
        if on_threads:
            parallel = Parallel(
                min(jobs, _MOST_THREADS), backend="threading", return_as="generator"
            )
        else:
            parallel = _on_processes(jobs)
            if jobs > 1:
                # Python code may be a user's and keep count, so each call gets a copy of its own.
                unpack = _unpack_once if pace.releases_gil else pickle.loads
                replication = partial(_call_packed, unpack, cloudpickle.dumps(replication))
        calls = (delayed(replication)(number, rng) for number, rng in enumerate(generators))
        for done, result in enumerate(parallel(calls), start=1):
            self.progress(stage, done, len(generators))
            yield result
