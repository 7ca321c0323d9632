"""The event list: a calendar queue. A day is so short that it holds about two events.

Each day is a sorted list, which it shares with the same day of other years. Events with equal
times keep their order.
"""

from typing import Any

import numpy as np

from edgesim.core.compiled import inlined
from edgesim.simulation.engines.fast.event_loop.state import NONE, Loop

_LAST_DAY = 2.0**62
"""Later dates, such as infinity, would not fit in an integer."""


@inlined
def date_of(loop: Loop, time: float) -> Any:
    """Return a time in days since the calendar began, with the part of a day."""
    clock = loop.clock[0]
    return (time - clock.origin) * clock.days_per_ms


@inlined
def day_of_year(loop: Loop, date: float) -> Any:
    """Return a date's place in `loop.days`. A mask will do: their number is a power of 2."""
    return np.uint64(np.int64(min(date, _LAST_DAY)) & (len(loop.days) - 1))


@inlined
def event_in(loop: Loop, slot: int) -> Any:
    """Return the record of the event in a slot."""
    # Unsigned indices spare the check for negative ones.
    return loop.events[np.uint32(slot)]


@inlined
def schedule(loop: Loop, slot: int, time: float) -> None:
    """Put an event in the calendar."""
    day = day_of_year(loop, date_of(loop, time))
    event = event_in(loop, slot)
    loop.clock[0].scheduled += 1
    event.time = time
    earlier = event_in(loop, loop.days[day])
    if earlier.time > time:
        event.next = loop.days[day]
        loop.days[day] = slot
        return
    while event_in(loop, earlier.next).time <= time:
        earlier = event_in(loop, earlier.next)
    event.next = earlier.next
    earlier.next = slot


@inlined
def schedule_first(loop: Loop, slot: int, time: float) -> None:
    """As `schedule`, for an event that comes before all others. Equal times cost no search."""
    day = day_of_year(loop, date_of(loop, time))
    event = event_in(loop, slot)
    loop.clock[0].scheduled += 1
    event.time = time
    event.next = loop.days[day]
    loop.days[day] = slot


@inlined
def cancel(loop: Loop, slot: int) -> None:
    """Take an event out of the calendar."""
    event = event_in(loop, slot)
    loop.clock[0].scheduled -= 1
    day = day_of_year(loop, date_of(loop, event.time))
    if loop.days[day] == slot:
        loop.days[day] = event.next
        return
    earlier = event_in(loop, loop.days[day])
    while earlier.next != slot:
        earlier = event_in(loop, earlier.next)
    earlier.next = event.next


@inlined
def next_event(loop: Loop, until: float) -> Any:
    """Take out the earliest event, or return `NONE` if there is none up to `until`."""
    clock = loop.clock[0]
    last = date_of(loop, until)
    today = clock.day if clock.scheduled else np.floor(last)
    while True:
        day = day_of_year(loop, today)
        slot = loop.days[day]
        first = event_in(loop, slot)
        if (date_of(loop, first.time) < today + 1) & (first.time <= until):
            clock.day = today
            loop.days[day] = first.next
            clock.scheduled -= 1
            return slot
        if today + 1 > last:
            clock.day = today
            return np.int32(NONE)
        today += 1
