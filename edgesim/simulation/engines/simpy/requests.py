"""A request, and the tally of those that have left."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import simpy

from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import Departures, Ledger

MOST_PRESENT = 200_000
"""Requests in the network, at about 500 bytes each, before long queues take no more."""


class Stop(Protocol):
    """A link or a replica."""

    def receive(self, request: "Request") -> None:
        """Take the request in, and later call its `proceed`, `lose` or `give_up`."""


class Tally:
    """Knows how many requests are under way, and keeps the measured ones that have left."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.present = 0
        self.awaited = [0] * len(ledger.servers)
        """The measured requests under way, by run."""
        self.rows: list[float] = []

    def is_too_long(self, length: float) -> bool:
        """Whether a queue must turn requests away, or it would take all memory."""
        return length > LONG_QUEUE and self.present > MOST_PRESENT

    def collect(self) -> Departures:
        """The requests that have left since the last call."""
        table = np.array(self.rows, np.float64).reshape(-1, len(Departures._fields))
        self.rows.clear()
        sent, stream, arrived, network, finished, waiting = table.T.copy()
        return Departures(sent, stream.astype(np.int64), arrived, network, finished, waiting)


class Request:
    """One request. With a `weight` above 1 it stands for that many, in a long initial backlog."""

    __slots__ = (
        *("arrived", "finished", "is_measured", "jitter", "run", "sent", "stops", "stream"),
        *("tally", "waiting", "weight", "work"),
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
        self.stream = stream
        self.stops = stops
        self.sent = sent
        self.work = work
        self.is_measured = is_measured
        self.jitter = jitter
        self.weight = weight
        self.arrived = self.finished = math.nan
        self.waiting = 0.0
        tally.present += 1
        tally.awaited[run] += is_measured

    def proceed(self, event: simpy.Event) -> None:
        """Go to the next stop, or leave after the last. `event` is what has just happened."""
        if (stop := next(self.stops, None)) is None:
            self._leave((self.arrived - self.sent) + (event.env.now - self.finished))
        else:
            stop.receive(self)

    def lose(self) -> None:
        """Its replica is down or full, or it has no route."""
        self.finished = math.nan
        self._leave(math.nan)

    def give_up(self) -> None:
        """A queue is too long to hold it, so it counts as unfinished."""
        self.tally.ledger.has_turned_away[self.run] = True
        self.finished = math.inf
        self._leave(math.nan)

    def _leave(self, network: float) -> None:
        tally = self.tally
        tally.present -= 1
        if self.is_measured:
            tally.awaited[self.run] -= 1
            tally.rows += self.sent, self.stream, self.arrived, network, self.finished, self.waiting
