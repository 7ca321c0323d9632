"""Brings a plan's links below `max_link_utilisation`, for as little violation as that costs."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.core.limits import LARGEST
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit, planned_utilisation
from edgesim.model.problem import ROUNDING, on_the_same_routes
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import on_time
from edgesim.placement.search.parcel_search import ParcelSearch

_MOVES_PER_PARCEL = 1000
"""The length of one search. It is short, since a bisection takes several."""
_HALVINGS = 5
"""The steps of a bisection. A local search proves nothing, so more would gain little."""
_FOR_EACH_SEARCH = 0.2
"""The share of the time left that one search may take, so that the later ones get some too."""


def with_room_on_links(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """Return a plan that keeps the links' limit, starting from one with the least violation.

    The task is returned too. If no plan was found for its limit, it has one that could be kept.
    """
    if keeps_link_limit(task.problem, plan):
        return task, plan
    low = deadline_violation(task.problem, plan)
    if best := _search_within(task, low, plan, budget):
        return task, best
    best = _search_within(task, LARGEST, plan, budget)
    if best is None:
        task, best = _raise_link_limit(task, plan, budget)

    # Bisect on the violation, after one more try at the least from this better start.
    for halving in range(_HALVINGS + 1):
        high = deadline_violation(task.problem, best)
        if high - low <= task.options.dominance_tolerance:
            break
        middle = (low + high) / 2 if halving else low
        if better := _search_within(task, middle, best, budget):
            best = better
        else:
            low = middle
    return task, best


def _raise_link_limit(task: Task, plan: Plan, budget: TimeBudget) -> tuple[Task, Plan]:
    """Bisect for the lowest limit that a plan can keep. Return a task with it, and that plan."""

    def with_limit(limit: float) -> Task:
        return replace(task, problem=on_the_same_routes(task.problem, max_link_utilisation=limit))

    def busiest_link(plan: Plan) -> float:
        return float(planned_utilisation(task.problem, plan).max())

    low = task.problem.max_link_utilisation
    for _ in range(_HALVINGS):
        middle = (low + busiest_link(plan)) / 2
        if better := _search_within(with_limit(middle), LARGEST, plan, budget):
            plan = better
        else:
            low = middle
    return with_limit(busiest_link(plan)), plan


def _search_within(task: Task, threshold: float, start: Plan, budget: TimeBudget) -> Plan | None:
    """Search for a plan that keeps the links' limit and `threshold`; None if none is found."""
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
