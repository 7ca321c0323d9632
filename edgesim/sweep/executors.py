"""Where jobs run. An executor takes (key, job) pairs as it has room, and yields them when done."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import islice
from typing import Any

from edgesim.errors import InputError
from edgesim.sweep.job import JobResult, perform

Jobs = Iterator[tuple[str, bytes]]
Finished = Generator[tuple[str, JobResult], None, None]
Executor = Callable[[Jobs], Finished]

_DIED = JobResult(None, "its worker died")
_WAIT_FOR_SCHEDULER = 10
"""In seconds. One that is up answers at once, so a wrong address is soon reported."""
_WAIT_FOR_WORKERS = 600
"""In seconds. A batch system can be slow to start them."""


def on_processes(count: int, jobs: Jobs) -> Finished:
    """Do the jobs on `count` local processes.

    Each process is a pool of its own, so that a crash takes a single run with it.
    """
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[JobResult], tuple[str, ProcessPoolExecutor]] = {}

    def start(job: bytes) -> tuple[Future[JobResult], ProcessPoolExecutor]:
        while idle:
            pool = idle.pop()
            with suppress(BrokenProcessPool):
                return pool.submit(perform, job), pool
        pool = ProcessPoolExecutor(1, context, _end_with_the_sweep, (lifeline,))
        return pool.submit(perform, job), pool

    try:
        while True:
            for key, job in islice(jobs, count - len(running)):
                future, pool = start(job)
                running[future] = key, pool
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                idle.append(pool)
                died = isinstance(future.exception(), BrokenProcessPool)
                yield key, _DIED if died else future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        held.close()
        for _, pool in running.values():
            pool.shutdown()


def _end_with_the_sweep(lifeline: Any) -> None:
    """Make this worker exit when the sweep does.

    The sweep holds the pipe's other end, which closes even if the sweep is killed.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_dask(address: str, jobs: Jobs) -> Finished:
    """Do the jobs on the workers of a Dask scheduler.

    Dask gives a lost worker's runs to another, and gives up on those that saw several die. That
    includes runs that only waited behind the culprit, so each is tried once more, alone.
    """
    with _connected(address) as client:
        suspects = []
        for key, job, result in _submitted(client, address, jobs, is_alone=False):
            if result is None:
                suspects.append((key, job))
            else:
                yield key, result
        for key, _, result in _submitted(client, address, iter(suspects), is_alone=True):
            yield key, result or _DIED


def _submitted(
    client: Any, address: str, jobs: Jobs, is_alone: bool
) -> Iterator[tuple[str, bytes, JobResult | None]]:
    """Each job with its result, or with None if Dask blames it for the death of workers."""
    from distributed import KilledWorker

    running: dict[Any, tuple[str, bytes]] = {}
    staffed_at = time.monotonic()
    while True:
        if threads := sum(client.nthreads().values()):
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > _WAIT_FOR_WORKERS:
            raise OSError(f"{address} has had no worker for {_WAIT_FOR_WORKERS} s")
        room = 1 if is_alone else 2 * threads + 1
        for key, job in islice(jobs, max(room - len(running), 0)):
            running[client.submit(perform, job, pure=False)] = key, job
        if not running:
            return
        time.sleep(0.05)
        finished = [future for future in running if future.done()]
        for future in finished:
            try:
                result = future.result()
            except KilledWorker:
                result = None
            except Exception as error:
                result = JobResult(None, f"{type(error).__name__}: {error}")
            key, job = running.pop(future)
            yield key, job, result


def _connected(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In a clone: pip install ".[cluster]"') from None
    try:
        return distributed.Client(address, timeout=_WAIT_FOR_SCHEDULER, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
