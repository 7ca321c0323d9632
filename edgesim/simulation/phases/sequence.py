"""The order in which the phases of one plan run, and what each is called."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from edgesim.core import limits
from edgesim.model import Plan
from edgesim.model.schedule import Schedule
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import SIMPY, engines_of
from edgesim.simulation.measurement import (
    FAULT_FREE,
    WITH_FAILURES,
    AvailabilityMeasurement,
    FailureMeasurement,
    Measurement,
    ScheduleMeasurement,
    SteadyMeasurement,
)
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import FailureOptions, SimulationOptions
from edgesim.simulation.phases.availability import measure_availability
from edgesim.simulation.phases.driver import Driver
from edgesim.simulation.sizing.budgets import REPLICATIONS, main_replications
from edgesim.simulation.sizing.targets import Targets

_STAGES = {FAULT_FREE: "fault-free", WITH_FAILURES: "with failures"}


@dataclass(frozen=True)
class PlanPhases(ABC):
    """The simulation of one plan.

    Where both engines run, the fast one settles the verdicts, and SimPy checks it. Unless the
    scenario gives a duration, a short pilot run first shows how long each app needs.
    """

    plan: Plan
    plugin: RoutingPlugin | None
    options: SimulationOptions
    failures: FailureOptions
    targets: Targets
    driver: Driver

    def simulate(self) -> Measurement:
        """Run the fault-free phase on each engine, and then those with failures, if enabled."""
        engines = engines_of(self.options, has_plugin=self.plugin is not None)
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
            plugin=self.plugin,
            simpy_needs=simpy_needs,
        )

    @abstractmethod
    def _fault_free(self, engine: Engine, is_check: bool) -> SteadyMeasurement:
        """`is_check` says that a quicker engine runs too."""

    @abstractmethod
    def _with_failures(self, engine: Engine, is_check: bool) -> FailureMeasurement:
        """Likewise."""

    def _budget_that_simpy_lacks(self, engines: list[Engine]) -> float | None:
        """The budget that SimPy would need, if it is to be left out for lack of it."""
        return None

    def _availability(self) -> AvailabilityMeasurement:
        count = max(self._replications, REPLICATIONS)
        generators = self.driver.generators.replications("availability", count)
        problem = self.driver.problem
        return measure_availability(
            problem, self.plan, self.failures, self.targets, generators, self.driver.workers
        )

    @property
    def _replications(self) -> int:
        return main_replications(self.options, self.plan)


class TimedMeasurement(NamedTuple):
    """One phase of a schedule on one engine, and the wall seconds that it took."""

    measurement: ScheduleMeasurement
    seconds: float


def keeps_app_slots(schedule: Schedule) -> bool:
    """Whether the results have room for each app's own slots."""
    slots, apps, _ = schedule.load.shape
    return bool(slots * apps <= limits.APP_SLOTS)


def stage_of(phase: str, engine: Engine) -> str:
    """Its name, which is shown as progress and decides its random numbers."""
    return f"{_STAGES[phase]}, {engine.name}"


def log_rows(phase: str, options: SimulationOptions, failures: FailureOptions) -> int:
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
