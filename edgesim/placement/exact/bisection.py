"""Closing in on the least deadline violation from both sides."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.core.progress import no_progress
from edgesim.model import InfeasiblePlanError, Plan, Problem
from edgesim.placement.annealing.annealer import Annealer, AnnealingObjective
from edgesim.placement.dominance import Dominance
from edgesim.placement.exact.feasibility import plan_within
from edgesim.placement.exact.first_plan import first_plan
from edgesim.placement.exact.modes import SLACK, AppTable
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.search import evolve
from edgesim.placement.headroom import with_headroom
from edgesim.placement.interface import Solution, Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.time_budget import TimeBudget

_FIRST_TIME_SHARE = 1 / 40
"""What the solver gets for one threshold at first. Most are settled well within it."""
_MOVES_PER_UNIT = 1000
"""Moves per load unit of the first local search for a threshold."""
_EFFORT_GROWTH = 3
"""For the time and the moves from round to round, so that the last round takes most of both."""
_FOR_THE_GENETIC_ALGORITHM = 0.5
"""Of the time left, at most."""
_LOCAL_SEARCH_TIME = 2
"""As a multiple of the solver's time: where that fails, local search is the better hope."""
_RESOLUTION = 1e-3
"""In ms, where headroom makes the violation continuous."""


def exact(task: Task) -> Solution:
    """The least deadline violation, with a proved lower bound."""
    return least_violation(task, task.budget())


def simple_bound(problem: Problem) -> float:
    """A lower bound on the deadline violation that takes no search."""
    return max(AppTable.of(problem, app).least_violation() for app in range(len(problem.apps)))


def least_violation(task: Task, budget: TimeBudget) -> Solution:
    """Bisect between a bound and a plan until they meet, or the time is up.

    Thresholds near the optimum can defeat the solver. Those in doubt prove nothing: the search
    goes on above and below them, and comes back with more time.
    """
    search = _Search(task, budget)
    seconds, moves_per_unit = _FIRST_TIME_SHARE * budget.seconds, _MOVES_PER_UNIT
    while search.is_open:
        doubt = search.bisect(
            search.lower, search.upper, seconds, moves_per_unit, first=search.lower
        )
        if doubt is not None:
            if moves_per_unit == _MOVES_PER_UNIT:
                search.consult_the_genetic_algorithm()
            above = search.around(doubt)[1]
            while (
                doubt_above := search.bisect(above, search.upper, seconds, moves_per_unit)
            ) is not None:
                above = search.around(doubt_above)[1]
            while doubt is not None:
                doubt = search.bisect(search.lower, doubt, seconds, moves_per_unit=0)
        seconds, moves_per_unit = _EFFORT_GROWTH * seconds, _EFFORT_GROWTH * moves_per_unit
    bound = search.upper if search.upper - search.lower <= 2 * SLACK else search.lower
    return Solution((search.plan,), evaluations=search.questions, lower_bound=bound)


class _Search:
    def __init__(self, task: Task, budget: TimeBudget) -> None:
        self._task, self._budget = task, budget
        task.progress("least violation", 0, budget.seconds)
        self.plan = first_plan(task, budget)
        self.lower, self.upper = (
            simple_bound(task.problem),
            deadline_violation(task.problem, self.plan),
        )
        self.questions = 1
        self._resolution = _RESOLUTION if task.problem.apps.has_percentile.any() else 2 * SLACK
        self._annealer = Annealer(task.problem, self.plan)

    @property
    def is_open(self) -> bool:
        return self.upper - self.lower > self._resolution and self._budget.left > 0

    def around(self, threshold: float) -> tuple[float, float]:
        """The possible violations next to `threshold`. All thresholds between them ask the same."""
        problem = self._task.problem
        pairs = [
            AppTable.of(problem, a).violations_around(threshold) for a in range(len(problem.apps))
        ]
        return max(within for within, _ in pairs), min(above for _, above in pairs)

    def bisect(
        self,
        low: float,
        high: float,
        seconds: float,
        moves_per_unit: int,
        first: float | None = None,
    ) -> float | None:
        """Settle the thresholds from `low` to below `high`. Returns the first one left in doubt."""
        while self._budget.left:
            low, high = max(low, self.lower), min(high, self.upper)
            if high - low <= self._resolution:
                break
            threshold = max(self.around((low + high) / 2)[0], low) if first is None else first
            first = None
            if not self._settle(threshold, seconds, moves_per_unit):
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
                    self._budget.part(_FOR_THE_GENETIC_ALGORITHM),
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

    def _settle(self, threshold: float, seconds: float, moves_per_unit: int) -> bool:
        problem, budget = self._task.problem, self._budget
        self.questions += 1
        self._task.progress("least violation", budget.seconds - budget.left, budget.seconds)
        plan, is_refuted = plan_within(problem, threshold, TimeBudget(min(seconds, budget.left)))
        if is_refuted:
            self.lower = min(self.around(threshold)[1], self.upper)
            return True
        if plan is None and moves_per_unit and budget.left:
            plan = self._by_local_search(
                threshold,
                moves_per_unit,
                TimeBudget(min(_LOCAL_SEARCH_TIME * seconds, budget.left)),
            )
        return self._adopt_if_better(plan)

    def _by_local_search(
        self, threshold: float, moves_per_unit: int, budget: TimeBudget
    ) -> Plan | None:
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
            start,
            AnnealingObjective(threshold),
            moves_per_unit,
            budget,
            self._task.rng,
            np.flatnonzero(~leaves),
        )
