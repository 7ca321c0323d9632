"""Brings a plan's links below `max_link_utilisation`, for as little violation as that costs."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.core.limits import LARGEST
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit, planned_utilisation
from edgesim.model.problem import on_the_same_routes
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.search.narrowing import HALVINGS, narrow_violation, search_within


def with_room_on_links(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """Return a plan that keeps the links' limit, starting from one with the least violation.

    The task is returned too. If no plan was found for its limit, it has one that could be kept.
    """
    if keeps_link_limit(task.problem, plan):
        return task, plan
    low = deadline_violation(task.problem, plan)
    if best := search_within(task, low, plan, budget, keeps_links=True):
        return task, best
    best = search_within(task, LARGEST, plan, budget, keeps_links=True)
    if best is None:
        task, best = _raise_link_limit(task, plan, budget)
    return task, narrow_violation(task, best, low, budget, keeps_links=True)


def _raise_link_limit(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """Bisect for the lowest limit that a plan can keep. Return a task with it, and that plan."""

    def with_limit(limit: float) -> Task:
        return replace(task, problem=on_the_same_routes(task.problem, max_link_utilisation=limit))

    def busiest_link(plan: Plan) -> float:
        return float(planned_utilisation(task.problem, plan).max())

    low = task.problem.max_link_utilisation
    for _ in range(HALVINGS):
        middle = (low + busiest_link(plan)) / 2
        if better := search_within(with_limit(middle), LARGEST, plan, budget, keeps_links=True):
            plan = better
        else:
            low = middle
    return with_limit(busiest_link(plan)), plan
