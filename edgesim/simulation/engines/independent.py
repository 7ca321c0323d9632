"""Simulating queues that share nothing: one at a time, each after a warm-up of its own.

That is exact as long as routing depends on the failure timeline alone, never on a queue's length.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines import lindley
from edgesim.simulation.engines.interface import Departures, Output, QueueRun, Replication, Usage
from edgesim.simulation.workload.arrivals import SharedDraws
from edgesim.simulation.workload.poisson import as_arriving
from edgesim.simulation.workload.queues import Batch
from edgesim.simulation.workload.requests import BATCH, as_sent

Serve = Callable[[QueueRun, FloatArray, Iterable[Batch]], Iterator[Departures | Usage]]
"""Takes a run, when the requests that it holds at time 0 will leave, and those that come after."""

_LUMPS = 100
"""For initial work that is served after the run. It is timed in this many pieces, since its speed
may change on the way."""


def simulate_apart(
    replication: Replication, rng: np.random.Generator, serve: Serve, crosses_links: bool
) -> Output:
    """`crosses_links` says that `serve` needs requests as they are sent, not as they arrive."""
    origins: dict[int, float] = {}
    for run in replication.runs:
        origins[run.queue.app] = min(origins.get(run.queue.app, 0.0), _first_sending(run))
    for index, run in enumerate(replication.runs):
        if run.duration > 0:
            app = run.queue.app
            shared = SharedDraws(
                replication.traffic_seed + app, origins[app], replication.trace_phase
            )
            early, later = _requests(run, crosses_links, shared, rng)
            server = _warmed_up(run, early)
            yield index, server.usage
            for output in serve(run, server.backlog(), later):
                yield index, output


def _first_sending(run: QueueRun) -> float:
    return -run.warm_up - run.queue.transit


def _requests(
    run: QueueRun, crosses_links: bool, shared: SharedDraws, rng: np.random.Generator
) -> tuple[Iterator[Batch], Iterator[Batch]]:
    """Those that arrive during the warm-up, and those after it. Read them in that order."""
    queue = run.queue
    # Requests sent after the measured span can still overtake measured ones.
    stop = run.duration + queue.transit
    if not queue.profile.arrives_as_poisson:
        sent = as_sent(queue, _first_sending(run), stop, shared, rng)
        on_their_way: list[Batch] = []
        early = _before_zero(_arriving_from(-run.warm_up, sent), on_their_way)
        return early, chain(on_their_way, sent)
    early = as_arriving(queue, -run.warm_up, 0.0, rng)
    if crosses_links:
        return early, _arriving_from(0.0, as_sent(queue, -queue.transit, stop, shared, rng))
    return early, as_arriving(queue, 0.0, stop, rng)


def _warmed_up(run: QueueRun, batches: Iterator[Batch]) -> lindley.Server:
    """Always by Lindley's recursion, since SimPy would take too long."""
    server = lindley.Server(run, backlog=np.empty(0))
    for work in _initial_requests(run):
        server.serve(np.full(len(work), -run.warm_up), work)
    for requests in lindley.in_order_of_arrival(batches):
        server.serve(requests.arrived, requests.work)
    return server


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


def _initial_requests(run: QueueRun) -> Iterator[FloatArray]:
    """The initial work as requests of mean size, for as long as their number matters."""
    if not run.initial_work:
        return
    servable = run.queue.speed.rates.max() * (run.warm_up + run.duration)
    counted = min(run.initial_work, run.queue.limit or servable)
    whole, rest = divmod(counted, 1)
    for first in range(0, int(whole), BATCH):
        yield np.ones(min(int(whole) - first, BATCH))
    if rest:
        yield np.full(1, rest)
    if run.initial_work > counted:
        yield np.full(_LUMPS, (run.initial_work - counted) / _LUMPS)
