"""What every engine takes in and gives out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.workload.queues import Queue


def _no_work(rng: np.random.Generator) -> float:
    return 0.0


class QueueRun(NamedTuple):
    """A queue and its times, in ms. Requests sent from 0 to `duration` are measured."""

    queue: Queue
    warm_up: float
    duration: float
    initial_work: Callable[[np.random.Generator], float] = _no_work
    """Draws what the queue holds when the warm-up begins, in mean requests."""


@dataclass(frozen=True)
class Replication:
    """The whole network, for one independent run. Coupled queues have the same times."""

    runs: Sequence[QueueRun]
    traffic_seed: int
    """For the draws that an app's replicas must share."""


class Departures(NamedTuple):
    """A batch of requests that have left one queue, served or lost."""

    sent: FloatArray
    stream: IntArray
    arrived: FloatArray
    network: FloatArray
    finished: FloatArray
    """When its service ended; NaN if it was lost."""


Output = Iterator[tuple[int, Departures]]
"""Each batch with the index of its run. Batches of different runs may come in any order."""


@dataclass(frozen=True)
class Engine:
    """One way to simulate.

    To add one, list it in `registry.ENGINES` and in `options.EngineName`, slower engines first, and
    give `[simulation]` and `[failures]` a key `NAME_budget` each.
    """

    name: str
    """As scenarios and results spell it."""
    simulate: Callable[[Replication, np.random.Generator], Output]
    parallel_from: float
    """Fewer requests than this are done sooner than a process starts."""
    logs_requests: bool = False
    """Whether `--trace` records it."""
