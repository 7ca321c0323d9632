"""A `Request`, the `Stop`s that it passes, and the `Tally` in which it ends."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import simpy

from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import Departures, Ledger

MOST_PRESENT = 200_000
"""With more requests in the network, long queues take no more. Each needs about 500 bytes."""


class Stop(Protocol):
    """A place on a request's way at which it spends time: a `Hop` over a link, or a `Replica`."""

    def receive(self, request: "Request") -> None:
        """Take the request in, and later call its `proceed`, `lose` or `give_up`."""


class Tally:
    """The engine's count of the requests under way, and its list of those that have left.

    A network has one tally. Each request signs in when it is made, and signs out when it leaves.
    Only measured requests are listed: those sent between time 0 and the end of their run.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.present = 0
        """How many requests are under way, measured or not."""
        self.awaited = [0] * len(ledger.servers)
        """By run: how many measured requests are under way."""
        self.rows: list[float] = []
        """The fields of `Departures` for one request after another, as one flat list."""

    def is_too_long(self, length: float) -> bool:
        """Whether a queue of this length must turn requests away, lest it take all memory."""
        return length > LONG_QUEUE and self.present > MOST_PRESENT

    def collect(self) -> Departures:
        """Return the measured requests that have left since the last call, and forget them."""
        table = np.array(self.rows, np.float64).reshape(-1, len(Departures._fields))
        self.rows.clear()
        sent, stream, arrived, network, finished, waiting = table.T.copy()
        return Departures(sent, stream.astype(np.int64), arrived, network, finished, waiting)


class Request:
    """One request on its way from a station to a replica, and back if the response counts.

    It carries the stops that it has still to pass, and `proceed` takes it to the next. The stops
    note on it when it arrived, when it was finished and how long it waited.

    A warm-up can leave a backlog that is too long to follow request by request. The far end of it
    is then made of *lumps*: single objects that each stand for `weight` requests. A lump only
    keeps the replica busy, and is never measured.
    """

    __slots__ = (
        "arrived",
        "finished",
        "is_measured",
        "jitter",
        "run",
        "sent",
        "stops",
        "stream",
        "tally",
        "waiting",
        "weight",
        "work",
    )

    def __init__(
        self,
        tally: Tally,
        run: int,
        stream: int,
        stops: Iterator[Stop],
        sent: float,
        work: float,
        is_measured: bool,
        jitter: Iterator[float],
        weight: int = 1,
    ) -> None:
        self.tally = tally
        self.run = run
        """The number of its replica's run."""
        self.stream = stream
        self.stops = stops
        """Those that it has still to pass."""
        self.sent = sent
        self.work = work
        """As a multiple of its app's mean."""
        self.is_measured = is_measured
        self.jitter = jitter
        """A random factor on the propagation delay, for each stop in turn."""
        self.weight = weight
        """How many requests it stands for: 1, unless it is a lump."""
        self.arrived = math.nan
        """When it reached its replica."""
        self.finished = math.nan
        """When its service ended."""
        self.waiting = 0.0
        """How long it has waited for links."""
        tally.present += 1
        if is_measured:
            tally.awaited[run] += 1

    def proceed(self, event: simpy.Event) -> None:
        """Go to the next stop, or leave after the last. `event` is what has just happened."""
        stop = next(self.stops, None)
        if stop is None:
            way_there = self.arrived - self.sent
            way_back = event.env.now - self.finished
            self._leave(way_there + way_back)
        else:
            stop.receive(self)

    def lose(self) -> None:
        """Leave unanswered, because its replica is down or full, or because it has no route."""
        self.finished = math.nan
        self._leave(math.nan)

    def give_up(self) -> None:
        """Leave as unfinished, because a queue is too long to keep in memory."""
        self.tally.ledger.has_turned_away[self.run] = True
        self.finished = math.inf
        self._leave(math.nan)

    def _leave(self, network: float) -> None:
        """Sign out of the tally. `network` is its whole time on links."""
        tally = self.tally
        tally.present -= 1
        if self.is_measured:
            tally.awaited[self.run] -= 1
            tally.rows += self.sent, self.stream, self.arrived, network, self.finished, self.waiting
