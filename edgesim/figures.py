"""The figures of a run. Each function draws on `ax`, or on a new figure, and returns the axes."""

from edgesim.report.plots.checks import (
    availability,
    distribution,
    miss_ratios,
    outage,
    response_times,
    under_failures,
)
from edgesim.report.plots.plans import convergence, front, placement
from edgesim.report.plots.sweeps import sweep

__all__ = [
    "availability",
    "convergence",
    "distribution",
    "front",
    "miss_ratios",
    "outage",
    "placement",
    "response_times",
    "sweep",
    "under_failures",
]
