"""The plan with the fewest requests late or lost under random failures, and cheaper ones."""

import math
from collections.abc import Sequence
from functools import partial

from edgesim.analytic.further_objectives import SCREENING_OBJECTIVES
from edgesim.model import Plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import Search, effort, leave_time_to_score, run_searches
from edgesim.placement.hybrid.tournament import hold_tournament
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import fewest_late_or_lost, weights_after_late_or_lost, within
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Goal

_CONCEDING_WEIGHTS = (0.2, 0.4, 0.8, 1.5, 3, 8)
"""Weights of the second objective, each for one more plan of the front."""
_MOVES_TO_CONCEDE = 200
_HEAT_TO_CONCEDE = 0.5
"""For each of those plans: the moves per parcel, and the share of the usual heat."""
_FOR_THE_BEST_PLAN = 0.82
"""The share of the time left for the chosen plan. The rest is for the others of the front."""
_LEAST_VALUE = 1e-12
"""Stands in for an objective of 0, which has no logarithm."""


def plans_under_failures(
    task: Task, start: Plan, names: Sequence[str], threshold: float | None, budget: TimeBudget
) -> list[Plan]:
    """Candidates for the front, where `late_or_lost` is the first of the objectives' `names`."""
    problem = task.problem
    search = ParcelSearch(problem, keeps_links=True)
    weights = weights_after_late_or_lost(names)

    def goal_for(example: Plan, weights: dict[str, float] = weights) -> Goal:
        goal = fewest_late_or_lost(problem, example, search.size, weights, within(threshold))
        return goal._replace(survive=task.options.survive)

    def score(plan: Plan) -> float:
        values = {name: SCREENING_OBJECTIVES[name](problem, plan) for name in weights}
        return sum(weights[name] * math.log(values[name] + _LEAST_VALUE) for name in weights)

    has_a_front = len(names) > 1
    plans = 1 + len(_CONCEDING_WEIGHTS) if has_a_front else 1
    budget = leave_time_to_score(problem, start, 2 * plans, budget)  # to rank, and to report
    main_budget = budget.part(_FOR_THE_BEST_PLAN if has_a_front else 1.0)
    best = hold_tournament(task, search, start, goal_for, score, main_budget)[0]
    if not has_a_front:
        return [best]

    searches: list[Search] = []
    for weight in _CONCEDING_WEIGHTS:
        goal = goal_for(best, weights | {names[1]: weight})
        hot, cold = goal.temperatures
        # The heat is that of the second objective alone. More would undo the first's polish.
        temperatures = max(hot * _HEAT_TO_CONCEDE * weight / (1 + weight), cold), cold
        moves = effort(_MOVES_TO_CONCEDE, search.size)
        goal = goal._replace(temperatures=temperatures, moves_per_parcel=moves)
        searches.append(partial(search.improve, best, goal))
    return [best, *run_searches(task, searches, budget, "the front")]
