"""Lindley's recursion. A FIFO server needs no event list: each outcome is known on arrival."""

from collections.abc import Iterable, Iterator

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import kernel
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.workload.queues import Batch, Queue, Requests


def serve(queue: Queue, backlog: FloatArray, batches: Iterable[Batch]) -> Iterator[Departures]:
    """Serve `backlog`, then every request of `batches`."""
    server = Server(queue)
    server.serve(np.zeros(len(backlog)), backlog)
    for batch in in_order_of_arrival(batches):
        finished = server.serve(batch.arrived, batch.work)
        yield Departures(batch.sent, batch.stream, batch.arrived, batch.network, finished)


def in_order_of_arrival(batches: Iterable[Batch]) -> Iterator[Requests]:
    """The same requests, sorted. Those still on a link wait for the batch that may pass them."""
    travelling: Requests | None = None
    for requests, until, in_order in batches:
        if in_order:
            yield requests
            continue
        known = travelling + requests if travelling else requests
        order = np.argsort(known.arrived)
        count = np.searchsorted(known.arrived, until, sorter=order)
        travelling = known[order[count:]]
        yield known[order[:count]]
    if travelling:
        yield travelling


class Server:
    """One replica, fed with requests in their order of arrival."""

    def __init__(self, queue: Queue) -> None:
        times, self._rates = self._speed = queue.speed
        self._ends = np.append(times[1:], np.inf)
        failures = np.where(self._rates == 0, times, np.inf)
        self._next_failure = np.minimum.accumulate(failures[::-1])[::-1].copy()
        self._departures = np.full(queue.limit or 0, -np.inf)
        self._free_at, self._admitted = -np.inf, 0

    def serve(self, arrived: FloatArray, work: FloatArray) -> FloatArray:
        """When each request's service ends; NaN for those that are lost."""
        finished = np.empty(len(arrived))
        self._free_at, self._admitted = _recursion(
            arrived,
            work,
            self._ends,
            self._rates,
            self._next_failure,
            self._departures,
            self._free_at,
            self._admitted,
            finished,
        )
        return finished

    def work_left(self, now: float) -> float:
        """The work that it still has to do, in mean requests."""
        return max(self._free_at - now, 0.0) * float(self._speed.at(now))


@kernel
def _recursion(
    arrived: FloatArray,
    work: FloatArray,
    ends: FloatArray,
    rates: FloatArray,
    next_failure: FloatArray,
    departures: FloatArray,
    free_at: float,
    admitted: int,
    finished: FloatArray,
) -> tuple[float, int]:
    """Lindley's recursion, through epochs of constant speed that last until `ends`.

    With a queue limit, `departures` is a ring of when the last requests admitted will have left.
    """
    limit = len(departures)
    epoch = service_epoch = 0
    for k in range(len(arrived)):
        while ends[epoch] <= arrived[k]:
            epoch += 1
        if rates[epoch] == 0 or (limit > 0 and departures[admitted % limit] > arrived[k]):
            finished[k] = np.nan
            continue
        start, failure = max(arrived[k], free_at), next_failure[epoch]
        while ends[service_epoch] <= start and ends[service_epoch] < failure:
            service_epoch += 1
        done = start + work[k] / rates[service_epoch]
        finished[k] = done if done < failure else np.nan
        free_at = min(done, failure)
        if limit > 0:
            departures[admitted % limit] = free_at
            admitted += 1
    return free_at, admitted
