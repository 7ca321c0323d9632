"""The tail of a response time that has waiting on links in it, beside the time at the replica."""

from typing import Any

import numpy as np

from edgesim.analytic.queueing import share_of_two_slower_than
from edgesim.analytic.queues.asking import queues_among, shares_slower
from edgesim.analytic.queues.interface import EXPONENTIAL, Queue, QueueModel
from edgesim.core.arrays import FloatArray

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
"""On -1 to 1, for the mean over a wait. They are exact to far less than the wait's own law is."""
_LONGEST_WAIT = 16
"""In mean waits. Only one in ten million is longer."""


def shares_slower_with_waiting(
    model: QueueModel,
    queues: Queue,
    time: Any,
    route: FloatArray,
    waiting: FloatArray,
    waiting_square: FloatArray,
) -> FloatArray:
    """P(response time > `time`) for each flow.

    `waiting` and `waiting_square` are the means of its wait on links and of that wait's square. The
    wait is taken to be 0 for some requests and exponential for the others, so as to match the two.
    """
    if_no_wait = shares_slower(model, queues, time, route)
    if not np.any(waiting):
        return if_no_wait
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_if_waits = np.maximum(waiting_square / (2 * waiting), waiting)
        share_that_waits = waiting / mean_if_waits
        slack = np.maximum(time - route, 0.0)
        if_waits = share_of_two_slower_than(slack, mean_if_waits, queues.service)
        is_exponential = (queues.law == EXPONENTIAL) & (queues.share_that_waits == 0)
        rows = ~is_exponential & np.isfinite(mean_if_waits) & (waiting > 0)
        if rows.any():
            others = queues_among(queues, rows)
            if_waits[rows] = _after_a_wait(model, others, slack[rows], mean_if_waits[rows])
        share = if_no_wait + share_that_waits * (if_waits - if_no_wait)
    share = np.where(waiting == 0, if_no_wait, share)
    return np.where(np.isinf(waiting), 1.0, share)


def _after_a_wait(
    model: QueueModel, queues: Queue, slack: FloatArray, mean_wait: FloatArray
) -> FloatArray:
    """The share for which an exponential wait and the stay take longer than `slack`.

    The mean over the wait is taken in two parts, which meet where one mean service is left. That is
    where the share jumps, if work is constant or nearly so.
    """
    longest = np.minimum(slack / mean_wait, _LONGEST_WAIT)
    middle = ((slack - queues.service) / mean_wait).clip(0, longest)
    total: FloatArray = np.exp(-longest)
    for first, last in ((0.0, middle), (middle, longest)):
        half = (last - first) / 2
        waits = first + half * (1 + _POINTS[:, np.newaxis])
        shares = shares_slower(model, queues, slack, waits * mean_wait)
        total += half * (_WEIGHTS @ (np.exp(-waits) * shares))
    return total
