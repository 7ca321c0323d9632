"""From a queue's backlog to the share of its requests that are done within some time.

A request waits for those ahead of it, and is then served, unless the server fails first. Each mode
of the backlog gives an exponential wait. For work that is not exponential, that wait takes the mean
and the shape that M/G/c has at the mode's utilisation. So where nothing fails, this is M/G/c.
"""

import math
from typing import Any

import numpy as np

from edgesim.analytic.failures.backlog import (
    NO_LIMIT,
    Backlog,
    Server,
    chance_all_busy,
    geometric_sum,
    log_ratio,
    log_scale,
    piece_rate,
    places_of,
)
from edgesim.analytic.queues.interface import EXPONENTIAL, Queue
from edgesim.analytic.queues.law_tables import LawTables, work_exceeded_by
from edgesim.analytic.queues.many_cores import share_staying_longer, wait_factor_and_shape
from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import inlined, not_inlined

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
"""On -1 to 1, for the mean over a request's own service at a queue with a limit."""
_NEGLIGIBLE = 1e-10
"""A mode with a smaller share of the requests at every level is left out."""
_LEAST_SPREAD = 1e-7
"""A mode whose first and last term differ less is taken to differ so much, or its sum is 0/0."""
_LEAST_VARIANCE = 1e-6
"""Stands in for that of constant work, which is the limit of a gamma law."""


@not_inlined
def shares_done(
    tables: LawTables, server: Server, backlog: Backlog, time: float, by_level: FloatArray
) -> None:
    """Fill `by_level` with the share of arrivals that are served within `time`, if ever."""
    if time < 0:
        for level in range(len(by_level)):
            by_level[level] = 0.0
        return
    service, survives = _own_service(server)
    at_once = survives * _share_within(tables, Queue(server.law, service, 0.0, 0.0, 0.0), time)
    for level in range(len(by_level)):
        by_level[level] = 0.0 if _is_memoryless(server) else at_once

    for mode in range(backlog.modes[0]):
        decay = backlog.decay[mode]
        if _is_memoryless(server):
            change = _done_within(server, decay, 0, time)
        else:
            all_busy = chance_all_busy(server, decay)
            if all_busy * _largest_weight(backlog, mode, len(by_level)) < _NEGLIGIBLE:
                continue
            change = survives * _after_waiting(tables, server, service, decay, time)
            change -= all_busy * at_once
        for level in range(len(by_level)):
            by_level[level] += backlog.weight[mode, level] * change
    for level in range(len(by_level)):
        by_level[level] = min(max(by_level[level], 0.0), 1.0)


@inlined
def _is_memoryless(server: Server) -> bool:
    """Whether a request's own service is just one more piece of the wait."""
    return server.law == EXPONENTIAL and server.cores == 1


@inlined
def _largest_weight(backlog: Backlog, mode: int, levels: int) -> float:
    largest = 0.0
    for level in range(levels):
        largest = max(largest, abs(backlog.weight[mode, level]))
    return largest


@inlined
def _own_service(server: Server) -> tuple[float, float]:
    """The mean of the services that end before a failure, and their share. Exact for gamma work."""
    variance = max(2 * server.residual - 1, _LEAST_VARIANCE)
    risk = server.failure_rate * server.service * variance
    return server.service / (1 + risk), math.exp(-math.log1p(risk) / variance)


@inlined
def _share_within(tables: LawTables, queue: Queue, time: float) -> Any:
    return 1.0 if math.isinf(time) else 1 - share_staying_longer(tables, queue, time)


@inlined
def _after_waiting(
    tables: LawTables, server: Server, service: float, decay: float, time: float
) -> Any:
    """For a mode of weight 1: the chance to wait, and to be served within `time` all the same."""
    outlasts_wait = _done_within(server, decay, 1, np.inf)
    if math.isinf(time):
        return outlasts_wait
    if server.limit == NO_LIMIT:
        wait = 1 / (piece_rate(server) * decay + server.failure_rate)
        factor, shape = wait_factor_and_shape(tables, server.law, 1 - decay, server.cores)
        queue = Queue(server.law, service, 1.0, wait * factor / server.residual, shape)
        return outlasts_wait * _share_within(tables, queue, time)

    quick_enough = _share_within(tables, Queue(server.law, service, 0.0, 0.0, 0.0), time)
    total = 0.0
    for k in range(len(_POINTS)):
        longer = 1 - quick_enough * (1 + _POINTS[k]) / 2
        if server.law == EXPONENTIAL:
            work = -math.log(longer)
        else:
            work = work_exceeded_by(tables.corners[server.law], min(longer, 1 - _NEGLIGIBLE))
        total += _WEIGHTS[k] * _done_within(server, decay, 1, max(time - service * work, 0.0))
    return total * quick_enough / 2


@not_inlined
def _done_within(server: Server, decay: float, skipped: int, time: float) -> float:
    """For a mode of weight 1: the chance to get in, and that the pieces ahead end within `time`.

    One piece is ahead where just one core is free, or with `skipped` = 1, where none is.
    """
    rate = piece_rate(server)
    if server.limit == NO_LIMIT:
        leaving = rate * decay + server.failure_rate
        first = 1 - decay if skipped else 1.0
        return -first * rate / leaving * math.expm1(-leaving * time)

    count = places_of(server) + 1 - skipped
    if count == 0:
        return 0.0
    log_survives = -math.log1p(server.failure_rate / rate)  # one piece
    log_first = log_scale(server, decay) + skipped * log_ratio(decay) + log_survives
    log_step = log_ratio(decay) + log_survives
    if math.isinf(time):
        return geometric_sum(log_first, log_step, count)
    if abs(log_step) * count < _LEAST_SPREAD:
        log_step = -_LEAST_SPREAD / count
    # With N pieces done in the time, the sum has its first min(N, count) terms.
    pieces = (rate + server.failure_rate) * time
    log_of_mean = log_first + pieces * math.expm1(log_step)
    if_few = _poisson_below(count, pieces * math.exp(log_step), log_first - pieces, log_of_mean)
    share_many = 1 - _poisson_below(count, pieces, -pieces, 0.0)
    if_many = math.exp(log_first + count * log_step) * share_many
    return (if_few + if_many - math.exp(log_first)) / math.expm1(log_step)


@inlined
def _poisson_below(count: int, mean: float, log_first: float, log_whole: float) -> float:
    """The sum of meanⁿ/n! for n below `count`, scaled so that its first term has `log_first`.

    `log_whole` is that of the sum for all n. The terms are added from `count` towards the tail.
    """
    if mean == 0:
        return math.exp(log_first)
    term = math.exp(log_first + count * math.log(mean) - math.lgamma(count + 1))
    total = 0.0
    n = count
    if mean > count:
        while n > 0 and term > total * 1e-17:
            term *= n / mean
            total += term
            n -= 1
        return total
    while term > total * 1e-17:
        total += term
        n += 1
        term *= mean / n
    return math.exp(log_whole) - total
