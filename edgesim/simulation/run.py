"""Simulating a plan or a schedule: every phase, on every engine."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import ENGINES, FAST, SIMPY
from edgesim.simulation.measurement import (
    FAULT_FREE,
    WITH_FAILURES,
    FailureMeasurement,
    SteadyMeasurement,
    SteadyMetrics,
)
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.driver import Driver, Logged
from edgesim.simulation.phases.fault_free.estimates import SteadyEstimator
from edgesim.simulation.phases.fault_free.experiment import (
    FaultFreeExperiment,
    SteadyQueues,
    steady_queues,
)
from edgesim.simulation.phases.fault_free.lengths import RunLengthPlanner
from edgesim.simulation.phases.fault_free.totals import SteadyTotals, count_fault_free
from edgesim.simulation.phases.over_time.estimates import SlotEstimator
from edgesim.simulation.phases.over_time.experiment import DeployedSchedule
from edgesim.simulation.phases.over_time.lengths import (
    ReplicationCount,
    episodes_by_slot,
    experiment_of,
)
from edgesim.simulation.phases.over_time.totals import count_slots
from edgesim.simulation.phases.sequence import (
    PlanPhases,
    TimedMeasurement,
    keeps_app_slots,
    log_rows,
    stage_of,
)
from edgesim.simulation.phases.with_failures.draft import Drafter
from edgesim.simulation.phases.with_failures.estimates import FailureEstimator
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.lengths import FailurePlanner
from edgesim.simulation.phases.with_failures.totals import count_with_failures
from edgesim.simulation.sizing.budgets import check_replications
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_ALWAYS_CHECKED = 250_000_000
"""Apps × nodes × nodes. Programs may count on SimPy's results for a scenario up to this size."""
_TRANSITS = 2
"""Requests are on their way when a replication begins, and are sent for as long after its end."""


@dataclass(frozen=True)
class PlanSimulation(PlanPhases):
    """The phases of a plan whose apps are each one service."""

    deployment: Deployment

    def _fault_free(self, engine: Engine, is_check: bool) -> SteadyMeasurement:
        planner = self._planner(engine)
        budget = budget_of(self.options, engine.name)
        if self.options.duration:
            experiment = planner.for_duration(self.options.duration)
        elif self.deployment.sharing.plugin:
            experiment = planner.without_pilot(budget)
        else:
            pilot = self._fault_free_pilot(engine)
            experiment = planner.for_verdicts(pilot, self.targets, budget, is_check)
        logged = Logged("steady", log_rows(FAULT_FREE, self.options, self.failures))
        stage = stage_of(FAULT_FREE, engine)
        totals = self.driver.run(stage, experiment, engine, count_fault_free, logged)
        return SteadyEstimator(self.deployment, experiment, totals).measurement()

    def _fault_free_pilot(self, engine: Engine) -> list[SteadyMetrics]:
        """What the pilot saw, with as much noise as this engine will have."""
        experiment, totals = self._pilot_run
        if not engine.keeps_order:
            experiment = replace(experiment, controlled=())
            totals = totals._replace(luck=totals.luck[:, :0])
        return SteadyEstimator(self.deployment, experiment, totals).as_a_pilot(self._replications)

    @cached_property
    def _pilot_run(self) -> tuple[FaultFreeExperiment, SteadyTotals]:
        """The fast engine runs it, for as long as the scenario's last engine needs to be sized."""
        last = ENGINES[self.options.engines[-1]]
        experiment = self._planner(replace(FAST, keeps_order=last.keeps_order)).pilot()
        return experiment, self.driver.run("sizing the runs", experiment, FAST, count_fault_free)

    def _with_failures(self, engine: Engine, is_check: bool) -> FailureMeasurement:
        if engine.name == FAST.name and self._failure_planner.is_free:
            experiment = self._sized_by_pilot()
        else:
            experiment = self._failure_planner.plain(engine, is_check)
        logged = Logged("failures", log_rows(WITH_FAILURES, self.options, self.failures))
        stage = stage_of(WITH_FAILURES, engine)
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
        drafter = Drafter(self.deployment, self.options, self.failures, self._replications)
        draft = drafter.draft(self._queues, self.driver.generators.one("history"))
        return FailurePlanner(draft, self.options)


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
        logged = Logged(count.phase, log_rows(count.phase, options, failures))
        stage = stage_of(count.phase, count.engine)
        totals = driver.run(stage, experiment, count.engine, count_slots, logged)
        estimator = SlotEstimator(experiment.conditions, totals, episodes)
        by_app_and_slot = count is of_this_phase[-1] and keeps_app_slots(deployed.schedule)
        measurement = estimator.measurement(count, by_app_and_slot, estimator.usage_rates(deployed))
        yield TimedMeasurement(measurement, time.perf_counter() - began)
