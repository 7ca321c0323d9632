"""Planning again from one plan for several capacities, and comparing what comes of it."""

from dataclasses import replace

import numpy as np

from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.model import Plan, Problem
from edgesim.model.problem import ROUNDING
from edgesim.placement.hybrid.algorithm import plans_again
from edgesim.placement.hybrid.on_target import price_objective
from edgesim.placement.interface import Task
from edgesim.placement.options import targets_of


class Replanner:
    """The searches of one task. No objective knows a capacity, so all their plans compare."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._targets = targets_of(task.problem, task.options)
        self._known: dict[int, tuple[Plan, dict[str, float]]] = {}

    def again(self, problem: Problem, start: Plan, share_of_time: float) -> Plan:
        """The best plan that a search from `start` finds, or that one."""
        limit = {"time_limit": share_of_time * self._task.options.time_limit}
        task = replace(
            self._task, problem=problem, options=self._task.options.model_copy(update=limit)
        )
        return self.best_of([start, *plans_again(task, start)])

    def scores(self, plan: Plan) -> dict[str, float]:
        """The objectives, in order. With targets they are the shortfall and the cost."""
        if id(plan) not in self._known:
            self._known[id(plan)] = plan, self._score(plan)
        return self._known[id(plan)][1]

    def _score(self, plan: Plan) -> dict[str, float]:
        problem = self._task.problem
        if self._targets is None:
            return {name: each(problem, plan) for name, each in self._task.objectives.items()}
        lacking = np.nan_to_num(self._targets - on_time_by_app(problem, plan))
        price = price_objective(self._task)
        shortfall = float(lacking[lacking > ROUNDING].sum())
        return {"shortfall": shortfall, price: OBJECTIVES[price](problem, plan)}

    def objective_for(self, current: Plan) -> str:
        """The first, but where all targets are kept, it is the cost that a site can lower."""
        first, *later = self.scores(current)
        is_kept = self._targets is not None and self.scores(current)[first] == 0
        return later[0] if is_kept else first

    def best_of(self, plans: list[Plan]) -> Plan:
        """The first of those with the least objectives, in their order."""
        return min(plans, key=self._order)

    def best_first(self, plans: dict[int, Plan]) -> list[int]:
        """The keys, in that order of their plans."""
        return sorted(plans, key=lambda site: self._order(plans[site]))

    def _order(self, plan: Plan) -> list[float]:
        """Without the last digits, so that the later objectives break ties."""
        return [float(f"{round(value, 9):.9g}") for value in self.scores(plan).values()]
