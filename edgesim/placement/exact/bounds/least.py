"""Chooses the best lower bound on an objective that there is time to prove."""

import math

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.analytic.queues.asking import best_queues, binding_times, queue_model
from edgesim.model import Problem
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import network_delays, route_index
from edgesim.placement.common.stability import sojourn_by_node
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bounds.knapsacks import choices_of, knapsack_bound
from edgesim.placement.exact.bounds.linear import LinearObjective
from edgesim.placement.exact.bounds.relaxation import linear_bound

_ROUTES_FOR_THE_BOUND = 4_000_000
"""The most routes that `simple_bound` looks at, which keeps it quick on a large network."""


def simple_bound(problem: Problem) -> float:
    """A lower bound on the deadline violation that takes no search."""
    near = max(_ROUTES_FOR_THE_BOUND // max(int(np.count_nonzero(problem.load_steps)), 1), 2)
    return max(_least_violation(problem, app, near) for app in range(len(problem.apps)))


def _least_violation(problem: Problem, app: int, near: int) -> float:
    """An app's, with each source on its best node. Only the `near` nearest are told apart."""
    model = queue_model(problem)
    delays = binding_times(model, app, best_queues(model, app, sojourn_by_node(problem, app)))
    hosts = np.isfinite(delays)
    if not hosts.any():
        return 0.0
    sources = np.flatnonzero(problem.load_steps[app])
    count = min(near, int(hosts.sum()))
    nodes = nearest_among(route_index(problem), app, hosts, sources, count).T
    excess = network_delays(problem, app, sources, nodes) - problem.apps.deadline[app]
    beyond = excess[-1] + (delays.min() if count < hosts.sum() else np.inf)
    return float(np.minimum((excess + delays[nodes]).min(axis=0), beyond).max(initial=0.0))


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
