"""Names for the array types, and what NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def ranges(starts: IntArray, stops: IntArray) -> tuple[IntArray, IntArray]:
    """Many ranges laid end to end: for each number, which range it is in, and the number."""
    sizes = stops - starts
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(sizes))[owner]


def apportion(total: int, weights: FloatArray) -> IntArray:
    """Whole numbers that add up to `total`, by the largest remainders."""
    exact = total * weights / weights.sum()
    counts: IntArray = np.floor(exact).astype(np.int64)
    largest_remainder_first = np.argsort(counts - exact, kind="stable")
    counts[largest_remainder_first[: total - counts.sum()]] += 1
    return counts


def rows_by_group(groups: IntArray) -> list[IntArray]:
    """The rows that have each label, in their order, by ascending label."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
