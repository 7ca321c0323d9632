"""How far a measurement may lie from a prediction and still agree. Runs are sized to these."""

_LEAST_FOR_RATIOS = 0.001


def time_band(time: float, tolerance: float) -> float:
    """The half-width for a time."""
    return tolerance * time


def ratio_band(ratio: float, tolerance: float) -> float:
    """The half-width for a share of requests."""
    return max(tolerance * ratio, _LEAST_FOR_RATIOS)


def availability_band(availability: float, tolerance: float) -> float:
    """The half-width for an availability: relative to the unavailability."""
    return tolerance * (1 - availability)
