"""From the time that each service is down to the time that an app lacks any of them.

Services on one node go down together, so their downtimes cannot just be added. Where n of an app's
services are down at once, each takes 1/n of the blame (Karp and Luby). That share is found by
drawing the state of all other parts, given that one service is down.
"""

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.problem import call_graph

_DRAWS = 200
"""For each service and replication. Over 32 of those, a share is right to about 0.4%."""


def shares_of_blame(problem: Problem, plan: Plan, rng: np.random.Generator) -> FloatArray:
    """By app and row: the part of the row's downtime that counts towards the app's."""
    needs = call_graph(problem).needs
    shares = np.zeros(needs.shape)
    for down in np.flatnonzero(needs.any(axis=0)).tolist():
        apps = np.flatnonzero(needs[:, down])
        rows = np.flatnonzero(needs[apps].any(axis=0))
        row, node = np.nonzero(plan.replicas[rows])
        hosts, host = np.unique(node, return_inverse=True)
        node_up = problem.nodes.availability[hosts]
        software = problem.apps.availability[down]
        given_down = node_up * (1 - software) / (1 - node_up * software).clip(1e-300)
        node_up = np.where(plan.replicas[down, hosts], given_down, node_up)
        is_live = (rng.random((_DRAWS, len(hosts))) < node_up)[:, host]
        is_live &= rng.random(is_live.shape) < problem.apps.availability[rows[row]]
        first = np.searchsorted(row, np.arange(len(rows)))
        is_down = ~np.logical_or.reduceat(is_live, first, axis=1) | (rows == down)
        at_once = is_down.astype(np.float64) @ needs[np.ix_(apps, rows)].T
        shares[apps, down] = (1 / at_once).mean(axis=0)
    return shares
