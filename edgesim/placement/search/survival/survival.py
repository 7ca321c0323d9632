"""Plans that survive the loss of any one edge node."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit
from edgesim.placement.annealing.annealer import Annealer, AnnealingObjective
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Solution, Task

_CONCESSIONS = (0, 0.1, 0.3, 0.6, 1)
"""Shares of the way from the plan's violation to the cloud's, tried in turn until there is room."""
_MOVES_PER_UNIT = 1500
"""Moves per load unit: fewer than `hybrid` takes, since each must size the standbys."""
_UNAVAILABILITY_PENALTY = 50
"""Enough to prefer a reliable node for a standby, and too little to buy a third one."""
_FOR_EACH_THRESHOLD = 0.4
"""Of the time left, so that the later thresholds get some too."""


def made_to_survive(task: Task, solution: Solution) -> Solution:
    """The step after an algorithm. It moves load only for a clear gain."""
    budget = task.budget()
    plan = surviving(task, solution.front[solution.chosen], budget, stays_close=True)
    return replace(solution, front=(plan,), chosen=0)


def surviving(
    task: Task, plan: Plan, budget: TimeBudget, stays_close: bool, keeps_links: bool = False
) -> Plan:
    """A plan near `plan` with standbys and headroom. The cloud is the last resort."""
    problem = task.problem
    annealer = Annealer(task.problem, plan, keeps_links)
    last_resort = cloud_plan(problem) or plan
    least = deadline_violation(problem, plan)
    gap = max(deadline_violation(problem, last_resort) - least, 0.0)
    for k, threshold in enumerate(dict.fromkeys(least + share * gap for share in _CONCESSIONS)):
        task.progress("reserving for failures", k, len(_CONCESSIONS))
        objective = AnnealingObjective(
            threshold, _UNAVAILABILITY_PENALTY, survive=True, stay_close=stays_close
        )
        if found := annealer.improve(
            plan, objective, _MOVES_PER_UNIT, budget.part(_FOR_EACH_THRESHOLD), task.rng
        ):
            return found
    return last_resort if not keeps_links or keeps_link_limit(problem, last_resort) else plan
