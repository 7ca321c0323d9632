"""The heuristics of the paper's §5.2, as chromosomes."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Problem
from edgesim.model.problem import route_graph, route_index
from edgesim.model.routes import delays_from_nearest, delays_in_blocks, remoteness
from edgesim.placement.common.time_budget import UNLIMITED, OutOfTimeError, TimeBudget
from edgesim.placement.genetic.chromosome import encode
from edgesim.placement.genetic.medoids import Distances, k_medoids
from edgesim.placement.services.board import shortest_deadlines, users_behind

_MOST_KEPT = 5000
"""Among more nodes than this, delays are found again in each round. A table would take 200 MB."""


def cloud(problem: Problem) -> FloatArray:
    """Everything on the cloud."""
    return encode(problem, 0.0, 0.0, 0.0)


def deadline(problem: Problem) -> FloatArray:
    """Load units with short deadlines choose first."""
    deadlines = shortest_deadlines(problem) if problem.has_calls else problem.apps.deadline
    return encode(problem, 1.0, 0.0, _smaller_first(deadlines))


def net_delay(problem: Problem, budget: TimeBudget = UNLIMITED) -> FloatArray:
    """Prefer the nodes that are nearest to all the others."""
    group = route_index(problem).group
    nodes = np.arange(len(problem.nodes))
    totals = [
        remoteness(budget.within(delays_in_blocks(route_graph(problem, app), nodes)))
        for app in np.unique(group, return_index=True)[1]
    ]
    return encode(problem, 1.0, _smaller_first(np.array(totals)[group]), 0.0)


def cluster(problem: Problem, budget: TimeBudget = UNLIMITED) -> FloatArray:
    """Prefer the nodes near the centres of each app's users."""
    users = users_behind(problem) if problem.has_calls else problem.apps.users
    to_a_centre = np.zeros(users.shape)
    for app in np.flatnonzero(users.any(axis=1)).tolist():
        graph = route_graph(problem, app)
        attached = np.flatnonzero(users[app])
        medoids = k_medoids(_among(graph, attached, budget), problem.apps.max_replicas[app])
        to_a_centre[app] = delays_from_nearest(graph, attached[medoids])
    return encode(problem, 1.0, _smaller_first(to_a_centre), 0.0)


def _among(graph: csr_array, nodes: IntArray, budget: TimeBudget) -> Distances:
    """Return the delays between every two of `nodes`, from a table if that is small enough."""

    def afresh() -> Iterator[FloatArray]:
        return (np.take(block, nodes, axis=1) for block in delays_in_blocks(graph, nodes))

    kept = list(budget.within(afresh())) if len(nodes) <= _MOST_KEPT else None
    return lambda: budget.within(kept if kept else afresh())


def combined(*chromosomes: FloatArray) -> FloatArray:
    """The mean of several chromosomes."""
    mean: FloatArray = np.mean(chromosomes, axis=0)
    return mean


def inverted(chromosome: FloatArray) -> FloatArray:
    """The opposite of every preference."""
    return 1.0 - chromosome


def seeds(problem: Problem, budget: TimeBudget = UNLIMITED) -> FloatArray:
    """The four heuristics, their pairwise means and their inversions.

    Two of them visit every route, and are left out if there is no time for that.
    """
    four = [cloud(problem), deadline(problem)]
    with suppress(OutOfTimeError):
        four.append(cluster(problem, budget))
        four.insert(2, net_delay(problem, budget))
    means = [combined(*pair) for pair in combinations(four, 2)]
    return np.array([*four, *means, *map(inverted, four)])


def _smaller_first(values: FloatArray) -> FloatArray:
    """Keys in [0, 1] along the last axis. Rounded, so that equal delays stay ties."""
    largest = values.max(axis=-1, keepdims=True)
    keys: FloatArray = np.round(1.0 - values / np.where(largest > 0, largest, 1.0), 12)
    return keys
