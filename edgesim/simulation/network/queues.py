"""A replica's queue: what it is sent, and how fast it serves."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.routes import opposite
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import CpuSharing, Service
from edgesim.simulation.traffic.arrivals import NO_LINK, ArrivalStreams, Poisson, Process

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
    request_size: float = 0.0
    response_size: float = 0.0
    """These two are in MB."""
    cores: int = 1
    shares_processor: bool = False
    routing: str = "planned"
    needs_a_live_replica: bool = False
    """Whether a request is lost at once if no replica is known to be live, as under live routing.

    That is all that is left of live routing where an app has one replica.
    """

    @property
    def is_routed_live(self) -> bool:
        """Whether each request's replica is chosen as it is sent."""
        return self.routing != "planned"

    @property
    def is_plain_fifo(self) -> bool:
        """Whether a replica is the model's: one core, first come first served, planned routing."""
        return self.cores == 1 and not self.shares_processor and not self.is_routed_live

    @property
    def arrives_as_poisson(self) -> bool:
        """Whether each stream reaches its replica as a Poisson stream, a constant time later."""
        return isinstance(self.arrivals, Poisson) and not self.jitter

    def transit(self, delay: float) -> float:
        """A time within which practically every request crosses a route with this mean delay."""
        return delay * (1 + _JITTER_REACH * self.jitter * (1 + self.jitter))


class Sizing(NamedTuple):
    """What changing plans give a replica, from each of its `Speed.times` on."""

    size: FloatArray
    """A factor on its CPU. Unlike a change of rate, it acts at once on requests in service."""
    is_starting: BoolArray
    """Requests wait meanwhile."""
    load_share: FloatArray

    @property
    def throttle(self) -> FloatArray:
        """The factor on its pace."""
        return self.size * ~self.is_starting


class Speed(NamedTuple):
    """A replica's service rate from each of `times` on. The first is -inf. 0 means down."""

    times: FloatArray
    rates: FloatArray
    sizing: Sizing | None = None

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


class Sharing(NamedTuple):
    """What holds for the whole network."""

    bandwidth: FloatArray = np.empty(0)
    """In MB/ms, by direction. It is empty if no link can queue."""
    link_priority: bool = False
    cpu: CpuSharing = "reserved"
    plugin: RoutingPlugin | None = None


class Hosting(NamedTuple):
    """What the plan gives a replica."""

    service_rate: float = 1.0
    """With the CPU that it reserves."""
    cpu_share: float = 0.0
    """Its part of its node's CPU, if that is shared; otherwise 0."""
    load_share: float = 1.0
    """Its part of its app's load."""


class Leg(NamedTuple):
    """One way of each route, by stream and hop. Padding has `NO_LINK` and takes no time."""

    directions: IntArray
    transmission: FloatArray
    propagation: FloatArray


class Contention(NamedTuple):
    """A rough view of a queue among those that it shares with, when nothing fails."""

    load: float
    speed: float
    """The service rate that the others would leave it, if it were always busy."""
    episode: float
    """For how many ms congestion lasts at the slowest link or CPU that it shares."""
    is_blocked: BoolArray
    """By stream: whether it crosses a link that cannot keep up with it."""
    is_foreseen: bool
    """Whether all this tells if it is stable. If not, only the run can."""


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
    sharing: Sharing = field(default_factory=Sharing)
    hosting: Hosting = field(default_factory=Hosting)
    contention: Contention | None = None

    @cached_property
    def sizing(self) -> Sizing:
        """Under one plan it never changes."""
        ones = np.ones(len(self.speed.times))
        return self.speed.sizing or Sizing(ones, ones == 0, ones * self.hosting.load_share)

    @cached_property
    def legs(self) -> tuple[Leg, Leg]:
        """The way there, and the way back. That has no hops unless it counts."""
        directions = self.streams.directions
        hops = self.streams.hops
        profile = self.profile
        back = slice(None, None, -1) if profile.round_trip else slice(0)
        returning = np.where(directions == NO_LINK, NO_LINK, opposite(directions))[:, back]
        return (
            Leg(directions, self._transmission(profile.request_size, directions), hops),
            Leg(returning, self._transmission(profile.response_size, returning), hops[:, back]),
        )

    def _transmission(self, size: float, directions: IntArray) -> FloatArray:
        times = np.zeros(directions.shape)
        if len(self.sharing.bandwidth):
            is_link = directions != NO_LINK
            times[is_link] = size / self.sharing.bandwidth[directions[is_link]]
        return times

    @cached_property
    def hop_count(self) -> IntArray:
        """By stream, one way."""
        count: IntArray = np.count_nonzero(self.streams.directions != NO_LINK, axis=1)
        return count

    @cached_property
    def route_delay(self) -> FloatArray:
        """By stream: one way, without waiting."""
        delay: FloatArray = self.streams.hops.sum(axis=1)
        return delay + self.legs[0].transmission.sum(axis=1) if self._may_transmit else delay

    @cached_property
    def network_delay(self) -> FloatArray:
        """By stream, with the way back if that counts."""
        if not self._may_transmit:
            return self.route_delay * (1 + self.profile.round_trip)
        back = self.legs[1]
        delay: FloatArray = self.route_delay + (back.transmission + back.propagation).sum(axis=1)
        return delay

    @property
    def _may_transmit(self) -> bool:
        return len(self.sharing.bandwidth) > 0

    @cached_property
    def transit(self) -> float:
        """A time within which practically every request has arrived, unless links queue."""
        return self.profile.transit(float(self.route_delay.max()))

    @property
    def load(self) -> float:
        """In requests per ms, if all its streams send at once, as they do without failures."""
        return self.contention.load if self.contention else float(self.streams.rate.sum())

    @property
    def top_speed(self) -> float:
        """The requests per ms that it serves when it is always busy and nothing fails."""
        return self.contention.speed if self.contention else float(self.speed.rates[0])


@dataclass(frozen=True, slots=True)
class Requests:
    """A batch of requests, a column for each property."""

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
        mine = self._columns().items()
        return Requests(**{name: np.concatenate([own, getattr(other, name)]) for name, own in mine})

    def _columns(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


class Batch(NamedTuple):
    """Requests, and a promise about those in later batches: none arrives before `until`.

    Unless `in_order`, a batch is unsorted and later ones are not even sent before `until`.
    """

    requests: Requests
    until: float
    in_order: bool = False
