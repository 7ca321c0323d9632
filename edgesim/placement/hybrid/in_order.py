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
from edgesim.placement.hybrid.searches import Search, affordable, effort, run_searches
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import TEMPERATURES, add_prices, within
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Goal

_NEXT_WEIGHT = 1e-3
"""An objective's weight relative to the one before it: 1% of it is worth 0.001% of that one."""
_CONCEDING_WEIGHTS = (0.1, 0.4, 1.5, 6)
"""Weights of a later objective, relative to the first. Each gives one more plan for the front."""
_STARTS = 4
"""Runs of the main search. Which app gets a scarce node is settled early, and partly by luck."""
_MOVES_PER_PARCEL = 12_000
"""For the first objective, which matters most and so gets the longest search."""
_MOVES_TO_SCOUT = 20
"""Per parcel, for the short descent that only finds a plan to scale the prices by."""
_MOVES_FOR_A_LATER_ONE = 500
"""Per parcel, for a later objective. The earlier ones leave it little to choose."""
_MOVES_TO_CONCEDE = 1000
"""Per parcel, for each further plan of the front. These are seldom the chosen one."""
_FOR_SCOUTING = 0.1
"""The share of the time left for the short descent, which needs little."""
_FOR_THE_BEST_PLAN = 0.8
"""The share of the time left for the chosen plan. The rest is for the others of the front."""
_FOR_EACH_OBJECTIVE = 0.85
"""The share of a search's time left for one objective, so that the later ones get some too."""
_NOTICED = 0.01
"""`late_or_lost` is slow to price, so it is left out where its weight is less of the heat."""
_NEGLIGIBLE = 1e-4
"""A share of the late requests. Apps that together have no more on the cloud stay there."""


def plans_in_order(
    task: Task, start: Plan, names: Sequence[str], threshold: float | None, budget: TimeBudget
) -> list[Plan]:
    """Candidates for the front. With a `threshold`, none has a larger deadline violation."""
    problem = task.problem
    survive = task.options.survive
    search = _OrderedSearch(problem, ParcelSearch(problem, keeps_links=True), threshold, survive)
    size = search.parcels.size
    weights = {name: _NEXT_WEIGHT**rank for rank, name in enumerate(names)}
    # Prices are scaled to a plan, so it must be a fair one. A short descent sees to that.
    scout = partial(search.anneal, start, weights, 0.0, _MOVES_TO_SCOUT)
    plans = [start, *run_searches(task, [scout], budget.part(_FOR_SCOUTING), "a first plan")]

    main_budget = budget.part(_FOR_THE_BEST_PLAN if len(names) > 1 else 1.0)
    searches: list[Search] = [partial(search.anneal_in_turn, plans[-1], weights)] * _STARTS
    searches = affordable(task, searches, size, main_budget, survive)
    found = run_searches(task, searches, main_budget, "the best plan")
    # No objective tells how well a plan survives, so only those of the full search may compete.
    plans = _within_the_link_limit(problem, found if survive and found else plans + found)
    best = min(plans, key=lambda plan: [OBJECTIVES[name](problem, plan) for name in names])
    if survive:
        return [best]

    searches = [
        partial(search.anneal, best, weights | {name: weight}, 1 + weight, _MOVES_TO_CONCEDE)
        for name in names[1:]
        for weight in _CONCEDING_WEIGHTS
    ]
    if searches:
        searches = affordable(task, searches, size, budget, is_relaxed=False)
        plans += run_searches(task, searches, budget, "the front")
    return _within_the_link_limit(problem, plans)


def _within_the_link_limit(problem: Problem, plans: list[Plan]) -> list[Plan]:
    """Return the plans that keep the links' limit, or else those that come nearest to it."""
    busiest = np.array([planned_utilisation(problem, plan).max(initial=0.0) for plan in plans])
    is_kept = ~is_over_the_limit(problem, busiest) | (busiest == busiest.min())
    return list(compress(plans, is_kept))


@dataclass(frozen=True)
class _OrderedSearch:
    """The local search, with objectives weighted so that each outweighs all later ones."""

    problem: Problem
    parcels: ParcelSearch
    threshold: float | None
    survive: bool

    def anneal_in_turn(
        self, plan: Plan, weights: dict[str, float], budget: TimeBudget, rng: np.random.Generator
    ) -> Plan:
        """Anneal once for each objective, at a heat that leaves those before it alone."""
        for k, weight in enumerate(weights.values()):
            objective_budget = budget.part(_FOR_EACH_OBJECTIVE if k + 1 < len(weights) else 1.0)
            moves = _MOVES_FOR_A_LATER_ONE if k else _MOVES_PER_PARCEL
            plan = self.anneal(plan, weights, weight, moves, objective_budget, rng) or plan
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
        """Run one search. `heat` is the weight of the objective to anneal; at 0 it descends."""
        totals = {name: weight * self.parcels.size for name, weight in weights.items()}
        if weights.get("late_or_lost", 0.0) < _NOTICED * (heat or 1.0):
            totals.pop("late_or_lost", None)
        prices = add_prices(self.problem, plan, totals, within(self.threshold))
        hot, cold = TEMPERATURES
        temperatures = (heat * hot, heat * cold) if heat else (cold, cold)
        goal = Goal(prices, temperatures, effort(moves, self.parcels.size), survive=self.survive)
        if next(iter(weights)) == "miss_ratio" and heat in (0, 1) and not goal.is_relaxed:
            # Apps that the cloud serves on time would only wander about the edge, in the way.
            leaves = self._on_time_from_the_cloud(plan)
            plan = sent_to_the_cloud(self.problem, plan, leaves)
            goal = goal._replace(apps=np.flatnonzero(~leaves))
        return self.parcels.improve(plan, goal, budget, rng)

    def _on_time_from_the_cloud(self, plan: Plan) -> BoolArray:
        """Return, by app, whether next to none of its requests would be late on the cloud."""
        problem = self.problem
        apps = len(problem.apps)
        if links_can_queue(problem) or (cloud := cloud_plan(problem)) is None:
            return np.zeros(apps, np.bool_)
        flows = flows_of(problem, cloud)
        late_rate = flows.rate * flows.shares_slower_than(flows.deadline)
        late = np.bincount(flows.app, late_rate, apps)
        allowed = _NEGLIGIBLE * miss_ratio(problem, plan) * flows.rate.sum() / apps
        is_late = violations_by_flow(problem, cloud) > (self.threshold or 0.0)
        suits: BoolArray = (late <= allowed) & (np.bincount(flows.app, is_late, apps) == 0)
        return suits
