"""Sorting random keys in linear time. A comparison sort would take half of the decoder's."""

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel

_CROWDED = 48
"""A bucket with more keys than this is Shell-sorted first, since insertion takes quadratic time.
NumPy's merge sort would take seconds to compile."""
_SHRINKING = 0.4
"""The ratio of one stride of that sort to the one before."""


@kernel
def descending_order(keys: FloatArray, order: IntArray, ends: IntArray) -> None:
    """Fill `order` with the indices of `keys` in [0, 1], largest first; ties keep their order.

    `ends` is scratch space of the same length.
    """
    _distribute(keys, order, ends)
    start = 0
    for end in ends:
        stride = (end - start) // 2 if end - start > _CROWDED else 1
        while stride > 1:
            _insertion_sort(keys, order, start, end, stride)
            stride = int(stride * _SHRINKING) | 1
        start = end
    _insertion_sort(keys, order, 0, len(order), 1)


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


@inlined
def _insertion_sort(keys: FloatArray, order: IntArray, start: int, end: int, stride: int) -> None:
    """Sort those of a part of `order` that lie `stride` apart."""
    for position in range(start + stride, end):
        index = order[position]
        gap = position
        while gap >= start + stride and _comes_before(keys, index, order[gap - stride]):
            order[gap] = order[gap - stride]
            gap -= stride
        order[gap] = index


@inlined
def _comes_before(keys: FloatArray, one: int, other: int) -> bool:
    return bool(keys[one] > keys[other] or (keys[one] == keys[other] and one < other))
