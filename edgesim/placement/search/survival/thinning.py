"""Cheaper, less available variants of a plan. They fill the gaps of a front without a search."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgesim.analytic.objectives import app_unavailability, replica_costs, replica_downtime
from edgesim.model import Plan, Problem

_DROPPED = (0.15, 0.4)
"""The shares of a plan's idle replicas that its variants do without."""


def thinned(problem: Problem, plan: Plan) -> Iterator[Plan]:
    """Yield variants with fewer standbys. Those that add least for their cost are dropped first."""
    nodes = problem.nodes
    apps = problem.apps
    has_load = plan.load.any(axis=1, keepdims=True)
    app, node = np.nonzero(plan.replicas & (plan.load == 0) & has_load)
    saving = replica_costs(problem, plan)[app, node]
    down = replica_downtime(nodes.availability[node], apps.availability[app]).clip(1e-15)
    unavailability = app_unavailability(problem, plan)

    replicas = plan.replicas.copy()
    stops = {round(share * len(app)) for share in _DROPPED}
    for dropped in range(1, max(stops) + 1):
        harm = unavailability[app] * (1 / down - 1) / saving.clip(1e-15)
        k = np.where(replicas[app, node], harm, np.inf).argmin()
        replicas[app[k], node[k]] = False
        unavailability[app[k]] /= down[k]
        if dropped in stops:
            yield replace(plan, replicas=replicas, headroom=np.where(replicas, plan.headroom, 0.0))
