"""Every phase on every engine, for a plan or a schedule whose apps call services."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import FAST
from edgesim.simulation.measurement import (
    FAULT_FREE,
    WITH_FAILURES,
    FailureMeasurement,
    Grouped,
    ScheduleMeasurement,
    SteadyMeasurement,
)
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.phases.driver import Driver, Logged
from edgesim.simulation.phases.over_time.estimates import SlotEstimator
from edgesim.simulation.phases.over_time.experiment import NO_FAILURES, Conditions
from edgesim.simulation.phases.over_time.lengths import ReplicationCount, phase_budget
from edgesim.simulation.phases.over_time.totals import SlotTotals
from edgesim.simulation.phases.sequence import (
    PlanPhases,
    TimedMeasurement,
    keeps_app_slots,
    log_rows,
    stage_of,
)
from edgesim.simulation.services.evidence import CallEvidence
from edgesim.simulation.services.failure_estimates import estimate_failures
from edgesim.simulation.services.lengths import CallLengths
from edgesim.simulation.services.pressure import pressure_of
from edgesim.simulation.services.replication import Run, count_replication, request_records
from edgesim.simulation.services.setup import Setup, Storms
from edgesim.simulation.services.steady_estimates import SteadyCallEstimator


@dataclass(frozen=True)
class CallSimulation(PlanPhases):
    """The phases of a plan whose apps call services."""

    setup: Setup
    storms: Storms

    def _fault_free(self, engine: Engine, is_check: bool) -> SteadyMeasurement:
        pilot = None if self.options.duration or self.plugin else self._pilot
        run = self._lengths.fault_free(engine, is_check, pilot, self.targets)
        logged = Logged(
            "steady", log_rows(FAULT_FREE, self.options, self.failures), request_records
        )
        seen = self._measure(stage_of(FAULT_FREE, engine), run, engine, logged)
        return SteadyCallEstimator(seen, self.storms.fault_free).measurement()

    def _with_failures(self, engine: Engine, is_check: bool) -> FailureMeasurement:
        run = self._lengths.with_failures(engine, is_check, self.failures)
        logged = Logged(
            "failures", log_rows(WITH_FAILURES, self.options, self.failures), request_records
        )
        seen = self._measure(stage_of(WITH_FAILURES, engine), run, engine, logged)
        return estimate_failures(seen, self.storms.with_failures)

    @cached_property
    def _pilot(self) -> SteadyMeasurement:
        seen = self._measure("sizing the runs", self._lengths.pilot(), FAST)
        return SteadyCallEstimator(seen, self.storms.fault_free).measurement()

    @cached_property
    def _lengths(self) -> CallLengths:
        if self.options.start == "empty":
            return CallLengths(self.setup)
        return CallLengths(self.setup, self.driver.generators.one("traces").random())

    def _measure(
        self, stage: str, run: Run, engine: Engine, logged: Logged | None = None
    ) -> CallEvidence:
        totals = self.driver.run(stage, run, engine, count_replication, logged)
        return CallEvidence(run, totals, self._lengths.pressure)


def simulate_calls_over_time(
    setup: Setup, failures: FailureOptions, counts: list[ReplicationCount], driver: Driver
) -> Iterator[TimedMeasurement]:
    """Simulate each phase and engine among `counts` that has replications."""
    schedule = setup.schedule
    assert schedule is not None
    lengths = CallLengths(setup)
    duration = float(schedule.edges[-1])
    memory = np.array([pressure_of(setup, slot).memory for slot in range(len(setup.plans))])
    episodes = 1 + setup.load.sum(axis=2) * memory.clip(max=duration)
    for count in counts:
        if not count.replications:
            continue
        began = time.perf_counter()
        budget = phase_budget(count.phase, count.engine, setup.options, failures)
        failing = failures if count.phase == WITH_FAILURES else None
        run = lengths.given(duration, count.replications, count.engine, budget, failing)
        logged = Logged(
            count.phase, log_rows(count.phase, setup.options, failures), request_records
        )
        stage = stage_of(count.phase, count.engine)
        totals = driver.run(stage, run, count.engine, count_replication, logged)
        is_last = count is [each for each in counts if each.phase == count.phase][-1]
        seen = CallEvidence(run, totals, lengths.pressure)
        measurement = _estimate_slots(seen, episodes, count, is_last and keeps_app_slots(schedule))
        yield TimedMeasurement(measurement, time.perf_counter() - began)


def _estimate_slots(
    seen: CallEvidence, episodes: FloatArray, count: ReplicationCount, by_app_and_slot: bool
) -> ScheduleMeasurement:
    run = seen.run
    setup = run.setup
    assert setup.schedule is not None
    totals = seen.totals
    failures = run.failures or NO_FAILURES
    conditions = Conditions(setup.problem, setup.schedule, setup.profiles, failures, run.is_settled)
    by_slot = SlotTotals(
        counts=totals.counts,
        response_sums=totals.response_sums,
        has_turned_away=totals.turned_away > 0,
        is_cut_short=np.ones(totals.turned_away.shape, np.bool_),
        by_events=np.ones((seen.replications, 2), np.int64),
        usage=seen.usage_rates.per_ms,
        node_up=totals.node_up,
    )
    estimator = SlotEstimator(conditions, by_slot, episodes)
    measured = estimator.measurement(count, by_app_and_slot, seen.usage_rates)
    timed_out = totals.timed_out.sum(axis=0)
    members = setup.problem.apps.class_members
    apps = {
        name: replace(span, timed_out=int(timed_out[app]))
        for app, (name, span) in enumerate(measured.groups.apps.items())
    }
    classes = {
        name: replace(span, timed_out=int(timed_out[members[name]].sum()))
        for name, span in measured.groups.classes.items()
    }
    whole = replace(measured.whole, timed_out=int(timed_out.sum()))
    return replace(measured, whole=whole, groups=Grouped(apps, classes))
