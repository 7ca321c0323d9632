"""K-medoids clustering, by the method of Park and Jun (2009)."""

from collections.abc import Callable, Iterable

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.routes import remoteness

Distances = Callable[[], Iterable[FloatArray]]
"""Each call gives the distance between every two points, in blocks of rows."""

_MOST_ROUNDS = 100


def k_medoids(distances: Distances, count: int) -> IntArray:
    """The indices of at most `count` medoids."""
    medoids = np.sort(np.argsort(remoteness(map(_as_shares, distances())), kind="stable")[:count])
    for _ in range(_MOST_ROUNDS):
        cluster = np.concatenate([block[:, medoids].argmin(axis=1) for block in distances()])
        cluster[medoids] = np.arange(len(medoids))
        by_cluster = np.lexsort((_to_own_cluster(distances, cluster), cluster))
        centres = np.sort(by_cluster[np.unique(cluster[by_cluster], return_index=True)[1]])
        if np.array_equal(centres, medoids):
            break
        medoids = centres
    return medoids


def _as_shares(block: FloatArray) -> FloatArray:
    totals = block.sum(axis=1, keepdims=True)
    shares: FloatArray = block / np.where(totals > 0, totals, 1.0)
    return shares


def _to_own_cluster(distances: Distances, cluster: IntArray) -> FloatArray:
    totals = np.empty(len(cluster))
    first = 0
    for block in distances():
        rows = slice(first, first := first + len(block))
        totals[rows] = (block * (cluster[rows, np.newaxis] == cluster)).sum(axis=1)
    return totals
