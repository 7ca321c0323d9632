"""The SimPy engine: every request is sent, crosses each link and waits its turn as an event.

Requests move by callbacks on timeouts, which costs far less than a process for each.
"""

import math
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import simpy

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines.interface import Departures, QueueRun, Usage, time_within
from edgesim.simulation.workload.queues import Batch, Queue, Requests

_Process = Generator[simpy.Event, None, None]


def serve(
    run: QueueRun, backlog: FloatArray, batches: Iterable[Batch]
) -> Iterator[Departures | Usage]:
    """Serve every request of `batches`, behind those that leave at the times in `backlog`."""
    filled = (batch.requests for batch in batches if len(batch.requests))
    if (first := next(filled, None)) is None:
        return
    env = simpy.Environment(initial_time=min(float(first.sent.min()), 0.0))
    replica = _Replica(env, run, backlog)
    for requests in chain([first], filled):
        env.run(until=env.process(_stations(env, _by_sending_time(run.queue, requests), replica)))
        yield replica.collect()
    env.run()
    yield replica.collect()
    yield Usage(busy=replica.busy, work=replica.work_done, completed=replica.completed)


class _Request:
    __slots__ = ("arrived", "links", "network", "sent", "stream", "work")

    def __init__(
        self, sent: float, stream: int, work: float, network: float, links: Iterator[float]
    ) -> None:
        self.sent, self.stream, self.work, self.network = sent, stream, work, network
        self.links = links
        self.arrived = math.nan


def _by_sending_time(queue: Queue, requests: Requests) -> Iterator[_Request]:
    batch = requests[np.argsort(requests.sent, kind="stable")]
    streams = batch.stream.tolist()
    if batch.hops is None:
        routes = queue.streams.hops.tolist()
        hops = [routes[stream] for stream in streams]
    else:
        hops = batch.hops.tolist()
    links = (filter(None, route) for route in hops)
    return map(
        _Request, batch.sent.tolist(), streams, batch.work.tolist(), batch.network.tolist(), links
    )


def _stations(env: simpy.Environment, requests: Iterable[_Request], to: "_Replica") -> _Process:
    """Send each request at its time."""

    def forward(request: _Request) -> None:
        if (delay := next(request.links, None)) is None:
            to.receive(request)
        else:
            simpy.Timeout(env, delay, request).callbacks.append(crossed)

    def crossed(link: Any) -> None:
        forward(link.value)

    for request in requests:
        gap = request.sent - env.now
        yield simpy.Timeout(env, gap if gap > 0 else 0.0)
        forward(request)


class _Replica:
    """A FIFO server that can fail, and change its speed between requests."""

    def __init__(self, env: simpy.Environment, run: QueueRun, backlog: FloatArray) -> None:
        self._env, self._duration, speed = env, run.duration, run.queue.speed
        self._limit = run.queue.limit or math.inf
        self._rate = float(speed.at(env.now))
        self._line: deque[_Request] = deque()
        self._ahead = len(backlog)
        """How many requests of the warm-up are still before the line."""
        self._service: simpy.Event | None = None
        self._began = self._service_rate = 0.0
        self._left: list[float] = []
        self.busy = self.work_done = self.completed = 0.0
        env.process(self._follow(speed.times.tolist(), speed.rates.tolist()))
        env.process(self._work_off(backlog.tolist()))

    def receive(self, request: _Request) -> None:
        request.arrived = self._env.now
        if self._rate == 0 or self._ahead + len(self._line) >= self._limit:
            self._leave(request, math.nan)
            return
        self._line.append(request)
        if self._service is None and not self._ahead:
            self._serve_next()

    def collect(self) -> Departures:
        """The requests that have left since the last call."""
        table = np.array(self._left, np.float64).reshape(-1, len(Departures._fields))
        self._left.clear()
        sent, stream, arrived, network, finished = table.T.copy()
        return Departures(sent, stream.astype(np.int64), arrived, network, finished)

    def _work_off(self, backlog: list[float]) -> _Process:
        for leaves in backlog:
            yield self._env.timeout(max(leaves - self._env.now, 0.0))
            self._ahead -= 1
        if backlog and self._line:
            self._serve_next()

    def _serve_next(self) -> None:
        self._began, self._service_rate = self._env.now, self._rate
        self._service = simpy.Timeout(self._env, self._line[0].work / self._rate)
        self._service.callbacks.append(self._finish)

    def _finish(self, service: simpy.Event) -> None:
        if service is self._service:  # or else a failure cut it short
            now = self._env.now
            self._end_service(now)
            self.completed += now < self._duration
            self._leave(self._line.popleft(), now)
            if self._line:
                self._serve_next()

    def _end_service(self, now: float) -> None:
        within = time_within(self._began, now, self._duration)
        self.busy += within
        self.work_done += within * self._service_rate
        self._service = None

    def _leave(self, request: _Request, finished: float) -> None:
        self._left += (request.sent, request.stream, request.arrived, request.network, finished)

    def _follow(self, times: list[float], rates: list[float]) -> _Process:
        """Fail, recover and change speed as the timeline says."""
        began = self._env.now
        for time, rate in zip(times, rates, strict=True):
            if time > began:
                yield self._env.timeout(max(time - self._env.now, 0.0))
                self._rate = rate
                if rate == 0:
                    if self._service is not None:
                        self._end_service(self._env.now)
                    while self._line:
                        self._leave(self._line.popleft(), math.nan)
