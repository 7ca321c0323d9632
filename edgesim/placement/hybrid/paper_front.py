"""A front over cost and unavailability, at the least deadline violation and at some larger ones."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from edgesim.analytic.further_objectives import miss_ratio
from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan, Problem
from edgesim.model.links import keeps_link_limit
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import Search, affordable, effort, run_searches
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import TEMPERATURES, add_prices, cheapest, surviving, within
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Goal
from edgesim.placement.search.survival.thinning import thinned

_UNAVAILABILITY_PENALTIES = (1e-3, 5, 12, 25, 50, 100, 250, 700, 2500, 12_000, 100_000, 3_000_000)
"""One search each, in units of what a parcel costs. They grow ever faster, since each further
standby divides the unavailability and only adds to the cost. The first only breaks ties."""
_CONCESSIONS = (1 / 3, 2 / 3, 1)
"""Further thresholds, as shares of the way from the least violation to the cloud's."""
_PENALTIES_WITH_CONCESSION = (1e-3, 25, 250, 12_000)
"""Fewer, since these plans are seldom the chosen one."""
_MOVES_PER_PARCEL = 4000
"""For a search at the least violation, where the chosen plan comes from."""
_MOVES_WITH_CONCESSION = 1000
"""Per parcel, at a larger violation: fewer, since these plans are seldom the chosen one."""
_MOVES_FOR_TIES = 300
"""Per parcel, for choosing among plans of equal cost, which takes few."""
_MOVES_TO_SURVIVE = 2500
"""Per parcel, where plans must survive a failure: fewer, since each move is slower."""
_HOT_PENALTY = 100
"""Beyond this a standby is worth many parcels, and it takes more heat to trade one for another."""
_FOR_THE_COST = 0.85
"""The share of a search's time for the cost. The rest is for fewer late requests."""
_LATE_REQUESTS = 1e-7
"""The price of a load unit whose requests are all late: too little to pay for anything else."""
_TEMPERATURES_FOR_TIES = 0.1 * _LATE_REQUESTS, 0.003 * _LATE_REQUESTS
"""The first and last temperature for ties: on the scale of that price, so that no cost rises."""


class _Aim(NamedTuple):
    """What one search of the front is after."""

    threshold: float
    unavailability_penalty: float
    moves_per_parcel: int


def paper_front(task: Task, start: Plan, budget: TimeBudget) -> list[Plan]:
    """Return candidates for the front, found from a plan with the least violation."""
    problem = task.problem
    survive = task.options.survive
    cloud = cloud_plan(problem)
    aims = _aims(task, start, cloud)

    search = ParcelSearch(problem, keeps_links=True)
    improve = _cheapest_survivor if survive else _cheapest
    searches: list[Search] = [partial(improve, problem, search, start, aim) for aim in aims]
    searches = affordable(task, searches, search.size, budget, is_relaxed=survive)

    plans = [start, cloud] if cloud else [start]
    plans += run_searches(task, searches, budget, "cost and unavailability")
    plans = [plan for plan in plans if plan is start or keeps_link_limit(problem, plan)]
    if not survive:  # a plan that must survive needs all its standbys
        plans += [variant for plan in plans for variant in thinned(problem, plan)]
    return sorted(plans, key=partial(miss_ratio, problem))  # of equals, a front keeps the first


def _aims(task: Task, start: Plan, cloud: Plan | None) -> list[_Aim]:
    """Return an aim for each penalty at the least violation, and some on the way to the cloud's."""
    least = deadline_violation(task.problem, start)
    # Searches that reserve for failures are slower, so there are fewer.
    stride = 2 if task.options.survive else 1
    aims = [
        _Aim(least, penalty, _MOVES_PER_PARCEL) for penalty in _UNAVAILABILITY_PENALTIES[::stride]
    ]
    if cloud is None:
        return aims
    gap = deadline_violation(task.problem, cloud) - least
    if gap > task.options.dominance_tolerance:
        for share in _CONCESSIONS[::stride]:
            for penalty in _PENALTIES_WITH_CONCESSION[::stride]:
                aims.append(_Aim(least + share * gap, penalty, _MOVES_WITH_CONCESSION))
    return aims


def _cheapest(
    problem: Problem,
    search: ParcelSearch,
    start: Plan,
    aim: _Aim,
    budget: TimeBudget,
    rng: np.random.Generator,
) -> Plan | None:
    """The least cost and penalty within the threshold. Among equals, the fewest late requests."""
    threshold, penalty, moves = aim
    base = within(threshold)._replace(unavailability=penalty)
    prices = add_prices(problem, start, {"cost": search.size}, base)
    hot, cold = TEMPERATURES
    temperatures = (hot * math.sqrt(1 + penalty / _HOT_PENALTY), cold)
    goal = Goal(prices, temperatures, effort(moves, search.size))
    if (plan := search.improve(start, goal, budget.part(_FOR_THE_COST), rng)) is None:
        return None
    goal = Goal(prices._replace(miss=_LATE_REQUESTS), _TEMPERATURES_FOR_TIES, _MOVES_FOR_TIES)
    return search.improve(plan, goal, budget, rng) or plan


def _cheapest_survivor(
    problem: Problem,
    search: ParcelSearch,
    start: Plan,
    aim: _Aim,
    budget: TimeBudget,
    rng: np.random.Generator,
) -> Plan | None:
    """The least cost and penalty within the threshold, with reserves for the loss of a node."""
    base = within(aim.threshold)._replace(unavailability=aim.unavailability_penalty)
    goal = surviving(cheapest(problem, start, search.size, base), _MOVES_TO_SURVIVE)
    return search.improve(start, goal, budget, rng)
