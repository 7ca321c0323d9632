"""A plan whose links stay below `max_link_utilisation`, for as little violation as that costs."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.core.limits import LARGEST
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit, planned_utilisation
from edgesim.model.problem import ROUNDING, on_the_same_routes
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import on_time
from edgesim.placement.search.search import ParcelSearch

_MOVES_PER_PARCEL = 1000
_HALVINGS = 5
"""Of the range of limits or violations. A local search proves nothing, so more gain little."""
_FOR_EACH_SEARCH = 0.2
"""Of the time left."""


def with_room_on_links(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """From the `plan` with the least violation. The task has the limit that could be kept."""
    if keeps_link_limit(task.problem, plan):
        return task, plan
    low = deadline_violation(task.problem, plan)
    if best := _within(task, low, plan, budget):
        return task, best
    if (best := _within(task, LARGEST, plan, budget)) is None:
        task, best = _eased(task, plan, budget)
    for halving in range(_HALVINGS + 1):
        high = deadline_violation(task.problem, best)
        if high - low <= task.options.dominance_tolerance:
            break
        middle = (low + high) / 2 if halving else low
        if found := _within(task, middle, best, budget):
            best = found
        else:
            low = middle
    return task, best


def _eased(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """Where no plan was found for the limit: the one whose busiest link is least busy."""

    def with_limit(limit: float) -> Task:
        return replace(task, problem=on_the_same_routes(task.problem, max_link_utilisation=limit))

    low = task.problem.max_link_utilisation
    for _ in range(_HALVINGS):
        middle = (low + float(planned_utilisation(task.problem, plan).max())) / 2
        if found := _within(with_limit(middle), LARGEST, plan, budget):
            plan = found
        else:
            low = middle
    return with_limit(float(planned_utilisation(task.problem, plan).max())), plan


def _within(task: Task, threshold: float, start: Plan, budget: TimeBudget) -> Plan | None:
    if not budget.left:
        return None
    task.progress("room on the links", budget.seconds - budget.left, budget.seconds)
    problem = task.problem
    goal = on_time(threshold, _MOVES_PER_PARCEL)
    search = ParcelSearch(problem, keeps_links=True)
    plan = search.improve(start, goal, budget.part(_FOR_EACH_SEARCH), task.rng)
    if plan is None or deadline_violation(problem, plan) > threshold + 2 * ROUNDING:
        return None
    return plan if keeps_link_limit(problem, plan) else None
