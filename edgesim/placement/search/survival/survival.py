"""Plans that survive the loss of any one edge node."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit
from edgesim.placement.annealing.annealer import Annealer, AnnealingObjective
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.genetic.extensions import extends_the_paper
from edgesim.placement.interface import Solution, Task

_CONCESSIONS = (0, 0.1, 0.3, 0.6, 1)
"""Shares of the way from the plan's violation to the cloud's, tried in turn until there is room."""
_MOVES_PER_UNIT = 1500
"""Moves per load unit: fewer than `hybrid` takes, since each must size the standbys."""
_UNAVAILABILITY_PENALTY = 50
"""Enough to prefer a reliable node for a standby, and too little to buy a third one."""
_FOR_EACH_THRESHOLD = 0.4
"""The share of the time left for one threshold, so that the later ones get some too."""


def make_survivable(task: Task, solution: Solution) -> Solution:
    """Return the solution with reserves added to its chosen plan, which changes little else."""
    budget = task.budget()
    plan = add_reserves(task, solution.front[solution.chosen], budget, stays_close=True)
    return replace(solution, front=(plan,), chosen=0)


def add_reserves(
    task: Task, plan: Plan, budget: TimeBudget, stays_close: bool, keeps_links: bool = False
) -> Plan:
    """Return a plan near `plan` with standbys and headroom for the loss of any edge node.

    If there is no room for them, a larger violation is allowed. The cloud is the last resort.
    """
    problem = task.problem
    annealer = Annealer(task.problem, plan, keeps_links)
    last_resort = cloud_plan(problem) or plan
    least = deadline_violation(problem, plan)
    gap = max(deadline_violation(problem, last_resort) - least, 0.0)
    if last_resort is plan and extends_the_paper(problem):  # some app cannot go to the cloud
        gap = float(problem.apps.deadline.max())
    thresholds = dict.fromkeys(least + share * gap for share in _CONCESSIONS)  # each only once
    for k, threshold in enumerate(thresholds):
        task.progress("reserving for failures", k, len(_CONCESSIONS))
        objective = AnnealingObjective(
            threshold, _UNAVAILABILITY_PENALTY, survive=True, stay_close=stays_close
        )
        search_budget = budget.part(_FOR_EACH_THRESHOLD)
        survivor = annealer.improve(objective, _MOVES_PER_UNIT, search_budget, task.rng)
        if survivor:
            return survivor
    if keeps_links and not keeps_link_limit(problem, last_resort):
        return plan
    return last_resort
