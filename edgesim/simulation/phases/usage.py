"""From what the servers did to busy shares, throughputs and energy, in any phase."""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import cpu_at_disposal
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Ledger, Replication, Usage
from edgesim.simulation.measurement import UsageMeasurement, UsageMetrics
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.statistics.intervals import Estimate, Intervals


class Servers(NamedTuple):
    """The replicas whose usage is measured, in the order of `replica_numbers`."""

    app: IntArray
    node: IntArray
    service_rate: FloatArray
    node_cpu: FloatArray
    """By node: the CPU at its disposal."""


class UsageRates(NamedTuple):
    """What the servers did in each replication, and how far that can be trusted."""

    servers: Servers
    per_ms: FloatArray
    """By replication, replica and field of `Usage`."""
    event_weight: FloatArray
    """By replica: how far one unseen episode of congestion could move its busy share."""
    unstable: BoolArray
    """By replica: whether it is overloaded and was not simulated."""
    uncovered: BoolArray
    """By replica: whether the run may have missed anything at all."""
    node_up: FloatArray
    """The share of time in which it draws idle power, by replication and node."""
    outage_weight: float = 0.0
    """How far one unseen outage could move that share."""
    may_grow: bool = False
    """Whether replicas get more CPU during a failure."""


def servers_of(deployment: Deployment) -> Servers:
    """The replicas of one plan, as `Servers`."""
    app, node = np.nonzero(deployment.plan.replicas)
    node_cpu = cpu_at_disposal(deployment.problem, deployment.plan)
    return Servers(app, node, deployment.service_rate[app, node], node_cpu)


def replica_numbers(plan: Plan) -> dict[tuple[int, int], int]:
    """Each replica's place among the `Servers`, by its app and node."""
    return {(app, node): k for k, (app, node) in enumerate(np.argwhere(plan.replicas).tolist())}


def usage_per_ms(plan: Plan, replication: Replication, ledger: Ledger) -> FloatArray:
    """What the servers did in one replication, by replica and field of `Usage`.

    A replica without a run was idle.
    """
    numbers = replica_numbers(plan)
    usage = np.zeros((len(numbers), len(Usage._fields)))
    for run, totals in zip(replication.runs, ledger.servers, strict=True):
        if run.queue.node != NOWHERE:
            usage[numbers[run.queue.app, run.queue.node]] = totals / run.duration
    return usage


def estimate_usage(problem: Problem, rates: UsageRates) -> UsageMeasurement:
    """The busy share and throughput of each replica and node, and the power of them all.

    A node is busy as far as its CPU executes requests. It draws its idle power while it is up, and
    more for that CPU.
    """
    apps, nodes, service_rate, node_cpu = rates.servers
    node_cpu = node_cpu.clip(1e-300)  # services without work may hold none
    hosts = np.unique(nodes)
    busy, work, completed = np.moveaxis(rates.per_ms, -1, 0)
    cpu = work * problem.apps.work[apps]
    request_weight = rates.event_weight * service_rate
    cpu_weight = request_weight * problem.apps.work[apps]

    def estimate(
        values: FloatArray,
        weight: float,
        replicas: BoolArray | int,
        family: int,
        most: float = math.inf,
    ) -> Estimate:
        if rates.unstable[replicas].any():
            return Estimate(unstable=True)
        rate = Intervals(len(values), family).rate(values, float(weight), most)
        return rate.widened(math.inf, math.inf, most) if rates.uncovered[replicas].any() else rate

    by_replica = {
        (app, node): UsageMetrics(
            busy=estimate(busy[:, k], rates.event_weight[k], k, len(apps), most=1.0),
            throughput=estimate(completed[:, k], request_weight[k], k, len(apps)),
        )
        for k, (app, node) in enumerate(zip(apps.tolist(), nodes.tolist(), strict=True))
    }
    by_node = {}
    power = np.zeros(len(busy))
    power_weights = []
    for node in hosts.tolist():
        is_here = nodes == node
        used = cpu[:, is_here].sum(axis=1)
        weight = cpu_weight[is_here].sum()
        served = completed[:, is_here].sum(axis=1)
        # An elastic replica on the cloud may use more than the plan gave it.
        is_bounded = math.isfinite(problem.nodes.capacity[node, CPU]) or not rates.may_grow
        most = 1.0 if is_bounded else math.inf
        by_node[node] = UsageMetrics(
            busy=estimate(
                used / node_cpu[node], weight / node_cpu[node], is_here, len(hosts), most
            ),
            throughput=estimate(served, request_weight[is_here].sum(), is_here, len(hosts)),
        )
        idle_power = problem.nodes.idle_power[node]
        cpu_power = problem.nodes.cpu_power[node]
        power += idle_power * rates.node_up[:, node] + cpu_power * used
        power_weights.append(idle_power * rates.outage_weight + cpu_power * weight)
    energy = estimate(power, max(power_weights), np.ones(len(apps), np.bool_), 1)
    return UsageMeasurement(by_replica, by_node, energy)
