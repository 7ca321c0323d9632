"""Who survives (NSGA-II), and when to stop (MGBM): the paper's §5.3."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.common.dominance import Dominance


def best_ranked(scores: FloatArray, dominance: Dominance, count: int) -> IntArray:
    """The first `count` rows by front, and within a front by larger crowding distance.

    Under ≺¹ the row with the best first objective leads, or that value could creep up by ξ in
    every generation.
    """
    ranked = [] if dominance.tolerance is None else [int(np.lexsort(scores.T[::-1])[0])]
    unranked = np.arange(len(scores))
    while len(ranked) < count:
        front = unranked[dominance.front(scores[unranked])]
        widest_first = front[np.argsort(-crowding_distance(scores[front]), kind="stable")]
        ranked += [row for row in widest_first.tolist() if row not in ranked]
        unranked = np.setdiff1d(unranked, front, assume_unique=True)
    return np.array(ranked[:count], np.int64)


def crowding_distance(front: FloatArray) -> FloatArray:
    """How far each member is from its neighbours; infinite at the ends of the front."""
    distance = np.zeros(len(front))
    for values in front.T:
        order = np.argsort(values, kind="stable")
        least = values[order[0]]
        most = values[order[-1]]
        if least < most < np.inf:
            distance[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / (most - least)
            distance[order[[0, -1]]] = np.inf
    return distance


def mutual_domination_rate(last: FloatArray, new: FloatArray, dominance: Dominance) -> float:
    """The share of the last front that the new one dominates, less the reverse."""
    gained = dominance.between(new, last).any(axis=0).mean()
    return float(gained - dominance.between(last, new).any(axis=0).mean())


def progress_estimate(previous: float, rate: float, generation: int) -> float:
    """MGBM's I_t, from I_(t-1) and this generation's mutual domination rate."""
    return (generation * previous + rate) / (generation + 1)
