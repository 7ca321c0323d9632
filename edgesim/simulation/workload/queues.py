"""A replica's queue: what it is sent, and how fast it serves."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.options import Service
from edgesim.simulation.workload.arrivals import ArrivalStreams, Poisson, Process

_JITTER_REACH = 10
"""In standard deviations of a link's delay, and in scales of its exponential tail."""
NOWHERE = -1
"""The node of the queue that takes the requests for which there is no route. It is always down."""


@dataclass(frozen=True)
class TrafficProfile:
    """How one app's requests behave."""

    deadline: float
    service: Service
    arrivals: Process
    jitter: float = 0.0
    round_trip: bool = False
    percentile: float | None = None
    """What the deadline binds, if not the mean."""

    @property
    def arrives_as_poisson(self) -> bool:
        """Whether each stream reaches its replica as a Poisson stream, a constant time later."""
        return isinstance(self.arrivals, Poisson) and not self.jitter

    def transit(self, delay: float) -> float:
        """A time within which practically every request crosses a route with this mean delay."""
        return delay * (1 + _JITTER_REACH * self.jitter * (1 + self.jitter))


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

    def next_failures(self) -> FloatArray:
        """For each of `times`: when it is next down, then or later."""
        failures = np.where(self.rates == 0, self.times, np.inf)
        return np.minimum.accumulate(failures[::-1])[::-1].copy()

    def during(self, start: float, stop: float) -> "Speed":
        """As much as matters to requests that arrive between two times: up to the next failure."""
        first, last = np.searchsorted(self.times, [start, stop], side="right") - 1
        down = np.flatnonzero(self.rates[last:] == 0)
        end = last + down[0] + 1 if len(down) else len(self.times)
        return Speed(
            np.concatenate([[-np.inf], self.times[first + 1 : end]]), self.rates[first:end]
        )


@dataclass(frozen=True)
class Queue:
    """One replica in one replication."""

    app: int
    node: int
    profile: TrafficProfile
    streams: ArrivalStreams
    speed: Speed
    limit: int | None = None
    """The most requests that it holds, the one in service included."""

    @cached_property
    def route_delay(self) -> FloatArray:
        """By stream, one way."""
        delay: FloatArray = self.streams.hops.sum(axis=1)
        return delay

    @cached_property
    def network_delay(self) -> FloatArray:
        """By stream, with the way back if that counts."""
        return self.route_delay * (1 + self.profile.round_trip)

    @cached_property
    def transit(self) -> float:
        """A time within which practically every request has arrived."""
        return self.profile.transit(float(self.route_delay.max()))

    @property
    def load(self) -> float:
        """In requests per ms, if all its streams send at once, as they do without failures."""
        return float(self.streams.rate.sum())


@dataclass(frozen=True, slots=True)
class Requests:
    """A batch of requests, a column for each property."""

    sent: FloatArray
    stream: IntArray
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

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> "Requests":
        return Requests(**{name: column[rows] for name, column in self._columns().items()})

    def __add__(self, other: "Requests") -> "Requests":
        mine = self._columns().items()
        return Requests(**{name: np.concatenate([own, getattr(other, name)]) for name, own in mine})

    def _columns(self) -> dict[str, Any]:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: column for name, column in columns.items() if column is not None}


class Batch(NamedTuple):
    """Requests, and a promise about those in later batches: none arrives before `until`.

    Unless `in_order`, a batch is unsorted and later ones are not even sent before `until`.
    """

    requests: Requests
    until: float
    in_order: bool = False


def coupled_groups(queues: Sequence[Queue]) -> IntArray:
    """A label for each queue. Those that can delay each other's requests get the same one.

    Each replica has a CPU of its own and links never queue, so each is a group by itself.
    """
    return np.arange(len(queues))
