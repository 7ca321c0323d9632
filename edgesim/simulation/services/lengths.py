"""How long each phase runs. Apps may meet at a service, so all run for the same time."""

import math
from dataclasses import dataclass
from functools import cached_property

from edgesim.core import limits
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import FAST
from edgesim.simulation.failures.timeline import transition_rate
from edgesim.simulation.measurement import SteadyMeasurement
from edgesim.simulation.options import FailureOptions, budget_of, failure_duration
from edgesim.simulation.phases.fault_free.lengths import (
    FEWEST_PER_APP,
    MARGIN,
    PILOT_BUDGET,
    PILOT_PER_APP,
    growths_to_settle,
)
from edgesim.simulation.phases.with_failures.draft import TIMELINE_SHARE
from edgesim.simulation.phases.with_failures.lengths import (
    FEWEST_REPLICATIONS,
    PLAIN_MEMORIES,
)
from edgesim.simulation.phases.with_failures.totals import TIME_SLOTS
from edgesim.simulation.services.pressure import Pressure, pressure_of
from edgesim.simulation.services.replication import Run, effort_per_ms
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.sizing.budgets import (
    check_replications,
    for_a_check,
    main_replications,
    max_requests_per_app,
)
from edgesim.simulation.sizing.congestion import SETTLED
from edgesim.simulation.sizing.targets import Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_PILOT_EPISODES = 2000
_WARM_UP_BUDGET = 0.5
"""The most that warm-ups take, as a share of their engine's budget. It comes on top of that."""
_REPAIRS_IN_WARM_UP = 3
"""Mean repair times, so that a run starts with the backlogs that outages leave."""
_LONGEST_BACKLOG = 10_000
"""The visits by which overloaded queues may grow in the warm-up, and again while measuring."""


@dataclass(frozen=True)
class CallLengths:
    """The planner of all phases. `offset` is where the first replication joins a trace."""

    setup: Setup
    offset: float | None = None

    @cached_property
    def pressure(self) -> Pressure:
        return pressure_of(self.setup)

    def pilot(self) -> Run:
        """A short run, just to see how noisy each app is."""
        budget = self.setup.options.fast_budget
        most = min(PILOT_BUDGET * budget, PILOT_PER_APP * self._modest(budget))
        wanted = max(self._fewest, _PILOT_EPISODES * self.pressure.memory.max())
        time = min(wanted, most / effort_per_ms(self.setup, FAST))
        return self._lasting(time, self._replications(is_check=False), FAST, budget, None)

    def fault_free(
        self, engine: Engine, is_check: bool, pilot: SteadyMeasurement | None, targets: Targets
    ) -> Run:
        """Enough to settle each mean, and then the other metrics if that costs little.

        Without a `pilot`, it takes the duration that is given, or else the budget.
        """
        options = self.setup.options
        budget = self._spendable(budget_of(options, engine.name), is_check)
        if options.duration:
            count = self._replications(is_check=False)
            return self.given(
                options.duration, count, engine, budget_of(options, engine.name), None
            )
        per_ms = effort_per_ms(self.setup, engine)
        time = budget / per_ms
        if pilot:
            time = min(self._for_verdicts(pilot, targets, self._modest(budget) / per_ms), time)
        factor = 1.0 if is_check else options.length_factor
        return self._lasting(factor * time, self._replications(is_check), engine, budget, None)

    def with_failures(self, engine: Engine, is_check: bool, failures: FailureOptions) -> Run:
        """As long as is given, as a scripted outage takes, or as the budget allows."""
        options = self.setup.options
        budget = self._spendable(budget_of(failures, engine.name), is_check)
        affordable = budget / effort_per_ms(self.setup, engine)
        given = failure_duration(options, failures)
        count = self._replications(is_check and not given)
        if failures.outages:
            given = given or 2 * max(outage.end for outage in failures.outages)
            fitting = max(int(min(affordable / given, count)), FEWEST_REPLICATIONS)
            count = options.replications or fitting
        if given:
            return self.given(given, count, engine, budget_of(failures, engine.name), failures)
        memory = max(self.pressure.memory.max(), failures.mttr if failures.random else 0.0)
        enough = max(memory * PLAIN_MEMORIES / options.tolerance**2, self._fewest)
        if rate := transition_rate(self.setup.problem, self.setup.plans[0], failures):
            enough = min(enough, count * TIMELINE_SHARE * limits.TIMELINE / rate)
        factor = 1.0 if is_check else failures.length_factor
        time = factor * min(self._whole_periods(enough, count), affordable)
        return self._lasting(time, count, engine, budget, failures)

    def given(
        self,
        duration: float,
        replications: int,
        engine: Engine,
        budget: float,
        failures: FailureOptions | None,
    ) -> Run:
        """A run of this duration, after as much warm-up as it needs or as the budget allows."""
        needed = self.pressure.warm_up
        if failures and failures.random:
            needed += _REPAIRS_IN_WARM_UP * failures.mttr + failures.detection_delay
        needed = min(needed, self._longest)
        affordable = _WARM_UP_BUDGET * budget / effort_per_ms(self.setup, engine) / replications
        warm_up = min(needed, affordable)
        is_settled = warm_up >= SETTLED * needed
        schedule = self.setup.schedule
        # An overloaded first slot has no steady state to start from.
        if self.setup.options.start == "empty" or (schedule and self.pressure.excess):
            warm_up = 0.0
            is_settled = True
        has_outages = bool(failures and failures.outages)
        slots = TIME_SLOTS if has_outages else 1.0
        return Run(
            setup=self.setup,
            failures=failures,
            warm_up=warm_up,
            duration=duration,
            traces=TraceCoverage(replications, None if has_outages else self.offset),
            drain=2 * max(duration, min(needed, 10 * affordable)),
            is_settled=is_settled,
            slots=duration / schedule.edges[1] if schedule else slots,
        )

    def _lasting(
        self,
        time: float,
        count: int,
        engine: Engine,
        budget: float,
        failures: FailureOptions | None,
    ) -> Run:
        """A run whose replications together take this time, unless an overload forbids it."""
        duration = min(time / count, self._longest)
        traces = TraceCoverage(count, self.offset)
        duration = min(traces.rounded_down(each.arrivals, duration) for each in self.setup.profiles)
        return self.given(duration, count, engine, budget, failures)

    def _for_verdicts(self, pilot: SteadyMeasurement, targets: Targets, modest: float) -> float:
        """The time in all. Any metric but the mean gets no more than a `modest` one."""
        took = float(pilot.durations.max()) * pilot.replications
        time = min(max(self._fewest, took), modest)
        for app, metrics in enumerate(pilot.groups.apps.values()):
            if math.isnan(metrics.estimate("response_time").value):
                continue
            tolerance = self.setup.options.tolerance
            mean, *others = (
                took * each for each in growths_to_settle(app, metrics, targets, tolerance)
            )
            time = max(time, MARGIN * mean, *(each for each in others if each <= modest))
        return self._whole_periods(time, pilot.replications)

    def _whole_periods(self, time: float, count: int) -> float:
        traces = TraceCoverage(count, self.offset)
        profiles = self.setup.profiles
        return count * max(traces.rounded_up(each.arrivals, time / count) for each in profiles)

    @cached_property
    def _fewest(self) -> float:
        """The time in which every app that sends any sends enough requests."""
        load = self.setup.load[0].sum(axis=1)
        return FEWEST_PER_APP / float(load.min(where=load > 0, initial=load.max() or 1.0))

    @property
    def _longest(self) -> float:
        return _LONGEST_BACKLOG / self.pressure.excess if self.pressure.excess else math.inf

    def _modest(self, budget: float) -> float:
        return min(max_requests_per_app(budget) * len(self.setup.profiles), budget)

    def _spendable(self, budget: float, is_check: bool) -> float:
        return for_a_check(budget, len(self.setup.profiles)) if is_check else budget

    def _replications(self, is_check: bool) -> int:
        count = check_replications if is_check or self.setup.plugin else main_replications
        return count(self.setup.options, self.setup.plans[0])
