"""The requests of many queues together, in the order in which they are sent."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.engines.requests.by_queue import spans
from edgesim.simulation.engines.requests.poisson import in_order_of_sending
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import ArrivalStreams, Poisson, SharedDraws
from edgesim.simulation.traffic.work import draw_work, unit_gamma


class Sendings(NamedTuple):
    """A batch of requests, with every random draw that decides their fate."""

    sent: FloatArray
    stream: IntArray
    """Numbered through all the queues of the replication."""
    work: FloatArray
    jitter: FloatArray
    """By request and stop: a factor on the propagation delay. No columns if no app has jitter."""
    draws: FloatArray
    """Two uniform draws each, for the routing. No columns if all follow the plan."""
    until: float
    """No later batch has a request before this time."""


def jitter_columns(queues: Sequence[Queue]) -> int:
    """The most stops that a request has, if any app has jitter."""
    stops = max(sum(leg.directions.shape[1] for leg in queue.legs) + 1 for queue in queues)
    return stops * any(queue.profile.jitter for queue in queues)


class Traffic:
    """Draws for some of a replication's queues. `firsts` has each one's first stream number."""

    def __init__(
        self,
        queues: Sequence[Queue],
        firsts: IntArray,
        opens: FloatArray,
        shared: Callable[[int], SharedDraws],
        rng: np.random.Generator,
    ) -> None:
        def column(name: str) -> np.ndarray:
            return np.concatenate([getattr(queue.streams, name) for queue in queues])

        counts = [len(queue.streams.rate) for queue in queues]
        owner = np.repeat(np.arange(len(queues)), counts)
        number = np.concatenate([f + np.arange(n) for f, n in zip(firsts, counts, strict=True)])
        app = np.array([queue.app for queue in queues])[owner]
        sending = np.flatnonzero(column("rate") > 0)
        rows = sending[np.argsort(app[sending], kind="stable")]
        self._owner = owner[rows]
        self._number = number[rows]
        self._app = app[rows]
        self._stop = column("stop")[rows]
        no_route = np.empty((len(rows), 0))
        self._streams = ArrivalStreams(
            **{name: column(name)[rows] for name in ("flow", "source", "share", "rate", "reach")},
            start=np.maximum(column("start")[rows], opens[self._owner]),
            stop=self._stop.copy(),
            hops=no_route,
            directions=no_route.astype(np.int64),
        )
        self._rng = rng
        self._profiles = {queue.app: queue.profile for queue in queues}
        self._is_poisson = np.ones(len(rows), np.bool_)
        self._senders = []
        for each, profile in self._profiles.items():
            if not isinstance(profile.arrivals, Poisson):
                own = slice(*np.searchsorted(self._app, [each, each + 1]))
                views = ArrivalStreams._make(values[own] for values in self._streams)
                self._senders.append((own.start, profile.arrivals.sender(views, shared(each), rng)))
                self._is_poisson[own] = False
        self._stops = jitter_columns(queues)

    def between(self, start: float, stop: float, closes: FloatArray) -> Iterator[Sendings]:
        """Spans come in order. `closes` says by queue when its requests stop."""
        streams = self._streams
        # In place, since the senders hold views of it.
        streams.stop[:] = np.maximum(np.minimum(self._stop, closes[self._owner]), streams.start)
        memories = (profile.arrivals.memory for profile in self._profiles.values())
        for first, last in spans(streams, min(filter(None, memories), default=0.0), start, stop):
            sent, row = self._sent(first, last)
            is_routed = any(profile.is_routed_live for profile in self._profiles.values())
            yield Sendings(
                sent=sent,
                stream=self._number[row],
                work=self._work(row),
                jitter=self._jitter(row),
                draws=self._rng.random((len(row), 2 * is_routed)),
                until=last,
            )

    def _sent(self, start: float, stop: float) -> tuple[FloatArray, IntArray]:
        streams = self._streams
        times = [np.empty(0)]
        rows = [np.empty(0, np.int64)]
        live = np.flatnonzero(self._is_poisson & (streams.start < stop) & (streams.stop > start))
        if len(live):
            opens = streams.start[live].clip(start)
            closes = streams.stop[live].clip(max=stop)
            sent, stream = in_order_of_sending(streams.rate[live], opens, closes, self._rng)
            times = [sent]
            rows = [live[stream]]
        if not self._senders:
            return times[0], rows[0]
        for first, send in self._senders:
            sent, stream = send(start, stop)
            times.append(sent)
            rows.append(first + stream)
        sent = np.concatenate(times)
        order = np.argsort(sent, kind="stable")
        return sent[order], np.concatenate(rows)[order]

    def _work(self, row: IntArray) -> FloatArray:
        laws = {profile.service: None for profile in self._profiles.values()}
        if len(laws) == 1:
            return draw_work(next(iter(laws)), len(row), self._rng)
        work = np.empty(len(row))
        for law in laws:
            apps = [app for app, profile in self._profiles.items() if profile.service == law]
            own = np.isin(self._app, apps)[row]
            work[own] = draw_work(law, int(own.sum()), self._rng)
        return work

    def _jitter(self, row: IntArray) -> FloatArray:
        jittery = {app: each.jitter for app, each in self._profiles.items() if each.jitter}
        factors = np.ones((len(row), self._stops))
        for app, jitter in jittery.items():
            own = (self._app == app)[row]
            drawn = unit_gamma(jitter**2, int(own.sum()) * self._stops, self._rng)
            factors[own] = drawn.reshape(-1, self._stops)
        return factors
