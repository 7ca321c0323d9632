"""The M/G/c queue: Poisson arrivals, any law of work, and c cores behind one waiting line.

A request's own service does not depend on its wait, so its time there is the sum of the two. The
wait has no closed form in general. We take:

- the share that waits from Erlang's C formula;
- the mean wait from exponential work, times a factor for the law. A waiting request needs just one
  of the busy cores to finish. In light traffic all c are rivals for that, and a long service
  hardly matters. In heavy traffic it matters as much as on one core;
- the wait's shape from one core, the nearer to an exponential the more rivals there are.

That is exact for exponential work, and for any work on one core. Otherwise it is an approximation,
which `benchmarks.real_servers` measures. The *offered load* is the mean number of busy cores.
"""

import math
from typing import Any

import numpy as np

from edgesim.analytic.queueing import erlang_c, share_of_two_slower_than
from edgesim.analytic.queues.interface import EXPONENTIAL, Queue, exponential_queue
from edgesim.analytic.queues.law_tables import (
    UTILISATIONS,
    WAIT_SHARES,
    WORK,
    LawTables,
    excess_over,
    share_above,
)
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.constraints import is_stable

_LOSS_OF_RIVALS = 1.6
"""How soon rising load leaves one rival. Fitted to simulations of nine laws on 2 to 64 cores."""
_NOISE = 1e-12
"""Constant work that takes just the time allowed is not late by a rounding error."""


@not_inlined
def queue_of(tables: LawTables, law: int, offered: float, cores: float, core_time: float) -> Queue:
    """The queue of a replica of this size, whose mean request takes `core_time` on a whole core."""
    if not is_stable(offered, cores):
        return exponential_queue(np.inf)
    busy = offered / cores
    servers = max(round(cores), 1)
    service = core_time / min(cores, 1.0)
    wait = service / (servers * (1 - busy))
    if law == EXPONENTIAL:
        if servers == 1:
            return exponential_queue(wait)
        return Queue(EXPONENTIAL, service, erlang_c(busy, servers), wait, 0.0)
    factor, shape = wait_factor_and_shape(tables, law, busy, servers)
    return Queue(law, service, erlang_c(busy, servers), wait * factor, shape)


@inlined
def wait_factor_and_shape(
    tables: LawTables, law: int, busy: float, servers: int
) -> tuple[float, float]:
    """A law's mean wait over that of exponential work, and the `shape` of its `Queue`."""
    if law == EXPONENTIAL:
        return 1.0, 0.0
    rivals = 1 + (servers - 1) * (1 - busy) / (1 + _LOSS_OF_RIVALS * busy * math.sqrt(servers))
    place = (tables.variability.shape[1] - 1) / rivals
    k = min(int(place), tables.variability.shape[1] - 2)
    factor = _between(tables.variability[law, k], tables.variability[law, k + 1], place - k)
    return factor, 1 - (1 - busy) / rivals


@not_inlined
def share_staying_longer(tables: LawTables, queue: Queue, time: float) -> Any:
    """The share of requests that are in a queue for longer than `time`."""
    if time < 0 or math.isinf(queue.service):
        return 1.0
    if queue.law == EXPONENTIAL:
        if_served_at_once = math.exp(-time / queue.service)
    else:
        time *= 1 + _NOISE
        if_served_at_once = share_above(tables.corners[queue.law], time / queue.service)
    if queue.share_that_waits == 0:
        return if_served_at_once
    if queue.law == EXPONENTIAL:
        if_waiting = share_of_two_slower_than(time, queue.service, queue.wait)
    else:
        if_waiting = _share_of_waiting_longer(tables, queue, time)
    return _between(if_served_at_once, if_waiting, queue.share_that_waits)


@inlined
def _share_of_waiting_longer(tables: LawTables, queue: Queue, time: float) -> Any:
    """Of the requests that wait, the share whose wait and service take longer than `time`.

    Between two tabled waits, any is taken to be as likely as another.
    """
    corners = tables.corners[queue.law]
    waits = tables.waits[queue.law]
    row = min(np.searchsorted(UTILISATIONS, queue.shape, side="right"), len(UTILISATIONS) - 1)
    part = (queue.shape - UTILISATIONS[row - 1]) / (UTILISATIONS[row] - UTILISATIONS[row - 1])

    total = 0.0
    left = time / queue.service  # for the service, after a wait
    excess = excess_over(corners, left)
    for k in range(1, len(WAIT_SHARES)):
        wait = queue.wait * _between(waits[row - 1, k], waits[row, k], part)
        next_left = (time - wait) / queue.service
        next_excess = excess_over(corners, next_left)
        if next_left < left:
            share = min(max((next_excess - excess) / (left - next_left), 0.0), 1.0)
        else:
            share = share_above(corners, left)
        total += (WAIT_SHARES[k - 1] - WAIT_SHARES[k]) * share
        if next_left < corners[WORK, 0]:  # after any longer wait, even the least work is too much
            return total + WAIT_SHARES[k]
        left = next_left
        excess = next_excess
    return total


@inlined
def _between(first: float, second: float, part: float) -> float:
    return first + part * (second - first)
