"""Many short searches, of which the best go on.

Which large app gets a scarce node is settled early, and partly by luck. The relaxed search is too
slow to make up for that with heat.
"""

from collections.abc import Callable
from functools import partial

from edgesim.model import Plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import Search, affordable, effort, run_searches
from edgesim.placement.interface import Task
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Goal

_MOVES_TO_SCOUT = 50
"""Per parcel, for the short descent that only finds a plan to scale the prices by."""
_ENTRANTS = 10
_MOVES_TO_ENTER = 400
_FINALISTS = 2
_MOVES_IN_THE_FINAL = 1800
"""The searches of the two rounds, and the moves that each makes per parcel."""
_PARCELS_FOR_USUAL_HEAT = 80
"""A smaller problem has the moves to start hotter, and needs that to trade whole replicas."""
_HEAT_OF_THE_FINAL = 0.3
"""Of the first round's: enough to polish a plan, and too little to lose what made it good."""
_FOR_SCOUTING = 0.1
_FOR_THE_FIRST_ROUND = 0.55
"""Shares of the time left."""


def hold_tournament(
    task: Task,
    search: ParcelSearch,
    start: Plan,
    goal_for: Callable[[Plan], Goal],
    score: Callable[[Plan], float],
    budget: TimeBudget,
) -> list[Plan]:
    """Return the plans met, those of the lowest `score` first.

    `goal_for` scales the prices to a plan. Its number of moves is not used.
    """

    def searching(plan: Plan, goal: Goal, heat: float, moves: int) -> Search:
        hot, cold = goal.temperatures
        moves = effort(moves, search.size)
        goal = goal._replace(temperatures=(max(heat * hot, cold), cold), moves_per_parcel=moves)
        return partial(search.improve, plan, goal)

    scout = searching(start, goal_for(start), 0.0, _MOVES_TO_SCOUT)
    plans = [start, *run_searches(task, [scout], budget.part(_FOR_SCOUTING), "a first plan")]
    goal = goal_for(plans[-1])

    first_budget = budget.part(_FOR_THE_FIRST_ROUND)
    heat = max(_PARCELS_FOR_USUAL_HEAT / search.size, 1.0)
    searches = [searching(plans[-1], goal, heat, _MOVES_TO_ENTER)] * _ENTRANTS
    searches = affordable(task, searches, search.size, first_budget, is_relaxed=True)
    plans += run_searches(task, searches, first_budget, "good plans")
    plans.sort(key=score)

    searches = [
        searching(plan, goal, _HEAT_OF_THE_FINAL, _MOVES_IN_THE_FINAL)
        for plan in plans[:_FINALISTS]
    ]
    searches = affordable(task, searches, search.size, budget, is_relaxed=True)
    finalists = run_searches(task, searches, budget, "the best plan")
    return sorted([*finalists, plans[0]], key=score)
