"""The queues of the fault-free phase, and how long each runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.core import limits
from edgesim.simulation.deployment import Deployment, RoutingInterval
from edgesim.simulation.engines.interface import QueueRun, Replication
from edgesim.simulation.routes import NO_ROUTE, Routes
from edgesim.simulation.workload.arrivals import Bursts
from edgesim.simulation.workload.queues import Queue


def steady_queues(deployment: Deployment, start_empty: bool) -> list[Queue]:
    """Every replica that has load, with its flows on their shortest routes."""
    plan, start, queues = deployment.plan, 0.0 if start_empty else -math.inf, []
    for app in range(len(deployment.profiles)):
        routes = Routes(deployment.problem, plan, app)
        routing_intervals = []
        for flow in deployment.flows_of(app):
            route = routes.shortest(int(plan.flow_source[flow]), int(plan.flow_target[flow]))
            routing_intervals.append(RoutingInterval(flow, start, math.inf, route or NO_ROUTE))
        queues += deployment.queues(app, routing_intervals)
    for queue in queues:
        _check_limits(queue, deployment.problem.apps.names[queue.app])
    return queues


def _check_limits(queue: Queue, app: str) -> None:
    load, arrivals, who = float(queue.streams.rate.sum()), queue.profile.arrivals, f"app {app!r}"
    what = "requests on their way to one replica at once (its load × its route's delay)"
    limits.require_within(load * queue.transit, limits.IN_TRANSIT, what, who)
    if isinstance(arrivals, Bursts):
        what = "bursts per request at one replica (raise arrivals.on and arrivals.off)"
        limits.require_within(1 / (load * arrivals.memory), limits.BURSTS_PER_REQUEST, what, who)


@dataclass(frozen=True)
class FaultFreeExperiment:
    """How long each queue runs in a replication. An overloaded one does not run."""

    runs: Sequence[QueueRun]
    unsettled: frozenset[int] = frozenset()
    """The runs whose warm-up is too short."""

    @property
    def horizon(self) -> float:
        """Nothing fails, so every request is followed to its end."""
        return math.inf

    def replication(self, rng: np.random.Generator) -> Replication:
        """All replications have the same queues."""
        return Replication(self.runs, traffic_seed=int(rng.integers(2**62)))
