"""The phase with failures: how many requests are served, and served on time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, by_app_and_class, episode_length
from edgesim.simulation.engines.warm_up import Run, outcomes
from edgesim.simulation.experiments.workers import Workers
from edgesim.simulation.failures.conditions import last_repair, routed_queues, work_built_up
from edgesim.simulation.failures.timeline import draw_timeline
from edgesim.simulation.measurement import FailureFigures, FailureMeasurement
from edgesim.simulation.options import Engine, FailureOptions, SimulationOptions
from edgesim.simulation.statistics.counters import FATES, LATE, ON_TIME, tally_by_time
from edgesim.simulation.statistics.intervals import Intervals
from edgesim.simulation.workload.queues import Outcomes, Queue

_REPLICATIONS = 20
_REACH = 100
"""How many mean repair times the timeline extends before and after the measured span."""
_TIME_SLOTS = 100
_OUTAGES_FOR_PRECISION = 25
"""Over the tolerance squared: the repair times in all that settle the share served."""
_MOST_REROUTING = 1_500_000
"""A budget for flows times repair times, which is the work where requests are few."""


@dataclass(frozen=True)
class Trial:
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
    """By app: for about how many ms one outage or spell of congestion lasts."""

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
        affordable = (options.simpy_budget if engine == "simpy" else options.fast_budget) / load
        memory = np.full(len(deployment.behaviours), options.mttr * options.random + 1e-9)
        slowest = options.mttr
        for queue in queues:
            if math.isfinite(episode := episode_length(queue)):
                rate = float(queue.feeds.rate.sum())
                memory[queue.app] = max(memory[queue.app], episode / rate / 2)
                slowest = max(slowest, 1 / (queue.speed.rates[0] - rate))
        replications = simulation.replications or _REPLICATIONS
        duration = options.duration or simulation.duration
        if duration is None and options.outages:
            duration = 2 * max(outage.end for outage in options.outages)
            fewer = min(max(int(affordable / duration), 3), _REPLICATIONS)
            replications = simulation.replications or fewer
        if duration is None:
            enough = memory.max() * _OUTAGES_FOR_PRECISION / simulation.tolerance**2
            if options.random:
                enough = min(
                    enough, _MOST_REROUTING * options.mttr / (len(deployment.flow_rate) + 1)
                )
            duration = min(enough, affordable) / replications
        warm_up = options.fast_budget / load / replications / 2
        # Failover and detours make routes longer than the planned ones.
        transit = 10 * max((queue.transit for queue in queues), default=0.0)
        start_empty = simulation.start == "empty"
        drain = transit + _REACH * slowest
        times = float(duration), warm_up, transit, float(drain)
        return cls(deployment, options, start_empty, replications, *times, memory)

    @property
    def horizon(self) -> float:
        """Measured requests are followed until this time."""
        return self.duration + self.drain

    def outcomes(
        self, engine: Engine, rng: np.random.Generator
    ) -> Iterator[tuple[int, Run, Iterator[Outcomes]]]:
        """One replication, queue by queue, on a timeline of its own."""
        seed = int(rng.integers(2**62))
        for index, run in enumerate(self.runs(rng)):
            yield index, run, outcomes(run, engine, seed + run.queue.app, rng)

    def runs(self, rng: np.random.Generator) -> Iterator[Run]:
        """Draw a timeline, and give each queue's run on it."""
        deployment, options = self.deployment, self.options
        warm_ups = [
            0.0 if self.start_empty else min(3 * behaviour.arrivals.memory, self.warm_up)
            for behaviour in deployment.behaviours
        ]
        earliest = -max(warm_ups) - self.transit - _REACH * options.mttr
        problem, plan = deployment.problem, deployment.plan
        timeline = draw_timeline(problem, plan, options, earliest, self.horizon, rng)
        starts = [0.0] * len(warm_ups)
        if not self.start_empty:
            # A failure empties a queue, so an app's history matters from its oldest repair on.
            for (app, _), toggles in timeline.replicas.items():
                since = last_repair(toggles, -warm_ups[app]) - self.transit
                starts[app] = max(min(starts[app], since), earliest)
            starts = [min(starts)] * len(starts) if options.elastic else starts
        stop = self.duration + self.transit
        for queue in routed_queues(deployment, timeline, options, starts, stop):
            begin, warm_up = starts[queue.app], warm_ups[queue.app]
            live = (queue.feeds.stop > -warm_up - queue.transit) & (queue.feeds.start < stop)
            if live.any():
                work = work_built_up(queue, begin, -warm_up, rng) if begin < -warm_up else 0.0
                yield Run(
                    replace(queue, feeds=queue.feeds.among(live)), warm_up, self.duration, work
                )


def measure_failures(
    trial: Trial, engine: Engine, generators: list[np.random.Generator], workers: Workers
) -> FailureMeasurement:
    """Run a replication of the trial for each generator."""
    requests = trial.deployment.flow_rate.sum() * trial.duration * len(generators)
    replication = partial(_replicate, trial, engine)
    results = workers.replicate(
        f"with failures, {engine}", replication, generators, engine, requests
    )
    counts, response_sums = map(np.array, zip(*results, strict=True))
    load = trial.deployment.plan.load

    def figures(apps: IntArray, family: int) -> FailureFigures:
        own = counts[:, apps].sum(axis=1)
        fates = own.sum(axis=1).astype(np.float64)
        sent, intervals = fates.sum(axis=1), Intervals(len(generators), family)
        # One episode takes the group's busiest node, and overloads another as busy.
        by_node = load[apps].sum(axis=0)
        reach = min(2 * by_node.max() / by_node.sum(), 1.0) if by_node.any() else 1.0
        episodes = len(generators) * max(trial.duration / (2 * trial.memory[apps].max()), 1.0)
        grain = max(reach / episodes, 1 / (sent.sum() + 1))
        return FailureFigures(
            intervals.share(fates[:, ON_TIME] + fates[:, LATE], sent, grain),
            intervals.share(fates[:, ON_TIME], sent, grain),
            own.sum(axis=0),
            response_sums[:, apps].sum(axis=(0, 1)),
        )

    groups = by_app_and_class(trial.deployment.problem, figures)
    return FailureMeasurement(len(generators), trial.duration, groups)


def _replicate(
    trial: Trial, engine: Engine, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    shape = len(trial.deployment.behaviours), _TIME_SLOTS if trial.options.outages else 1
    counts, sums = np.zeros((*shape, len(FATES)), np.int64), np.zeros(shape)
    horizon = trial.horizon
    for _, (queue, _, duration, _), batches in trial.outcomes(engine, rng):
        deadline = queue.behaviour.deadline
        for batch in batches:
            tally_by_time(batch, duration, deadline, horizon, counts[queue.app], sums[queue.app])
    return counts, sums
