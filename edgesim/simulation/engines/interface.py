"""What every engine takes in and gives out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula
from edgesim.simulation.network.coupling import needs_events
from edgesim.simulation.network.queues import Queue, Sharing
from edgesim.simulation.traffic.arrivals import SharedDraws


class QueueRun(NamedTuple):
    """A queue and its times, in ms. Requests sent from 0 to `duration` are measured."""

    queue: Queue
    warm_up: float
    duration: float
    initial_work: float = 0.0
    """What the queue holds when the warm-up begins, in mean requests."""
    drain: float = 0.0
    """For how long after `duration` traffic may go on, while measured requests are under way."""

    @property
    def first_sending(self) -> float:
        return -self.warm_up - self.queue.transit

    @property
    def last_sending(self) -> float:
        """At the least. Requests sent after the measured span can still overtake measured ones."""
        return self.duration + self.queue.transit


@dataclass(frozen=True)
class Replication:
    """The whole network, for one independent run. Coupled queues have the same times."""

    runs: Sequence[QueueRun]
    traffic_seed: int
    """For the draws that an app's replicas must share."""
    trace_phase: float = 0.0
    """The share of each trace's period that has passed at time 0."""

    @cached_property
    def queues(self) -> list[Queue]:
        return [run.queue for run in self.runs]

    @property
    def sharing(self) -> Sharing:
        return self.runs[0].queue.sharing if self.runs else Sharing()

    @cached_property
    def first_stream(self) -> IntArray:
        """Streams are numbered through all runs. By run, and one more for the end."""
        return np.cumsum([0, *(len(queue.streams.rate) for queue in self.queues)])

    @cached_property
    def run_of_stream(self) -> IntArray:
        return np.repeat(np.arange(len(self.runs)), np.diff(self.first_stream))

    @cached_property
    def app_of_run(self) -> IntArray:
        return np.array([queue.app for queue in self.queues], np.int64)

    @cached_property
    def lasting_runs(self) -> IntArray:
        """One without a duration is not simulated."""
        return np.flatnonzero([run.duration > 0 for run in self.runs])

    @cached_property
    def needs_events(self) -> BoolArray:
        """By run."""
        return needs_events(self.queues)

    def shared_draws(self, app: int) -> SharedDraws:
        return SharedDraws(self.traffic_seed + app, self._origins[app], self.trace_phase)

    @cached_property
    def _origins(self) -> dict[int, float]:
        earliest_last = sorted(self.runs, key=lambda run: -run.first_sending)
        return {run.queue.app: run.first_sending for run in earliest_last}


class Departures(NamedTuple):
    """A batch of requests that have left the network, from any of its queues."""

    sent: FloatArray
    stream: IntArray
    arrived: FloatArray
    """When it reached its replica; NaN if it never did."""
    network: FloatArray
    """Its whole time on links."""
    finished: FloatArray
    """When its service ended. NaN if it was lost, and infinite if it was given up as unfinished."""
    waiting: FloatArray
    """The part of `network` in which it waited. It may be empty if none did."""


class Usage(NamedTuple):
    """What a server did from time 0 to its run's `duration`, whenever the requests were sent."""

    busy: float = 0.0
    """In ms."""
    work: float = 0.0
    """In mean requests."""
    completed: float = 0.0


class LinkUsage(NamedTuple):
    """What one direction of a link did. All but the first two are over the measured requests."""

    duration: float = 0.0
    busy: float = 0.0
    """From time 0 to `duration`."""
    messages: float = 0.0
    waiting: float = 0.0
    transmission: float = 0.0
    transmission_squares: float = 0.0


class Ledger:
    """Where an engine adds up what the servers and links did."""

    def __init__(self, replication: Replication) -> None:
        self.servers = np.zeros((len(replication.runs), len(Usage._fields)))
        self.links = np.zeros((len(replication.sharing.bandwidth), len(LinkUsage._fields)))
        self.has_turned_away = np.zeros(len(replication.runs), np.bool_)
        """By run: whether a queue on its way grew so long that it took no more requests."""
        self.is_cut_short = np.zeros(len(replication.runs), np.bool_)
        """By run: whether traffic stopped before its `drain`, so unfinished need not mean late."""


@formula
def is_measured(sent: Any, duration: Any) -> Any:
    """Requests count by when they are sent, so slow ones cannot drop out at the end."""
    return (sent >= 0) & (sent < duration)


@formula
def time_within(start: float, stop: float, duration: float) -> float:
    """How much of a service lies between time 0 and `duration`."""
    return max(min(stop, duration) - max(start, 0.0), 0.0)


class Pace(NamedTuple):
    """Roughly how quick some work is. It only decides how that is spread over the cores."""

    per_second: float
    releases_gil: bool


@dataclass(frozen=True)
class Engine:
    """One way to simulate.

    To add one, list it in `registry.ENGINES` and in `options.EngineName`, slower engines first, and
    give `[simulation]` and `[failures]` a key `NAME_budget` each.
    """

    name: str
    """As scenarios and results spell it."""
    simulate: Callable[[Replication, Ledger, np.random.Generator], Iterator[Departures]]
    """Its requests may come in any order."""
    pace: Pace
    """In requests."""
    event_effort: float = 1.0
    """How many requests of its budget one request takes in a queue that `needs_events`."""
    logs_requests: bool = False
    """Whether `--trace` records it."""
