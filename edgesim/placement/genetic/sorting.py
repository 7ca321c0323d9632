"""Sorting random keys in linear time. A comparison sort would take half of the decoder's."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel

_CROWDED = 48
"""A bucket with more keys than this is merge-sorted, since insertion takes quadratic time."""


@kernel
def descending_order(keys: FloatArray, order: IntArray, ends: IntArray) -> None:
    """Fill `order` with the indices of `keys` in [0, 1], largest first; ties keep their order.

    `ends` is scratch space of the same length.
    """
    _distribute(keys, order, ends)
    start = 0
    for end in ends:
        if end - start > _CROWDED:
            members = order[start:end].copy()
            ranks = np.argsort(-keys[members], kind="mergesort")
            for k in range(end - start):
                order[start + k] = members[ranks[k]]
        start = end
    _insertion_sort(keys, order)


@formula
def _bucket(key: float, count: int) -> int:
    return max(0, min(int((1.0 - key) * count), count - 1))


@formula
def _distribute(keys: FloatArray, order: IntArray, ends: IntArray) -> None:
    """A counting sort into as many buckets as there are keys."""
    count = len(keys)
    for bucket in range(count):
        ends[bucket] = 0
    for index in range(count):
        ends[_bucket(keys[index], count)] += 1
    start = 0
    for bucket in range(count):
        size = ends[bucket]
        ends[bucket] = start
        start += size
    for index in range(count):
        bucket = _bucket(keys[index], count)
        order[ends[bucket]] = index
        ends[bucket] += 1


@formula
def _insertion_sort(keys: FloatArray, order: IntArray) -> None:
    for position in range(1, len(order)):
        index = order[position]
        gap = position
        while gap > 0 and keys[order[gap - 1]] < keys[index]:
            order[gap] = order[gap - 1]
            gap -= 1
        order[gap] = index
