"""The event list, the counts of each span of time, and the estimates that come from them."""

import heapq
import itertools
import math
from collections import defaultdict
from typing import NamedTuple


class Clock:
    """The time and the events to come. The spans between the `borders` are measured."""

    def __init__(self, borders):
        self.now = 0.0
        self.events = []
        self.order = itertools.count()
        self.gauges = []
        self.tallies = []
        """For each measured span that has begun, its sums by `(metric, subject)`."""
        self.tally = defaultdict(float)
        self.is_measuring = False
        self.has_ended = False
        self.in_flight = 0
        """Measured requests that are neither served nor lost yet."""
        for border in borders:
            self.at(border, self.begin_span, border == borders[-1])

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    def run(self):
        """Go on until every measured request has left, and return the measured spans' tallies."""
        while self.in_flight or not self.has_ended:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        return self.tallies

    def begin_span(self, is_past_the_end):
        for gauge in self.gauges:
            gauge.set(gauge.level)
        self.tally = defaultdict(float)
        self.has_ended = is_past_the_end
        self.is_measuring = not is_past_the_end
        if self.is_measuring:
            self.tallies.append(self.tally)


class Gauge:
    """A level that changes in steps. Its integral over each span is tallied under `key`."""

    def __init__(self, clock, key):
        self.clock = clock
        self.key = key
        self.level = 0.0
        self.since = 0.0
        clock.gauges.append(self)

    def set(self, level):
        if self.level:
            self.clock.tally[self.key] += self.level * (self.clock.now - self.since)
        self.level = level
        self.since = self.clock.now


class Estimate(NamedTuple):
    """A measured value and its standard error."""

    value: float
    error: float


def ratio(tops, bottoms):
    """The ratio of two sums over independent samples, which are batches or replications."""
    value = sum(tops) / sum(bottoms)
    squares = sum((top - value * bottom) ** 2 for top, bottom in zip(tops, bottoms, strict=True))
    return Estimate(value, math.sqrt(squares * len(tops) / (len(tops) - 1)) / sum(bottoms))
