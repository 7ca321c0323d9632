"""The heuristics of §5.2, as chromosomes."""

from itertools import combinations

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Problem
from edgesim.placement.genetic.chromosome import encode
from edgesim.placement.genetic.medoids import k_medoids


def cloud(problem: Problem) -> FloatArray:
    """Everything on the cloud."""
    return encode(problem, 0.0, 0.0, 0.0)


def deadline(problem: Problem) -> FloatArray:
    """Load units with short deadlines choose first."""
    return encode(problem, 1.0, 0.0, _smaller_first(problem.apps.deadline))


def net_delay(problem: Problem) -> FloatArray:
    """Prefer the nodes that are nearest to all the others."""
    return encode(problem, 1.0, _smaller_first(problem.network_delay.sum(axis=1)), 0.0)


def cluster(problem: Problem) -> FloatArray:
    """Prefer the nodes near the centres of each app's users."""
    to_a_centre = np.zeros(problem.apps.users.shape)
    for app, delay in enumerate(problem.network_delay):
        attached = np.flatnonzero(problem.apps.users[app])
        if len(attached):
            medoids = k_medoids(delay[np.ix_(attached, attached)], problem.apps.max_replicas[app])
            to_a_centre[app] = delay[attached[medoids]].min(axis=0)
    return encode(problem, 1.0, _smaller_first(to_a_centre), 0.0)


def combined(*chromosomes: FloatArray) -> FloatArray:
    """The mean of several chromosomes."""
    mean: FloatArray = np.mean(chromosomes, axis=0)
    return mean


def inverted(chromosome: FloatArray) -> FloatArray:
    """The opposite of every preference."""
    return 1.0 - chromosome


def seeds(problem: Problem) -> FloatArray:
    """The four heuristics, their pairwise means and their inversions."""
    four = [heuristic(problem) for heuristic in (cloud, deadline, net_delay, cluster)]
    means = [combined(*pair) for pair in combinations(four, 2)]
    return np.array([*four, *means, *map(inverted, four)])


def _smaller_first(values: FloatArray) -> FloatArray:
    """Keys in [0, 1] along the last axis. Rounded, so that equal delays stay ties."""
    largest = values.max(axis=-1, keepdims=True)
    keys: FloatArray = np.round(1.0 - values / np.where(largest > 0, largest, 1.0), 12)
    return keys
