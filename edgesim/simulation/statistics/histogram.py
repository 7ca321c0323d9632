"""Response times in bins that are at most 0.8% wide. Histograms merge by adding up."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula

# A float's leading bits are its octave and its place within it, so no logarithm is needed.
_DROPPED_BITS = 52 - 7
_FIRST = (1023 - 20) << 7
BINS = 48 << 7

EDGES: FloatArray = (np.arange(_FIRST, _FIRST + BINS + 1) << _DROPPED_BITS).view(np.float64)
"""In ms: from a nanosecond to three days."""


@formula
def bin_of(time: float) -> Any:
    """The bin that holds `time`. The first and the last take what lies beyond them."""
    index: Any = (np.float64(time).view(np.int64) >> _DROPPED_BITS) - _FIRST
    return np.uint64(min(max(index, 0), BINS - 1))


@dataclass(frozen=True)
class SparseHistogram:
    """Only the bins that hold something, for when there are many histograms to keep."""

    bins: NDArray[np.int16]
    counts: IntArray

    @classmethod
    def of(cls, histogram: IntArray) -> Self:
        return cls(np.flatnonzero(histogram).astype(np.int16), histogram[histogram > 0])

    def full(self) -> IntArray:
        histogram = np.zeros(BINS, np.int64)
        histogram[self.bins] = self.counts
        return histogram


def above_edges(histogram: FloatArray) -> FloatArray:
    """The count beyond each of `EDGES`, along the last axis."""
    above = np.zeros((*histogram.shape[:-1], BINS + 1))
    above[..., :-1] = np.cumsum(histogram[..., ::-1], axis=-1)[..., ::-1]
    return above
