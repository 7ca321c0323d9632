"""Sharing out the time between a first plan, a bound and the front."""

from contextlib import suppress
from dataclasses import replace

from edgesim.analytic.further_objectives import SCREENING_OBJECTIVES
from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.model import InfeasiblePlanError, Plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bisection import least_violation
from edgesim.placement.exact.bounds.least import least_possible, simple_bound
from edgesim.placement.exact.first_plan import first_plan
from edgesim.placement.hybrid.in_order import plans_in_order
from edgesim.placement.hybrid.on_target import cheapest_on_target
from edgesim.placement.hybrid.paper_front import paper_front
from edgesim.placement.hybrid.under_failures import plans_under_failures
from edgesim.placement.hybrid.with_calls import solve_with_calls
from edgesim.placement.interface import Bound, Solution, Task, front_of
from edgesim.placement.options import targets_of
from edgesim.placement.search.survival.link_room import with_room_on_links
from edgesim.placement.search.survival.survival import add_reserves, with_concession

_VIOLATION = "deadline_violation"

# Each is the most that a step may take, as a share of the time that is then left.
_FOR_THE_VIOLATION = 0.45
"""For the least deadline violation. It comes first, but must leave time for the rest."""
_FOR_A_LESSER_VIOLATION = 0.8
"""The same where a plan is made again, and there is neither a front nor a bound to come."""
_FOR_THE_LINKS = 0.45
"""For making room on the links. It takes none where they keep their limit."""
_FOR_THE_BOUND = 0.35
"""For the lower bound, which gets less since it improves no plan."""
_FOR_SURVIVAL = 0.5
"""For the reserves against a failure, which share the time evenly with the other searches."""
_FOR_THE_FRONT = 0.95
"""For the last searches. The rest is for ranking the plans."""
_BEFORE_A_NEW_START = 0.5
"""A search that took more than this leaves too little for another."""


def hybrid(task: Task) -> Solution:
    """The best plan for the objectives in their order, with a front and a proved lower bound."""
    budget = task.budget()
    names = _searched_objectives(task)
    if task.problem.has_calls:
        return solve_with_calls(task, names, budget)
    if (targets := targets_of(task.problem, task.options)) is not None:
        start = _first_plan(task, ["late_or_lost"], budget)
        return Solution((cheapest_on_target(task, start, targets, budget),))
    if names[0] != _VIOLATION:
        start = _first_plan(task, names, budget)
        bounds = _prove_bound(task, names[0], None, budget)
        lower_bound = None if task.adds_reserves else simple_bound(task.problem)
        solution = _solve_in_order(task, start, names, None, budget)
        return replace(solution, lower_bound=lower_bound, bounds=bounds)

    first = least_violation(task, budget.part(_FOR_THE_VIOLATION))
    task, start = with_room_on_links(task, first.front[0], budget.part(_FOR_THE_LINKS))
    least = deadline_violation(task.problem, start)
    bounds = first.bounds + _prove_bound(task, "cost", least, budget)
    if names == [name for name in PAPER_OBJECTIVES if name in names]:
        survivor = _with_any_reserves(task, start, budget)
        solution = front_of(task, paper_front(task, survivor, budget.part(_FOR_THE_FRONT)))
        if task.options.survive:
            solution = with_concession(task.problem, start, solution)
    else:
        solution = _solve_in_order(task, start, names[1:], least, budget)
    solution = replace(solution, evaluations=first.evaluations + solution.evaluations)
    if task.adds_reserves:
        return solution
    return replace(solution, lower_bound=first.lower_bound, bounds=bounds)


def plans_again(task: Task, start: Plan) -> list[Plan]:
    """The same searches from a feasible plan, for the best plan alone and without bounds.

    A search can be stuck at its start, so any time that is left goes to one from the heuristics.
    """
    budget = task.budget()
    plans = [_search_from(task, start, budget)]
    if budget.used < _BEFORE_A_NEW_START:
        with suppress(InfeasiblePlanError):
            afresh = _first_plan(task, _searched_objectives(task), budget)
            plans.append(_search_from(task, afresh, budget))
    return plans


def _search_from(task: Task, start: Plan, budget: TimeBudget) -> Plan:
    if (targets := targets_of(task.problem, task.options)) is not None:
        return cheapest_on_target(task, start, targets, budget)
    names = _searched_objectives(task)
    threshold = None
    if names[0] == _VIOLATION:
        start = least_violation(task, budget.part(_FOR_A_LESSER_VIOLATION), start).front[0]
        task, start = with_room_on_links(task, start, budget.part(_FOR_THE_LINKS))
        threshold = deadline_violation(task.problem, start)
        names = names[1:] or ["cost"]
    solution = _solve_in_order(task, start, names, threshold, budget)
    return solution.front[solution.chosen]


def _first_plan(task: Task, names: list[str], budget: TimeBudget) -> Plan:
    """Return the heuristics' best plan."""
    return first_plan(task.problem, {name: SCREENING_OBJECTIVES[name] for name in names}, budget)


def _with_any_reserves(task: Task, plan: Plan, budget: TimeBudget) -> Plan:
    """Return the plan, or if it must survive the loss of a node, one that does."""
    if not task.options.survive:
        return plan
    return add_reserves(task, plan, budget.part(_FOR_SURVIVAL), stays_close=False, keeps_links=True)


def _searched_objectives(task: Task) -> list[str]:
    """Return the names of the objectives that the local search can price.

    It cannot price a plug-in's. If one of those comes first, the paper's three stand in.
    """
    if next(iter(task.objectives)) not in task.built_in_objectives:
        return list(PAPER_OBJECTIVES)
    return task.built_in_objectives


def _prove_bound(
    task: Task, name: str, violation: float | None, budget: TimeBudget
) -> tuple[Bound, ...]:
    """Return a lower bound on an objective, or none if there is no time or it would not hold."""
    if task.adds_reserves or not budget.left:
        return ()
    task.progress("a lower bound", 0, 1)
    value = least_possible(task.problem, name, budget.part(_FOR_THE_BOUND), violation)
    return (Bound(name, value, violation),)


def _solve_in_order(
    task: Task, start: Plan, names: list[str], threshold: float | None, budget: TimeBudget
) -> Solution:
    """Minimise the objectives in their order, among the plans with any reserves that are due."""
    survivor = _with_any_reserves(task, start, budget)
    if threshold is not None:
        threshold = max(threshold, deadline_violation(task.problem, survivor))
    search = plans_under_failures if names[0] == "late_or_lost" else plans_in_order
    plans = search(task, survivor, names, threshold, budget.part(_FOR_THE_FRONT))
    solution = front_of(task, plans, is_strict=True)
    return with_concession(task.problem, start, solution) if task.options.survive else solution
