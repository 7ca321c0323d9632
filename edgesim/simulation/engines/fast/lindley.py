"""Lindley's recursion: a request starts when it has arrived and the one before it is done.

So a first-come-first-served `Server` needs no events, since each outcome is known on arrival. It
only needs its requests `in_order_of_arrival`.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel
from edgesim.simulation.engines.interface import QueueRun, Usage, time_within
from edgesim.simulation.engines.requests.by_queue import Batch, Requests


def in_order_of_arrival(batches: Iterable[Batch]) -> Iterator[Requests]:
    """Yield the requests sorted. Those still on a link wait for the batch that may pass them."""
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


class _State(NamedTuple):
    """A server's speed, in epochs during which it is constant, and what it holds."""

    ends: FloatArray
    rates: FloatArray
    next_failure: FloatArray
    throttles: FloatArray
    """Empty if it is never resized."""
    leaving: FloatArray
    """With a queue limit: a ring of when the last requests admitted will have left."""
    free_at: FloatArray
    admitted: IntArray
    """These two have one element."""


class Server:
    """A replica with one first-come-first-served core, fed with requests in order of arrival."""

    def __init__(self, run: QueueRun) -> None:
        speed = run.queue.speed
        leaving = np.full(run.queue.limit or 0, -np.inf)
        self._duration = float(run.duration)
        self.usage = Usage()
        self._state = _State(
            ends=np.append(speed.times[1:], np.inf),
            rates=speed.rates,
            next_failure=speed.next_failures(),
            throttles=speed.sizing.throttle if speed.sizing else np.empty(0),
            leaving=leaving,
            free_at=np.full(1, -np.inf),
            admitted=np.zeros(1, np.int64),
        )

    def serve(self, arrived: FloatArray, work: FloatArray) -> FloatArray:
        """Serve the next requests. Return when each one's service ends, or NaN if it is lost."""
        finished = np.empty(len(arrived))
        busy, done, completed = _recursion(self._state, arrived, work, self._duration, finished)
        self.usage = Usage(
            busy=self.usage.busy + busy,
            work=self.usage.work + done,
            completed=self.usage.completed + completed,
        )
        return finished

    def backlog(self) -> FloatArray:
        """When the requests that it holds at time 0 will leave. Without a limit, just the last."""
        leaving = self._state.leaving if len(self._state.leaving) else self._state.free_at
        return np.sort(leaving[leaving > 0])


@inlined
def _throttled_end(state: _State, epoch: Any, now: float, needed: float, failure: float) -> Any:
    """When a service ends that takes `needed` ms at full size; after any failure on the way."""
    while state.ends[epoch] < failure:
        given = (state.ends[epoch] - now) * state.throttles[epoch]
        if given > needed:
            break
        now = state.ends[epoch]
        needed = needed - given
        epoch = epoch + np.uint64(1)
    return now + needed / state.throttles[epoch]


@inlined
def _throttled_service(
    state: _State, epoch: Any, start: float, stop: float, duration: float
) -> Any:
    """The measured ms in which it serves between two times, and their worth at full size."""
    serving = 0.0
    at_full_size = 0.0
    while True:
        if state.throttles[epoch] > 0:
            within = time_within(start, min(stop, state.ends[epoch]), duration)
            serving += within
            at_full_size += within * state.throttles[epoch]
        if stop <= state.ends[epoch]:
            return serving, at_full_size
        start = max(start, state.ends[epoch])
        epoch += np.uint64(1)


@kernel
def _recursion(
    state: _State, arrived: FloatArray, work: FloatArray, duration: float, finished: FloatArray
) -> tuple[float, float, int]:
    """Fill in `finished`. Returns the fields of the `Usage` that these requests add."""
    ends = state.ends
    rates = state.rates
    leaving = state.leaving
    limit = len(state.leaving)
    free_at = state.free_at[0]
    admitted = state.admitted[0]
    epoch = np.uint64(0)  # in which the request arrives
    service_epoch = np.uint64(0)  # in which its service begins
    busy = 0.0
    work_done = 0.0
    completed = 0
    for k in range(len(arrived)):
        while ends[epoch] <= arrived[k]:
            epoch += np.uint64(1)
        if rates[epoch] == 0 or (limit > 0 and leaving[admitted % limit] > arrived[k]):
            finished[k] = np.nan
            continue
        start = max(arrived[k], free_at)
        failure = state.next_failure[epoch]
        while ends[service_epoch] <= start and ends[service_epoch] < failure:
            service_epoch += np.uint64(1)
        needed = work[k] / rates[service_epoch]
        done = start + needed
        if len(state.throttles):
            done = _throttled_end(state, service_epoch, start, needed, failure)
        finished[k] = done if done < failure else np.nan
        free_at = min(done, failure)
        if limit > 0:
            leaving[admitted % limit] = free_at
            admitted += 1
        within = time_within(start, free_at, duration)
        at_full_size = within
        if len(state.throttles):
            within, at_full_size = _throttled_service(
                state, service_epoch, start, free_at, duration
            )
        busy += within
        work_done += at_full_size * rates[service_epoch]
        completed += 1 if (done >= 0) & (done < min(duration, failure)) else 0
    state.free_at[0] = free_at
    state.admitted[0] = admitted
    return busy, work_done, completed
