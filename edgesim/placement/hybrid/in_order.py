"""The best plan for built-in objectives in their order, and some that concede a little of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from edgesim.analytic.further_objectives import OBJECTIVES, miss_ratio
from edgesim.analytic.objectives import violations_by_flow
from edgesim.analytic.prediction import flows_of
from edgesim.core.arrays import BoolArray
from edgesim.model import Plan, Problem
from edgesim.model.links import is_over_the_limit, links_can_queue, planned_utilisation
from edgesim.placement.common.cloud_plan import cloud_plan, sent_to_the_cloud
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import Search, affordable, effort, plans_of
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import TEMPERATURES, priced, within
from edgesim.placement.search.search import Goal, ParcelSearch

_NEXT_WEIGHT = 1e-3
"""Of an objective, relative to the one before it: 1% of it is worth 0.001% of that one."""
_CONCEDING_WEIGHTS = (0.1, 0.4, 1.5, 6)
"""For a later objective, relative to the first. Each gives one more plan for the front."""
_STARTS = 4
"""Of the main search. Which app gets a scarce node is settled early, and luck has a part in it."""
_MOVES_PER_PARCEL = 12_000
_MOVES_TO_SCOUT = 20
_MOVES_FOR_A_LATER_ONE = 500
_MOVES_TO_CONCEDE = 1000
_FOR_SCOUTING = 0.1
_FOR_THE_BEST_PLAN = 0.8
_FOR_EACH_OBJECTIVE = 0.85
"""These three are shares of the time left."""
_NEGLIGIBLE = 1e-4
"""Of the late requests. Apps that have no more than this on the cloud, all together, stay there."""


def plans_in_order(
    task: Task, start: Plan, names: Sequence[str], threshold: float | None, budget: TimeBudget
) -> list[Plan]:
    """Candidates for the front. With a `threshold`, none has a larger deadline violation."""
    problem = task.problem
    search = _OrderedSearch(problem, ParcelSearch(problem, keeps_links=True), threshold)
    size = search.parcels.size
    weights = {n: _NEXT_WEIGHT**k for k, n in enumerate(names)}
    # Prices are scaled to a plan, so it must be a fair one. A short descent sees to that.
    scout = partial(search.anneal, start, weights, 0.0, _MOVES_TO_SCOUT)
    plans = [start, *plans_of(task, [scout], budget.part(_FOR_SCOUTING), "a first plan")]

    own = budget.part(_FOR_THE_BEST_PLAN if len(names) > 1 else 1.0)
    searches: list[Search] = [partial(search.in_turn, plans[-1], weights)] * _STARTS
    plans += plans_of(task, affordable(task, searches, size, own), own, "the best plan")
    plans = _within_the_link_limit(problem, plans)
    best = min(plans, key=lambda plan: [OBJECTIVES[name](problem, plan) for name in names])

    searches = [
        partial(search.anneal, best, weights | {name: weight}, 1 + weight, _MOVES_TO_CONCEDE)
        for name in names[1:]
        for weight in _CONCEDING_WEIGHTS
    ]
    if searches:
        plans += plans_of(task, affordable(task, searches, size, budget), budget, "the front")
    return _within_the_link_limit(problem, plans)


def _within_the_link_limit(problem: Problem, plans: list[Plan]) -> list[Plan]:
    """If none is, those whose busiest link is least busy."""
    busiest = np.array([planned_utilisation(problem, plan).max(initial=0.0) for plan in plans])
    is_kept = ~is_over_the_limit(problem, busiest) | (busiest == busiest.min())
    return list(compress(plans, is_kept))


@dataclass(frozen=True)
class _OrderedSearch:
    problem: Problem
    parcels: ParcelSearch
    threshold: float | None

    def in_turn(
        self, plan: Plan, weights: dict[str, float], budget: TimeBudget, rng: np.random.Generator
    ) -> Plan:
        """Anneal once for each objective, at a heat that leaves those before it alone."""
        for k, weight in enumerate(weights.values()):
            own = budget.part(_FOR_EACH_OBJECTIVE if k + 1 < len(weights) else 1.0)
            moves = _MOVES_FOR_A_LATER_ONE if k else _MOVES_PER_PARCEL
            plan = self.anneal(plan, weights, weight, moves, own, rng) or plan
        return plan

    def anneal(
        self,
        plan: Plan,
        weights: dict[str, float],
        heat: float,
        moves: int,
        budget: TimeBudget,
        rng: np.random.Generator,
    ) -> Plan | None:
        """`heat` is the weight of the objective that is annealed. At 0 it only descends."""
        totals = {name: weight * self.parcels.size for name, weight in weights.items()}
        prices = priced(self.problem, plan, totals, within(self.threshold))
        first, last = (heat * each or TEMPERATURES[1] for each in TEMPERATURES)
        goal = Goal(prices, (first, last), effort(moves, self.parcels.size))
        if next(iter(weights)) == "miss_ratio" and heat in (0, 1):
            # They would only wander about the edge, and be in the way.
            leaves = self._on_time_from_the_cloud(plan)
            plan = sent_to_the_cloud(self.problem, plan, leaves)
            goal = goal._replace(apps=np.flatnonzero(~leaves))
        return self.parcels.improve(plan, goal, budget, rng)

    def _on_time_from_the_cloud(self, plan: Plan) -> BoolArray:
        problem = self.problem
        apps = len(self.problem.apps)
        if links_can_queue(problem) or (cloud := cloud_plan(problem)) is None:
            return np.zeros(apps, np.bool_)
        flows = flows_of(problem, cloud)
        late = np.bincount(flows.app, flows.rate * flows.shares_slower_than(flows.deadline), apps)
        allowed = _NEGLIGIBLE * miss_ratio(problem, plan) * flows.rate.sum() / apps
        is_late = violations_by_flow(problem, cloud) > (self.threshold or 0.0)
        suits: BoolArray = (late <= allowed) & (np.bincount(flows.app, is_late, apps) == 0)
        return suits
