"""What a draft's replicas must hold so that any one of them can be lost."""

from typing import Any

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.core.compiled import formula
from edgesim.model.allocation import service_rate
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU
from edgesim.model.routes import rounded_delay
from edgesim.placement.annealing.state import ABSENT, Draft
from edgesim.placement.problem_arrays import Tables
from edgesim.placement.resilience.headroom import cpu_to_meet

_WORTH_SAVING = 0.85
"""A route longer than this share of the deadline is given up as late: meeting it costs too much."""


@formula
def size_for_failover(problem: Tables, app: int, draft: Draft) -> Any:
    """Fill in `draft.standby_cpu`. Returns how many requests a loss would make late."""
    hosts, first = draft.hosts, problem.first_request[app]
    late = _name_heirs(problem, app, draft)
    for k in range(draft.host_count[0]):
        draft.standby_cpu[hosts[k]] = 0.0
    for lost in hosts[: draft.host_count[0]]:
        if lost == problem.cloud or draft.steps[lost] == 0:
            continue
        for k in range(draft.host_count[0]):
            draft.inherited[hosts[k]] = 0
            draft.farthest_in_time[hosts[k]] = -np.inf
        for k in range(problem.first_request[app + 1] - first):
            node = draft.heir[k] if draft.target[k] == lost else draft.target[k]
            if node != ABSENT:
                draft.inherited[node] += draft.target[k] == lost
                route = problem.network_delay[app, problem.request_source[first + k], node]
                if route <= _WORTH_SAVING * problem.deadline[app]:
                    draft.farthest_in_time[node] = max(draft.farthest_in_time[node], route)
        for node in hosts[: draft.host_count[0]]:
            if draft.inherited[node] > 0:
                draft.standby_cpu[node] = max(
                    draft.standby_cpu[node], _cpu(problem, app, draft, node)
                )
    return late


@formula
def doubly_exposed(problem: Tables, app: int, draft: Draft) -> float:
    """How many requests, on average, have their replica and its heir down at once."""
    total, own = 0.0, problem.app_availability[app]
    for k in range(problem.first_request[app + 1] - problem.first_request[app]):
        if draft.heir[k] != ABSENT:
            first = replica_downtime(problem.node_availability[draft.target[k]], own)
            total += first * replica_downtime(problem.node_availability[draft.heir[k]], own)
    return total


@formula
def _name_heirs(problem: Tables, app: int, draft: Draft) -> int:
    """For each request on the edge, the nearest other replica."""
    first, late = problem.first_request[app], 0
    for k in range(problem.first_request[app + 1] - first):
        heir, nearest = ABSENT, np.inf
        if draft.target[k] != problem.cloud:
            for node in draft.hosts[: draft.host_count[0]]:
                route = rounded_delay(
                    problem.network_delay[app, problem.request_source[first + k], node]
                )
                if node != draft.target[k] and (
                    route < nearest or (route == nearest and node < heir)
                ):
                    heir, nearest = node, route
            late += nearest > rounded_delay(_WORTH_SAVING * problem.deadline[app])
        draft.heir[k] = heir
    return late


@formula
def _cpu(problem: Tables, app: int, draft: Draft, node: int) -> Any:
    """As much to spare as it has now, and enough for the deadline of those in reach."""
    work, own = problem.work[app], draft.steps[node] * problem.load_step
    load = own + draft.inherited[node] * problem.load_step
    spare = service_rate(curve_at(problem.demand, app, CPU, own), work) - own
    route, factor = max(draft.farthest_in_time[node], 0.0), problem.tail_factor[app]
    return max(
        work * (load + spare), cpu_to_meet(load, work, factor, problem.deadline[app], route, 0.0)
    )
