"""K-medoids clustering, by the method of Park and Jun (2009)."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray

_MOST_ROUNDS = 100


def k_medoids(distance: FloatArray, count: int) -> IntArray:
    """The indices of at most `count` medoids, given the distance between every two points."""
    totals = distance.sum(axis=1, keepdims=True)
    remoteness = (distance / np.where(totals > 0, totals, 1.0)).sum(axis=0)
    medoids = np.sort(np.argsort(remoteness, kind="stable")[:count])
    for _ in range(_MOST_ROUNDS):
        cluster = distance[:, medoids].argmin(axis=1)
        cluster[medoids] = np.arange(len(medoids))
        to_own_cluster = (distance * (cluster[:, np.newaxis] == cluster)).sum(axis=1)
        by_cluster = np.lexsort((to_own_cluster, cluster))
        centres = np.sort(by_cluster[np.unique(cluster[by_cluster], return_index=True)[1]])
        if np.array_equal(centres, medoids):
            break
        medoids = centres
    return medoids
