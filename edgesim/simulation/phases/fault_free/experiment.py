"""The queues of the fault-free phase, and how long each runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import IntArray
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine, QueueRun, Replication
from edgesim.simulation.failures.rerouting import without_failures
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.sizing.contention import LinkContention, with_contention
from edgesim.simulation.sizing.coupled_groups import CoupledGroups
from edgesim.simulation.sizing.trace_coverage import TraceCoverage
from edgesim.simulation.traffic.arrivals import Bursts


class SteadyQueues(NamedTuple):
    """The network when nothing fails: its queues, its links, and which apps delay each other."""

    queues: list[Queue]
    links: LinkContention
    coupled: CoupledGroups
    """By app."""


def steady_queues(deployment: Deployment, start_empty: bool) -> SteadyQueues:
    """The network of a plan when nothing fails, checked to be within the limits."""
    queues, links = queues_without_failures(deployment, start_empty)
    for queue in queues:
        _check_limits(queue, deployment.problem.apps.names[queue.app])
    return SteadyQueues(queues, links, CoupledGroups.of_apps(queues, len(deployment.profiles)))


def queues_without_failures(
    deployment: Deployment, start_empty: bool
) -> tuple[list[Queue], LinkContention]:
    """Every replica that may get requests, with its flows on their shortest routes."""
    start = 0.0 if start_empty else -math.inf
    apps = len(deployment.profiles)
    offered = [
        replica.queue(deployment)
        for app, profile in enumerate(deployment.profiles)
        for replica in without_failures(deployment, app, start, profile.is_routed_live)
    ]
    # `two_choices` draws replicas by their planned load, so it never draws one without any.
    drawn = [q for q in offered if q.hosting.load_share or q.profile.routing != "two_choices"]
    return with_contention(drawn, apps)


def check_transit(queue: Queue, app: str) -> None:
    """Refuse a queue whose requests on their way would not fit in memory."""
    what = "requests on their way to one replica at once (its load × its route's delay)"
    limits.require_within(queue.load * queue.transit, limits.IN_TRANSIT, what, f"app {app!r}")


def _check_limits(queue: Queue, app: str) -> None:
    check_transit(queue, app)
    load = queue.load
    arrivals = queue.profile.arrivals
    who = f"app {app!r}"
    if isinstance(arrivals, Bursts):
        what = "bursts per request at one replica (raise arrivals.on and arrivals.off)"
        limits.require_within(1 / (load * arrivals.memory), limits.BURSTS_PER_REQUEST, what, who)


@dataclass(frozen=True)
class FaultFreeExperiment:
    """The fault-free phase with its lengths settled: a run for each queue.

    A queue whose run has no duration is not simulated.
    """

    runs: Sequence[QueueRun]
    apps: int
    traces: TraceCoverage
    links: LinkContention
    coupled: CoupledGroups
    """By run."""
    unsettled: frozenset[int] = frozenset()
    """The runs whose warm-up is too short."""
    controlled: tuple[int, ...] = ()
    """The runs that have a control variate."""
    cuts: BudgetCuts | None = None

    @property
    def replications(self) -> int:
        return self.traces.replications

    def effort(self, engine: Engine) -> float:
        """What one replication takes of the engine's budget."""
        per_request = replace(self.coupled, event_effort=engine.event_effort).effort
        return float(per_request @ [run.duration * run.queue.load for run in self.runs])

    @property
    def horizon(self) -> float:
        """Nothing fails, so every request is followed to its end."""
        return math.inf

    @cached_property
    def tails(self) -> list[tuple[int, IntArray]]:
        """Where a deadline binds a percentile: a run, and those of its streams that may be worst.

        Those are the farthest, unless links queue. A flow that is routed live has a stream in each
        of its app's runs, all counted under the planned one.
        """
        firsts = Replication(self.runs, 0).first_stream
        tails = []
        flow = np.concatenate([np.empty(0, np.int64), *(r.queue.streams.flow for r in self.runs)])
        for k, run in enumerate(self.runs):
            queue = run.queue
            if not queue.profile.percentile:
                continue
            if self.coupled.is_coupled[k]:
                for planned in queue.streams.flow[queue.streams.rate > 0].tolist():
                    tails.append((k, np.flatnonzero(flow == planned)))
            else:
                is_farthest = queue.route_delay >= queue.route_delay.max() - 1e-9
                tails.append((k, firsts[k] + np.flatnonzero(is_farthest)))
        return tails

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """All replications have the same queues."""
        return Replication(
            self.runs, traffic_seed=int(rng.integers(2**62)), trace_phase=self.traces.phase(number)
        )
