"""The simulation stage: every phase on every engine."""

import copy
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import ENGINES, FAST, SIMPY
from edgesim.simulation.measurement import (
    AvailabilityMeasurement,
    FailureMeasurement,
    Measurement,
    SteadyMeasurement,
)
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.availability import measure_availability
from edgesim.simulation.phases.fault_free.experiment import SteadyQueues, steady_queues
from edgesim.simulation.phases.fault_free.lengths import RunLengthPlanner
from edgesim.simulation.phases.fault_free.totals import measure_steady
from edgesim.simulation.phases.request_log import Experiment, RequestLog, request_records
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.lengths import FailurePlanner
from edgesim.simulation.phases.with_failures.totals import measure_failures
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from edgesim.simulation.sizing.budgets import (
    REPLICATIONS,
    check_replications,
    main_replications,
)
from edgesim.simulation.sizing.targets import Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_ALWAYS_CHECKED = 250_000_000
"""Apps × nodes × nodes. Programs may count on SimPy's results for a scenario up to this size."""
_TRANSITS = 2
"""Requests are on their way when a replication begins, and are sent for as long after its end."""


@dataclass(frozen=True)
class Phases:
    """One deployment's simulation."""

    deployment: Deployment
    options: SimulationOptions
    failure_options: FailureOptions
    targets: Targets
    rng: np.random.Generator
    workers: Workers
    log: RequestLog | None = None
    """Is handed the first requests of each phase, from the engines that log them."""

    def simulate(self) -> Measurement:
        plugin = self.deployment.sharing.plugin
        engines = [SIMPY] if plugin else [ENGINES[name] for name in self.options.engines]
        if simpy_needs := self._beyond_the_check(engines):
            engines.remove(SIMPY)
        steady = {}
        failures = {}
        availability = None
        seconds: dict[str, dict[str, float]] = {"steady": {}, "failures": {}, "other": {}}
        for engine in engines:
            with _timed(seconds["steady"], engine.name):
                steady[engine.name] = self._fault_free(engine, is_check=engine != engines[-1])
        if self.failure_options.enabled:
            with _timed(seconds["other"], "availability"):
                availability = self._availability()
            for engine in engines:
                with _timed(seconds["failures"], engine.name):
                    failures[engine.name] = self._with_failures(
                        engine, is_check=engine != engines[-1]
                    )
        return Measurement(
            steady=steady,
            availability=availability,
            failures=failures,
            steady_seconds=seconds["steady"],
            availability_seconds=seconds["other"].get("availability"),
            failure_seconds=seconds["failures"],
            options=self.options,
            plugin=plugin,
            simpy_needs=simpy_needs,
        )

    def _beyond_the_check(self, engines: list[Engine]) -> float | None:
        """The budget that SimPy lacks just to fill a city's links, where it is only a check."""
        apps, nodes = self.deployment.plan.replicas.shape
        if engines != [SIMPY, FAST] or self.log or apps * nodes**2 <= _ALWAYS_CHECKED:
            return None
        in_transit = sum(queue.load * queue.transit for queue in self._queues.queues)
        needs = _TRANSITS * in_transit * check_replications(self.options, self.deployment.plan)
        return needs if needs > self.options.simpy_budget else None

    def _fault_free(self, engine: Engine, is_check: bool) -> SteadyMeasurement:
        planner = self._planner(engine)
        budget = budget_of(self.options, engine.name)
        if self.options.duration:
            experiment = planner.for_duration(self.options.duration)
        elif self.deployment.sharing.plugin:
            experiment = planner.without_pilot(budget)
        else:
            experiment = planner.for_verdicts(self._pilot, self.targets, budget, is_check)
        stage = f"fault-free, {engine.name}"
        generators = self._generators.replications(stage, experiment.traces.replications)
        self._keep_log("steady", experiment, engine, generators, self._steady_rows)
        return measure_steady(self.deployment, experiment, engine, generators, self.workers, stage)

    def _availability(self) -> AvailabilityMeasurement:
        problem = self.deployment.problem
        plan = self.deployment.plan
        generators = self._generators.replications(
            "availability", max(self._replications, REPLICATIONS)
        )
        return measure_availability(
            problem, plan, self.failure_options, self.targets, generators, self.workers
        )

    def _with_failures(self, engine: Engine, is_check: bool) -> FailureMeasurement:
        if engine.name == FAST.name and self._failure_planner.is_free:
            experiment = self._sized_by_pilot(engine)
        else:
            experiment = self._failure_planner.plain(engine, is_check)
        stage = f"with failures, {engine.name}"
        generators = self._generators.replications(stage, experiment.traces.replications)
        self._keep_log(
            "failures", experiment, engine, generators, self.options.trace_rows - self._steady_rows
        )
        return measure_failures(experiment, engine, generators, self.workers, stage)

    def _sized_by_pilot(self, engine: Engine) -> FailureExperiment:
        pilot = None
        stage = "sizing the runs with failures"
        if experiment := self._failure_planner.pilot():
            generators = self._generators.replications(stage, experiment.traces.replications)
            pilot = measure_failures(
                experiment, engine, generators, self.workers, stage, self._replications
            )
        return self._failure_planner.for_verdicts(pilot, self.targets)

    @property
    def _replications(self) -> int:
        return main_replications(self.options, self.deployment.plan)

    @property
    def _steady_rows(self) -> int:
        return math.ceil(self.options.trace_rows / (1 + self.failure_options.enabled))

    @cached_property
    def _queues(self) -> SteadyQueues:
        return steady_queues(self.deployment, self.options.start == "empty")

    def _planner(self, engine: Engine) -> RunLengthPlanner:
        offset = (
            self._generators.one("traces").random() if self.options.start == "stationary" else None
        )
        for_checks = check_replications(self.options, self.deployment.plan)
        count = for_checks if self.deployment.sharing.plugin else self._replications
        traces = TraceCoverage(count, offset)
        return RunLengthPlanner(self._queues, self.options, traces, engine, for_checks)

    @cached_property
    def _pilot(self) -> SteadyMeasurement:
        stage = "sizing the runs"
        generators = self._generators.replications(stage, self._replications)
        return measure_steady(
            self.deployment, self._planner(FAST).pilot(), FAST, generators, self.workers, stage
        )

    @cached_property
    def _failure_planner(self) -> FailurePlanner:
        rng = self._generators.one("history")
        return FailurePlanner(
            self.deployment,
            self._queues,
            self.options,
            self.failure_options,
            self._replications,
            rng,
        )

    @cached_property
    def _generators(self) -> NamedGenerators:
        return NamedGenerators(self.rng)

    def _keep_log(
        self,
        phase: str,
        experiment: Experiment,
        engine: Engine,
        generators: list[np.random.Generator],
        most: int,
    ) -> None:
        if self.log is not None and engine.logs_requests:
            unused = copy.deepcopy(generators)
            self.log(
                request_records(self.deployment.problem, phase, experiment, engine, unused, most)
            )


@contextmanager
def _timed(seconds: dict[str, float], key: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[key] = time.perf_counter() - began
