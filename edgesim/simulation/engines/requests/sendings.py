"""The requests of many queues together, in the order in which they are sent.

`Traffic` draws them, and `Sendings` is one batch.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.work import draw_unit_gamma
from edgesim.simulation.engines.requests.by_queue import spans
from edgesim.simulation.engines.requests.poisson import draw_in_order_of_sending
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import ArrivalStreams, Poisson, Sender, SharedDraws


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
    """Return the most stops that a request has, or 0 if no app has jitter."""
    if not any(queue.profile.jitter for queue in queues):
        return 0
    most_hops = 0
    for queue in queues:
        there, back = queue.legs
        most_hops = max(most_hops, there.directions.shape[1] + back.directions.shape[1])
    return most_hops + 1


class Traffic:
    """The source of the requests of some of a replication's queues.

    By queue, `firsts` has the number of its first stream, and `opens` the time at which its
    requests begin. The streams that send anything are kept as the rows of one table, app by app.
    """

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
        number = np.concatenate(
            [first + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
        )
        app = np.array([queue.app for queue in queues])[owner]
        sending = np.flatnonzero(column("rate") > 0)
        rows = sending[np.argsort(app[sending], kind="stable")]

        self._owner = owner[rows]
        """By row: the place of its queue."""
        self._number = number[rows]
        """By row: the stream's number in the replication."""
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
        self._stops = jitter_columns(queues)
        self._is_poisson = np.ones(len(rows), np.bool_)
        """By row. All Poisson streams are drawn together."""
        self._senders: list[tuple[int, Sender]] = []
        """For each other app: its first row, and what draws its requests."""
        self._add_senders(shared)

    def _add_senders(self, shared: Callable[[int], SharedDraws]) -> None:
        for app, profile in self._profiles.items():
            if not isinstance(profile.arrivals, Poisson):
                first, end = np.searchsorted(self._app, [app, app + 1])
                views = ArrivalStreams._make(column[first:end] for column in self._streams)
                sender = profile.arrivals.sender(views, shared(app), self._rng)
                self._senders.append((first, sender))
                self._is_poisson[first:end] = False

    def between(self, start: float, stop: float, closes: FloatArray) -> Iterator[Sendings]:
        """Yield the requests that are sent between two times. Calls must come in order of time.

        `closes` says by queue when its requests stop.
        """
        streams = self._streams
        # In place, since the senders hold views of it.
        streams.stop[:] = np.maximum(np.minimum(self._stop, closes[self._owner]), streams.start)
        profiles = self._profiles.values()
        memories = [profile.arrivals.memory for profile in profiles if profile.arrivals.memory]
        routing_draws = 2 if any(profile.is_routed_live for profile in profiles) else 0
        for first, last in spans(streams, min(memories, default=0.0), start, stop):
            sent, row = self._draw_times(first, last)
            yield Sendings(
                sent=sent,
                stream=self._number[row],
                work=self._draw_work(row),
                jitter=self._draw_jitter(row),
                draws=self._rng.random((len(row), routing_draws)),
                until=last,
            )

    def _draw_times(self, start: float, stop: float) -> tuple[FloatArray, IntArray]:
        """Return the sending times within a span, in order, and the row of each one's stream."""
        streams = self._streams
        times = [np.empty(0)]
        rows = [np.empty(0, np.int64)]
        live = np.flatnonzero(self._is_poisson & (streams.start < stop) & (streams.stop > start))
        if len(live):
            opens = streams.start[live].clip(start)
            closes = streams.stop[live].clip(max=stop)
            sent, stream = draw_in_order_of_sending(streams.rate[live], opens, closes, self._rng)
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

    def _draw_work(self, row: IntArray) -> FloatArray:
        """Return each request's work. Apps with the same law are drawn together."""
        laws = list(dict.fromkeys(profile.service for profile in self._profiles.values()))
        if len(laws) == 1:
            return laws[0].draw(len(row), self._rng)
        work = np.empty(len(row))
        for law in laws:
            apps = [app for app, profile in self._profiles.items() if profile.service == law]
            has_law = np.isin(self._app, apps)[row]
            work[has_law] = law.draw(int(has_law.sum()), self._rng)
        return work

    def _draw_jitter(self, row: IntArray) -> FloatArray:
        """Return the factor on the propagation delay, by request and stop."""
        factors = np.ones((len(row), self._stops))
        for app, profile in self._profiles.items():
            if profile.jitter:
                is_of_app = (self._app == app)[row]
                count = int(is_of_app.sum()) * self._stops
                drawn = draw_unit_gamma(profile.jitter**2, count, self._rng)
                factors[is_of_app] = drawn.reshape(-1, self._stops)
        return factors
