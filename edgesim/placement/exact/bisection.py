"""Closing in on the least deadline violation from both sides."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.core.progress import no_progress
from edgesim.model import InfeasiblePlanError, Plan, Problem
from edgesim.placement.annealing.annealer import Aim, Annealer
from edgesim.placement.dominance import Dominance
from edgesim.placement.exact.feasibility import plan_within
from edgesim.placement.exact.modes import SLACK, AppTable
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.search import evolve
from edgesim.placement.initial_plans import first_plan
from edgesim.placement.interface import Outcome, Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.resilience.headroom import with_headroom
from edgesim.placement.time_budget import Clock

_FIRST_PATIENCE = 1 / 40
"""The share of the time that a threshold gets at first. Each round triples it."""
_SWEEPS = 1000
_RESOLUTION = 1e-3
"""In ms, where headroom makes the violation continuous."""


def exact(task: Task) -> Outcome:
    """The least deadline violation, with a proved lower bound."""
    return least_violation(task, task.clock())


def simple_bound(problem: Problem) -> float:
    """A lower bound on the deadline violation that takes no search."""
    return max(AppTable.of(problem, app).least_violation() for app in range(len(problem.apps)))


def least_violation(task: Task, clock: Clock) -> Outcome:
    """Bisect between a bound and a plan until they meet, or the time is up.

    Thresholds near the optimum can defeat the solver. Those in doubt prove nothing: the search
    goes on above and below them, and comes back with more patience.
    """
    search = _Search(task, clock)
    patience, effort = _FIRST_PATIENCE * clock.seconds, _SWEEPS
    while search.is_open:
        doubt = search.bisect(search.lower, search.upper, patience, effort, first=search.lower)
        if doubt is not None:
            if effort == _SWEEPS:
                search.consult_the_genetic_algorithm()
            above = search.around(doubt)[1]
            while (doubt_above := search.bisect(above, search.upper, patience, effort)) is not None:
                above = search.around(doubt_above)[1]
            while doubt is not None:
                doubt = search.bisect(search.lower, doubt, patience, effort=0)
        patience, effort = 3 * patience, 3 * effort
    bound = search.upper if search.upper - search.lower <= 2 * SLACK else search.lower
    return Outcome((search.plan,), evaluations=search.questions, lower_bound=bound)


class _Search:
    def __init__(self, task: Task, clock: Clock) -> None:
        self._task, self._clock = task, clock
        task.progress("least violation", 0, clock.seconds)
        self.plan = first_plan(task, clock)
        self.lower, self.upper = (
            simple_bound(task.problem),
            deadline_violation(task.problem, self.plan),
        )
        self.questions = 1
        self._resolution = _RESOLUTION if task.problem.apps.has_percentile.any() else 2 * SLACK
        self._annealer = Annealer(task.problem, self.plan)

    @property
    def is_open(self) -> bool:
        return self.upper - self.lower > self._resolution and self._clock.left > 0

    def around(self, threshold: float) -> tuple[float, float]:
        """The possible violations next to `threshold`. All thresholds between them ask the same."""
        problem = self._task.problem
        pairs = [
            AppTable.of(problem, a).violations_around(threshold) for a in range(len(problem.apps))
        ]
        return max(within for within, _ in pairs), min(above for _, above in pairs)

    def bisect(
        self, low: float, high: float, patience: float, effort: int, first: float | None = None
    ) -> float | None:
        """Settle the thresholds from `low` to below `high`. Returns the first one left in doubt."""
        while self._clock.left:
            low, high = max(low, self.lower), min(high, self.upper)
            if high - low <= self._resolution:
                break
            threshold = max(self.around((low + high) / 2)[0], low) if first is None else first
            first = None
            if not self._settle(threshold, patience, effort):
                return threshold
        return None

    def consult_the_genetic_algorithm(self) -> None:
        """On a problem too large for the solver, its plan is the better one to go on from."""
        options, problem = PlacementOptions(), self._task.problem
        task = replace(
            self._task, options=options, objectives=PAPER_OBJECTIVES, progress=no_progress
        )
        if self.is_open:
            with suppress(InfeasiblePlanError):
                found = evolve(
                    task,
                    Dominance(options.dominance_tolerance),
                    heuristics.seeds(problem),
                    self._clock.part(0.5),
                )
                self._adopt_if_better(found.front[found.chosen])

    def _adopt_if_better(self, plan: Plan | None) -> bool:
        if (
            plan is None
            or (violation := deadline_violation(self._task.problem, plan)) >= self.upper
        ):
            return False
        self.plan, self.upper = plan, violation
        return True

    def _settle(self, threshold: float, patience: float, effort: int) -> bool:
        problem, clock = self._task.problem, self._clock
        self.questions += 1
        self._task.progress("least violation", clock.seconds - clock.left, clock.seconds)
        plan, is_refuted = plan_within(problem, threshold, Clock(min(patience, clock.left)))
        if is_refuted:
            self.lower = min(self.around(threshold)[1], self.upper)
            return True
        if plan is None and effort and clock.left:
            plan = self._by_local_search(threshold, effort, Clock(min(2 * patience, clock.left)))
        return self._adopt_if_better(plan)

    def _by_local_search(self, threshold: float, effort: int, clock: Clock) -> Plan | None:
        """From the best plan, with every app that can do without the edge taken off it."""
        problem, plan = self._task.problem, self.plan
        leaves = np.array(
            [
                AppTable.of(problem, a).suits_cloud(problem.cloud, threshold)
                for a in range(len(problem.apps))
            ]
        )
        replicas = plan.replicas & ~leaves[:, np.newaxis]
        replicas[leaves, problem.cloud] = True
        target = np.where(leaves[plan.flow_app], problem.cloud, plan.flow_target)
        start = Plan.from_arrays(replicas, plan.flow_app, plan.flow_source, target, plan.flow_rate)
        if leaves.all():
            return with_headroom(problem, start)
        return self._annealer.improve(
            start, Aim(threshold), effort, clock, self._task.rng, np.flatnonzero(~leaves)
        )
