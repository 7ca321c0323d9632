"""Response times in bins that are at most 0.8% wide. Histograms merge by adding up."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula

# A float's leading bits are its octave and its place within it, so no logarithm is needed.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_PER_OCTAVE = 7
"""128 bins to each doubling of the time, which keeps percentiles within 1%."""
_LOWEST_OCTAVE = -20
"""2⁻²⁰ ms is about a nanosecond."""
_OCTAVES = 48
"""From there to three days."""

_DROPPED_BITS = _MANTISSA_BITS - _BITS_PER_OCTAVE
_FIRST = (_EXPONENT_BIAS + _LOWEST_OCTAVE) << _BITS_PER_OCTAVE
BINS = _OCTAVES << _BITS_PER_OCTAVE

EDGES: FloatArray = (np.arange(_FIRST, _FIRST + BINS + 1) << _DROPPED_BITS).view(np.float64)
"""Where each bin begins, and one more for the end, in ms."""


@formula
def bin_of(time: float) -> Any:
    """The bin that holds `time`. The first and the last take what lies beyond them."""
    index: Any = (np.float64(time).view(np.int64) >> _DROPPED_BITS) - _FIRST
    return np.uint64(min(max(index, 0), BINS - 1))


@dataclass(frozen=True)
class SparseHistogram:
    """A histogram with only the bins that hold something, for when there are many to keep."""

    bins: NDArray[np.int16]
    counts: IntArray

    @classmethod
    def of(cls, histogram: IntArray) -> Self:
        return cls(np.flatnonzero(histogram).astype(np.int16), histogram[histogram > 0])

    def full(self) -> IntArray:
        """The counts of all `BINS`."""
        histogram = np.zeros(BINS, np.int64)
        histogram[self.bins] = self.counts
        return histogram


def above_edges(histogram: FloatArray) -> FloatArray:
    """The count beyond each of `EDGES`, along the last axis."""
    above = np.zeros((*histogram.shape[:-1], BINS + 1))
    above[..., :-1] = np.cumsum(histogram[..., ::-1], axis=-1)[..., ::-1]
    return above
