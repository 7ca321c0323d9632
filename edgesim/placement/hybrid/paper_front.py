"""A front over cost and unavailability, at the least deadline violation and at some larger ones."""

import math
from functools import partial

import numpy as np

from edgesim.analytic.further_objectives import miss_ratio
from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan, Problem
from edgesim.model.links import keeps_link_limit
from edgesim.placement.annealing.annealer import Annealer, AnnealingObjective
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.hybrid.searches import Search, affordable, effort, plans_of
from edgesim.placement.interface import Task
from edgesim.placement.search.goals import TEMPERATURES, priced, within
from edgesim.placement.search.search import Goal, ParcelSearch
from edgesim.placement.search.survival.thinning import thinned

_UNAVAILABILITY_PENALTIES = (1e-3, 5, 12, 25, 50, 100, 250, 700, 2500, 12_000, 100_000, 3_000_000)
"""One search each, in units of what a parcel costs. They grow ever faster, since each further
standby divides the unavailability and only adds to the cost. The first only breaks ties."""
_CONCESSIONS = (1 / 3, 2 / 3, 1)
"""Further thresholds, as shares of the way from the least violation to the cloud's."""
_PENALTIES_WITH_CONCESSION = (1e-3, 25, 250, 12_000)
"""Fewer, since these plans are seldom the chosen one."""
_MOVES_PER_PARCEL = 4000
_MOVES_WITH_CONCESSION = 1000
_MOVES_FOR_TIES = 300
_MOVES_PER_UNIT_TO_SURVIVE = 2500
_HOT_PENALTY = 100
"""Beyond this a standby is worth many parcels, and it takes more heat to trade one for another."""
_FOR_THE_COST = 0.85
"""Of a search's time. The rest is for fewer late requests."""
_LATE_REQUESTS = 1e-7
"""The price of a load unit whose requests are all late: too little to pay for anything else."""
_TEMPERATURES_FOR_TIES = 0.1 * _LATE_REQUESTS, 0.003 * _LATE_REQUESTS


def paper_front(task: Task, start: Plan, budget: TimeBudget) -> list[Plan]:
    """Candidates for the front, from a plan with the least violation."""
    problem = task.problem
    survive = task.options.survive
    plans = [start]
    least = deadline_violation(problem, start)
    # Searches that reserve for failures are slower, so there are fewer.
    step = 2 if survive else 1
    aims = [(least, penalty, _MOVES_PER_PARCEL) for penalty in _UNAVAILABILITY_PENALTIES[::step]]
    if cloud := cloud_plan(problem):
        plans.append(cloud)
        if (gap := deadline_violation(problem, cloud) - least) > task.options.dominance_tolerance:
            aims += [
                (least + share * gap, penalty, _MOVES_WITH_CONCESSION)
                for share in _CONCESSIONS[::step]
                for penalty in _PENALTIES_WITH_CONCESSION[::step]
            ]
    searches: list[Search]
    if survive:
        improve = partial(Annealer(problem, start, keeps_links=True).improve, start)
        objectives = [AnnealingObjective(t, penalty, survive) for t, penalty, _ in aims]
        searches = [partial(improve, each, _MOVES_PER_UNIT_TO_SURVIVE) for each in objectives]
        size = int(problem.load_steps.sum()) + len(problem.apps)
    else:
        parcels = ParcelSearch(problem, keeps_links=True)
        searches = [partial(_cheapest, problem, parcels, start, *aim) for aim in aims]
        size = parcels.size
    searches = affordable(task, searches, size, budget)
    plans += plans_of(task, searches, budget, "cost and unavailability")
    plans = [plan for plan in plans if plan is start or keeps_link_limit(problem, plan)]
    if not survive:  # there the idle replicas are the standbys
        plans += [variant for plan in plans for variant in thinned(problem, plan)]
    return sorted(plans, key=partial(miss_ratio, problem))  # of equals, a front keeps the first


def _cheapest(
    problem: Problem,
    search: ParcelSearch,
    start: Plan,
    threshold: float,
    penalty: float,
    moves: int,
    budget: TimeBudget,
    rng: np.random.Generator,
) -> Plan | None:
    """The least cost and penalty within `threshold`. Among equals, the fewest late requests."""
    base = within(threshold)._replace(unavailability=penalty)
    prices = priced(problem, start, {"cost": search.size}, base)
    temperatures = TEMPERATURES[0] * math.sqrt(1 + penalty / _HOT_PENALTY), TEMPERATURES[1]
    goal = Goal(prices, temperatures, effort(moves, search.size))
    if (plan := search.improve(start, goal, budget.part(_FOR_THE_COST), rng)) is None:
        return None
    goal = Goal(prices._replace(miss=_LATE_REQUESTS), _TEMPERATURES_FOR_TIES, _MOVES_FOR_TIES)
    return search.improve(plan, goal, budget, rng) or plan
