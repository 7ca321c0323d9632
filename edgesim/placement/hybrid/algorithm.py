"""Sharing out the time between a first plan, a bound and the front."""

from dataclasses import replace

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.model import Plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bisection import least_violation, simple_bound
from edgesim.placement.exact.bounds.least import least_possible
from edgesim.placement.exact.first_plan import first_plan
from edgesim.placement.hybrid.in_order import plans_in_order
from edgesim.placement.hybrid.paper_front import paper_front
from edgesim.placement.interface import Bound, Solution, Task, front_of
from edgesim.placement.search.survival.link_room import with_room_on_links
from edgesim.placement.search.survival.survival import surviving

_VIOLATION = "deadline_violation"

# Each is a share of the time that is then left, and at most that is used.
_FOR_THE_VIOLATION = 0.45
_FOR_THE_LINKS = 0.45
_FOR_THE_BOUND = 0.35
_FOR_SURVIVAL = 0.5
_FOR_THE_FRONT = 0.95
"""The rest is for ranking the plans."""


def hybrid(task: Task) -> Solution:
    """The best plan for the objectives in their order, with a front and a proved lower bound."""
    budget = task.budget()
    names = _searched(task)
    if names[0] != _VIOLATION:
        start = first_plan(task.problem, {name: OBJECTIVES[name] for name in names}, budget)
        bounds = _bound(task, names[0], None, budget)
        lower_bound = simple_bound(task.problem)
        solution = _in_order(task, start, names, None, budget)
        return replace(solution, lower_bound=lower_bound, bounds=bounds)

    first = least_violation(task, budget.part(_FOR_THE_VIOLATION))
    task, start = with_room_on_links(task, first.front[0], budget.part(_FOR_THE_LINKS))
    least = deadline_violation(task.problem, start)
    bounds = first.bounds + _bound(task, "cost", least, budget)
    if names == [name for name in PAPER_OBJECTIVES if name in names]:
        if task.options.survive:
            own = budget.part(_FOR_SURVIVAL)
            start = surviving(task, start, own, stays_close=False, keeps_links=True)
        solution = front_of(task, paper_front(task, start, budget.part(_FOR_THE_FRONT)))
    else:
        solution = _in_order(task, start, names[1:], least, budget)
    evaluations = first.evaluations + solution.evaluations
    return replace(solution, evaluations=evaluations, lower_bound=first.lower_bound, bounds=bounds)


def _searched(task: Task) -> list[str]:
    """A plug-in's objective has no price by the parcel. If one is first, the paper's stand in."""
    if next(iter(task.objectives)) not in OBJECTIVES:
        return list(PAPER_OBJECTIVES)
    return [name for name in task.objectives if name in OBJECTIVES]


def _bound(task: Task, name: str, violation: float | None, budget: TimeBudget) -> tuple[Bound, ...]:
    if task.options.survive or not budget.left:
        return ()
    task.progress("a lower bound", 0, 1)
    value = least_possible(task.problem, name, budget.part(_FOR_THE_BOUND), violation)
    return (Bound(name, value, violation),)


def _in_order(
    task: Task, start: Plan, names: list[str], threshold: float | None, budget: TimeBudget
) -> Solution:
    own = budget.part(1 - _FOR_SURVIVAL if task.options.survive else _FOR_THE_FRONT)
    solution = front_of(task, plans_in_order(task, start, names, threshold, own), is_strict=True)
    if not task.options.survive:
        return solution
    best = solution.front[solution.chosen]
    own = budget.part(_FOR_THE_FRONT)
    plan = surviving(task, best, own, stays_close=True, keeps_links=True)
    return replace(solution, front=(plan,), chosen=0)
