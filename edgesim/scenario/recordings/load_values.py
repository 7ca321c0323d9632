"""What the values of a load file mean: levels, counts or running totals.

Each function takes the rows of one part, in order of time and with one value for each time.
"""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.units import DAY
from edgesim.dynamics.options import Combine
from edgesim.scenario.readers.times.moments import regular_step
from edgesim.scenario.recordings.timeline import GAP

_TICKS = (60_000.0, 1000.0, 1.0, 0.001)
"""What the clock of a log may count, in ms."""
_JITTER = 0.1
"""Of a step: how far off its time a row may be."""
_MOST_MULTIPLES = 12
"""A usual step of more common divisors than this is the true one, with a stray row between."""
_FEWEST_TOTALS = 5
"""Fewer rising values are no sign of running totals, unless the file says that they are."""
_SHORT_RAMP = 10
"""Fewer values than this that rise by equal steps were more likely typed than counted."""
_STEPS_PER_RESET = 10
"""Running totals begin again at most once in about this many values."""


class Steps(NamedTuple):
    """Steps are a series in which each value holds from its time to the next."""

    times: FloatArray
    values: FloatArray


def one_per_time(times: FloatArray, values: FloatArray, combine: Combine) -> Steps:
    """The steps with one value for each time, in order of time."""
    moments, place, count = np.unique(times, return_inverse=True, return_counts=True)
    sums = np.bincount(place, values).astype(np.float64)
    return Steps(moments, sums if combine == "sum" else sums / count)


def common_step(moments: FloatArray) -> float | None:
    """The step of which all others are multiples, or the usual one if the times merely jitter."""
    steps = np.diff(moments)
    if not len(steps):
        return None
    multiples = (steps / steps.min()).round()
    step = float(np.median(steps / multiples))
    if (np.abs(steps - multiples * step) < _JITTER * step).all():
        return step
    divisor = float(np.gcd.reduce((steps * 1000).round().astype(np.int64))) / 1000
    usual = regular_step(moments)
    return usual if usual and usual > _MOST_MULTIPLES * divisor else divisor or None


def tick_of(moments: FloatArray) -> float:
    """The coarsest unit that a log's times are whole numbers of, and so how exact they are."""
    fits = (tick for tick in _TICKS if not ((moments - moments[0]).round(3) % tick).any())
    return next(fits, _TICKS[-1])


def rates_of_counts(counts: Steps, step: float) -> Steps:
    """A count covers one step from its time. Where no row covers a time, nothing was counted."""
    to_the_next = np.diff(counts.times, append=np.inf)
    is_before_a_gap = to_the_next > GAP * step
    rates = counts.values / np.where(is_before_a_gap, step, to_the_next)
    idle = np.append(counts.times[is_before_a_gap] + step, -np.inf)
    times = np.concatenate([counts.times, idle])
    order = np.argsort(times)
    return Steps(times[order], np.concatenate([rates, np.zeros(len(idle))])[order])


def increases(totals: FloatArray) -> FloatArray:
    """The rise from each running total to the next. One that falls has begun again at 0."""
    steps = np.diff(totals)
    return np.where(steps < 0, totals[1:], steps)


def rates_of_totals(totals: Steps, repeats: bool) -> Steps:
    """The last rate holds on, as the last level does: up to the next day if one `repeats`."""
    rates = increases(totals.values) / np.diff(totals.times)
    if repeats:
        seams = np.flatnonzero((totals.times[1:] - totals.times[0]).round(3) % DAY == 0)
        rates[seams] = rates[seams - 1]
    return Steps(totals.times, np.append(rates, rates[-1] if len(rates) else 0.0))


def look_like_totals(values: FloatArray, header: str) -> bool:
    """Whether they mostly rise, and never fall but to begin again."""
    steps = np.diff(values)
    says_so = any(word in header.lower() for word in ("total", "cumul", "counter"))
    if len(values) < (3 if says_so else _FEWEST_TOTALS) or np.mean(steps > 0) <= 0.5:
        return False
    falls = steps < 0
    are_resets = (values[1:][falls] < values[:-1][falls] / 2).all()
    if (
        not are_resets
        or falls.sum() > round(len(values) / _STEPS_PER_RESET)
        or falls[[0, -1]].any()
    ):
        return False
    return says_so or len(values) >= _SHORT_RAMP or not np.allclose(steps, steps[0])
