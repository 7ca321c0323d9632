"""One run of one queue: a warm-up before time 0, then the measured span on either engine."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines import lindley, simpy_engine
from edgesim.simulation.options import Engine
from edgesim.simulation.workload.queues import Batch, EngineRun, Outcomes, Queue
from edgesim.simulation.workload.requests import as_arriving, as_sent

ENGINES: dict[Engine, EngineRun] = {"simpy": simpy_engine.run, "fast": lindley.run}

_MOST_PIECES = 20


class Run(NamedTuple):
    """A queue and its times, in ms. Requests sent from 0 to `duration` are measured."""

    queue: Queue
    warm_up: float
    duration: float
    first_work: float = 0.0
    """What the queue holds when the warm-up begins, in mean requests."""


def outcomes(
    run: Run, engine: Engine, app_seed: int, rng: np.random.Generator
) -> Iterator[Outcomes]:
    """Simulate a run. The warm-up is always compiled, which SimPy could not afford."""
    queue = run.queue
    # Requests sent after the measured span can still overtake measured ones.
    stop = run.duration + queue.transit
    server = lindley.Server(queue)
    first = _in_pieces(run.first_work, queue)
    server.serve(np.full(len(first), -run.warm_up), first)
    later: Iterator[Batch]
    if queue.is_plain:
        early = as_arriving(queue, -run.warm_up, 0.0, rng)
        if engine == "fast":
            later = as_arriving(queue, 0.0, stop, rng)
        else:
            later = _arriving_from(0.0, as_sent(queue, -queue.transit, stop, app_seed, rng))
    else:
        sent = as_sent(queue, -run.warm_up - queue.transit, stop, app_seed, rng)
        on_their_way: list[Batch] = []
        early = _before_zero(_arriving_from(-run.warm_up, sent), on_their_way)
        later = chain(on_their_way, sent)
    for requests in lindley.in_order_of_arrival(early):
        server.serve(requests.arrived, requests.work)
    return ENGINES[engine](queue, _in_pieces(server.work_left(0.0), queue), later)


def _arriving_from(time: float, batches: Iterator[Batch]) -> Iterator[Batch]:
    for requests, until, _ in batches:
        yield Batch(requests[requests.arrived >= time], until)


def _before_zero(batches: Iterator[Batch], rest: list[Batch]) -> Iterator[Batch]:
    """The requests that arrive before time 0. The others that it comes across go to `rest`."""
    for requests, until, _ in batches:
        is_early = requests.arrived < 0
        yield Batch(requests[is_early], until)
        if not is_early.all():
            rest.append(Batch(requests[~is_early], until))
        if until >= 0:
            return


def _in_pieces(work: float, queue: Queue) -> FloatArray:
    """Waiting work as equal requests: as many as there are if that matters, else a few."""
    count = min(math.ceil(work), queue.limit or _MOST_PIECES)
    return np.full(count, work / max(count, 1))
