"""A replica's queue: what it is sent, and how fast it serves. It is a description, with no state.

A `Queue` puts together:

- its app's `TrafficProfile`, which says how requests behave;
- its *streams*. A *flow* is the part of one station's requests for an app that goes to one replica,
  and a stream is a flow for as long as it keeps one route. A `Leg` is their way there, or back;
- its `Speed` in each *epoch*, a span of time in which the replica's settings stay the same. A
  failure, a repair or a new plan begins the next. Where plans change, it has a `Sizing` too;
- its `Hosting` on its node, the network's rules of `Sharing`, and an estimate of its `Contention`.

Times are in ms, and rates in requests per ms.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.routes import opposite
from edgesim.model.work import WorkLaw
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import CpuSharing
from edgesim.simulation.traffic.arrivals import NO_LINK, ArrivalStreams, Poisson, Process

_JITTER_REACH = 10
"""Hardly a delay exceeds its mean by so many standard deviations and scales of its tail."""
NOWHERE = -1
"""The node of the queue that takes the requests for which there is no route. It is always down."""


@dataclass(frozen=True)
class TrafficProfile:
    """How one app's requests behave: when they come, how large they are and how they are served."""

    deadline: float
    service: WorkLaw
    """The law of a request's work."""
    arrivals: Process
    grace: float = 0.0
    """A request is late only if it misses the deadline by more than these ms."""
    jitter: float = 0.0
    """The standard deviation of a link's propagation delay, over its mean."""
    round_trip: bool = False
    """Whether the response's way back counts."""
    percentile: float | None = None
    """What the deadline binds, if not the mean."""
    request_size: float = 0.0
    """In MB."""
    response_size: float = 0.0
    """In MB."""
    parts: int = 1
    """Into how many cores `simulation.cores` cuts a replica's one processor."""
    shares_processor: bool = False
    """Whether a replica serves all its requests at once, and not first come first served."""
    routing: str = "planned"
    needs_a_live_replica: bool = False
    """Whether a request is lost at once if no replica is known to be live, as under live routing.

    That is all that is left of live routing where an app has one replica.
    """

    @property
    def ways(self) -> int:
        """How often a request crosses its route: twice if the way back counts."""
        return 2 if self.round_trip else 1

    @property
    def late_after(self) -> float:
        """The longest response time that counts as on time."""
        return self.deadline + self.grace

    @property
    def is_routed_live(self) -> bool:
        """Whether each request's replica is chosen as it is sent."""
        return self.routing != "planned"

    def is_plain_fifo(self, real_cores: int = 1) -> bool:
        """Whether a replica has one core, serves first come first, and gets its planned flows."""
        has_one_core = self.parts * real_cores == 1
        return has_one_core and not self.shares_processor and not self.is_routed_live

    @property
    def arrives_as_poisson(self) -> bool:
        """Whether each stream reaches its replica as a Poisson stream, a constant time later."""
        return isinstance(self.arrivals, Poisson) and not self.jitter

    def transit(self, delay: float) -> float:
        """A time within which practically every request crosses a route with this mean delay."""
        return delay * (1 + _JITTER_REACH * self.jitter * (1 + self.jitter))


class Sizing(NamedTuple):
    """What changing plans give a replica, in each epoch of its `Speed`."""

    size: FloatArray
    """A factor on its CPU. Unlike a change of rate, it acts at once on requests in service."""
    is_starting: BoolArray
    """Whether it has yet to become ready. Requests wait meanwhile."""
    load_share: FloatArray
    """Its part of its app's load."""
    cores: IntArray
    """On real servers, how many requests it serves at once. Otherwise 1."""

    @property
    def throttle(self) -> FloatArray:
        """By epoch: the factor on its speed. That is its size, or 0 while it starts."""
        return np.where(self.is_starting, 0.0, self.size)


class Speed(NamedTuple):
    """A replica's service rate over time, as a series of epochs in which it is constant."""

    times: FloatArray
    """When each epoch begins. The first is -inf."""
    rates: FloatArray
    """By epoch. 0 means that the replica is down."""
    sizing: Sizing | None = None
    """None under a single plan."""

    @classmethod
    def constant(cls, rate: float) -> Self:
        """Return the speed of a replica that never fails or changes."""
        return cls(np.array([-np.inf]), np.array([rate], np.float64))

    def at(self, times: FloatArray | float) -> FloatArray:
        """Return the rate at each of these times."""
        rates: FloatArray = self.rates[np.searchsorted(self.times, times, side="right") - 1]
        return rates

    def next_failures(self) -> FloatArray:
        """By epoch: when the replica is next down, at the epoch's start or later."""
        failures = np.where(self.rates == 0, self.times, np.inf)
        return np.minimum.accumulate(failures[::-1])[::-1].copy()

    def during(self, start: float, stop: float) -> "Speed":
        """Return the epochs that matter to arrivals between two times: up to the next failure."""
        first, last = np.searchsorted(self.times, [start, stop], side="right") - 1
        down = np.flatnonzero(self.rates[last:] == 0)
        end = last + down[0] + 1 if len(down) else len(self.times)
        return Speed(
            np.concatenate([[-np.inf], self.times[first + 1 : end]]), self.rates[first:end]
        )


class Sharing(NamedTuple):
    """The rules by which all queues of a network share its links and CPUs, and are routed to."""

    bandwidth: FloatArray = np.empty(0)
    """In MB/ms, by direction. It is empty if no link can queue."""
    link_priority: bool = False
    """Whether links send the message with the shortest deadline first."""
    cpu: CpuSharing = "reserved"
    plugin: RoutingPlugin | None = None


class Hosting(NamedTuple):
    """What the plan gives a replica: its part of its node's CPU, and of its app's load."""

    service_rate: float = 1.0
    """The requests per ms that it can serve with the CPU that it reserves."""
    cpu_share: float = 0.0
    """Its part of its node's CPU, if that is shared; otherwise 0."""
    load_share: float = 1.0
    """Its part of its app's load."""
    cores: int = 1
    """On real servers, how many requests it serves at once."""


class Leg(NamedTuple):
    """The way there, or the way back, of a queue's streams, as tables by stream and hop.

    Shorter routes are padded with hops that have `NO_LINK` and take no time.
    """

    directions: IntArray
    """The link that is crossed, and which way."""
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
    """One replica in one replication: all that an engine must know to simulate it."""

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
        """Its size and its share of the load by epoch. Under a single plan they never change."""
        if self.speed.sizing is not None:
            return self.speed.sizing
        ones = np.ones(len(self.speed.times))
        return Sizing(
            size=ones,
            is_starting=np.zeros(len(ones), np.bool_),
            load_share=ones * self.hosting.load_share,
            cores=np.full(len(ones), self.hosting.cores),
        )

    @property
    def cores(self) -> int:
        """How many requests it serves at once, at the size that its `hosting` gives it."""
        return self.profile.parts * self.hosting.cores

    @property
    def is_plain_fifo(self) -> bool:
        """Whether it always has one core, serves first come first, and gets its planned flows."""
        sizing = self.speed.sizing
        most_cores = self.hosting.cores if sizing is None else int(sizing.cores.max())
        return self.profile.is_plain_fifo(most_cores)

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
        """By stream: the number of links on the way there."""
        count: IntArray = np.count_nonzero(self.streams.directions != NO_LINK, axis=1)
        return count

    @cached_property
    def route_delay(self) -> FloatArray:
        """By stream: the ms of the way there, without waiting."""
        delay: FloatArray = self.streams.hops.sum(axis=1)
        if self._may_transmit:
            delay = delay + self.legs[0].transmission.sum(axis=1)
        return delay

    @cached_property
    def network_delay(self) -> FloatArray:
        """By stream: the ms on links without waiting, with the way back if that counts."""
        if not self._may_transmit:
            return self.route_delay * self.profile.ways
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
        """The requests per ms that it gets if all its streams send, as they do without failures."""
        return self.contention.load if self.contention else float(self.streams.rate.sum())

    @property
    def top_speed(self) -> float:
        """The requests per ms that it serves when it is always busy and nothing fails."""
        return self.contention.speed if self.contention else float(self.speed.rates[0])
