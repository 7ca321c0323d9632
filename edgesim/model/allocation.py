"""What a plan gives each replica, and how fast that makes it.

A replica holds what its app demands at the planned load, plus any headroom of CPU. Its CPU, divided
by the work of a request, is its service rate μ.
"""

from typing import Any

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import formula
from edgesim.model.plan import Plan
from edgesim.model.problem import CPU, Problem


@formula
def service_rate(cpu: Any, work: Any) -> Any:
    """μ: the requests per ms that `cpu` MI/ms can serve (Eq. 4)."""
    return cpu / work


def allocation(problem: Problem, plan: Plan) -> FloatArray:
    """The resources that each replica holds, by app, node and resource; 0 without a replica."""
    apps, nodes = np.nonzero(plan.replicas)
    held = np.zeros((*plan.replicas.shape, len(problem.resources)))
    held[apps, nodes] = problem.apps.demand.at(apps, plan.load[apps, nodes])
    held[apps, nodes, CPU] += plan.headroom[apps, nodes]
    return held


def service_rates(problem: Problem, plan: Plan) -> FloatArray:
    """μ in requests per ms, by app and node; 0 without a replica."""
    cpu = allocation(problem, plan)[:, :, CPU]
    rates: FloatArray = service_rate(cpu, problem.apps.work[:, np.newaxis])
    return rates


def free_room(problem: Problem, plan: Plan) -> FloatArray:
    """What no replica holds, by node and resource."""
    room: FloatArray = (problem.nodes.capacity - allocation(problem, plan).sum(axis=0)).clip(0)
    return room


def cpu_at_disposal(problem: Problem, plan: Plan) -> FloatArray:
    """Each node's CPU capacity in MI/ms, or where that has no limit, what its replicas hold."""
    capacity = problem.nodes.capacity[:, CPU]
    held = allocation(problem, plan)[:, :, CPU].sum(axis=0)
    return np.where(np.isinf(capacity), held, capacity)
