"""What both engines take in and give out. They simulate one replica's queue at a time.

That is exact because routing depends on the failure timeline alone, never on a queue's length.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.options import Service
from edgesim.simulation.workload.arrivals import Feeds, Poisson, Process

NOWHERE = -1
"""The node of the queue that takes the requests for which there is no route. It is always down."""


@dataclass(frozen=True)
class Behaviour:
    """How one app's requests behave."""

    deadline: float
    service: Service
    arrivals: Process
    jitter: float = 0.0
    round_trip: bool = False
    percentile: float | None = None
    """What the deadline binds, if not the mean."""


class Speed(NamedTuple):
    """A replica's service rate from each of `times` on. The first is -inf. 0 means down."""

    times: FloatArray
    rates: FloatArray

    @classmethod
    def constant(cls, rate: float) -> Self:
        return cls(np.array([-np.inf]), np.array([rate], np.float64))

    def at(self, times: FloatArray | float) -> FloatArray:
        rates: FloatArray = self.rates[np.searchsorted(self.times, times, side="right") - 1]
        return rates


@dataclass(frozen=True)
class Queue:
    """One replica in one replication."""

    app: int
    node: int
    behaviour: Behaviour
    feeds: Feeds
    speed: Speed
    limit: int | None = None
    """The most requests that it holds, the one in service included."""

    @cached_property
    def route_delay(self) -> FloatArray:
        """By feed, one way."""
        delay: FloatArray = self.feeds.hops.sum(axis=1)
        return delay

    @cached_property
    def network_delay(self) -> FloatArray:
        """By feed, with the way back if that counts."""
        return self.route_delay * (1 + self.behaviour.round_trip)

    @cached_property
    def transit(self) -> float:
        """A time within which practically every request has arrived."""
        jitter = self.behaviour.jitter
        return float(self.route_delay.max() * (1 + 10 * jitter * (1 + jitter)))

    @cached_property
    def is_plain(self) -> bool:
        """Whether the requests reach it as one unchanging Poisson stream."""
        return (
            isinstance(self.behaviour.arrivals, Poisson)
            and not self.behaviour.jitter
            and bool(np.isinf(self.feeds.stop).all() and (self.feeds.start <= 0).all())
            and bool((self.feeds.start == self.feeds.start[0]).all())
        )


@dataclass(frozen=True, slots=True)
class Requests:
    """A batch of requests, a column for each property."""

    sent: FloatArray
    feed: IntArray
    work: FloatArray
    """As a multiple of the app's mean."""
    arrived: FloatArray
    """When it reaches the replica. The SimPy engine finds that by crossing the links."""
    network: FloatArray
    """Its whole time on links, the way back included if that counts."""
    hops: FloatArray | None = None
    """Its own delay on each link, where there is jitter."""

    def __len__(self) -> int:
        return len(self.sent)

    def __getitem__(self, rows: IntArray | BoolArray) -> "Requests":
        return Requests(*(column[rows] for column in self._columns()))

    def __add__(self, other: "Requests") -> "Requests":
        return Requests(*map(np.concatenate, zip(self._columns(), other._columns(), strict=True)))

    def _columns(self) -> list[np.ndarray]:
        columns = (getattr(self, field.name) for field in fields(self))
        return [column for column in columns if column is not None]


class Batch(NamedTuple):
    """Requests, and a promise about those in later batches: none arrives before `until`.

    Unless `in_order`, a batch is unsorted and later ones are not even sent before `until`.
    """

    requests: Requests
    until: float
    in_order: bool = False


class Outcomes(NamedTuple):
    """What became of a batch of requests."""

    sent: FloatArray
    feed: IntArray
    arrived: FloatArray
    network: FloatArray
    finished: FloatArray
    """When its service ended; NaN if it was lost."""


EngineRun = Callable[[Queue, FloatArray, Iterable[Batch]], Iterator[Outcomes]]
"""Takes a queue, the work of the requests that it holds at time 0, and those that come after."""
