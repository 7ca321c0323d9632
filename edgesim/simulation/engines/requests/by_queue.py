"""The `Requests` for one queue, drawn a `Batch` at a time so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.work import draw_unit_gamma
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import ArrivalStreams, SharedDraws, offered_load

BATCH = 32_768
"""Requests per batch: enough that threads seldom queue for the GIL, and still within the cache."""


@dataclass(frozen=True, slots=True)
class Requests:
    """Requests for one queue whose times on links are known, a column for each property."""

    sent: FloatArray
    stream: IntArray
    work: FloatArray
    """As a multiple of the app's mean."""
    arrived: FloatArray
    """When it reaches the replica."""
    network: FloatArray
    """Its whole time on links, the way back included if that counts."""

    def __len__(self) -> int:
        return len(self.sent)

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> "Requests":
        return Requests(**{name: column[rows] for name, column in self._columns().items()})

    def __add__(self, other: "Requests") -> "Requests":
        together = {}
        for name, column in self._columns().items():
            together[name] = np.concatenate([column, getattr(other, name)])
        return Requests(**together)

    def _columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Batch(NamedTuple):
    """Requests, and a promise about those in later batches: none arrives before `until`.

    Unless `in_order`, a batch is unsorted and later ones are not even sent before `until`.
    """

    requests: Requests
    until: float
    in_order: bool = False


def draw_as_sent(
    queue: Queue, start: float, stop: float, shared: SharedDraws, rng: np.random.Generator
) -> Iterator[Batch]:
    """Yield the requests that are sent to a queue between two times."""
    send = queue.profile.arrivals.sender(queue.streams, shared, rng)
    for first, last in spans(queue.streams, queue.profile.arrivals.memory, start, stop):
        sent, stream = send(first, last)
        yield Batch(_draw_work_and_delays(queue, sent, stream, rng), last)


def spans(
    streams: ArrivalStreams, memory: float, start: float, stop: float
) -> Iterator[tuple[float, float]]:
    """Yield consecutive spans of time, each with about a batch of requests or bursts at most."""
    times, load = offered_load(streams.start, streams.stop, streams.rate, start, stop)
    expected = np.concatenate([[0.0], np.cumsum(load * np.diff(times))])
    cycles = (stop - start) / (memory or np.inf)
    count = int(max(expected[-1], cycles) / BATCH) + 1
    for k in range(1, count + 1):
        end = stop if k == count else float(np.interp(expected[-1] * k / count, expected, times))
        yield start, end
        start = end


def _draw_work_and_delays(
    queue: Queue, sent: FloatArray, stream: IntArray, rng: np.random.Generator
) -> Requests:
    profile = queue.profile
    work = profile.service.draw(len(sent), rng)
    if not profile.jitter:
        arrived = sent + queue.route_delay[stream]
        return Requests(sent, stream, work, arrived, queue.network_delay[stream])

    def draw_one_way() -> FloatArray:
        hops = queue.streams.hops[stream]
        factors = draw_unit_gamma(profile.jitter**2, hops.size, rng).reshape(hops.shape)
        delay: FloatArray = (hops * factors).sum(axis=1)
        return delay

    way_there = draw_one_way()
    network = way_there + draw_one_way() if profile.round_trip else way_there
    return Requests(sent, stream, work, sent + way_there, network)
