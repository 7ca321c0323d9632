"""The event list: a calendar queue. A day is so short that it holds about a dozen events.

Each day is an unsorted list, the latest entry first, which it shares with the same day of other
years. When a day begins, its events are sorted into the agenda, with the next one last. Events
with equal times keep their order.
"""

from typing import Any

import numpy as np

from edgesim.core.compiled import formula, inlined
from edgesim.simulation.engines.event_loop.state import NONE, Loop

SHORT_AGENDA = 32
"""Up to this many events are sorted by counting, which the CPU does without guessing a branch."""
_LAST_DAY = 2.0**62


@inlined
def day_of(loop: Loop, time: float) -> Any:
    clock = loop.clock[0]
    return np.int64(min((time - clock.origin) * clock.days_per_ms, _LAST_DAY))


@inlined
def _in_year(loop: Loop, day: int) -> Any:
    """The year's length is a power of 2."""
    return np.uint64(day & (len(loop.days) - 1))


@inlined
def event_in(loop: Loop, slot: int) -> Any:
    # Unsigned indices spare the check for negative ones.
    return loop.events[np.uint32(slot)]


@inlined
def schedule(loop: Loop, slot: int, time: float) -> None:
    """Put an event in the calendar."""
    clock, day = loop.clock[0], day_of(loop, time)
    event_in(loop, slot).time = time
    if day > clock.today:
        loop.next_slot[np.uint32(slot)] = loop.days[_in_year(loop, day)]
        loop.days[_in_year(loop, day)] = slot
        return
    place = clock.due_today
    while place > 0 and loop.agenda_times[place - 1] <= time:
        _enter(loop, place, loop.agenda[place - 1], loop.agenda_times[place - 1])
        place -= 1
    _enter(loop, place, slot, time)
    clock.due_today += 1


@inlined
def cancel(loop: Loop, slot: int) -> None:
    """Take an event out of the calendar."""
    clock, day = loop.clock[0], day_of(loop, event_in(loop, slot).time)
    if day <= clock.today:
        clock.due_today -= 1
        place = clock.due_today
        while loop.agenda[place] != slot:
            place -= 1
        for later in range(place, clock.due_today):
            _enter(loop, later, loop.agenda[later + 1], loop.agenda_times[later + 1])
    elif loop.days[_in_year(loop, day)] == slot:
        loop.days[_in_year(loop, day)] = loop.next_slot[slot]
    else:
        before = loop.days[_in_year(loop, day)]
        while loop.next_slot[before] != slot:
            before = loop.next_slot[before]
        loop.next_slot[before] = loop.next_slot[slot]


@inlined
def next_event(loop: Loop, until: float) -> Any:
    """Take out the earliest event, or return `NONE` if there is none up to `until`."""
    clock = loop.clock[0]
    while clock.due_today == 0:
        if clock.today >= day_of(loop, until):
            return np.int32(NONE)
        _begin_next_day(loop)
    last = np.uint32(clock.due_today - 1)
    if loop.agenda_times[last] > until:
        return np.int32(NONE)
    clock.due_today = last
    return loop.agenda[last]


@inlined
def _enter(loop: Loop, place: int, slot: int, time: float) -> None:
    loop.agenda[np.uint32(place)], loop.agenda_times[np.uint32(place)] = slot, time


@inlined
def _begin_next_day(loop: Loop) -> None:
    clock, listed, count = loop.clock[0], 0, 0
    clock.today += 1
    day = _in_year(loop, clock.today)
    slot, loop.days[day] = loop.days[day], NONE
    while slot != NONE:  # with nothing that depends on a time, so that they all load at once
        _enter(loop, listed, slot, event_in(loop, slot).time)
        slot, listed = loop.next_slot[np.uint32(slot)], listed + 1
    kept = np.int32(NONE)
    for k in range(listed):
        slot, time = loop.agenda[k], loop.agenda_times[k]
        if day_of(loop, time) <= clock.today:
            _enter(loop, count, slot, time)
            count += 1
            continue
        if kept == NONE:  # it is of a later year
            loop.days[day] = slot
        else:
            loop.next_slot[kept] = slot
        kept, loop.next_slot[slot] = slot, NONE
    clock.due_today = count
    if count <= SHORT_AGENDA:
        _sort_by_counting(loop, count)
    else:
        _sort_by_insertion(loop, count)


@inlined
def _sort_by_counting(loop: Loop, count: int) -> None:
    """An event's place is the number of those that come after it."""
    times, slots = loop.unsorted_times, loop.unsorted
    for k in range(SHORT_AGENDA):
        times[k], slots[k] = loop.agenda_times[k] if k < count else -np.inf, loop.agenda[k]
    for k in range(count):
        place = 0
        for other in range(SHORT_AGENDA):
            place += (times[other] > times[k]) | ((times[other] == times[k]) & (other < k))
        _enter(loop, place, slots[k], times[k])


@inlined
def _sort_by_insertion(loop: Loop, count: int) -> None:
    """A crowded day is nearly in order already, or all its times are equal."""
    for k in range(1, count):
        slot, time, place = loop.agenda[k], loop.agenda_times[k], k
        while place > 0 and loop.agenda_times[place - 1] < time:
            _enter(loop, place, loop.agenda[place - 1], loop.agenda_times[place - 1])
            place -= 1
        _enter(loop, place, slot, time)


@formula
def schedule_again(loop: Loop, old_days: Any, old_agenda: Any) -> None:
    """Move the events of another calendar into this one, each list from its earliest entry on."""
    for k in range(len(old_agenda) - 1, -1, -1):
        schedule(loop, old_agenda[k], event_in(loop, old_agenda[k]).time)
    for slot in old_days:
        earliest: Any = np.int32(NONE)
        while slot != NONE:
            following, loop.next_slot[slot] = loop.next_slot[slot], earliest
            earliest, slot = slot, following
        while earliest != NONE:
            following = loop.next_slot[earliest]
            schedule(loop, earliest, event_in(loop, earliest).time)
            earliest = following
