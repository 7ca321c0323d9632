"""How much the replicas and nodes work, and what power that takes."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.failover import loads_under_failures
from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import cpu_at_disposal, service_rates
from edgesim.model.schedule import Schedule, route_load


class Usage(NamedTuple):
    """Usage is how much of a plan's capacity is at work. Throughputs are in requests per ms."""

    replica_busy: FloatArray
    """By app and node: the share of time that the replica serves a request."""
    replica_throughput: FloatArray
    node_busy: FloatArray
    """By node: the share of the CPU at its disposal that executes requests."""
    node_throughput: FloatArray
    energy: np.float64
    """In W. Unlike the objective of that name, it counts only the CPU that executes."""


def usage_without_failures(problem: Problem, plan: Plan, load: FloatArray) -> Usage:
    """The usage at `load`, by app and node. An overloaded replica serves as much as it can."""
    rates = service_rates(problem, plan)
    return _usage(problem, plan, np.minimum(load, rates), rates, np.ones(len(problem.nodes)))


def usage_under_failures(problem: Problem, plan: Plan, flows: Plan | None = None) -> Usage:
    """The mean usage if the nearest live replica serves each request, whatever its load.

    The plan's replicas may carry other `flows` than its own.
    """
    up = 1 - replica_downtime(problem.nodes.availability, problem.apps.availability[:, np.newaxis])
    most = up * service_rates(problem, plan)
    loads = loads_under_failures(problem, flows or plan)
    return _usage(problem, plan, loads, most, problem.nodes.availability)


def usage_over_time(problem: Problem, schedule: Schedule, with_failures: bool) -> Usage:
    """The mean usage over the slots, each under the users' real load."""
    shares = np.diff(schedule.edges) / (schedule.edges[-1] - schedule.edges[0])
    sums: list[Any] = [0.0] * len(Usage._fields)
    node_cpu = np.zeros(len(problem.nodes))
    for share, plan, load in zip(shares, schedule.plans, schedule.load, strict=True):
        flows = route_load(problem, plan, load)
        if with_failures:
            usage = usage_under_failures(problem, plan, flows)
        else:
            usage = usage_without_failures(problem, plan, flows.load)
        # The cloud's CPU changes with the plan, so its busy share is weighed by that.
        cpu = cpu_at_disposal(problem, plan)
        usage = usage._replace(node_busy=usage.node_busy * cpu)
        sums = [total + share * part for total, part in zip(sums, usage, strict=True)]
        node_cpu += share * cpu
    mean = Usage._make(sums)
    return mean._replace(node_busy=mean.node_busy / np.where(node_cpu > 0, node_cpu, 1.0))


def _usage(
    problem: Problem, plan: Plan, throughput: FloatArray, most: FloatArray, node_up: FloatArray
) -> Usage:
    """`most` is the throughput that each replica can reach, and `node_up` each node's uptime."""
    rates = service_rates(problem, plan)
    executed = np.minimum(throughput, most)
    cpu = problem.apps.work @ executed
    whole = cpu_at_disposal(problem, plan)
    share_switched_on = np.where(plan.replicas.any(axis=0), node_up, 0.0)
    idle_power = problem.nodes.idle_power @ share_switched_on
    return Usage(
        replica_busy=np.divide(executed, rates, out=np.zeros(rates.shape), where=rates > 0),
        replica_throughput=throughput,
        node_busy=np.divide(cpu, whole, out=np.zeros(len(cpu)), where=whole > 0),
        node_throughput=throughput.sum(axis=0),
        energy=np.float64(idle_power + problem.nodes.cpu_power @ cpu),
    )
