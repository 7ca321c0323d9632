"""Lowers a plan's deadline violation by local searches alone, which prove nothing."""

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit
from edgesim.model.problem import ROUNDING
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import on_time
from edgesim.placement.search.parcel_search import ParcelSearch

HALVINGS = 5
"""The steps of a bisection. A local search proves nothing, so more would gain little."""
_MOVES_PER_PARCEL = 1000
"""The length of one search. It is short, since a bisection takes several."""
_FOR_EACH_SEARCH = 0.2
"""The share of the time left that one search may take, so that the later ones get some too."""


def narrow_violation(
    task: Task, best: Plan, low: float, budget: TimeBudget, keeps_links: bool
) -> Plan:
    """Return the plan of least violation that a bisection finds, after a first try at `low`."""
    for halving in range(HALVINGS + 1):
        high = deadline_violation(task.problem, best)
        if high - low <= task.options.dominance_tolerance:
            break
        middle = (low + high) / 2 if halving else low
        if better := search_within(task, middle, best, budget, keeps_links):
            best = better
        else:
            low = middle
    return best


def search_within(
    task: Task, threshold: float, start: Plan, budget: TimeBudget, keeps_links: bool
) -> Plan | None:
    """Search for a plan within `threshold`, and maybe the links' limit; None if none is found."""
    if not budget.left:
        return None
    stage = "room on the links" if keeps_links else "least violation"
    task.progress(stage, budget.seconds - budget.left, budget.seconds)
    problem = task.problem
    goal = on_time(threshold, _MOVES_PER_PARCEL)
    search = ParcelSearch(problem, keeps_links)
    plan = search.improve(start, goal, budget.part(_FOR_EACH_SEARCH), task.rng)
    if plan is None or deadline_violation(problem, plan) > threshold + 2 * ROUNDING:
        return None
    return None if keeps_links and not keeps_link_limit(problem, plan) else plan
