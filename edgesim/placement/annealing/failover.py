"""What a candidate's replicas must hold so that any one of them can be lost."""

import math
from typing import Any

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import IntArray
from edgesim.core.compiled import formula, inlined
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import CPU
from edgesim.model.routes import rounded_delay
from edgesim.placement.annealing import tuning
from edgesim.placement.annealing.state import Candidate
from edgesim.placement.common.arrays import ProblemArrays, unit_route, units_of


@formula
def nearest_backup(problem: ProblemArrays, unit: int, hosts: IntArray, lost: int) -> Any:
    """The nearest host but `lost`, and its `rounded_delay`. The lower index wins a tie."""
    backup = NO_NODE
    least = np.inf
    for node in hosts:
        delay = rounded_delay(unit_route(problem, unit, node))
        if node != lost and (delay < least or (delay == least and node < backup)):
            backup = node
            least = delay
    return backup, least


@formula
def size_for_failover(problem: ProblemArrays, app: int, candidate: Candidate) -> Any:
    """Fill in `candidate.standby_cpu`. Returns how many load units a loss would make late."""
    hosts = candidate.hosts
    first = problem.first_unit[app]
    late = _choose_backups(problem, app, candidate)
    for k in range(candidate.host_count[0]):
        candidate.standby_cpu[hosts[k]] = 0.0
    for lost in hosts[: candidate.host_count[0]]:
        if lost == problem.cloud or candidate.steps[lost] == 0:
            continue
        for k in range(candidate.host_count[0]):
            candidate.taken_over[hosts[k]] = 0
            candidate.farthest_in_time[hosts[k]] = -np.inf
        for k in range(units_of(problem, app)):
            node = candidate.backup[k] if candidate.target[k] == lost else candidate.target[k]
            if node != NO_NODE:
                steps = problem.unit_steps[first + k]
                candidate.taken_over[node] += steps if candidate.target[k] == lost else 0
                route = unit_route(problem, first + k, node)
                if route <= _longest_route(problem, app, node):
                    candidate.farthest_in_time[node] = max(candidate.farthest_in_time[node], route)
        for node in hosts[: candidate.host_count[0]]:
            if candidate.taken_over[node] > 0:
                late += _reserve(problem, app, candidate, node)
    return late


@inlined
def _reserve(problem: ProblemArrays, app: int, candidate: Candidate, node: int) -> Any:
    """Give a replica the CPU for what it takes over. Returns the units that it has none for."""
    cpu = _cpu(problem, app, candidate, node)
    if not problem.has_fixed_size[app]:
        candidate.standby_cpu[node] = max(candidate.standby_cpu[node], cpu)
        return 0
    load = candidate.steps[node] * problem.load_step
    held = curve_at(problem.demand, app, CPU, load)
    held += problem.queues.beyond_demand(app, node, load, held, 0.0, 0.0)
    if fits(cpu, held):
        return 0
    return math.ceil(candidate.taken_over[node] / problem.unit_size[app])


@inlined
def _longest_route(problem: ProblemArrays, app: int, node: int) -> Any:
    """The longest route to a backup for which it is sized."""
    for_route_and_wait = problem.deadline[app] - problem.queues.bare_time(app, node)
    return tuning.LONGEST_FAILOVER_ROUTE * for_route_and_wait


@formula
def doubly_exposed(problem: ProblemArrays, app: int, candidate: Candidate) -> float:
    """How many load units, on average, have their replica and its backup down at once."""
    total = 0.0
    app_up = problem.app_availability[app]
    for k in range(units_of(problem, app)):
        if candidate.backup[k] != NO_NODE:
            first = replica_downtime(problem.node_availability[candidate.target[k]], app_up)
            second = replica_downtime(problem.node_availability[candidate.backup[k]], app_up)
            total += first * second
    return total


@formula
def _choose_backups(problem: ProblemArrays, app: int, candidate: Candidate) -> int:
    """For each load unit on the edge, the nearest other replica."""
    first = problem.first_unit[app]
    late = 0
    for k in range(units_of(problem, app)):
        candidate.backup[k] = NO_NODE
        if candidate.target[k] != problem.cloud:
            hosts = candidate.hosts[: candidate.host_count[0]]
            backup, delay = nearest_backup(problem, first + k, hosts, candidate.target[k])
            candidate.backup[k] = backup
            is_far = backup == NO_NODE or delay > rounded_delay(
                _longest_route(problem, app, backup)
            )
            late += 1 if is_far else 0
    return late


@formula
def _cpu(problem: ProblemArrays, app: int, candidate: Candidate, node: int) -> Any:
    """As much to spare as it has now, and enough for the deadline of those in reach."""
    work = problem.work[app]
    usual_load = candidate.steps[node] * problem.load_step
    load = usual_load + candidate.taken_over[node] * problem.load_step
    spare = service_rate(curve_at(problem.demand, app, CPU, usual_load), work) - usual_load
    route = max(candidate.farthest_in_time[node], 0.0)
    return max(work * (load + spare), problem.queues.cpu_to_meet(app, node, load, route, 0.0))
