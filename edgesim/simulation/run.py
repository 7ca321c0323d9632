"""Simulating a plan or a schedule: every phase, on every engine."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from edgesim.core import limits
from edgesim.model.schedule import Schedule
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import FAST, SIMPY, engines_of
from edgesim.simulation.measurement import (
    FAULT_FREE,
    WITH_FAILURES,
    AvailabilityMeasurement,
    FailureMeasurement,
    Measurement,
    ScheduleMeasurement,
    SteadyMeasurement,
)
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.availability import measure_availability
from edgesim.simulation.phases.driver import Driver, Logged
from edgesim.simulation.phases.fault_free.estimates import SteadyEstimator
from edgesim.simulation.phases.fault_free.experiment import (
    FaultFreeExperiment,
    SteadyQueues,
    steady_queues,
)
from edgesim.simulation.phases.fault_free.lengths import RunLengthPlanner
from edgesim.simulation.phases.fault_free.totals import count_fault_free
from edgesim.simulation.phases.over_time.estimates import SlotEstimator
from edgesim.simulation.phases.over_time.experiment import DeployedSchedule
from edgesim.simulation.phases.over_time.lengths import (
    ReplicationCount,
    episodes_by_slot,
    experiment_of,
)
from edgesim.simulation.phases.over_time.totals import count_slots
from edgesim.simulation.phases.with_failures.estimates import FailureEstimator
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.lengths import FailurePlanner
from edgesim.simulation.phases.with_failures.totals import count_with_failures
from edgesim.simulation.sizing.budgets import REPLICATIONS, check_replications, main_replications
from edgesim.simulation.sizing.targets import Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_STAGES = {FAULT_FREE: "fault-free", WITH_FAILURES: "with failures"}
_ALWAYS_CHECKED = 250_000_000
"""Apps × nodes × nodes. Programs may count on SimPy's results for a scenario up to this size."""
_TRANSITS = 2
"""Requests are on their way when a replication begins, and are sent for as long after its end."""


@dataclass(frozen=True)
class PlanSimulation:
    """The simulation of one plan.

    Where both engines run, the fast one settles the verdicts, and SimPy checks it. Unless the
    scenario gives a duration, a short pilot run first shows how long each app needs.
    """

    deployment: Deployment
    options: SimulationOptions
    failures: FailureOptions
    targets: Targets
    driver: Driver

    def simulate(self) -> Measurement:
        """Run the fault-free phase on each engine, and then those with failures, if enabled."""
        plugin = self.deployment.sharing.plugin
        engines = engines_of(self.options, has_plugin=plugin is not None)
        simpy_needs = self._budget_that_simpy_lacks(engines)
        if simpy_needs:
            engines.remove(SIMPY)
        steady = {}
        steady_seconds: dict[str, float] = {}
        for engine in engines:
            with _timed(steady_seconds, engine.name):
                steady[engine.name] = self._fault_free(engine, is_check=engine != engines[-1])
        availability = None
        failures = {}
        failure_seconds: dict[str, float] = {}
        if self.failures.enabled:
            with _timed(failure_seconds, "availability"):
                availability = self._availability()
            for engine in engines:
                with _timed(failure_seconds, engine.name):
                    failures[engine.name] = self._with_failures(engine, engine != engines[-1])
        return Measurement(
            steady=steady,
            availability=availability,
            failures=failures,
            steady_seconds=steady_seconds,
            availability_seconds=failure_seconds.pop("availability", None),
            failure_seconds=failure_seconds,
            options=self.options,
            plugin=plugin,
            simpy_needs=simpy_needs,
        )

    def _fault_free(self, engine: Engine, is_check: bool) -> SteadyMeasurement:
        planner = self._planner(engine)
        budget = budget_of(self.options, engine.name)
        if self.options.duration:
            experiment = planner.for_duration(self.options.duration)
        elif self.deployment.sharing.plugin:
            experiment = planner.without_pilot(budget)
        else:
            experiment = planner.for_verdicts(
                self._fault_free_pilot, self.targets, budget, is_check
            )
        logged = Logged("steady", _log_rows(FAULT_FREE, self.options, self.failures))
        return self._measure_fault_free(_stage(FAULT_FREE, engine), experiment, engine, logged)

    def _measure_fault_free(
        self,
        stage: str,
        experiment: FaultFreeExperiment,
        engine: Engine,
        logged: Logged | None = None,
    ) -> SteadyMeasurement:
        totals = self.driver.run(stage, experiment, engine, count_fault_free, logged)
        return SteadyEstimator(self.deployment, experiment, totals).measurement()

    @cached_property
    def _fault_free_pilot(self) -> SteadyMeasurement:
        return self._measure_fault_free("sizing the runs", self._planner(FAST).pilot(), FAST)

    def _availability(self) -> AvailabilityMeasurement:
        count = max(self._replications, REPLICATIONS)
        generators = self.driver.generators.replications("availability", count)
        problem = self.deployment.problem
        plan = self.deployment.plan
        return measure_availability(
            problem, plan, self.failures, self.targets, generators, self.driver.workers
        )

    def _with_failures(self, engine: Engine, is_check: bool) -> FailureMeasurement:
        if engine.name == FAST.name and self._failure_planner.is_free:
            experiment = self._sized_by_pilot()
        else:
            experiment = self._failure_planner.plain(engine, is_check)
        logged = Logged("failures", _log_rows(WITH_FAILURES, self.options, self.failures))
        stage = _stage(WITH_FAILURES, engine)
        totals = self.driver.run(stage, experiment, engine, count_with_failures, logged)
        return FailureEstimator(experiment, totals, experiment.replications).measurement()

    def _sized_by_pilot(self) -> FailureExperiment:
        pilot = None
        if experiment := self._failure_planner.pilot():
            stage = "sizing the runs with failures"
            totals = self.driver.run(stage, experiment, FAST, count_with_failures)
            pilot = FailureEstimator(experiment, totals, self._replications).measurement()
        return self._failure_planner.for_verdicts(pilot, self.targets)

    def _budget_that_simpy_lacks(self, engines: list[Engine]) -> float | None:
        """The budget that SimPy would need, if it is to be left out for lack of it.

        That happens only where it is a check, on a network so large that its budget would not even
        cover the requests that are on the links at once.
        """
        apps, nodes = self.deployment.plan.replicas.shape
        if engines != [SIMPY, FAST] or self.driver.log or apps * nodes**2 <= _ALWAYS_CHECKED:
            return None
        in_transit = sum(queue.load * queue.transit for queue in self._queues.queues)
        needs = _TRANSITS * in_transit * check_replications(self.options, self.deployment.plan)
        return needs if needs > self.options.simpy_budget else None

    @property
    def _replications(self) -> int:
        return main_replications(self.options, self.deployment.plan)

    @cached_property
    def _queues(self) -> SteadyQueues:
        return steady_queues(self.deployment, self.options.start == "empty")

    def _planner(self, engine: Engine) -> RunLengthPlanner:
        offset = None
        if self.options.start == "stationary":
            offset = self.driver.generators.one("traces").random()
        for_checks = check_replications(self.options, self.deployment.plan)
        count = for_checks if self.deployment.sharing.plugin else self._replications
        traces = TraceCoverage(count, offset)
        return RunLengthPlanner(self._queues, self.options, traces, engine, for_checks)

    @cached_property
    def _failure_planner(self) -> FailurePlanner:
        rng = self.driver.generators.one("history")
        return FailurePlanner(
            self.deployment, self._queues, self.options, self.failures, self._replications, rng
        )


class TimedMeasurement(NamedTuple):
    """One phase of a schedule on one engine, and the wall seconds that it took."""

    measurement: ScheduleMeasurement
    seconds: float


def keeps_app_slots(schedule: Schedule) -> bool:
    """Whether the results have room for each app's own slots."""
    slots, apps, _ = schedule.load.shape
    return bool(slots * apps <= limits.APP_SLOTS)


def simulate_schedule(
    deployed: DeployedSchedule,
    options: SimulationOptions,
    failures: FailureOptions,
    counts: list[ReplicationCount],
    driver: Driver,
) -> Iterator[TimedMeasurement]:
    """Simulate each phase and engine among `counts` that has replications."""
    episodes = episodes_by_slot(deployed, driver.workers.progress)
    for count in counts:
        if not count.replications:
            continue
        began = time.perf_counter()
        of_this_phase = [each for each in counts if each.phase == count.phase]
        most = max(each.replications for each in of_this_phase)
        experiment = experiment_of(deployed, options, failures, count.phase, most)
        experiment = replace(experiment, replications=count.replications)
        logged = Logged(count.phase, _log_rows(count.phase, options, failures))
        stage = _stage(count.phase, count.engine)
        totals = driver.run(stage, experiment, count.engine, count_slots, logged)
        estimator = SlotEstimator(experiment, totals, episodes)
        by_app_and_slot = count is of_this_phase[-1] and keeps_app_slots(deployed.schedule)
        measurement = estimator.measurement(count, by_app_and_slot)
        yield TimedMeasurement(measurement, time.perf_counter() - began)


def _stage(phase: str, engine: Engine) -> str:
    return f"{_STAGES[phase]}, {engine.name}"


def _log_rows(phase: str, options: SimulationOptions, failures: FailureOptions) -> int:
    """How many requests a phase may log. `trace_rows` are split between the phases."""
    if not failures.enabled:
        return options.trace_rows
    first_half = math.ceil(options.trace_rows / 2)
    return first_half if phase == FAULT_FREE else options.trace_rows - first_half


@contextmanager
def _timed(seconds: dict[str, float], key: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[key] = time.perf_counter() - began
