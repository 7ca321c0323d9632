"""Nearest failover, as plans suppose it. The simulation has its own, so that it can check this."""

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model import Plan, Problem
from edgesim.model.routes import rounded_delay

NO_BACKUP = -1
_NEGLIGIBLE = 1e-12
"""Of a flow: no simulation could see less."""


@formula
def nearest_backup(delays: FloatArray, hosts: IntArray, lost: int) -> int:
    """The nearest host other than `lost`, by `delays` to each node. The lower index wins a tie."""
    backup, least = NO_BACKUP, np.inf
    for node in hosts:
        delay = rounded_delay(delays[node])
        if node != lost and (delay < least or (delay == least and node < backup)):
            backup, least = node, delay
    return backup


@kernel
def nearest_backups(delays: FloatArray, hosts: IntArray, lost: int) -> IntArray:
    """`nearest_backup` for each row of `delays`."""
    backups = np.empty(len(delays), np.int64)
    for row in range(len(delays)):
        backups[row] = nearest_backup(delays[row], hosts, lost)
    return backups


def loads_under_failures(problem: Problem, plan: Plan) -> FloatArray:
    """The mean load that reaches each live replica under random failures, by app and node."""
    loads = np.zeros(plan.replicas.shape)
    for app, software in enumerate(problem.apps.availability):
        own, hosts = plan.flow_app == app, np.flatnonzero(plan.replicas[app])
        down = replica_downtime(problem.nodes.availability, software)
        delays = problem.network_delay[app, plan.flow_source[own]]
        _spread(delays, plan.flow_target[own], plan.flow_rate[own], hosts, down, loads[app])
    return loads


@kernel
def _spread(
    delays: FloatArray,
    targets: IntArray,
    rates: FloatArray,
    hosts: IntArray,
    down: FloatArray,
    loads: FloatArray,
) -> None:
    """Pass each flow on from backup to backup, for the share of time that all before are down."""
    for flow in range(len(rates)):
        node, left, rate = targets[flow], hosts, rates[flow]
        while node != NO_BACKUP and rate > _NEGLIGIBLE * rates[flow]:
            loads[node] += rate * (1 - down[node])
            rate *= down[node]
            node, left = nearest_backup(delays[flow], left, node), left[left != node]
