"""Resource demand as a function of load, and cost as a function of demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model.frozen import Frozen

START, VALUE, SLOPE = range(3)
Segment = tuple[float, float, float]
_UNUSED: Segment = (np.inf, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Curves(Frozen):
    """Curves are piecewise linear functions, one for each owner and resource.

    An app's curve gives the amount of a resource that a replica needs at a load. A node's curve
    gives the price of an amount.

    `segments[owner, resource, k]` holds where segment k starts, the value there, and its slope. The
    first starts at 0. Unused ones start at infinity.
    """

    segments: FloatArray

    @classmethod
    def linear(cls, slope: ArrayLike, base: ArrayLike = 0.0) -> Self:
        """The lines `slope * x + base`, from arrays of shape (owners, resources)."""
        columns = np.broadcast_arrays(0.0, np.asarray(base), np.asarray(slope))
        return cls(np.stack(columns, axis=-1).astype(np.float64)[:, :, np.newaxis, :])

    @classmethod
    def joined(cls, curves: Sequence[Sequence[Sequence[Segment]]]) -> Self:
        """The curves whose segments are listed in `curves[owner][resource]`."""
        most = max(len(curve) for owner in curves for curve in owner)

        def padded(curve: Sequence[Segment]) -> list[Segment]:
            return list(curve) + [_UNUSED] * (most - len(curve))

        return cls(np.array([[padded(curve) for curve in owner] for owner in curves], np.float64))

    @property
    def base(self) -> FloatArray:
        """The values at 0, by owner and resource."""
        return self.segments[:, :, 0, VALUE]

    @property
    def slope(self) -> FloatArray:
        """The slopes at 0, by owner and resource."""
        return self.segments[:, :, 0, SLOPE]

    def at(self, owner: ArrayLike, x: ArrayLike) -> FloatArray:
        """The values for each pair of `owner` and `x`, with the resources as a last axis."""
        owners, xs = np.broadcast_arrays(np.asarray(owner, np.int64), np.asarray(x, np.float64))
        values = _values_at(self.segments, owners.flatten(), xs.flatten())
        return values.reshape(*owners.shape, self.segments.shape[1])


@formula
def curve_at(segments: FloatArray, owner: int, resource: int, x: float) -> Any:
    """One curve's value. With a single segment this is Eq. 19, or a term of Eq. 20."""
    k = 0
    while k + 1 < segments.shape[2] and segments[owner, resource, k + 1, START] <= x:
        k += 1
    run = x - segments[owner, resource, k, START]
    return segments[owner, resource, k, VALUE] + segments[owner, resource, k, SLOPE] * run


@kernel
def _values_at(segments: FloatArray, owners: IntArray, xs: FloatArray) -> FloatArray:
    values = np.empty((len(owners), segments.shape[1]))
    for row in range(len(owners)):
        for resource in range(segments.shape[1]):
            values[row, resource] = curve_at(segments, owners[row], resource, xs[row])
    return values
