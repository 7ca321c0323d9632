"""Estimates and their 95% intervals, from independent replications.

Congestion and outages come in rare, long spells, or *episodes* (see `sizing.congestion`). A run
that happened to see few of them has a low mean and a low variance at once, so a plain t interval is
too narrow on the high side. Each interval here allows for one episode that the run did not see.
`event_weight` is how far that could move the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from edgesim.core.arrays import FloatArray
from edgesim.simulation.statistics.histogram import EDGES

_LARGEST_EXPONENT = 700
"""Not far above this, `math.exp` overflows."""


@dataclass(frozen=True)
class Estimate:
    """A measured metric, with its 95% interval from `low` to `high`.

    NaN means that nothing was measured, and `high` may be infinite.
    """

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    error: float = math.nan
    """The standard error."""
    spread: float = math.nan
    """The part of the interval's half-width that shrinks as the square root of the run."""
    unstable: bool = False
    """Whether it comes from a queue that grows without end."""
    allowance: float = math.nan
    """The part of the half-width that shrinks as the run, if it is not simply the rest."""

    def growth_to_fit(self, distance: float, slack: float = 0.0) -> float:
        """How many times longer a run must be for its interval to stay within `distance`.

        `slack` keeps that many standard errors spare, since the next run's value will differ.
        """
        widest = max(self.high - self.value, self.value - self.low)
        if not math.isfinite(widest) or not distance > 0:
            return math.inf
        # In a run n times as long, the half-width is slow / √n + quick / n. Solve that for n.
        slow = self.spread + slack * self.error
        quick = max(widest - self.spread, 0.0)
        if self.allowance < quick:
            quick = self.allowance
        return ((slow + math.sqrt(slow**2 + 4 * quick * distance)) / (2 * distance)) ** 2

    def plus(self, amount: float) -> "Estimate":
        """The metric with a known amount added."""
        return replace(
            self, value=self.value + amount, low=self.low + amount, high=self.high + amount
        )

    def widened(self, down: float = 0.0, up: float = 0.0, most: float = math.inf) -> "Estimate":
        """With room for what the run may have missed. Nothing measured here is negative."""
        return replace(self, low=max(self.low - down, 0.0), high=min(self.high + up, most))

    def seen_up_to(self, seen: float) -> "Estimate":
        """With a lower end of at most what was `seen`, since a control alone proves no more."""
        return replace(self, low=min(self.low, seen))

    def complement(self) -> "Estimate":
        """One minus a share."""
        return replace(self, value=1 - self.value, low=1 - self.high, high=1 - self.low)


@dataclass(frozen=True)
class Intervals:
    """Makes intervals that hold together, with 95%, for a table of `family` rows.

    One at a time, one in twenty would miss, and a table of 50 apps would fault a correct model.
    """

    replications: int
    family: int

    @cached_property
    def _tail(self) -> float:
        """The chance of missing on one side, for one row (Bonferroni)."""
        return 0.025 / max(self.family, 1)

    @cached_property
    def _normal(self) -> float:
        return -float(special.ndtri(self._tail))

    @cached_property
    def _student(self) -> float:
        return -float(special.stdtrit(self.replications - 1, self._tail))

    def mean(self, totals: FloatArray, counts: FloatArray, event_weight: float) -> Estimate:
        """A mean time per request. `event_weight` is a time too."""
        if np.count_nonzero(counts) < 2:
            return Estimate()
        value, error = _ratio(totals, counts)
        value = max(value, 0.0)  # a control may take too much off a handful of requests
        spread = max(self._student * error, 1e-12 * value)
        # The second term of the Edgeworth expansion of a studentised mean.
        skew = (2 * self._normal**2 + 1) * event_weight
        return Estimate(value, max(value - spread, 0.0), value + spread + skew, error, spread)

    def share(self, events: FloatArray, counts: FloatArray, event_weight: float) -> Estimate:
        """The share of `counts` that are `events`: Fay and Feuer's interval, in beta form."""
        if not counts.any():
            return Estimate()
        value, error = _ratio(events, counts)
        value = min(max(value, 0.0), 1.0)
        variance = (error * self._student / self._normal) ** 2
        low = 1 - self._upper_bound(1 - value, variance, event_weight)
        high = self._upper_bound(value, variance, event_weight)
        return Estimate(value, low, high, error, self._student * error)

    def rate(self, values: FloatArray, event_weight: float, most: float = math.inf) -> Estimate:
        """A mean over time, from each replication's. An unseen episode may raise or lower it."""
        value, error = _ratio(values, np.ones(len(values)))
        value = min(value, most)
        spread = self._student * error
        half = math.hypot(spread, math.log(self._tail) * event_weight) + event_weight
        return Estimate(value, value, value, error, spread).widened(half, half, most)

    def rare_share(self, value: float, leaving_one_out: FloatArray) -> Estimate:
        """A small share whose error is relative, by the jackknife over replications."""
        if value == 0:
            return Estimate(0.0, 0.0, 0.0, 0.0, 0.0)
        error = float(np.std(leaving_one_out / value)) * math.sqrt(len(leaving_one_out) - 1)
        factor = math.exp(min(self._student * error, _LARGEST_EXPONENT))
        return Estimate(
            value=min(value, 1.0),
            low=min(value, 1.0) / factor,
            high=min(value * factor, 1.0),
            error=value * error,
            spread=value * self._student * error,
        )

    def _upper_bound(self, share: float, variance: float, event_weight: float) -> float:
        """The upper end of a share's interval: a quantile of a beta law, with one more episode."""
        mean = (share + event_weight) / (1 + event_weight)
        variance += (event_weight * (1 - share)) ** 2
        if mean >= 1 or variance == 0:
            return min(mean, 1.0)
        size = mean * (1 - mean) / variance
        most = float(special.betainccinv(mean * size, (1 - mean) * size, self._tail))
        return max(most, mean) if math.isfinite(most) else 1.0

    def percentile(
        self, level: float, above: FloatArray, event_weight: float, ceiling: float
    ) -> Estimate:
        """A percentile, from the counts above each histogram edge by replication.

        The interval holds the times whose tail share could be 1 - `level` (Woodruff). A short run
        may rule out none, and then `ceiling` bounds it.
        """
        counts = above[:, 0]
        if not counts.any():
            return Estimate()
        pooled = above.sum(axis=0) / counts.sum()
        edge = _first_edge(lambda k: pooled[k] <= 1 - level)
        value = float(
            np.interp(level - 1, -pooled[edge - 1 : edge + 1], EDGES[edge - 1 : edge + 1])
        )
        lowest = _first_edge(
            lambda k: self.share(above[:, k], counts, event_weight).low <= 1 - level
        )
        highest = _first_edge(
            lambda k: self.share(above[:, k], counts, event_weight).high <= 1 - level
        )
        low = EDGES[min(lowest, edge) - 1]
        high = max(EDGES[edge], min(EDGES[highest], ceiling))
        spread = min(value - low, high - value)
        # Far out the interval leaps, so a longer run gains more than its width suggests.
        share = self.share(above[:, edge], counts, event_weight)
        e_fold = value - EDGES[_first_edge(lambda k: pooled[k] <= math.e * (1 - level)) - 1]
        allowance = max(share.high - share.value - share.spread, 0.0) * e_fold / (1 - level)
        error = spread / self._student
        return Estimate(value, float(low), float(high), error, spread, allowance=float(allowance))


def noise_left(raw: FloatArray, controlled: FloatArray, counts: FloatArray) -> float:
    """The share of a mean's standard error that a control variate left, and at most 1."""
    if not counts.any():
        return 1.0
    _, before = _ratio(raw, counts)
    _, after = _ratio(controlled, counts)
    return after / before if after < before else 1.0


def _ratio(totals: FloatArray, counts: FloatArray) -> tuple[float, float]:
    """The ratio of the sums, and its standard error by the delta method."""
    value = totals.sum() / counts.sum()
    residuals = totals - value * counts
    variance = residuals @ residuals / (len(counts) * (len(counts) - 1))
    return float(value), float(math.sqrt(variance) / counts.mean())


def _first_edge(holds: Callable[[int], bool]) -> int:
    """The first of `EDGES` for which something holds, by bisection; the last if there is none."""
    low = 1
    high = len(EDGES) - 1
    while low < high:
        middle = (low + high) // 2
        if holds(middle):
            high = middle
        else:
            low = middle + 1
    return low
