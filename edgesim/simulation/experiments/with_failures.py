"""The phase with failures: how many requests are served, and served on time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, by_app_and_class, relaxation_requests
from edgesim.simulation.engines.interface import Engine, QueueRun, Replication
from edgesim.simulation.experiments.workers import Workers
from edgesim.simulation.failures.conditions import last_repair, routed_queues, work_built_up
from edgesim.simulation.failures.timeline import draw_timeline
from edgesim.simulation.measurement import FailureMeasurement, FailureMetrics
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.statistics.counters import LATE, ON_TIME, OUTCOMES, count_by_time
from edgesim.simulation.statistics.intervals import Intervals
from edgesim.simulation.workload.queues import Queue

_REPLICATIONS = 20
_FEWEST_REPLICATIONS = 3
"""For a scripted outage that the budget cannot pay for: the fewest that give a usable interval."""
_DETOUR = 10
"""A route under failover is taken to be at most this many times the longest planned one."""
_WARM_UP_MEMORIES = 3
"""After this many of their cycles, bursts and traces have left their mark on the queues."""
_REACH = 100
"""How many mean repair times the timeline extends before and after the measured span."""
_TIME_SLOTS = 100
_OUTAGES_FOR_PRECISION = 25
"""Over the tolerance squared: the repair times in all that settle the share served."""
_MOST_REROUTING = 1_500_000
"""A budget for flows times repair times, which is the work where requests are few."""


@dataclass(frozen=True)
class FailureExperiment:
    """The phase's settings for one engine."""

    deployment: Deployment
    options: FailureOptions
    start_empty: bool
    replications: int
    duration: float
    warm_up: float
    """The longest that non-Poisson arrivals are replayed before time 0."""
    transit: float
    drain: float
    """For how long after the measured span its requests are followed."""
    memory: FloatArray
    """By app: for about how many ms one outage or episode of congestion lasts."""

    @classmethod
    def sized(
        cls,
        deployment: Deployment,
        queues: list[Queue],
        simulation: SimulationOptions,
        options: FailureOptions,
        engine: Engine,
    ) -> Self:
        """As long as precision asks and the budget allows, or as a scripted outage takes."""
        load = max(float(deployment.flow_rate.sum()), 1e-12)
        affordable = budget_of(options, engine.name) / load
        memory = np.full(len(deployment.profiles), options.mttr * options.random + 1e-9)
        slowest = options.mttr
        for queue in queues:
            if math.isfinite(relaxation := relaxation_requests(queue)):
                rate = float(queue.streams.rate.sum())
                memory[queue.app] = max(memory[queue.app], relaxation / rate / 2)
                slowest = max(slowest, 1 / (queue.speed.rates[0] - rate))
        replications = simulation.replications or _REPLICATIONS
        duration = options.duration or simulation.duration
        if duration is None and options.outages:
            duration = 2 * max(outage.end for outage in options.outages)
            fewer = min(max(int(affordable / duration), _FEWEST_REPLICATIONS), _REPLICATIONS)
            replications = simulation.replications or fewer
        if duration is None:
            enough = memory.max() * _OUTAGES_FOR_PRECISION / simulation.tolerance**2
            if options.random:
                enough = min(
                    enough, _MOST_REROUTING * options.mttr / (len(deployment.flow_rate) + 1)
                )
            duration = min(enough, affordable) / replications
        warm_up = options.fast_budget / load / replications / 2
        transit = _DETOUR * max((queue.transit for queue in queues), default=0.0)
        start_empty = simulation.start == "empty"
        drain = transit + _REACH * slowest
        return cls(
            deployment=deployment,
            options=options,
            start_empty=start_empty,
            replications=replications,
            duration=float(duration),
            warm_up=warm_up,
            transit=transit,
            drain=float(drain),
            memory=memory,
        )

    @property
    def horizon(self) -> float:
        """Measured requests are followed until this time."""
        return self.duration + self.drain

    def replication(self, rng: np.random.Generator) -> Replication:
        """The queues on a timeline of their own."""
        traffic_seed = int(rng.integers(2**62))
        return Replication(list(self._runs(rng)), traffic_seed)

    def _runs(self, rng: np.random.Generator) -> Iterator[QueueRun]:
        deployment, options = self.deployment, self.options
        warm_ups = [
            0.0
            if self.start_empty
            else min(_WARM_UP_MEMORIES * profile.arrivals.memory, self.warm_up)
            for profile in deployment.profiles
        ]
        earliest = -max(warm_ups) - self.transit - _REACH * options.mttr
        problem, plan = deployment.problem, deployment.plan
        timeline = draw_timeline(problem, plan, options, earliest, self.horizon, rng)
        starts = [0.0] * len(warm_ups)
        if not self.start_empty:
            # A failure empties a queue, so an app's history matters from its oldest repair on.
            for (app, _), transitions in timeline.replicas.items():
                since = last_repair(transitions, -warm_ups[app]) - self.transit
                starts[app] = max(min(starts[app], since), earliest)
            starts = [min(starts)] * len(starts) if options.elastic else starts
        stop = self.duration + self.transit
        for queue in routed_queues(deployment, timeline, options, starts, stop):
            begin, warm_up = starts[queue.app], warm_ups[queue.app]
            live = (queue.streams.stop > -warm_up - queue.transit) & (queue.streams.start < stop)
            if live.any():
                run = QueueRun(
                    replace(queue, streams=queue.streams.among(live)), warm_up, self.duration
                )
                history = partial(work_built_up, queue, begin, -warm_up)
                yield run._replace(initial_work=history) if begin < -warm_up else run


def measure_failures(
    experiment: FailureExperiment,
    engine: Engine,
    generators: list[np.random.Generator],
    workers: Workers,
) -> FailureMeasurement:
    """Run a replication of the experiment for each generator."""
    requests = experiment.deployment.flow_rate.sum() * experiment.duration * len(generators)
    replication = partial(_replicate, experiment, engine)
    results = workers.replicate(
        f"with failures, {engine.name}", replication, generators, requests >= engine.parallel_from
    )
    counts, response_sums = map(np.array, zip(*results, strict=True))
    load = experiment.deployment.plan.load

    def metrics(apps: IntArray, family: int) -> FailureMetrics:
        own = counts[:, apps].sum(axis=1)
        outcomes = own.sum(axis=1).astype(np.float64)
        sent, intervals = outcomes.sum(axis=1), Intervals(len(generators), family)
        # One episode takes the group's busiest node, and overloads another as busy.
        by_node = load[apps].sum(axis=0)
        reach = min(2 * by_node.max() / by_node.sum(), 1.0) if by_node.any() else 1.0
        episodes = len(generators) * max(
            experiment.duration / (2 * experiment.memory[apps].max()), 1.0
        )
        event_weight = max(reach / episodes, 1 / (sent.sum() + 1))
        return FailureMetrics(
            intervals.share(outcomes[:, ON_TIME] + outcomes[:, LATE], sent, event_weight),
            intervals.share(outcomes[:, ON_TIME], sent, event_weight),
            own.sum(axis=0),
            response_sums[:, apps].sum(axis=(0, 1)),
        )

    groups = by_app_and_class(experiment.deployment.problem, metrics)
    return FailureMeasurement(len(generators), experiment.duration, groups)


def _replicate(
    experiment: FailureExperiment, engine: Engine, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    shape = len(experiment.deployment.profiles), _TIME_SLOTS if experiment.options.outages else 1
    counts, sums = np.zeros((*shape, len(OUTCOMES)), np.int64), np.zeros(shape)
    replication, duration, horizon = (
        experiment.replication(rng),
        experiment.duration,
        experiment.horizon,
    )
    for index, batch in engine.simulate(replication, rng):
        queue = replication.runs[index].queue
        count_by_time(
            batch, duration, queue.profile.deadline, horizon, counts[queue.app], sums[queue.app]
        )
    return counts, sums
