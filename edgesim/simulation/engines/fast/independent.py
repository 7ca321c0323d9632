"""Queues that share nothing, one at a time by Lindley's recursion, each after its own warm-up."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines.fast import lindley
from edgesim.simulation.engines.interface import Departures, Ledger, QueueRun, Replication
from edgesim.simulation.engines.requests.by_queue import BATCH, Batch, Requests, draw_as_sent
from edgesim.simulation.engines.requests.poisson import draw_as_arriving
from edgesim.simulation.engines.snapshot import LUMPS, Present, Snapshot

_NO_WAITING = np.empty(0)


def simulate_apart(
    replication: Replication, index: int, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """Yield the requests of one run in batches, and enter its usage in the `ledger`."""
    run = replication.runs[index]
    first = replication.first_stream[index]
    server = _server_with_initial_work(run)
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
    """Simulate one run up to time 0. Return what it then holds, and what is on its way to it."""
    run = replication.runs[index]
    travelling = []
    server = _server_with_initial_work(run)
    queue = run.queue
    for batch in _arrivals(replication, run, queue.transit, rng):
        early = int(np.searchsorted(batch.arrived, 0.0))
        server.serve(batch.arrived[:early], batch.work[:early])
        later = batch[early:]
        on_links = later[later.sent < 0]
        travelling.append(
            Present(
                stream=on_links.stream + replication.first_stream[index],
                position=queue.hop_count[on_links.stream],
                time=on_links.arrived,
                work=on_links.work,
                weight=np.ones(len(on_links), np.int64),
            )
        )
    ledger.servers[index] += server.usage
    return Snapshot(Present.joined(travelling), link_free_at={}, leaving={index: server.backlog()})


def _arrivals(
    replication: Replication, run: QueueRun, stop: float, rng: np.random.Generator
) -> Iterator[Requests]:
    """Yield a run's requests in order of arrival, from its warm-up until at least `stop`."""
    queue = run.queue
    if queue.profile.arrives_as_poisson:
        return lindley.in_order_of_arrival(draw_as_arriving(queue, -run.warm_up, stop, rng))
    sent = draw_as_sent(queue, run.first_sending, stop, replication.shared_draws(queue.app), rng)
    return lindley.in_order_of_arrival(
        Batch(requests[requests.arrived >= -run.warm_up], until) for requests, until, _ in sent
    )


def _server_with_initial_work(run: QueueRun) -> lindley.Server:
    server = lindley.Server(run)
    for work in _initial_requests(run):
        server.serve(np.full(len(work), -run.warm_up), work)
    return server


def _initial_requests(run: QueueRun) -> Iterator[FloatArray]:
    """Yield the initial work as requests of mean size while their number matters, then as lumps."""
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
