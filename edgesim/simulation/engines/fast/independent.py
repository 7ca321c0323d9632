"""Queues that share nothing, one at a time by Lindley's recursion, each after its own warm-up."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines.fast import lindley
from edgesim.simulation.engines.interface import Departures, Ledger, QueueRun, Replication
from edgesim.simulation.engines.requests.by_queue import BATCH, as_sent
from edgesim.simulation.engines.requests.poisson import as_arriving
from edgesim.simulation.engines.snapshot import LUMPS, Present, Snapshot
from edgesim.simulation.network.queues import Batch, Requests

_NO_WAITING = np.empty(0)


def simulate_apart(
    replication: Replication, index: int, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """One of the runs."""
    run = replication.runs[index]
    first = replication.first_stream[index]
    server = _with_initial_work(run)
    for batch in _arrivals(replication, run, run.last_sending, rng):
        finished = server.serve(batch.arrived, batch.work)
        if len(batch) and batch.arrived[-1] >= 0:
            stream = batch.stream + first
            yield Departures(
                batch.sent, stream, batch.arrived, batch.network, finished, _NO_WAITING
            )
    ledger.servers[index] += server.usage


def warm_up_apart(
    replication: Replication, index: int, ledger: Ledger, rng: np.random.Generator
) -> Snapshot:
    """What one run holds at time 0, and what is then on its way to it."""
    run = replication.runs[index]
    travelling = []
    server = _with_initial_work(run)
    queue = run.queue
    for batch in _arrivals(replication, run, queue.transit, rng):
        early = int(np.searchsorted(batch.arrived, 0.0))
        server.serve(batch.arrived[:early], batch.work[:early])
        late = batch[early:][batch.sent[early:] < 0]
        travelling.append(
            Present(
                stream=late.stream + replication.first_stream[index],
                position=queue.hop_count[late.stream],
                time=late.arrived,
                work=late.work,
                weight=np.ones(len(late), np.int64),
            )
        )
    ledger.servers[index] += server.usage
    return Snapshot(Present.joined(travelling), {}, {index: server.backlog()})


def _arrivals(
    replication: Replication, run: QueueRun, stop: float, rng: np.random.Generator
) -> Iterator[Requests]:
    """In order, from the start of the warm-up. They hold all that arrive before `stop`."""
    queue = run.queue
    if queue.profile.arrives_as_poisson:
        return lindley.in_order_of_arrival(as_arriving(queue, -run.warm_up, stop, rng))
    sent = as_sent(queue, run.first_sending, stop, replication.shared_draws(queue.app), rng)
    return lindley.in_order_of_arrival(
        Batch(requests[requests.arrived >= -run.warm_up], until) for requests, until, _ in sent
    )


def _with_initial_work(run: QueueRun) -> lindley.Server:
    server = lindley.Server(run)
    for work in _initial_requests(run):
        server.serve(np.full(len(work), -run.warm_up), work)
    return server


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
        yield np.full(LUMPS, (run.initial_work - counted) / LUMPS)
