"""Plans that survive the loss of any one edge node."""

from dataclasses import replace

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.placement.annealing.annealer import Aim, Annealer
from edgesim.placement.initial_plans import cloud_plan
from edgesim.placement.interface import Outcome, Task
from edgesim.placement.time_budget import Clock

_CONCESSIONS = (0, 0.1, 0.3, 0.6, 1)
"""Shares of the way from the plan's violation to the cloud's, tried in turn until there is room."""
_SWEEPS = 1500
_UNAVAILABILITY_PRICE = 50


def made_to_survive(task: Task, outcome: Outcome) -> Outcome:
    """The step after an algorithm. It moves load only for a clear gain."""
    clock = task.clock()
    plan = surviving(task, outcome.front[outcome.chosen], clock, loyal=True)
    return replace(outcome, front=(plan,), chosen=0)


def surviving(task: Task, plan: Plan, clock: Clock, loyal: bool) -> Plan:
    """A plan near `plan` with standbys and headroom. The cloud is the last resort."""
    problem, annealer = task.problem, Annealer(task.problem, plan)
    annealer.warm_up(plan)
    last_resort = cloud_plan(problem) or plan
    least = deadline_violation(problem, plan)
    gap = max(deadline_violation(problem, last_resort) - least, 0.0)
    for k, threshold in enumerate(dict.fromkeys(least + share * gap for share in _CONCESSIONS)):
        task.progress("reserving for failures", k, len(_CONCESSIONS))
        aim = Aim(threshold, _UNAVAILABILITY_PRICE, survive=True, loyal=loyal)
        if found := annealer.improve(plan, aim, _SWEEPS, clock.part(0.4), task.rng):
            return found
    return last_resort
