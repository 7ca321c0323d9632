"""The cheapest plan that keeps each app's target for its share on time under random failures."""

from dataclasses import replace
from functools import partial

import numpy as np

from edgesim.analytic.failures.shares import FULL, QUICK, Effort
from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import violations_by_flow
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import effort, leave_time_to_score
from edgesim.placement.hybrid.tournament import hold_tournament
from edgesim.placement.hybrid.with_calls import solve_with_calls
from edgesim.placement.interface import Solution, Task
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.survival.survival import add_reserves
from edgesim.placement.search.targets import TargetSearch

_CORRECTIONS = 7
_MOVES_TO_CORRECT = 200
"""The most searches that correct the aims, and the moves that each makes per parcel."""
_EVALUATIONS = 12
"""About how often the full formula is asked, to choose a plan and to say what stops it."""
_FOR_SURVIVAL = 0.2
_FOR_THE_TOURNAMENT = 0.7
_FOR_THE_CORRECTIONS = 0.85
"""Shares of the time left."""
_SAME_SHORTFALL = 0.005
"""Of two plans that miss their targets by so nearly the same factor, the cheaper is the better."""
_NOISE = 1e-6
"""A violation of so few ms is none."""


def meet_targets(task: Task, solution: Solution, targets: FloatArray) -> Solution:
    """Return the solution with the cheapest plan on target that is found from its chosen one."""
    if task.problem.has_calls:
        start = solution.front[solution.chosen]
        found = solve_with_calls(task, [price_objective(task)], task.budget(), start)
        return replace(solution, front=found.front, chosen=0)
    plan = cheapest_on_target(task, solution.front[solution.chosen], targets, task.budget())
    return replace(solution, front=(plan,), chosen=0)


def price_objective(task: Task) -> str:
    """Return what a plan on target is to have least of: energy if that comes first, or cost."""
    return next((name for name in task.objectives if name in ("cost", "energy")), "cost")


def cheapest_on_target(task: Task, start: Plan, targets: FloatArray, budget: TimeBudget) -> Plan:
    """Return the cheapest plan found that keeps the targets, or else the one that comes nearest."""
    problem = task.problem
    parcels = ParcelSearch(problem, keeps_links=True)
    search = TargetSearch(problem, parcels, targets, task.options.survive)
    name = price_objective(task)
    price = partial(OBJECTIVES[name], problem)
    if task.options.survive:
        start = add_reserves(task, start, budget.part(_FOR_SURVIVAL), False, keeps_links=True)

    def shortfall(plan: Plan, care: Effort) -> float:
        """With the share of the load that is late, of the apps that are held to their deadline."""
        is_late = np.isnan(targets[plan.flow_app]) & (violations_by_flow(problem, plan) > _NOISE)
        late = plan.flow_rate[is_late].sum() / (plan.flow_rate.sum() or 1.0)
        return float(search.shortfalls(plan, care).sum() + late * len(targets))

    def score(plan: Plan) -> float:
        """A small shortfall is about to be corrected, for at most so much."""
        return float(np.log(price(plan) + _NOISE) + shortfall(plan, QUICK))

    budget = leave_time_to_score(problem, start, _EVALUATIONS, budget)
    goal_for = partial(search.goal_for, objective=name)
    main_budget = budget.part(_FOR_THE_TOURNAMENT)
    plans = hold_tournament(task, parcels, start, goal_for, score, main_budget)
    goal = goal_for(plans[0])._replace(moves_per_parcel=effort(_MOVES_TO_CORRECT, parcels.size))
    task.progress("meeting the targets", 0, 1)
    last_budget = budget.part(_FOR_THE_CORRECTIONS)
    plans += search.correct(plans[0], goal, _CORRECTIONS, last_budget, task.rng)[1:]

    shortfalls = np.array([shortfall(plan, FULL) for plan in plans])
    least = shortfalls.min()
    enough = least + _SAME_SHORTFALL * len(targets) if least else 0.0
    return min((plans[k] for k in np.flatnonzero(shortfalls <= enough)), key=price)
