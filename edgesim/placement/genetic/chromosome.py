"""The chromosome: three kinds of random keys, laid end to end.

They are each app's share of its replicas (the paper's I), its priority for each node (S), and each
load unit's priority (E). Where apps call services, each app and service counts as one unit.
"""

import numpy as np
from numpy.typing import ArrayLike

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Problem
from edgesim.placement.common.parcels import unit_counts


def chromosome_length(problem: Problem) -> int:
    """One key per app, one per app and node, and one per load unit."""
    return len(problem.apps) * (1 + len(problem.nodes)) + int(_units(problem).sum())


def encode(
    problem: Problem, replica_share: float, node_priority: ArrayLike, app_priority: ArrayLike
) -> FloatArray:
    """A chromosome from I, from S by app and node, and from one E for each app's units."""
    apps, nodes = problem.load_steps.shape
    return np.concatenate(
        [
            np.full(apps, replica_share, np.float64),
            np.broadcast_to(node_priority, (apps, nodes)).ravel(),
            np.repeat(np.broadcast_to(app_priority, apps), _units(problem)),
        ]
    )


def _units(problem: Problem) -> IntArray:
    """By app."""
    if problem.has_calls:
        return np.ones(len(problem.apps), np.int64)
    return np.asarray(unit_counts(problem).sum(axis=1))
