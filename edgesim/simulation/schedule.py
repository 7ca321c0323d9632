"""The queues of the fault-free phase, and how long each runs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.simulation.deployment import Deployment, Leg
from edgesim.simulation.options import Engine
from edgesim.simulation.queues import Outcomes, Queue
from edgesim.simulation.routing import NO_ROUTE, Routes
from edgesim.simulation.runs import Run, outcomes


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
    return queues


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
