"""`hybrid`, where apps call services."""

from dataclasses import replace

from edgesim.analytic.failures.shares import shortfall_by_app
from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.services.formula import solve_calls
from edgesim.model import Plan
from edgesim.model.links import planned_utilisation
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Solution, Task, front_of
from edgesim.placement.options import targets_of
from edgesim.placement.services.search import search

_NEAR_TIE = 1.03
"""A share late or lost within this factor of the least leaves the choice to the next objective."""


def solve_with_calls(
    task: Task, names: list[str], budget: TimeBudget, start: Plan | None = None
) -> Solution:
    """The plans that the search passes, as a front; or the cheapest that keeps any targets."""
    found = search(task, names, budget, start)
    solution = _choose_among(task, names, found.plans)
    if found.is_cut_short:
        note = "placement.time_limit cut the search short, so another run may find another plan."
        return replace(solution, note=note)
    return solution


def _choose_among(task: Task, names: list[str], plans: list[Plan]) -> Solution:
    problem = task.problem
    harms = [_harm(task, plan) for plan in plans]
    plans = [plan for plan, harm in zip(plans, harms, strict=True) if harm == min(harms)]
    targets = targets_of(problem, task.options)
    if targets is not None:
        price = OBJECTIVES["energy" if names[0] == "energy" else "cost"]

        def rank(plan: Plan) -> tuple[float, float]:
            lacking = shortfall_by_app(problem, plan, targets)
            digits = 5 if lacking.max() > 1e-4 else 10
            return round(float(lacking.sum()), digits), price(problem, plan)

        return Solution((min(plans, key=rank),), evaluations=len(plans))
    solution = front_of(task, plans, is_strict=True)
    if names[0] not in ("miss_ratio", "late_or_lost") or len(task.objectives) == 1:
        return solution
    first, second, *_ = task.objectives.values()
    shares = [first(problem, plan) for plan in solution.front]
    tied = [k for k, share in enumerate(shares) if share <= _NEAR_TIE * min(shares) + 1e-5]
    chosen = min(tied, key=lambda k: second(problem, solution.front[k]))
    return Solution(solution.front, chosen, solution.evaluations)


def _harm(task: Task, plan: Plan) -> tuple[float, int]:
    """What comes before any objective: links beyond their limit, and storms of retries."""
    problem = task.problem
    beyond = (planned_utilisation(problem, plan) - problem.max_link_utilisation).clip(0).sum()
    return round(float(beyond), 3), int(solve_calls(problem, plan).storms.any(axis=1).sum())
