"""The queues of the fault-free phase, and how long each runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.core import limits
from edgesim.simulation.deployment import Deployment, Leg
from edgesim.simulation.engines.warm_up import Run, outcomes
from edgesim.simulation.options import Engine
from edgesim.simulation.routes import NO_ROUTE, Routes
from edgesim.simulation.workload.arrivals import Bursts
from edgesim.simulation.workload.queues import Outcomes, Queue


def steady_queues(deployment: Deployment, start_empty: bool) -> list[Queue]:
    """Every replica that has load, with its flows on their shortest routes."""
    plan, start, queues = deployment.plan, 0.0 if start_empty else -math.inf, []
    for app in range(len(deployment.behaviours)):
        routes = Routes(deployment.problem, plan, app)
        legs = []
        for flow in deployment.flows_of(app):
            route = routes.shortest(int(plan.flow_source[flow]), int(plan.flow_target[flow]))
            legs.append(Leg(flow, start, math.inf, route or NO_ROUTE))
        queues += deployment.queues(app, legs)
    for queue in queues:
        _check_limits(queue, deployment.problem.apps.names[queue.app])
    return queues


def _check_limits(queue: Queue, app: str) -> None:
    load, arrivals, who = float(queue.feeds.rate.sum()), queue.behaviour.arrivals, f"app {app!r}"
    what = "requests on their way to one replica at once (its load × its route's delay)"
    limits.require_within(load * queue.transit, limits.IN_TRANSIT, what, who)
    if isinstance(arrivals, Bursts):
        what = "bursts per request at one replica (raise arrivals.on and arrivals.off)"
        limits.require_within(1 / (load * arrivals.memory), limits.BURSTS_PER_REQUEST, what, who)


@dataclass(frozen=True)
class Schedule:
    """How long each queue runs in a replication. An overloaded one does not run."""

    runs: Sequence[Run]
    unsettled: frozenset[int] = frozenset()
    """The runs whose warm-up is too short."""

    def outcomes(
        self, engine: Engine, rng: np.random.Generator
    ) -> Iterator[tuple[int, Run, Iterator[Outcomes]]]:
        """One replication, queue by queue."""
        seed = int(rng.integers(2**62))
        for index, run in enumerate(self.runs):
            if run.duration > 0:
                yield index, run, outcomes(run, engine, seed + run.queue.app, rng)
