"""Telling from the run itself that a queue keeps growing, where no formula can."""

import math

from edgesim.core.arrays import FloatArray

_STANDARD_ERRORS = 5.0
"""Among thousands of queues, none shows this much by chance."""
_BEYOND_SETTLING = 3.0
"""In standard deviations of the input. A stable queue that starts empty grows by less than one."""


def is_rising(growth: FloatArray) -> bool:
    """Whether more came than left. `growth` is their difference in each replication."""
    return bool(growth.mean() > _STANDARD_ERRORS * growth.std(ddof=1) / math.sqrt(len(growth)))


def is_unbounded(growth: FloatArray, variance: float) -> bool:
    """Whether that is more than settling explains. `variance` is that of the net input."""
    return is_rising(growth) and bool(growth.mean() > _BEYOND_SETTLING * math.sqrt(variance))
