"""Taking the queueing out of the spans of a service that has cores.

A span's own time is waiting and work together. But if all visits are traced, their times say which
of them held the cores at each moment, and so what each one's work was. This needs no formula.
"""

import math
from array import array
from bisect import bisect_left
from collections import defaultdict
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from edgesim.analytic.queueing import erlang_c
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.importer.spans import Numbering
from edgesim.importer.visits import Visit

_SURE = 4.0
"""Standard errors. A smaller correlation may be chance."""
_STRONG = 0.12
"""A smaller correlation does little harm, even if it is sure."""
_HELD_BACK = 0.05
"""The share of visits that must have waited before their span, to show that there is a queue."""
_FEWEST_HELD_BACK = 10


class Stretches(NamedTuple):
    """The stretches of time in which some visits wait for a core or work, and for no call."""

    start: FloatArray
    end: FloatArray
    visit: IntArray
    first: IntArray
    """By visit: the place of its first stretch."""


class Shares(NamedTuple):
    """How some visits shared their cores. All go by visit."""

    work: FloatArray
    found: IntArray
    """How many others waited or worked when it came."""
    freed: FloatArray
    """If it found a free core: since when there had been one. Otherwise minus infinity."""


def stretches_of(visits: list[Visit]) -> Stretches:
    """Those of one queue."""
    times = array("d")
    counts = np.zeros(len(visits), np.int64)
    for number, visit in enumerate(visits):
        stretches = visit.own_stretches()
        counts[number] = len(stretches)
        times.extend(chain.from_iterable(stretches))
    start, end = np.reshape(times, (-1, 2)).T
    return Stretches(
        start, end, np.repeat(np.arange(len(visits)), counts), counts.cumsum() - counts
    )


def share_out(stretches: Stretches, cores: int) -> Shares:
    """At each moment, give the cores to the first in line.

    Several cores serve in order of arrival. On one core the order shows in the ends, which also
    holds for a lock that is not fair.
    """
    start, end = stretches.start, stretches.end
    count = len(start)
    rank = np.lexsort((start, end) if cores == 1 else (end, start))
    place_in_line = np.argsort(rank)
    times = np.concatenate([end, start])  # so that of equal times, an end comes first
    events = np.argsort(times, kind="stable")
    is_empty = (end <= start).tolist()
    work = array("d", [0.0]) * count
    found = array("q", [0]) * count
    freed = array("d", [-math.inf]) * count
    line: list[int] = []
    last_freed = -math.inf
    for event, now in zip(events.data, times[events].data, strict=True):
        is_arrival = event >= count
        stretch = event % count
        if is_arrival:
            found[stretch] = len(line)
            freed[stretch] = last_freed if len(line) < cores else -math.inf
        if is_empty[stretch]:
            continue
        number = place_in_line.item(stretch)
        place = bisect_left(line, number)
        # A turn on a core adds its end to the work, and takes off its start.
        sign = -1.0 if is_arrival else 1.0
        if is_arrival:
            line.insert(place, number)
        if place < cores:
            work[number] += sign * now
            if len(line) > cores:  # that one loses its core, or gains one
                work[line[cores]] -= sign * now
        if not is_arrival:
            last_freed = now if len(line) == cores else last_freed
            del line[place]
    by_visit = np.bincount(stretches.visit, np.array(work)[place_in_line]).clip(0)
    firsts = stretches.first
    return Shares(by_visit, np.array(found)[firsts], np.array(freed)[firsts])


def waits_before_spans(visits: list[Visit], freed: FloatArray) -> FloatArray:
    """A server may begin its span only once it has a core. The wait is then in the client's span.

    It runs from the call's arrival until a core came free. Calls that cannot have waited tell how
    long the way there takes, and by how much the two clocks differ.
    """
    start = np.array([visit.start for visit in visits])
    sent = np.array([visit.sent for visit in visits])
    outside = np.array([visit.round_trip - visit.duration for visit in visits]).clip(0)
    by_caller = defaultdict(list)
    for number, visit in enumerate(visits):
        by_caller[visit.caller].append(number)
    waits = np.zeros(len(visits))
    for numbers in map(np.array, by_caller.values()):
        lags = start[numbers] - sent[numbers]
        is_direct = freed[numbers] < start[numbers] - outside[numbers]
        lag = np.median(lags[is_direct]) if is_direct.any() else lags.min()
        waits[numbers] = freed[numbers] - (sent[numbers] + lag)
    return np.asarray(waits.clip(0, outside))


def crowding_effect(visits: list[Visit], shares: Shares) -> float:
    """The correlation of a visit's work with the others that it found, or 0 if that may be chance.

    With the right number of cores there is none. With too many, waiting passes for work.
    """
    from scipy.stats import rankdata  # slow to load, and every command loads this module

    numbering = Numbering[str]()
    operation = np.array([numbering.number_of(visit.name) for visit in visits])
    count = np.bincount(operation)

    def centred(values: FloatArray | IntArray) -> FloatArray:
        return np.asarray(values - (np.bincount(operation, values) / count)[operation])

    def correlation_of(work: FloatArray, least_spread: float) -> float:
        found = centred(shares.found)
        spread = max(float(centred(work).std()), least_spread) * float(found.std())
        return float((centred(work) * found).mean()) / spread if spread else 0.0

    # Neither work that is constant but for rounding nor a few stalls must pass for an effect.
    by_value = correlation_of(shares.work, 0.02 * float(shares.work.mean()))
    correlation = min(by_value, correlation_of(rankdata(shares.work), 0.0), key=abs)
    return correlation if abs(correlation) * math.sqrt(len(visits)) > _SURE else 0.0


def is_strong(correlation: float) -> bool:
    """Whether a `crowding_effect` is large enough to matter."""
    return abs(correlation) > _STRONG


def likeliest_cores(visits: list[Visit]) -> int | None:
    """The number of cores of one queue, or None if its visits never show that they waited."""
    stretches = stretches_of(visits)
    unlimited = share_out(stretches, len(stretches.start) + 1)
    most = int(unlimited.found.max()) + 1
    if crowding_effect(visits, unlimited) <= _STRONG:
        waits = waits_before_spans(visits, share_out(stretches, most).freed)
        held_back = np.count_nonzero(waits > unlimited.work.mean() / 10)
        return most if held_back >= max(_HELD_BACK * len(visits), _FEWEST_HELD_BACK) else None

    def excess_work(cores: int) -> float:
        """Of the visits that came to a crowd, over those that came to none."""
        shares = share_out(stretches, cores)
        is_crowded = shares.found > np.median(shares.found[shares.found < most - 1])
        return float(shares.work[is_crowded].mean() - shares.work[~is_crowded].mean())

    # The excess rises with the cores, and passes 0 at the right number.
    enough = bisect_left(range(1, most), 0.0, key=excess_work) + 1
    best = min({max(enough - 1, 1), enough}, key=lambda cores: abs(excess_work(cores)))
    return None if is_strong(crowding_effect(visits, share_out(stretches, best))) else best


def take_out_queueing(visits: list[Visit], cores: int) -> float:
    """Set the work and the waiting of all visits of one queue. Returns the `crowding_effect`."""
    stretches = stretches_of(visits)
    shares = share_out(stretches, cores)
    own_time = np.bincount(stretches.visit, stretches.end - stretches.start)
    waiting = own_time - shares.work + waits_before_spans(visits, shares.freed)
    for visit, work, wait in zip(visits, shares.work.tolist(), waiting.tolist(), strict=True):
        visit.work = work
        visit.waiting = wait
    return crowding_effect(visits, shares)


def take_out_by_formula(visits: list[Visit], cores: int, rate: float) -> None:
    """The same for a sample of the visits, of which `rate` came per ms. Their rivals are unknown.

    So all own times shrink alike, until an M/G/c queue gives their mean (Allen and Cunneen).
    """
    stretches = stretches_of(visits)
    own_time = np.bincount(stretches.visit, stretches.end - stretches.start)
    mean = float(own_time.mean())
    share = 1.0
    if mean > 0:
        unevenness = (1 + float(own_time.var()) / mean**2) / 2

        def excess(work: float) -> float:
            offered = rate * work
            return (
                work
                + unevenness * erlang_c(offered / cores, cores) * work / (cores - offered)
                - mean
            )

        most = min(mean, cores / rate * (1 - 1e-9))
        share = (brentq(excess, 1e-12 * most, most) if excess(most) > 0 else most) / mean
    for visit, time in zip(visits, own_time.tolist(), strict=True):
        visit.work = share * time
        visit.waiting = time - share * time
