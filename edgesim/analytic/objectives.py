"""The paper's three objectives: deadline violation, cost and unavailability.

An objective is a number that placement tries to make small. The searches' kernels call the same
formulas as `objective_values`, so both give a plan the same score.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.asking import binding_times, queue_model, queues_among, queues_at
from edgesim.analytic.queues.interface import Queue, mean_time
from edgesim.analytic.responses import violation
from edgesim.analytic.services.availability import unavailability_of_apps
from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.services.shortfalls import violation_of_calls
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.compiled import formula, kernel
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.curves import curve_at
from edgesim.model.problem import network_delays


@formula
def replica_cost(
    fixed_cost: FloatArray,
    resource_cost: FloatArray,
    demand: FloatArray,
    app: int,
    node: int,
    load: float,
    headroom: float,
) -> Any:
    """g_v: what one replica costs (Eq. 20). The two tables are `Curves.segments`.

    `headroom` is all the CPU that it holds beyond its demand.
    """
    total = fixed_cost[node]
    for resource in range(demand.shape[1]):
        held = curve_at(demand, app, resource, load)
        if resource == CPU:
            held += headroom
        total += curve_at(resource_cost, node, resource, held)
    return total


@formula
def replica_downtime(node_availability: Any, app_availability: Any) -> Any:
    """The share of time that a replica or its node is down: a factor of Eq. 16."""
    return 1.0 - node_availability * app_availability


def flow_queues(problem: Problem, plan: Plan, sized_by: Plan | None = None) -> Queue:
    """The queue at each flow's replica. The replicas may have another plan's sizes."""
    app, node = np.nonzero(plan.load)
    cpu = allocation(problem, sized_by or plan)[app, node, CPU]
    queues = queues_at(queue_model(problem), app, node, plan.load[app, node], cpu)
    nodes = len(problem.nodes)
    replica = np.searchsorted(app * nodes + node, plan.flow_app * nodes + plan.flow_target)
    return queues_among(queues, replica)


def replica_delays(problem: Problem, plan: Plan) -> FloatArray:
    """The mean time that a request spends at each replica, by app and node; NaN without one."""
    if problem.has_calls:
        return np.where(plan.replicas, solve_calls(problem, plan).stay, np.nan)
    app, node = np.nonzero(plan.replicas)
    cpu = allocation(problem, plan)[app, node, CPU]
    queues = queues_at(queue_model(problem), app, node, plan.load[app, node], cpu)
    delays = np.full(plan.replicas.shape, np.nan)
    delays[app, node] = mean_time(queues)
    return delays


def flow_network_delays(problem: Problem, plan: Plan) -> FloatArray:
    """Each flow's time on the links, in ms."""
    return network_delays(problem, plan.flow_app, plan.flow_source, plan.flow_target)


def longest_routes(problem: Problem, plan: Plan) -> FloatArray:
    """The longest network delay among each replica's flows, by app and node; -inf without any."""
    longest = np.full(plan.replicas.shape, -np.inf)
    np.maximum.at(longest, (plan.flow_app, plan.flow_target), flow_network_delays(problem, plan))
    return longest


def violations_by_flow(problem: Problem, plan: Plan) -> FloatArray:
    """By how many ms each flow exceeds its deadline."""
    network = flow_network_delays(problem, plan)
    queues = flow_queues(problem, plan)
    time = flow_response_time(network, binding_times(queue_model(problem), plan.flow_app, queues))
    excess: FloatArray = violation(time, problem.apps.deadline[plan.flow_app])
    return excess


def app_unavailability(problem: Problem, plan: Plan) -> FloatArray:
    """The share of time that each app has no live replica, or lacks a service that it needs."""
    if problem.has_calls:
        return unavailability_of_apps(problem, plan)
    return replicas_all_down(problem, plan)


def replicas_all_down(problem: Problem, plan: Plan) -> FloatArray:
    """The share of time that each app or service has no live replica of its own."""
    down = replica_downtime(problem.nodes.availability, problem.apps.availability[:, np.newaxis])
    shares: FloatArray = np.prod(down, axis=1, where=plan.replicas)
    return shares


def deadline_violation(problem: Problem, plan: Plan) -> float:
    """f_dv: the largest violation among all flows, in ms (Eq. 12)."""
    if problem.has_calls:
        return violation_of_calls(problem, plan)
    return float(violations_by_flow(problem, plan).max(initial=0.0))


def cost(problem: Problem, plan: Plan) -> float:
    """f_cost: the cost of all replicas (Eq. 15)."""
    return float(replica_costs(problem, plan).cumsum()[-1])  # in order, as the kernels add


def replica_costs(problem: Problem, plan: Plan) -> FloatArray:
    """The cost of each replica, by app and node; 0 without a replica."""
    headroom = plan.headroom
    if problem.has_real_servers:  # what rounding up to cores adds is paid for too
        demand = problem.apps.demand.at(np.arange(len(problem.apps))[:, np.newaxis], plan.load)
        headroom = (allocation(problem, plan) - demand)[:, :, CPU]
    return _costs(
        problem.nodes.replica_cost,
        problem.nodes.resource_cost.segments,
        problem.apps.demand.segments,
        plan.replicas,
        plan.load,
        headroom,
    )


def unavailability(problem: Problem, plan: Plan) -> float:
    """f_fail: the apps' mean unavailability (Eq. 16)."""
    return float(app_unavailability(problem, plan).mean())


Objective = Callable[[Problem, Plan], float]
"""A metric of a plan, to be made small."""

PAPER_OBJECTIVES: dict[str, Objective] = {
    "deadline_violation": deadline_violation,
    "cost": cost,
    "unavailability": unavailability,
}


def objective_values(problem: Problem, plan: Plan) -> dict[str, float]:
    """The paper's three objectives, by name."""
    return {name: objective(problem, plan) for name, objective in PAPER_OBJECTIVES.items()}


@kernel
def _costs(
    fixed_cost: FloatArray,
    resource_cost: FloatArray,
    demand: FloatArray,
    replicas: BoolArray,
    load: FloatArray,
    headroom: FloatArray,
) -> FloatArray:
    costs = np.zeros(replicas.shape)
    for app in range(len(replicas)):
        for node in range(replicas.shape[1]):
            if not replicas[app, node]:
                continue
            costs[app, node] = replica_cost(
                fixed_cost, resource_cost, demand, app, node, load[app, node], headroom[app, node]
            )
    return costs
