"""What a measurement will be compared with. Runs are sized to these, and nothing else sees them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edgesim.simulation.statistics.intervals import Estimate

_NEAREST = 1 / 20
"""A share of the band. A value nearer than this to its edge could take any number of requests."""


class Target(NamedTuple):
    """A prediction, and the band around it within which a measurement agrees.

    A verdict is settled once the interval lies wholly on one side of each edge of the band.
    """

    predicted: float
    band: float
    """The band's half-width."""
    expected: float = math.nan
    """What the measurement should come to, if a formula says."""

    def growth_to_settle(self, estimate: Estimate, slack: float) -> float:
        """How many times longer a run must be for a verdict, with `slack` standard errors spare."""
        if self.predicted == math.inf:
            return 0.0
        # Among many apps, some short run misses the truth by a little. That refutes no formula.
        width = estimate.high - estimate.low
        if estimate.low - width <= self.expected <= estimate.high + width:
            distance = abs(abs(self.expected - self.predicted) - self.band)
        else:
            gap = abs(abs(estimate.value - self.predicted) - self.band)
            distance = max(gap - estimate.error, gap / 2)
            if estimate.low <= self.predicted <= estimate.high:  # the model may yet be right
                distance = min(distance, self.band)
        return estimate.growth_to_fit(max(distance, _NEAREST * self.band), slack)


Targets = Mapping[str, Sequence[Target]]
"""By the name of a metric, and by app."""

SURE = 2.6
"""The slack, in standard errors, with which a run gets its verdict 99 times in 100."""
LIKELY = 1.65
"""The slack with which it does so 9 times in 10."""
