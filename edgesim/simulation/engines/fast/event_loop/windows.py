"""Arrivals at FIFO links and Lindley servers, taken a window of time at once.

Those stops need only their own arrivals in order, and no message crosses a link within a window.
So a window's arrivals are known in advance, and one sort stands in for the calendar. It is the
quicker of the two, since the processor can foresee its branches.
"""

from typing import Any

import numpy as np

from edgesim.core.compiled import formula, inlined
from edgesim.simulation.engines.fast.event_loop.calendar import event_in, schedule
from edgesim.simulation.engines.fast.event_loop.state import BUCKETS_PER_ARRIVAL, Loop


@inlined
def expect(loop: Loop, slot: int, time: float, kind: int) -> None:
    """Note that a request reaches a stop of this kind at `time`."""
    windows = loop.windows
    row = np.uint32(kind)
    arrival = windows.expected[row, np.uint64(windows.counts[row])]
    arrival.slot = slot
    arrival.time = time
    event_in(loop, slot).time = time
    windows.counts[row] += 1


@formula
def take_due(loop: Loop, kind: int, start: float, end: float) -> int:
    """Move the arrivals up to `end` into `in_order`, and count them. Equal times keep order."""
    windows = loop.windows
    kept = np.uint64(0)
    count = np.uint64(0)
    expected = windows.expected[kind]
    for k in range(np.uint64(windows.counts[kind])):
        # Each is written to both lists and counted in one, which needs no branch.
        time = expected[k].time
        slot = expected[k].slot
        expected[kept].time = time
        expected[kept].slot = slot
        windows.due[count].time = time
        windows.due[count].slot = slot
        kept += np.uint64(time > end)
        count += np.uint64(time <= end)
    windows.counts[kind] = kept
    _sort_roughly(windows, count, start, end)
    _sort_by_insertion(windows.in_order, count)
    return int(count)


@inlined
def _sort_roughly(windows: Any, count: Any, start: float, end: float) -> None:
    """A counting sort into equal parts of the window."""
    last: Any = min(BUCKETS_PER_ARRIVAL * np.int64(count), len(windows.buckets) - 1)
    per_ms = last / (end - start) if end > start else 0.0
    firsts = windows.buckets
    for bucket in range(np.uint64(last + 1)):
        firsts[bucket] = 0
    for k in range(count):
        arrival = windows.due[k]
        arrival.bucket = min(max((arrival.time - start) * per_ms, 0.0), last)
        firsts[np.uint32(arrival.bucket)] += 1
    passed = 0
    for bucket in range(np.uint64(last + 1)):
        size = firsts[bucket]
        firsts[bucket] = passed
        passed += size
    for k in range(count):
        arrival = windows.due[k]
        its_bucket = np.uint32(windows.due[k].bucket)
        placed = windows.in_order[np.uint32(firsts[its_bucket])]
        placed.time = arrival.time
        placed.slot = arrival.slot
        firsts[its_bucket] += 1


@inlined
def _sort_by_insertion(arrivals: Any, count: Any) -> None:
    one: Any = np.uint64(1)
    for k in range(one, count):
        time = arrivals[k].time
        slot = arrivals[k].slot
        place = k
        while place > 0 and arrivals[place - one].time > time:
            earlier = arrivals[place - one]
            arrivals[place].time = earlier.time
            arrivals[place].slot = earlier.slot
            place -= one
        arrivals[place].time = time
        arrivals[place].slot = slot


@formula
def return_to_calendar(loop: Loop) -> None:
    """Move all expected arrivals to the calendar, for a time without windows."""
    windows = loop.windows
    for kind in range(len(windows.counts)):
        for k in range(windows.counts[kind]):
            schedule(loop, windows.expected[kind, k].slot, windows.expected[kind, k].time)
        windows.counts[kind] = 0
