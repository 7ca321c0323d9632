"""Measuring all of a trace. Its rare peak may hold most of the waiting, so no part may be skipped.

The replications join a trace at evenly spaced points. So together they cover it as soon as each
runs for that spacing, and they cover it evenly if each runs for a multiple of that.
"""

import math
from dataclasses import dataclass

from edgesim.model.problem import ROUNDING
from edgesim.simulation.traffic.arrivals import Process, Replay


@dataclass(frozen=True)
class TraceCoverage:
    """Where in a trace each replication starts, and which durations then cover all of it."""

    replications: int
    offset: float | None
    """The first replication's phase. With None, all start at the top of the trace."""

    def phase(self, number: int) -> float:
        """The share of the trace's period that has passed when a replication begins."""
        return 0.0 if self.offset is None else (self.offset + number / self.replications) % 1

    def covers(self, arrivals: Process, duration: float) -> bool:
        """Whether replications of this duration together measure the whole trace."""
        return duration * (1 + ROUNDING) >= self.shortest(arrivals)

    def shortest(self, arrivals: Process) -> float:
        """The least duration that covers the trace."""
        return self.period(arrivals) / (1 if self.offset is None else self.replications)

    def rounded_down(self, arrivals: Process, duration: float) -> float:
        """A duration cut to whole periods, which leave replications alike, or to an even cover."""
        for step in (self.period(arrivals), self.shortest(arrivals)):
            if 0 < step <= duration * (1 + ROUNDING):
                return step * math.floor(duration / step * (1 + ROUNDING))
        return duration

    def rounded_up(self, arrivals: Process, duration: float) -> float:
        """A duration raised to whole periods."""
        period = self.period(arrivals)
        return period * math.ceil(duration / period) if period and duration < math.inf else duration

    @staticmethod
    def period(arrivals: Process) -> float:
        """The length of the trace; 0 for arrivals that are not replayed."""
        return arrivals.period if isinstance(arrivals, Replay) else 0.0
