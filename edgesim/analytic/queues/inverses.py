"""The formulas of `many_cores` backwards: from a share to a time, and from a time to a size.

`late_share` is the share of requests that a percentile lets take longer, or `MEAN`.
"""

import math

import numpy as np

from edgesim.analytic.queues.interface import EXPONENTIAL, Queue, mean_time
from edgesim.analytic.queues.law_tables import LawTables, work_exceeded_by
from edgesim.analytic.queues.many_cores import queue_of, share_staying_longer
from edgesim.analytic.queues.roots import Bracket, is_open, narrow, next_guess
from edgesim.core.compiled import formula
from edgesim.model.allocation import GRAINS
from edgesim.model.problem import ROUNDING

MEAN = 0.0
"""In place of a `late_share`, where a deadline binds the mean."""
_TIME_STEPS = 2.0**36
"""A percentile is found to within this part of its first upper bound."""
_LEAST_SHARE = 1e-30
"""Stands in for 0, which has no logarithm."""
_MOST_SPARE_CORES = 2**16
"""With so many idle cores no request waits, so more cannot help."""


@formula
def bare_binding_time(tables: LawTables, law: int, late_share: float) -> float:
    """The mean or the percentile of the work alone, in mean services."""
    if late_share == MEAN:
        return 1.0
    if law == EXPONENTIAL:
        return -math.log(late_share)
    # If exactly that share of the work is long, any waiting makes the percentile a long one too.
    return float(work_exceeded_by(tables.corners[law], late_share * (1 - ROUNDING)))


@formula
def _lateness(tables: LawTables, queue: Queue, late_share: float, time: float) -> float:
    """A measure that is positive if the mean or the percentile is above `time`.

    As a logarithm it is nearly a straight line, so that its root takes few steps to find.
    """
    if late_share == MEAN:
        return math.log(mean_time(queue) / time)
    return math.log(max(share_staying_longer(tables, queue, time), _LEAST_SHARE) / late_share)


@formula
def percentile_of(tables: LawTables, queue: Queue, late_share: float) -> float:
    """The time in a stable queue that a share `late_share` of its requests exceeds."""
    least = float(queue.service * bare_binding_time(tables, queue.law, late_share))
    at_least = _lateness(tables, queue, late_share, least)
    if at_least <= 0 or queue.share_that_waits == 0:
        return least
    width = float(queue.wait)
    at_most = _lateness(tables, queue, late_share, least + width)
    while at_most > 0:
        width *= 3
        at_most = _lateness(tables, queue, late_share, least + width)
    step = width / _TIME_STEPS
    bracket = Bracket(0.0, at_least, _TIME_STEPS, at_most, 0)
    while is_open(bracket):
        guess = next_guess(bracket)
        bracket = narrow(bracket, guess, _lateness(tables, queue, late_share, least + guess * step))
    return least + bracket.high * step


@formula
def _lateness_on(
    tables: LawTables, law: int, late_share: float, offered: float, time: float, cores: float
) -> float:
    return _lateness(tables, queue_of(tables, law, offered, cores, 1.0), late_share, time)


@formula
def least_cores(
    tables: LawTables, law: int, late_share: float, offered: float, time: float
) -> float:
    """The least size at which the mean or the percentile is within `time` mean services."""
    low = float(np.floor(offered))
    at_low = np.inf
    high = low + 1
    at_high = _lateness_on(tables, law, late_share, offered, time, high)
    while at_high > 0 and high - low < _MOST_SPARE_CORES:
        stride = 2 * (high - low)
        low = high
        at_low = at_high
        high += stride
        at_high = _lateness_on(tables, law, late_share, offered, time, high)

    parts = 1.0
    if high == 1:  # a fraction of a core may do
        parts = float(GRAINS)
        low = float(np.floor(offered * parts))
    bracket = Bracket(low, at_low, high * parts, at_high, 0)
    while is_open(bracket):
        guess = next_guess(bracket)
        lateness = _lateness_on(tables, law, late_share, offered, time, guess / parts)
        bracket = narrow(bracket, guess, lateness)
    return bracket.high / parts
