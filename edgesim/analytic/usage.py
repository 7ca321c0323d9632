"""How much the replicas and nodes work, and what power that takes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from edgesim.analytic.failover import loads_under_failures
from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import cpu_at_disposal, rates_for_work
from edgesim.model.call_loads import mean_work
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


def usage_without_failures(
    problem: Problem, plan: Plan, load: FloatArray, sent: FloatArray | None = None
) -> Usage:
    """The usage at `load`, by app and node. An overloaded replica serves as much as it can.

    `sent` is as for `mean_work`.
    """
    work = mean_work(problem, plan, sent)
    rates = rates_for_work(problem, plan, work)
    return _usage(problem, plan, work, np.minimum(load, rates), rates, np.ones(len(problem.nodes)))


def usage_under_failures(
    problem: Problem, plan: Plan, flows: Plan | None = None, sent: FloatArray | None = None
) -> Usage:
    """The mean usage if the nearest live replica serves each request, whatever its load.

    The plan's replicas may carry other `flows` than its own.
    """
    work = mean_work(problem, plan, sent)
    up = 1 - replica_downtime(problem.nodes.availability, problem.apps.availability[:, np.newaxis])
    most = up * rates_for_work(problem, plan, work)
    loads = loads_under_failures(problem, flows or plan)
    return _usage(problem, plan, work, loads, most, problem.nodes.availability)


def usage_over_time(problem: Problem, schedule: Schedule, with_failures: bool) -> Usage:
    """The mean usage over a run, under the users' real load.

    Each app follows the plan that is in force, which during a warm handover is its former one.
    """
    busy = np.zeros(schedule.load.shape[1:])
    throughput = np.zeros(busy.shape)
    cpu = np.zeros(len(problem.nodes))
    switched_on = np.zeros((len(schedule.plans), len(problem.nodes)))
    slot_shares = np.diff(schedule.edges) / (schedule.edges[-1] - schedule.edges[0])

    for (slot, made_for), shares in _shares_of_time(problem, schedule).items():
        plan = schedule.plans[made_for]
        flows = route_load(problem, plan, schedule.load[slot])
        if with_failures:
            usage = usage_under_failures(problem, plan, flows, schedule.load[slot])
        else:
            usage = usage_without_failures(problem, plan, flows.load, schedule.load[slot])
        by_app = shares[:, np.newaxis]
        busy += by_app * usage.replica_busy
        throughput += by_app * usage.replica_throughput
        work = mean_work(problem, plan, schedule.load[slot])
        executed = by_app * usage.replica_busy * rates_for_work(problem, plan, work)
        cpu += (work * executed).sum(axis=0)
        # Former plans all hold from the slot's start, so a node is on for the longest of them.
        held = np.where(plan.replicas, by_app, 0.0).max(axis=0)
        switched_on[slot] = np.maximum(switched_on[slot], held)

    whole = np.zeros(len(problem.nodes))
    for slot, plan in enumerate(schedule.plans):
        switched_on[slot, plan.replicas.any(axis=0)] = slot_shares[slot]
        whole += slot_shares[slot] * cpu_at_disposal(problem, plan)
    node_up = problem.nodes.availability if with_failures else 1.0
    return _summed(problem, busy, throughput, cpu, whole, node_up * switched_on.sum(axis=0))


def _shares_of_time(problem: Problem, schedule: Schedule) -> dict[tuple[int, int], FloatArray]:
    """By slot and plan: the share of the run for which each app has that load on that plan."""
    duration = schedule.edges[-1] - schedule.edges[0]
    shares: dict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(len(problem.apps)))
    for app in range(len(problem.apps)):
        for stage in schedule.stages(app):
            shares[stage.slot, stage.plan][app] = (stage.stop - stage.start) / duration
    return shares


def _usage(
    problem: Problem,
    plan: Plan,
    work: FloatArray,
    throughput: FloatArray,
    most: FloatArray,
    node_up: FloatArray,
) -> Usage:
    """`most` is the throughput that each replica can reach, and `node_up` each node's uptime."""
    rates = rates_for_work(problem, plan, work)
    executed = np.minimum(throughput, most)
    return _summed(
        problem,
        busy=np.divide(executed, rates, out=np.zeros(rates.shape), where=rates * work > 0),
        throughput=throughput,
        cpu=(work * executed).sum(axis=0),
        whole=cpu_at_disposal(problem, plan),
        switched_on=np.where(plan.replicas.any(axis=0), node_up, 0.0),
    )


def _summed(
    problem: Problem,
    busy: FloatArray,
    throughput: FloatArray,
    cpu: FloatArray,
    whole: FloatArray,
    switched_on: FloatArray,
) -> Usage:
    """Add the nodes' usage to the replicas'.

    By node, `cpu` is what executes, `whole` all the CPU at its disposal, and `switched_on` the
    share of time in which it draws idle power.
    """
    idle_power = problem.nodes.idle_power @ switched_on
    return Usage(
        replica_busy=busy,
        replica_throughput=throughput,
        node_busy=np.divide(cpu, whole, out=np.zeros(len(cpu)), where=whole > 0),
        node_throughput=throughput.sum(axis=0),
        energy=np.float64(idle_power + problem.nodes.cpu_power @ cpu),
    )
