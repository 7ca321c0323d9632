"""Simulating every request of a schedule, without failures and with them."""

import copy
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines.interface import Engine, Ledger
from edgesim.simulation.engines.registry import warming_engine
from edgesim.simulation.measurement import ScheduleMeasurement
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.fault_free.experiment import check_transit, queues_without_failures
from edgesim.simulation.phases.over_time.estimates import SlotEstimator, SlotTotals
from edgesim.simulation.phases.over_time.experiment import (
    NO_FAILURES,
    DeployedSchedule,
    ScheduleExperiment,
)
from edgesim.simulation.phases.over_time.lengths import FAULT_FREE, ReplicationCount, efforts
from edgesim.simulation.phases.request_log import RequestLog, request_records
from edgesim.simulation.phases.workers import NamedGenerators, Workers, stacked
from edgesim.simulation.sizing.congestion import (
    SETTLED,
    WARM_UP_RELAXATIONS,
    episode_requests,
    relaxation_requests,
)
from edgesim.simulation.statistics.counters import OUTCOMES, count_by_time, stream_table

_REPAIRS_IN_WARM_UP = 50
"""Mean repair times, so that the run starts with the backlogs that outages leave."""
_FOR_WARM_UP = 0.25
"""The most that it takes, as a share of the budget."""


@dataclass(frozen=True)
class ScheduleSimulation:
    """One schedule's simulation."""

    deployed: DeployedSchedule
    options: SimulationOptions
    failures: FailureOptions
    generators: NamedGenerators
    workers: Workers
    log: RequestLog | None = None

    def simulate(self, grants: list[ReplicationCount]) -> Iterator[ScheduleMeasurement]:
        """A measurement for each grant that has replications."""
        episodes = self._episodes()  # first, since it checks every slot against the limits
        for grant in (each for each in grants if each.replications):
            began = time.perf_counter()
            engine = grant.engine
            most = max(each.replications for each in grants if each.phase == grant.phase)
            experiment, is_settled = experiment_of(
                self.deployed, self.options, self.failures, grant.phase, most
            )
            stage = (
                f"{'fault-free' if grant.phase == FAULT_FREE else 'with failures'}, {engine.name}"
            )
            generators = self.generators.replications(stage, grant.replications)
            if self.log is not None and engine.logs_requests:
                rows = -(-self.options.trace_rows // (1 + self.failures.enabled))
                problem = self.deployed.whole.problem
                unused = copy.deepcopy(generators)
                self.log(request_records(problem, grant.phase, experiment, engine, unused, rows))
            replicate = partial(count_slots, experiment, engine)
            amount = grant.effort * len(generators)
            totals = stacked(
                self.workers.replicate(stage, replicate, generators, engine.pace, amount)
            )
            estimator = SlotEstimator(experiment, totals, episodes)
            yield estimator.measurement(grant, is_settled, time.perf_counter() - began)

    def _episodes(self) -> FloatArray:
        """By slot and app: how many requests share one episode of congestion."""
        edges = self.deployed.schedule.edges
        episodes = np.zeros(self.deployed.schedule.load.shape[:2])
        for slot, own in enumerate(episodes):
            self.workers.progress("checking the slots", slot, len(episodes))
            for queue in (each for each in _queues(self.deployed, slot) if each.load):
                requests = min(episode_requests(queue), max(queue.load * edges[-1], 1.0))
                # Congestion strikes coupled queues together.
                joined = np.add if queue.contention else np.maximum
                own[queue.app] = joined(own[queue.app], requests)
        return episodes


def _queues(deployed: DeployedSchedule, slot: int) -> list[Queue]:
    """As they would be if the slot lasted, checked to be within the limits."""
    queues = queues_without_failures(deployed.slots[slot], start_empty=True)[0]
    for queue in queues:
        check_transit(queue, deployed.whole.problem.apps.names[queue.app])
    return queues


def _relaxation_time(queue: Queue) -> float:
    """A queue that is all but idle forgets within one service, however far apart its requests."""
    requests = relaxation_requests(queue)
    return (requests - 1) / queue.load + 1 / queue.top_speed if requests < np.inf else np.inf


def experiment_of(
    deployed: DeployedSchedule,
    options: SimulationOptions,
    failures: FailureOptions,
    phase: str,
    replications: int,
) -> tuple[ScheduleExperiment, bool]:
    """Also says whether the budget left the first slot enough warm-up."""
    failing = NO_FAILURES if phase == FAULT_FREE else failures
    whole = deployed.whole
    for name, profile in zip(whole.problem.apps.names, whole.profiles, strict=True):
        cycles = deployed.schedule.edges[-1] / (profile.arrivals.memory or np.inf)
        limits.require_within(cycles, limits.BURSTS, "bursts in the run", f"app {name!r}")
    times = (_relaxation_time(queue) for queue in _queues(deployed, 0) if queue.load)
    relaxation = max(times, default=0.0)
    # An overloaded first slot has no steady state to start from.
    if options.start == "empty" or not 0 < relaxation < np.inf:
        return ScheduleExperiment(deployed, failing, 0.0), True
    needed = WARM_UP_RELAXATIONS * relaxation + max(p.arrivals.lead_time for p in whole.profiles)
    wanted = max(needed, _REPAIRS_IN_WARM_UP * failing.mttr * failing.random)
    engine = warming_engine(whole.sharing.plugin)
    effort = deployed.slots[0].app_load @ efforts(whole.problem, options, engine)
    budget = budget_of(options if phase == FAULT_FREE else failures, engine.name)
    warm_up = min(wanted, _FOR_WARM_UP * budget / (replications * float(effort)))
    return ScheduleExperiment(deployed, failing, warm_up), warm_up >= SETTLED * needed


def count_slots(
    experiment: ScheduleExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> SlotTotals:
    """One replication."""
    edges = experiment.deployed.schedule.edges
    apps = len(experiment.deployed.stages)
    stops = edges[edges > 0]
    counts = np.zeros((apps, len(stops), len(OUTCOMES)), np.int64)
    totals = SlotTotals(
        counts=counts,
        response_sums=np.zeros(counts.shape[:2]),
        has_turned_away=np.zeros(apps, np.bool_),
        is_cut_short=np.zeros(apps, np.bool_),
        by_events=np.zeros(2, np.int64),
    )
    for part in experiment.parts(rng, apart=not engine.logs_requests):
        app = np.array([queue.app for queue in part.queues], np.int64)
        ledger = Ledger(part)
        streams = stream_table(part, app[part.run_of_stream])
        slots = stops[-1] / stops[0]
        for batch in engine.simulate(part, ledger, rng):
            count_by_time(batch, streams, experiment.horizon, slots, counts, totals.response_sums)
        totals.has_turned_away[app[ledger.has_turned_away]] = True
        totals.is_cut_short[app[ledger.is_cut_short]] = True
        totals.by_events[:] += int(part.needs_events.sum()), len(part.runs)
    return totals
