"""How far a measurement may lie from a prediction and still agree. Each gives a half-width."""

from collections.abc import Callable

Band = Callable[[float, float], float]
"""From a predicted value and the scenario's tolerance to a half-width."""

_LEAST_FOR_SHARES = 0.001
"""A tenth of a point. Smaller differences in a share matter to nobody, and take long to see."""
RAREST = 1e-12
"""Smaller unavailabilities are judged as this one is: a second in 30,000 years."""


def relative_band(value: float, tolerance: float) -> float:
    """For a time, a rate or a power."""
    return tolerance * value


def ratio_band(ratio: float, tolerance: float) -> float:
    """For a miss ratio or a busy share."""
    return max(tolerance * ratio, _LEAST_FOR_SHARES)


def success_band(share: float, tolerance: float) -> float:
    """For a share served or on time. Near 1 it is the rest that matters: 98% is not 99.99%."""
    return ratio_band(min(share, 1 - share), tolerance)


def unavailability_band(unavailability: float, tolerance: float) -> float:
    """For the share of time without a live replica."""
    return tolerance * max(unavailability, RAREST)
