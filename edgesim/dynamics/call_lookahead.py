"""The controller `lookahead`, where apps call services."""

from dataclasses import replace

import numpy as np

from edgesim.analytic.failures.shares import late_or_lost, shortfall_by_app
from edgesim.analytic.objectives import cost, deadline_violation, replica_costs
from edgesim.dynamics.control import Situation
from edgesim.dynamics.lookahead import PAYBACK
from edgesim.dynamics.options import DynamicsOptions
from edgesim.model import Plan, Problem
from edgesim.placement.interface import Task
from edgesim.placement.options import targets_of
from edgesim.placement.services.search import planner_for, search
from edgesim.placement.services.settling import NOBODY

_EFFORT = 0.05
"""Of a whole search, in each slot but the first."""
_SAME = 0.02
"""Lateness that differs by a smaller share is no reason to migrate."""


class CallLookahead:
    """It keeps the replicas where they are, and routes and sizes them for the coming slot.

    It takes other hosts if those are less late at the peak of the next few slots, or if they save
    the price of their new replicas.
    """

    def __init__(self, task: Task, options: DynamicsOptions) -> None:
        self._task = task
        self._options = options
        first = "late_or_lost" if task.puts_failures_first else "deadline_violation"
        self._names = [first, "cost"]
        self._has_margins = (
            task.puts_failures_first or targets_of(task.problem, task.options) is not None
        )

    def __call__(self, situation: Situation) -> Plan:
        loads = [situation.forecast(ahead) for ahead in range(self._options.horizon)]
        peak = replace(self._task, problem=situation.problem_for(np.max(loads, axis=0)))
        current = situation.plan
        effort = _EFFORT if current else 1.0
        found = search(peak, self._names, peak.budget(), current, effort).plans

        def rank(plan: Plan) -> float:
            is_new = plan.replicas & ~current.replicas if current else np.zeros_like(plan.replicas)
            price = self._options.migration_price * replica_costs(peak.problem, plan)[is_new].sum()
            return cost(peak.problem, plan) + float(price) / PAYBACK

        lateness = [self._lateness(peak.problem, plan) for plan in found]
        enough = min(lateness) * (1 + _SAME) + 1e-9
        best = min(
            (plan for plan, late in zip(found, lateness, strict=True) if late <= enough), key=rank
        )
        if self._has_margins:  # which only a search finds
            return best
        planner = planner_for(replace(peak, problem=situation.problem_for(loads[0])), self._names)
        planner.board = planner.board._replace(keeps_standbys=True)
        return planner.plan() if planner.lay_out(best.replicas) == NOBODY else best

    def _lateness(self, problem: Problem, plan: Plan) -> float:
        targets = targets_of(problem, self._task.options)
        if targets is not None:
            return float(shortfall_by_app(problem, plan, targets).sum())
        if self._task.puts_failures_first:
            return late_or_lost(problem, plan)
        return deadline_violation(problem, plan)
