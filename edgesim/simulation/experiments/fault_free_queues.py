"""The queues of the fault-free phase, and how long each runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.core import limits
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import QueueRun, Replication
from edgesim.simulation.experiments.trace_coverage import TraceCoverage
from edgesim.simulation.failures.rerouting import without_failures
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.workload.arrivals import Bursts
from edgesim.simulation.workload.queues import Queue


def steady_queues(deployment: Deployment, start_empty: bool) -> list[Queue]:
    """Every replica that has load, with its flows on their shortest routes."""
    start = 0.0 if start_empty else -math.inf
    queues = [
        replica.queue(deployment)
        for app in range(len(deployment.profiles))
        for replica in without_failures(deployment, app, start)
    ]
    for queue in queues:
        _check_limits(queue, deployment.problem.apps.names[queue.app])
    return queues


def _check_limits(queue: Queue, app: str) -> None:
    load, arrivals, who = queue.load, queue.profile.arrivals, f"app {app!r}"
    what = "requests on their way to one replica at once (its load × its route's delay)"
    limits.require_within(load * queue.transit, limits.IN_TRANSIT, what, who)
    if isinstance(arrivals, Bursts):
        what = "bursts per request at one replica (raise arrivals.on and arrivals.off)"
        limits.require_within(1 / (load * arrivals.memory), limits.BURSTS_PER_REQUEST, what, who)


@dataclass(frozen=True)
class FaultFreeExperiment:
    """How long each queue runs in a replication. One with no duration does not run."""

    runs: Sequence[QueueRun]
    traces: TraceCoverage
    unsettled: frozenset[int] = frozenset()
    """The runs whose warm-up is too short."""
    cuts: BudgetCuts | None = None

    @property
    def horizon(self) -> float:
        """Nothing fails, so every request is followed to its end."""
        return math.inf

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """All replications have the same queues."""
        return Replication(
            self.runs, traffic_seed=int(rng.integers(2**62)), trace_phase=self.traces.phase(number)
        )
