"""What a plan gives each replica, and how fast that makes it.

A replica holds what its app demands at the planned load, plus any headroom of CPU. Its CPU, divided
by the work of a request, is its service rate μ. On real servers that CPU is a whole number of
cores, or a fraction of one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, where
from edgesim.model.call_loads import mean_work
from edgesim.model.plan import Plan
from edgesim.model.problem import CPU, Problem

GRAINS = 1_000_000
"""A fraction of a core is a whole number of these parts, so that a stored plan is exact."""
WORKLESS_RATE = limits.LARGEST
"""Stands for the service rate of a service without work. Infinity would spoil sums."""
_NOISE = 1e-12
"""A size that exceeds a whole one by less than this share is not rounded up."""


@formula
def service_rate(cpu: Any, work: Any) -> Any:
    """μ: the requests per ms that `cpu` MI/ms can serve (Eq. 4)."""
    return cpu / work


@formula
def round_up_cores(cores: Any) -> Any:
    """The least size that a replica can have, of at least so many cores."""
    asked = cores * (1 - _NOISE)
    fraction = np.maximum(np.ceil(asked * GRAINS), 1.0) / GRAINS
    return where(asked > 1, np.ceil(asked), fraction)


@formula
def round_down_cores(cores: Any) -> Any:
    """The greatest size that a replica can have, of at most so many cores."""
    allowed = cores * (1 + 1e-10)
    return where(allowed >= 1, np.floor(allowed), np.floor(allowed * GRAINS) / GRAINS)


@formula
def cores_for(cpu: Any, core_speed: Any, fixed_cores: Any) -> Any:
    """The size of a real replica that asks for `cpu`. `fixed_cores` is NaN, or else the answer."""
    return where(np.isnan(fixed_cores), round_up_cores(cpu / core_speed), fixed_cores)


def held_cpu(problem: Problem, app: Any, node: Any, asked: FloatArray) -> FloatArray:
    """The CPU that replicas get if they ask for so much. Only real servers give any other."""
    if not problem.has_real_servers:
        return asked
    speed = problem.nodes.core_speed[node]
    held: FloatArray = speed * cores_for(asked, speed, problem.apps.cores[app])
    return held


def least_holdings(problem: Problem, app: Any, node: Any, load: Any) -> FloatArray:
    """What replicas hold at a load without any headroom, with the resources as a last axis."""
    app, node, load = np.broadcast_arrays(app, node, load)
    held = problem.apps.demand.at(app, load)
    held[..., CPU] = held_cpu(problem, app, node, held[..., CPU])
    return held


def allocation(problem: Problem, plan: Plan) -> FloatArray:
    """The resources that each replica holds, by app, node and resource; 0 without a replica."""
    apps, nodes = np.nonzero(plan.replicas)
    held = np.zeros((*plan.replicas.shape, len(problem.resources)))
    held[apps, nodes] = least_holdings(problem, apps, nodes, plan.load[apps, nodes])
    asked = held[apps, nodes, CPU] + plan.headroom[apps, nodes]
    held[apps, nodes, CPU] = held_cpu(problem, apps, nodes, asked)
    return held


def cores_held(problem: Problem, plan: Plan) -> FloatArray:
    """On real servers: each replica's size in cores, by app and node; 0 without a replica."""
    cores = allocation(problem, plan)[:, :, CPU] / problem.nodes.core_speed
    return np.where(plan.replicas, round_up_cores(cores), 0.0)


def served_at_once(problem: Problem, plan: Plan) -> IntArray:
    """How many requests each replica serves side by side, by app and node: one on each core."""
    return np.ceil(cores_held(problem, plan)).clip(1).astype(np.int64)


def with_cpu(problem: Problem, plan: Plan, cpu: FloatArray) -> Plan:
    """The plan with the headroom that gives each replica at least `cpu`, by app and node."""
    apps, nodes = np.nonzero(plan.replicas)
    least = least_holdings(problem, apps, nodes, plan.load[apps, nodes])[:, CPU]
    headroom = np.zeros(plan.replicas.shape)
    headroom[apps, nodes] = (held_cpu(problem, apps, nodes, cpu[apps, nodes]) - least).clip(0)
    return replace(plan, headroom=headroom, _is_sized=problem.has_real_servers)


def service_rates(problem: Problem, plan: Plan) -> FloatArray:
    """μ in requests per ms, by app and node; 0 without a replica."""
    return rates_for_work(problem, plan, mean_work(problem, plan))


def rates_for_work(problem: Problem, plan: Plan, work: FloatArray) -> FloatArray:
    """The same, for requests of this mean work. Without any, a replica has `WORKLESS_RATE`."""
    cpu = allocation(problem, plan)[:, :, CPU]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(work > 0, service_rate(cpu, work), WORKLESS_RATE * plan.replicas)


def free_room(problem: Problem, plan: Plan) -> FloatArray:
    """What no replica holds, by node and resource."""
    room: FloatArray = (problem.nodes.capacity - allocation(problem, plan).sum(axis=0)).clip(0)
    return room


def cpu_at_disposal(problem: Problem, plan: Plan) -> FloatArray:
    """Each node's CPU capacity in MI/ms, or where that has no limit, what its replicas hold."""
    capacity = problem.nodes.capacity[:, CPU]
    held = allocation(problem, plan)[:, :, CPU].sum(axis=0)
    return np.where(np.isinf(capacity), held, capacity)
