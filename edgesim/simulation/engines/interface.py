"""What every engine takes in and gives out.

An `Engine` takes a `Replication`: one independent simulation of the whole network. That has a
*run* for each replica (`QueueRun`), which is the replica's queue with the times for which it is
simulated. A queue's requests come in *streams*. A stream is one flow for as long as it keeps one
route, and a *flow* is the part of one station's requests for an app that goes to one replica.

The engine gives out `Departures`, which say what became of each request. It also adds up in a
`Ledger` what each replica did (`Usage`), and each link (`LinkUsage`).

Times are in ms. Measuring begins at time 0, so the warm-up, in which queues fill, has negative
times. Work is counted in mean requests.
"""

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
    """A run: one replica's queue, and the times for which a replication simulates it."""

    queue: Queue
    warm_up: float
    """For how long before time 0 requests arrive."""
    duration: float
    """The requests that are sent from time 0 until then are measured."""
    initial_work: float = 0.0
    """What the queue holds when the warm-up begins, in mean requests."""
    drain: float = 0.0
    """For how long after `duration` traffic may go on, while measured requests are under way."""

    @property
    def first_sending(self) -> float:
        """When sending begins: so early that requests already arrive as the warm-up begins."""
        return -self.warm_up - self.queue.transit

    @property
    def last_sending(self) -> float:
        """When sending ends at the earliest. Until then, a request can overtake a measured one."""
        return self.duration + self.queue.transit


@dataclass(frozen=True)
class Replication:
    """One independent simulation of the whole network, with a run for each replica.

    A run is known by its place in `runs`. The runs of coupled queues have the same times.
    """

    runs: Sequence[QueueRun]
    traffic_seed: int
    """The seed of the draws that an app's replicas must share, such as the times of its bursts."""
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
        """By run, and one more for the end: its first stream, as numbered through all runs."""
        return np.cumsum([0, *(len(queue.streams.rate) for queue in self.queues)])

    def streams_of(self, run: int) -> slice:
        """Return the numbers of one run's streams."""
        return slice(self.first_stream[run], self.first_stream[run + 1])

    @cached_property
    def run_of_stream(self) -> IntArray:
        return np.repeat(np.arange(len(self.runs)), np.diff(self.first_stream))

    @cached_property
    def app_of_run(self) -> IntArray:
        return np.array([queue.app for queue in self.queues], np.int64)

    @cached_property
    def lasting_runs(self) -> IntArray:
        """The numbers of the runs that have a duration. The others are not simulated."""
        return np.flatnonzero([run.duration > 0 for run in self.runs])

    @cached_property
    def needs_events(self) -> BoolArray:
        """By run: whether it must be simulated event by event, and not by Lindley's recursion."""
        return needs_events(self.queues)

    def shared_draws(self, app: int) -> SharedDraws:
        """Return what an app's replicas must agree on when each draws its own requests."""
        return SharedDraws(self.traffic_seed + app, self._origins[app], self.trace_phase)

    @cached_property
    def _origins(self) -> dict[int, float]:
        """By app: the earliest `first_sending` of its runs."""
        earliest_last = sorted(self.runs, key=lambda run: -run.first_sending)
        return {run.queue.app: run.first_sending for run in earliest_last}


class Departures(NamedTuple):
    """A batch of requests that have left the network, as a column for each property.

    They may be of any runs, and in any order.
    """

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
    """The ms in which it served. A ms in which half of its cores did counts as a half."""
    work: float = 0.0
    """The work that it did, in mean requests."""
    completed: float = 0.0
    """The number of services that it ended."""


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
    """The tables in which an engine adds up what a replication's servers and links did."""

    def __init__(self, replication: Replication) -> None:
        self.servers = np.zeros((len(replication.runs), len(Usage._fields)))
        """By run: the fields of its `Usage`."""
        self.links = np.zeros((len(replication.sharing.bandwidth), len(LinkUsage._fields)))
        """By direction of a link: the fields of its `LinkUsage`."""
        self.has_turned_away = np.zeros(len(replication.runs), np.bool_)
        """By run: whether a queue on its way grew so long that it took no more requests."""
        self.is_cut_short = np.zeros(len(replication.runs), np.bool_)
        """By run: whether traffic stopped before its `drain`, so unfinished need not mean late."""


@formula
def is_measured(sent: Any, duration: Any) -> Any:
    """Whether a request counts. That goes by when it is sent, so slow ones cannot drop out."""
    return (sent >= 0) & (sent < duration)


@formula
def time_within(start: float, stop: float, duration: float) -> float:
    """Return how much of the time from `start` to `stop` lies between 0 and `duration`."""
    return max(min(stop, duration) - max(start, 0.0), 0.0)


class Pace(NamedTuple):
    """Roughly how quickly this computer does a job. It only decides how many cores are used."""

    per_second: float
    releases_gil: bool


@dataclass(frozen=True)
class Engine:
    """A program that simulates replications, with what the phases must know to budget for it.

    To add one, list it in `registry.ENGINES` and in `options.EngineName`, slower engines first, and
    give `[simulation]` and `[failures]` a key `NAME_budget` each.
    """

    name: str
    """As scenarios and results spell it."""
    simulate: Callable[[Replication, Ledger, np.random.Generator], Iterator[Departures]]
    """Yields all measured requests, in any order and perhaps among others, and fills the ledger."""
    pace: Pace
    """In requests per second."""
    event_effort: float = 1.0
    """How many requests of its budget one request takes in a queue that `needs_events`."""
    keeps_order: bool = False
    """Whether a queue that needs no events has batches of its own, in order of arrival."""
    logs_requests: bool = False
    """Whether `--trace` records it."""
