"""From what the servers did to busy shares, throughputs and energy, in either phase."""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import CPU
from edgesim.model.allocation import cpu_at_disposal
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.measurement import UsageMeasurement, UsageMetrics
from edgesim.simulation.statistics.intervals import Estimate, Intervals


class UsageRates(NamedTuple):
    """Replicas are in the order of `numpy.nonzero(plan.replicas)`."""

    per_ms: FloatArray
    """By replication, replica and field of `Usage`."""
    event_weight: FloatArray
    """By replica: how far one unseen episode could move its busy share."""
    unstable: BoolArray
    """By replica: whether it is overloaded and was not simulated."""
    uncovered: BoolArray
    """By replica: whether the run may have missed anything at all."""
    node_up: FloatArray
    """The share of time, by replication and node."""
    outage_weight: float = 0.0
    """How far one unseen outage could move that share."""


def replica_numbers(deployment: Deployment) -> dict[tuple[int, int], int]:
    """Each replica's place in `UsageRates`, by its app and node."""
    return {
        (app, node): k
        for k, (app, node) in enumerate(np.argwhere(deployment.plan.replicas).tolist())
    }


def estimate_usage(deployment: Deployment, rates: UsageRates) -> UsageMeasurement:
    """A node is busy as far as its CPU executes requests, and draws power for that CPU alone."""
    problem = deployment.problem
    plan = deployment.plan
    (apps, nodes) = np.nonzero(plan.replicas)
    hosts = np.flatnonzero(plan.replicas.any(axis=0))
    busy, work, completed = np.moveaxis(rates.per_ms, -1, 0)
    request_weight = rates.event_weight * deployment.service_rate[apps, nodes]
    cpu = work * problem.apps.work[apps]
    cpu_weight = request_weight * problem.apps.work[apps]
    whole = cpu_at_disposal(problem, plan)

    def estimate(
        values: FloatArray, weight: float, own: BoolArray | int, family: int, most: float = math.inf
    ) -> Estimate:
        if rates.unstable[own].any():
            return Estimate(unstable=True)
        found = Intervals(len(values), family).rate(values, float(weight), most)
        return found.widened(math.inf, math.inf, most) if rates.uncovered[own].any() else found

    replicas = {
        key: UsageMetrics(
            busy=estimate(busy[:, k], rates.event_weight[k], k, len(apps), most=1.0),
            throughput=estimate(completed[:, k], request_weight[k], k, len(apps)),
        )
        for key, k in replica_numbers(deployment).items()
    }
    by_node = {}
    power = np.zeros(len(busy))
    power_weights = []
    for node in hosts.tolist():
        own = nodes == node
        idle = problem.nodes.idle_power[node]
        slope = problem.nodes.cpu_power[node]
        used = cpu[:, own].sum(axis=1)
        weight = cpu_weight[own].sum()
        most = 1.0 if math.isfinite(problem.nodes.capacity[node, CPU]) else math.inf
        by_node[node] = UsageMetrics(
            busy=estimate(used / whole[node], weight / whole[node], own, len(hosts), most),
            throughput=estimate(
                completed[:, own].sum(axis=1), request_weight[own].sum(), own, len(hosts)
            ),
        )
        power += idle * rates.node_up[:, node] + slope * used
        power_weights.append(idle * rates.outage_weight + slope * weight)
    energy = estimate(power, max(power_weights), np.ones(len(apps), np.bool_), 1)
    return UsageMeasurement(replicas, by_node, energy)
