"""Nearest failover, as plans suppose it. The simulation has its own, so that it can check this."""

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import route_index

_NEGLIGIBLE = 1e-12
"""Of a flow: no simulation could see less."""


def backups(problem: Problem, plan: Plan, app: int, count: int) -> IntArray:
    """For each of the app's flows: the nearest `count` replicas but its own, or `NO_NODE`."""
    own = plan.flow_app == app
    source = plan.flow_source[own]
    target = plan.flow_target[own]
    nearest = nearest_among(route_index(problem), app, plan.replicas[app], source, count + 1)
    own_last = np.argsort(nearest == target[:, np.newaxis], axis=1, kind="stable")
    return np.take_along_axis(nearest, own_last[:, :count], axis=1)


def loads_under_failures(problem: Problem, plan: Plan) -> FloatArray:
    """The mean load that reaches each live replica under random failures, by app and node.

    A flow passes on from backup to backup, for the share of time that all before are down.
    """
    loads = np.zeros(plan.replicas.shape)
    for app, software in enumerate(problem.apps.availability):
        own = plan.flow_app == app
        down = replica_downtime(problem.nodes.availability, software)
        depth = _backups_that_matter(down[plan.replicas[app]])
        turns = np.column_stack([plan.flow_target[own], backups(problem, plan, app, depth)])
        left = plan.flow_rate[own]
        for node in turns.T:
            loads[app] += np.bincount(node, left * (1 - down[node]), len(down))
            left = left * down[node]
    return loads


def _backups_that_matter(down: FloatArray) -> int:
    """Even the least reliable so many, and one more, are hardly ever down together."""
    together = np.cumprod(np.sort(down)[::-1])
    return min(int(np.count_nonzero(together > _NEGLIGIBLE)), len(down) - 1)
