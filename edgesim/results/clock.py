"""The times of a run with `[dynamics]`, as people read them."""

import math
from typing import NamedTuple

from edgesim.core.units import DAY
from edgesim.results import words
from edgesim.scenario.readers.times.clock import clock_text
from edgesim.scenario.scenario import Scenario, over_time_of

_MINUTE = 60_000
_STEPS: tuple[int, ...] = (1, 10, 100, 500, 1000, 5000, 15_000, 30_000)
_STEPS += tuple(minutes * _MINUTE for minutes in (1, 2, 5, 15, 30, 60, 120, 180, 360, 720))
"""The ms between the ticks of an axis. Beyond these, it is whole days."""
_MOST_TICKS = 5


class RunClock(NamedTuple):
    """A run's clock shows the time of day. A run of short slots from midnight counts from 0."""

    start: float
    """The time of day at which the run begins, in ms."""
    shows_time_of_day: bool

    def reading(self, time: float) -> str:
        """`08:00`, `day 2, 03:10` or `1.5 s`, for a time in ms from the start of the run."""
        if not self.shows_time_of_day:
            return words.duration(time)
        day, time_of_day = divmod(round(self.start + time, 3), DAY)
        text = clock_text(time_of_day)
        text = text.rstrip("0") if "." in text else text.removesuffix(":00")
        return f"day {day + 1:.0f}, {text}" if day else text

    def ticks(self, duration: float) -> dict[float, str]:
        """A few round times of day within the run, for an axis: their labels, by their times."""
        least = duration / _MOST_TICKS
        step = next((step for step in _STEPS if step >= least), math.ceil(least / DAY) * DAY)
        first = math.ceil(self.start / step)
        last = math.floor((self.start + duration) / step)
        ticks = {}
        for count in range(first, last + 1):
            day, time_of_day = divmod(count * step, DAY)
            label = RunClock(0.0, True).reading(time_of_day)
            ticks[count * step - self.start] = (
                f"day {day + 1:.0f}" if day and not time_of_day else label
            )
        return ticks


def clock_of(scenario: Scenario) -> RunClock:
    """The clock of a scenario with `[dynamics]`."""
    series = over_time_of(scenario).time_series
    return RunClock(series.time_of_day, series.time_of_day > 0 or series.options.slot >= _MINUTE)
