"""How noisy each app's shares are under failures, and so how many requests they need.

A pilot shows the noise, or the refined formula suggests it. Either only sizes the run.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.sizing.targets import SURE, Targets
from edgesim.simulation.statistics.intervals import Estimate

_SHARES = ("served", "on_time")
_SUPPOSED_NOISE_LEFT = 0.06
"""Without a pilot, the control is supposed to leave this share of a standard error."""
_SUPPOSED_WIDTH = 4.0
"""And an interval to reach so many standard errors from its value."""


class Noise(NamedTuple):
    """By app: the intervals of its shares, and the requests that give those."""

    shares: Sequence[Mapping[str, Estimate]]
    requests: FloatArray

    def requests_to_fit(self, half_width: float) -> FloatArray:
        """By app: those with which none of its intervals is wider."""
        growth = np.zeros(len(self.requests))
        for app, _, share in self._known_shares():
            growth[app] = max(growth[app], share.growth_to_fit(half_width))
        return self.requests * growth

    def requests_to_settle(self, targets: Targets) -> FloatArray:
        """By app and share: those that give it a verdict."""
        needs = np.zeros((len(self.requests), len(_SHARES)))
        for app, name, share in self._known_shares():
            growth = targets[name][app].growth_to_settle(share, SURE)
            needs[app, _SHARES.index(name)] = self.requests[app] * growth
        return needs

    def _known_shares(self) -> Iterator[tuple[int, str, Estimate]]:
        for app, shares in enumerate(self.shares):
            for name in _SHARES:
                if not math.isnan(shares[name].value):
                    yield app, name, shares[name]


def supposed_shares(
    experiment: FailureExperiment, targets: Targets, times: FloatArray
) -> list[dict[str, Estimate]]:
    """By app: what a pilot of so many ms should show, if the formulas are right."""
    return [_supposed(experiment, targets, app, time) for app, time in enumerate(times.tolist())]


def _supposed(
    experiment: FailureExperiment, targets: Targets, app: int, time: float
) -> dict[str, Estimate]:
    if not time:
        return dict.fromkeys(_SHARES, Estimate())
    outages = time / (2 * experiment.memory[app])
    late = targets["miss_ratio"][app].predicted
    by_congestion = late * (1 - late) * experiment.relaxation[app] / time
    shares = {}
    for name in _SHARES:
        share = targets[name][app].expected
        variance = _SUPPOSED_NOISE_LEFT**2 * max(share * (1 - share), 1 / outages) / outages
        if name == "on_time":
            variance += by_congestion
        error = math.sqrt(variance)
        spread = _SUPPOSED_WIDTH * error
        shares[name] = Estimate(share, share - spread, share + spread, error, spread)
    return shares
