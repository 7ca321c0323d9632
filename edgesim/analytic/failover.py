"""Failover to the nearest live replica, as plans suppose it.

The simulation has code of its own for this, so that it can check these formulas.
"""

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import route_index

_NEGLIGIBLE = 1e-12
"""A share of a flow that is left out, since no simulation could see so little."""


def backups(problem: Problem, plan: Plan, app: int, count: int) -> IntArray:
    """For each of the app's flows: the `count` replicas nearest to its source, but for its target.

    They are in order of distance. `NO_NODE` fills the row once they run out.
    """
    app_flows = plan.flow_app == app
    source = plan.flow_source[app_flows]
    target = plan.flow_target[app_flows]
    nearest = nearest_among(route_index(problem), app, plan.replicas[app], source, count + 1)
    target_last = np.argsort(nearest == target[:, np.newaxis], axis=1, kind="stable")
    return np.take_along_axis(nearest, target_last[:, :count], axis=1)


def loads_under_failures(problem: Problem, plan: Plan) -> FloatArray:
    """The mean load that reaches each live replica under random failures, by app and node.

    A flow passes on from backup to backup, for the share of time that all before are down.
    """
    loads = np.zeros(plan.replicas.shape)
    for app in np.flatnonzero(plan.replicas.any(axis=1)).tolist():
        software = problem.apps.availability[app]
        app_flows = plan.flow_app == app
        down = replica_downtime(problem.nodes.availability, software)
        depth = backups_that_matter(down[plan.replicas[app]])
        turns = np.column_stack([plan.flow_target[app_flows], backups(problem, plan, app, depth)])
        left = plan.flow_rate[app_flows]
        for node in turns.T:
            loads[app] += np.bincount(node, left * (1 - down[node]), len(down))
            left = left * down[node]
    return loads


def backups_that_matter(down: FloatArray) -> int:
    """How many backups to follow, until even the least reliable are hardly ever all down."""
    together = np.cumprod(np.sort(down)[::-1])
    return min(int(np.count_nonzero(together > _NEGLIGIBLE)), len(down) - 1)
