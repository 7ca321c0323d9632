"""The response times of some groups of requests, and the metrics over all of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula
from edgesim.model.problem import ROUNDING

CURVE_END = 0.999
"""A curve of response times ends at this percentile, since the distribution itself has no end."""
_CURVE_POINTS = 60
"""Enough for a curve to look smooth, and few enough to store one for every app."""
_MOST_STEPS = 1000
"""Of the search for a percentile. Constant work makes a distribution jump, which slows it."""


@formula
def violation(response_time: Any, deadline: Any) -> Any:
    """By how many ms a flow's response time exceeds the deadline, or 0 (Eq. 12)."""
    return np.maximum(response_time - deadline, 0.0)


@dataclass(frozen=True)
class Responses(ABC):
    """A table with a row for each group of requests that share one distribution of response times.

    The fields have an entry for each row, and so do the results with a plural name, such as
    `response_times`. The others, such as `response_time`, are over all requests: a row counts by
    its rate, and without rows a mean is NaN. So `responses.of(app).miss_ratio` is one app's miss
    ratio. Times are in ms.
    """

    app: IntArray
    rate: FloatArray
    """In requests per ms."""
    deadline: FloatArray
    level: FloatArray
    """The percentile that the deadline binds; NaN where it binds the mean."""
    network: FloatArray
    """The delay of the routes."""
    waiting: FloatArray
    """The mean time spent waiting on links."""

    def of(self, apps: IntArray | int) -> Self:
        """The rows of some apps, without those that carry no requests."""
        return self.among(np.isin(self.app, apps) & (self.rate > 0))

    @abstractmethod
    def among(self, rows: BoolArray | IntArray | slice) -> Self:
        """Some rows of the table."""

    # For each row

    @property
    @abstractmethod
    def processing(self) -> FloatArray:
        """The mean time that is not spent on links. Infinite if a replica is overloaded."""

    @property
    @abstractmethod
    def response_times(self) -> FloatArray:
        """The mean response time."""

    @abstractmethod
    def shares_slower_than(self, time: FloatArray | float) -> FloatArray:
        """The share of requests that take longer than `time`."""

    @property
    @abstractmethod
    def late_shares(self) -> FloatArray:
        """The share of requests that are late."""

    @property
    @abstractmethod
    def binding_times(self) -> FloatArray:
        """The time that the deadline binds: the mean response time, or a percentile."""

    @property
    def answered_shares(self) -> FloatArray:
        """The share of requests that do not run out of tries."""
        return np.ones(len(self.rate))

    @property
    def endless_shares(self) -> FloatArray:
        """The share of requests that are slower than any time."""
        return self._is_stuck.astype(np.float64)

    @property
    def _is_stuck(self) -> BoolArray:
        return np.asarray(np.isinf(self.waiting) | np.isinf(self.processing))

    # Over all requests

    def mean(self, values: FloatArray) -> float:
        """The mean over all requests of a value that is given for each flow."""
        if not len(self.rate):
            return math.nan
        return float(self.rate @ values / self.rate.sum())

    @property
    def response_time(self) -> float:
        """The mean response time."""
        return self.mean(self.response_times)

    @property
    def processing_delay(self) -> float:
        """The mean time at the replica."""
        return self.mean(self.processing)

    @property
    def miss_ratio(self) -> float:
        """The share of requests that miss their deadline."""
        return self.share_slower_than(self.deadline)

    @property
    def deadline_violation(self) -> float:
        """By how much the worst flow exceeds its deadline, or 0 if none does."""
        return float(violation(self.binding_times, self.deadline).max(initial=0.0))

    def share_slower_than(self, time: FloatArray | float) -> float:
        """The share of requests that take longer than `time`."""
        return self.mean(self.shares_slower_than(time))

    def percentile(self, level: float) -> float:
        """The response time that a share `level` of the requests stays within."""
        if math.isnan(self.miss_ratio):
            return math.nan
        tail = 1 - level
        if self.mean(self.endless_shares) >= tail:
            return math.inf
        # The search needs an upper end. For an exponential stay, this one is high enough.
        upper_ends = self.network - 2 * math.log1p(-level) * self.processing
        upper_end = upper_ends[~self._is_stuck].max(initial=ROUNDING)
        while self.share_slower_than(upper_end) > tail:
            upper_end *= 2

        def excess(time: float) -> float:
            return self.share_slower_than(time) - tail

        if excess(0.0) <= 0:  # so many requests take no work at all
            return 0.0
        return float(brentq(excess, 0, upper_end, maxiter=_MOST_STEPS))

    def curve(self, at_least: float = 0.0) -> tuple[FloatArray, list[float]]:
        """The distribution, for drawing: times from 0, and the share that is slower than each.

        The times reach `at_least`, and the percentile `CURVE_END` if that is finite.
        """
        ends = (self.percentile(CURVE_END), at_least)
        times = np.linspace(0, max(filter(math.isfinite, ends)), _CURVE_POINTS)
        return times, [self.share_slower_than(time) for time in times]
