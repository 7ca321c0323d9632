"""Chooses the best lower bound on an objective that there is time to prove."""

import math

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.model import Problem
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bounds.knapsacks import choices_of, knapsack_bound
from edgesim.placement.exact.bounds.linear import LinearObjective
from edgesim.placement.exact.bounds.relaxation import linear_bound


def least_possible(
    problem: Problem, name: str, budget: TimeBudget, threshold: float | None = None
) -> float:
    """No plan with a deadline violation within `threshold` has less of this objective."""
    if name == "unavailability":
        return _least_unavailability(problem)
    objective = LinearObjective.of(problem, name, math.inf if threshold is None else threshold)
    choices = choices_of(objective)
    bounds = knapsack_bound(objective, choices), linear_bound(objective, choices, budget)
    return max(0.0, *(bound for bound in bounds if bound is not None))


def _least_unavailability(problem: Problem) -> float:
    """Each app with all its replicas on the most reliable nodes."""
    best_first = np.sort(problem.nodes.availability)[::-1]
    down = replica_downtime(best_first, problem.apps.availability[:, np.newaxis])
    is_used = np.arange(len(best_first)) < problem.apps.max_replicas[:, np.newaxis]
    return float(np.prod(down, axis=1, where=is_used).mean())
