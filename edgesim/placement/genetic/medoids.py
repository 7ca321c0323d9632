"""K-medoids clustering, by the method of Park and Jun (2009)."""

from collections.abc import Callable, Iterable

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.routes import remoteness

Distances = Callable[[], Iterable[FloatArray]]
"""Each call gives the distance between every two points, in blocks of rows."""

_MOST_ROUNDS = 100
"""A guard against a cycle. The medoids usually settle within a few rounds."""


def k_medoids(distances: Distances, count: int) -> IntArray:
    """The indices of at most `count` medoids."""
    most_central_first = np.argsort(remoteness(map(_as_shares, distances())), kind="stable")
    medoids = np.sort(most_central_first[:count])
    for _ in range(_MOST_ROUNDS):
        cluster = np.concatenate([block[:, medoids].argmin(axis=1) for block in distances()])
        cluster[medoids] = np.arange(len(medoids))
        by_cluster = np.lexsort((_distance_within_cluster(distances, cluster), cluster))
        _, first_of_cluster = np.unique(cluster[by_cluster], return_index=True)
        centres = np.sort(by_cluster[first_of_cluster])
        if np.array_equal(centres, medoids):
            break
        medoids = centres
    return medoids


def _as_shares(block: FloatArray) -> FloatArray:
    totals = block.sum(axis=1, keepdims=True)
    shares: FloatArray = block / np.where(totals > 0, totals, 1.0)
    return shares


def _distance_within_cluster(distances: Distances, cluster: IntArray) -> FloatArray:
    """Return each point's total distance to the others of its cluster."""
    totals = np.empty(len(cluster))
    first = 0
    for block in distances():
        rows = slice(first, first + len(block))
        is_same_cluster = cluster[rows, np.newaxis] == cluster
        totals[rows] = np.where(is_same_cluster, block, 0.0).sum(axis=1)
        first += len(block)
    return totals
