"""The requests for a queue, drawn a batch at a time so that memory stays flat."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.network.queues import Batch, Queue, Requests
from edgesim.simulation.traffic.arrivals import ArrivalStreams, SharedDraws, offered_load
from edgesim.simulation.traffic.work import draw_work, unit_gamma

BATCH = 65_536
"""Requests per batch: enough that threads seldom queue for the GIL, and still within the cache."""


def as_sent(
    queue: Queue, start: float, stop: float, shared: SharedDraws, rng: np.random.Generator
) -> Iterator[Batch]:
    """The requests sent between two times."""
    send = queue.profile.arrivals.sender(queue.streams, shared, rng)
    for first, last in spans(queue.streams, queue.profile.arrivals.memory, start, stop):
        yield Batch(_requests(queue, *send(first, last), rng), last)


def spans(
    streams: ArrivalStreams, memory: float, start: float, stop: float
) -> Iterator[tuple[float, float]]:
    """Consecutive spans of time, each with at most about a batch of requests, or of bursts."""
    times, load = offered_load(streams.start, streams.stop, streams.rate, start, stop)
    expected = np.concatenate([[0.0], np.cumsum(load * np.diff(times))])
    cycles = (stop - start) / (memory or np.inf)
    count = int(max(expected[-1], cycles) / BATCH) + 1
    for k in range(1, count + 1):
        end = stop if k == count else float(np.interp(expected[-1] * k / count, expected, times))
        yield start, end
        start = end


def _requests(
    queue: Queue, sent: FloatArray, stream: IntArray, rng: np.random.Generator
) -> Requests:
    profile = queue.profile
    work = draw_work(profile.service, len(sent), rng)
    if not profile.jitter:
        arrived = sent + queue.route_delay[stream]
        return Requests(sent, stream, work, arrived, queue.network_delay[stream])

    def crossing() -> FloatArray:
        hops: FloatArray = queue.streams.hops[stream]
        return hops * unit_gamma(profile.jitter**2, hops.size, rng).reshape(hops.shape)

    way = crossing().sum(axis=1)
    network = way + crossing().sum(axis=1) if profile.round_trip else way
    return Requests(sent, stream, work, sent + way, network)
