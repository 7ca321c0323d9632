"""Closing in on the least deadline violation from both sides."""

from functools import cached_property

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.model import Plan
from edgesim.placement.common.cloud_plan import sent_to_the_cloud
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bounds.least import simple_bound
from edgesim.placement.exact.feasibility import can_be_listed, can_be_solved, plan_within
from edgesim.placement.exact.first_plan import first_plan
from edgesim.placement.exact.modes import SLACK, AppTable
from edgesim.placement.exact.program import require_paper_servers
from edgesim.placement.interface import Bound, Solution, Task
from edgesim.placement.search.goals import on_time
from edgesim.placement.search.narrowing import narrow_violation
from edgesim.placement.search.parcel_search import ParcelSearch

_FIRST_TIME_SHARE = 0.25
"""The share of the time that the solvers get for one threshold at first, so that several fit."""
_LONGEST_FIRST_TIME = 3.0
"""The most that this may be, in seconds. A threshold that needs more is tried again later."""
_MOVES_PER_PARCEL = 500
"""For the first local search at a threshold. It is short, since later rounds lengthen it."""
_EFFORT_GROWTH = 3
"""The factor on the time and the moves from round to round, so that the last takes most."""
_RESOLUTION = 1e-3
"""The gap in ms at which to stop, where the possible violations are too many to list."""


def exact(task: Task) -> Solution:
    """The least deadline violation, with a proved lower bound."""
    require_paper_servers(task.problem, "exact")
    return least_violation(task, task.budget())


def least_violation(task: Task, budget: TimeBudget, start: Plan | None = None) -> Solution:
    """Bisect between a bound and a plan until they meet, or the time is up.

    Thresholds near the optimum can defeat the solver. Those in doubt prove nothing: the search
    goes on above and below them, and comes back with more time. Without a `start`, the first
    plan is the heuristics'.
    """
    task.progress("least violation", 0, budget.seconds)
    start = start or first_plan(task.problem, PAPER_OBJECTIVES, budget)
    if not can_be_solved(task.problem):
        return _without_a_solver(task, start, budget)
    search = _Search(task, start, budget)
    seconds = min(_FIRST_TIME_SHARE * budget.seconds, _LONGEST_FIRST_TIME)
    effort = _MOVES_PER_PARCEL
    while search.is_open:
        doubt = search.bisect(search.lower, search.upper, seconds, effort, first=search.lower)
        if doubt is not None:
            above = search.around(doubt)[1]
            while (doubt_above := search.bisect(above, search.upper, seconds, effort)) is not None:
                above = search.around(doubt_above)[1]
            while doubt is not None:
                doubt = search.bisect(search.lower, doubt, seconds, effort=0)
        seconds = _EFFORT_GROWTH * seconds
        effort = _EFFORT_GROWTH * effort
    bound = search.upper if search.upper - search.lower <= 2 * SLACK else search.lower
    bounds = (Bound("deadline_violation", bound),)
    return Solution((search.plan,), evaluations=search.questions, lower_bound=bound, bounds=bounds)


def _without_a_solver(task: Task, start: Plan, budget: TimeBudget) -> Solution:
    """The least violation that the local search finds, with the bound that takes no search."""
    bound = simple_bound(task.problem)
    plan = narrow_violation(task, start, bound, budget, keeps_links=False)
    return Solution((plan,), lower_bound=bound, bounds=(Bound("deadline_violation", bound),))


class _Search:
    """A bisection's state: a proved `lower` bound, and the best `plan`, of violation `upper`."""

    def __init__(self, task: Task, start: Plan, budget: TimeBudget) -> None:
        self._task = task
        self._budget = budget
        self.plan = start
        self.lower = simple_bound(task.problem)
        self.upper = deadline_violation(task.problem, self.plan)
        self.questions = 1
        self._tables = [AppTable.of(task.problem, app) for app in range(len(task.problem.apps))]
        is_discrete = can_be_listed(self._needing_the_edge(self.lower))
        is_discrete &= not task.problem.apps.has_percentile.any()
        self._resolution = 2 * SLACK if is_discrete else _RESOLUTION

    @cached_property
    def _local_search(self) -> ParcelSearch:
        return ParcelSearch(self._task.problem)

    def _needing_the_edge(self, threshold: float) -> list[AppTable]:
        return [table for table in self._tables if not table.suits_cloud(threshold)]

    @property
    def is_open(self) -> bool:
        return self.upper - self.lower > self._resolution and self._budget.left > 0

    def around(self, threshold: float) -> tuple[float, float]:
        """The possible violations next to `threshold`. All thresholds between them ask the same."""
        tables = self._needing_the_edge(threshold)
        if not can_be_listed(tables):
            return threshold, threshold
        pairs = [table.violations_around(threshold) for table in tables]
        pairs += [(t.on_the_cloud, np.inf) for t in self._tables if t.suits_cloud(threshold)]
        return max(within for within, _ in pairs), min(above for _, above in pairs)

    def bisect(
        self,
        low: float,
        high: float,
        seconds: float,
        effort: int,
        first: float | None = None,
    ) -> float | None:
        """Settle the thresholds from `low` to below `high`. Returns the first one left in doubt."""
        while self._budget.left:
            low = max(low, self.lower)
            high = min(high, self.upper)
            if high - low <= self._resolution:
                break
            threshold = max(self.around((low + high) / 2)[0], low) if first is None else first
            first = None
            if not self._settle(threshold, seconds, effort):
                return threshold
        return None

    def _adopt_if_better(self, plan: Plan | None) -> bool:
        if plan is None:
            return False
        violation = deadline_violation(self._task.problem, plan)
        if violation >= self.upper:
            return False
        self.plan = plan
        self.upper = violation
        return True

    def _settle(self, threshold: float, seconds: float, effort: int) -> bool:
        """Try to refute the threshold or to meet it, and return whether either was done."""
        problem = self._task.problem
        budget = self._budget
        self.questions += 1
        self._task.progress("least violation", budget.seconds - budget.left, budget.seconds)
        plan, is_refuted = plan_within(problem, threshold, budget.at_most(seconds))
        if is_refuted:
            self.lower = min(self.around(threshold)[1], self.upper)
            return True
        if plan is None and effort and budget.left:
            plan = self._by_local_search(threshold, effort, budget.at_most(seconds))
        return self._adopt_if_better(plan) and self.upper <= threshold + 2 * SLACK

    def _by_local_search(self, threshold: float, effort: int, budget: TimeBudget) -> Plan | None:
        """Search from the best plan, with every app that can do without the edge taken off it."""
        leaves = np.array([table.suits_cloud(threshold) for table in self._tables])
        start = sent_to_the_cloud(self._task.problem, self.plan, leaves)
        goal = on_time(threshold, effort)._replace(apps=np.flatnonzero(~leaves))
        return self._local_search.improve(start, goal, budget, self._task.rng)
