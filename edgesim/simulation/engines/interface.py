"""What every engine takes in and gives out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula
from edgesim.simulation.workload.queues import Queue


class QueueRun(NamedTuple):
    """A queue and its times, in ms. Requests sent from 0 to `duration` are measured."""

    queue: Queue
    warm_up: float
    duration: float
    initial_work: float = 0.0
    """What the queue holds when the warm-up begins, in mean requests."""


@dataclass(frozen=True)
class Replication:
    """The whole network, for one independent run. Coupled queues have the same times."""

    runs: Sequence[QueueRun]
    traffic_seed: int
    """For the draws that an app's replicas must share."""
    trace_phase: float = 0.0
    """The share of each trace's period that has passed at time 0."""


class Departures(NamedTuple):
    """A batch of requests that have left one queue, served or lost."""

    sent: FloatArray
    stream: IntArray
    arrived: FloatArray
    network: FloatArray
    finished: FloatArray
    """When its service ended; NaN if it was lost."""


class Usage(NamedTuple):
    """What a server did from time 0 to its run's `duration`, whenever the requests were sent."""

    busy: float = 0.0
    """In ms."""
    work: float = 0.0
    """In mean requests."""
    completed: float = 0.0


@formula
def time_within(start: float, stop: float, duration: float) -> float:
    """How much of a service lies between time 0 and `duration`."""
    return max(min(stop, duration) - max(start, 0.0), 0.0)


Output = Iterator[tuple[int, Departures | Usage]]
"""Each with the index of its run. They may come in any order, and a run's usages add up."""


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
    simulate: Callable[[Replication, np.random.Generator], Output]
    pace: Pace
    """In requests."""
    logs_requests: bool = False
    """Whether `--trace` records it."""
