"""The figures of a run or a sweep.

Each function takes what `run`, `place`, `load_results` or `load_sweep` returned. It draws on the
Matplotlib axes `ax`, or on a new pyplot figure, and returns the axes. It raises `InputError` if the
results lack what it shows.
"""

from edgesim.report.plots.checks import (
    availability,
    distribution,
    miss_ratios,
    outage,
    response_times,
    under_failures,
)
from edgesim.report.plots.plans import convergence, front, placement
from edgesim.report.plots.slots import over_time
from edgesim.report.plots.sweeps import sweep
from edgesim.report.plots.traces import traced

__all__ = [
    "availability",
    "convergence",
    "distribution",
    "front",
    "miss_ratios",
    "outage",
    "over_time",
    "placement",
    "response_times",
    "sweep",
    "traced",
    "under_failures",
]
