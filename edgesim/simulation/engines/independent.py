"""Simulating queues that share nothing: one at a time, each after a warm-up of its own.

That is exact as long as routing depends on the failure timeline alone, never on a queue's length.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines import lindley
from edgesim.simulation.engines.interface import Departures, Output, QueueRun, Replication
from edgesim.simulation.workload.queues import Batch, Queue
from edgesim.simulation.workload.requests import as_arriving, as_sent

Serve = Callable[[Queue, FloatArray, Iterable[Batch]], Iterator[Departures]]
"""Takes a queue, the work of the requests that it holds at time 0, and those that come after."""

_MOST_PIECES = 20
"""Without a queue limit only a backlog's total work matters, so it need not be many requests."""


def simulate_apart(
    replication: Replication, rng: np.random.Generator, serve: Serve, crosses_links: bool
) -> Output:
    """`crosses_links` says that `serve` needs requests as they are sent, not as they arrive."""
    for index, run in enumerate(replication.runs):
        if run.duration > 0:
            app_seed = replication.traffic_seed + run.queue.app
            backlog, batches = _warmed_up(run, crosses_links, app_seed, rng)
            for departures in serve(run.queue, backlog, batches):
                yield index, departures


def _warmed_up(
    run: QueueRun, crosses_links: bool, app_seed: int, rng: np.random.Generator
) -> tuple[FloatArray, Iterator[Batch]]:
    """The backlog at time 0, and the requests after it. SimPy could not afford the warm-up."""
    queue = run.queue
    # Requests sent after the measured span can still overtake measured ones.
    stop = run.duration + queue.transit
    server = lindley.Server(queue)
    first = _in_pieces(run.initial_work(rng), queue)
    server.serve(np.full(len(first), -run.warm_up), first)
    later: Iterator[Batch]
    if queue.is_plain:
        early = as_arriving(queue, -run.warm_up, 0.0, rng)
        if not crosses_links:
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
    return _in_pieces(server.work_left(0.0), queue), later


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
