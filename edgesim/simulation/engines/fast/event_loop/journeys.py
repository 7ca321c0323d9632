"""A request's way from stop to stop, over links, and out of the network."""

from typing import Any

import numpy as np

from edgesim.core.compiled import inlined
from edgesim.simulation.engines.fast.event_loop.calendar import event_in, schedule
from edgesim.simulation.engines.fast.event_loop.state import (
    END,
    NO_JITTER,
    NONE,
    WINDOWED_KINDS,
    WIRE,
    Loop,
)
from edgesim.simulation.engines.fast.event_loop.windows import expect
from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import is_measured, time_within

MOST_PRESENT = 1_000_000
"""Requests in the network, at about 100 bytes each, before long queues take no more."""


@inlined
def stop_of(loop: Loop, request: Any) -> Any:
    """Return the record of the stop at which a request is, or for which it is heading."""
    return loop.network.stops[np.uint32(request.stop)]


@inlined
def go_on(loop: Loop, slot: int, time: float) -> None:
    """Send a request that is through with its stop at `time` to the next that can hold it."""
    request = event_in(loop, slot)
    request.stop += 1
    time = cross_wires(loop, slot, time)
    if stop_of(loop, request).kind == END:
        depart(loop, slot, (request.arrived - request.sent) + (time - request.finished))
    else:
        head_for_stop(loop, slot, time)


@inlined
def head_for_stop(loop: Loop, slot: int, time: float) -> None:
    """Note that the request will reach its stop at `time`, in a window or in the calendar."""
    kind = stop_of(loop, event_in(loop, slot)).kind
    if (kind < WINDOWED_KINDS) & (time < loop.clock[0].horizon):
        expect(loop, slot, time, kind)
    else:
        schedule(loop, slot, time)


@inlined
def cross_wires(loop: Loop, slot: int, time: float) -> float:
    """Pass the links that never queue. Returns the time after them."""
    request = event_in(loop, slot)
    while stop_of(loop, request).kind == WIRE:
        time += _propagation(loop, slot, stop_of(loop, request))
        request.stop += 1
    return time


@inlined
def _propagation(loop: Loop, slot: int, stop: Any) -> Any:
    if stop.jitter_column == NO_JITTER:
        return stop.propagation
    return stop.propagation * loop.jitter[slot, stop.jitter_column]


@inlined
def depart(loop: Loop, slot: int, network: float) -> None:
    """Hand the request out if it is measured, and free its slot."""
    request = event_in(loop, slot)
    clock = loop.clock[0]
    if is_measured(request.sent, clock.duration):
        row = np.uint32(clock.departed)
        out = loop.departed
        out[0, row] = request.sent
        out[1, row] = request.arrived
        out[2, row] = network
        out[3, row] = request.finished
        out[4, row] = request.waiting
        loop.departed_streams[row] = request.stream
        clock.departed += 1
    request.weight = 0
    request.next = clock.free
    clock.free = slot
    clock.present -= 1


@inlined
def lose(loop: Loop, slot: int) -> None:
    """Let a request leave unanswered: its replica is down or full, or it has no route."""
    event_in(loop, slot).finished = np.nan
    depart(loop, slot, np.nan)


@inlined
def turns_away(loop: Loop, slot: int, is_long: bool, at_link: bool) -> bool:
    """Give the request up as unfinished, if its queue `is_long` and memory is short."""
    if not (is_long and loop.clock[0].present > MOST_PRESENT):
        return False
    request = event_in(loop, slot)
    loop.network.replicas[loop.network.streams[request.stream].run].turned_away = True
    request.finished = np.inf
    if at_link:
        request.waiting = np.inf
    depart(loop, slot, np.nan)
    return True


@inlined
def join_fifo_link(loop: Loop, slot: int, now: float) -> None:
    """Send a request over a first-come-first-served link. Its turn is known without an event."""
    link = loop.network.links[np.uint32(stop_of(loop, event_in(loop, slot)).place)]
    if not turns_away(loop, slot, link.free_at - now > link.longest_backlog, True):
        _transmit(loop, slot, link, max(now, link.free_at))


@inlined
def join_priority_link(loop: Loop, slot: int, now: float) -> None:
    """Put a request in the line of its deadline, or send it at once if the link is idle."""
    stop = stop_of(loop, event_in(loop, slot))
    link = loop.network.links[stop.place]
    line = loop.network.lines[stop.line]
    if not link.is_sending:
        _send_now(loop, slot, stop.place, now)
    elif not turns_away(loop, slot, line.length > LONG_QUEUE, True):
        enqueue(loop, line, slot)


@inlined
def end_transmission(loop: Loop, direction: int, now: float) -> None:
    """Let a link with priorities take the most urgent message that waits."""
    link = loop.network.links[direction]
    link.is_sending = False
    for number in range(link.first_line, link.end_line):
        if loop.network.lines[number].length:
            _send_now(loop, dequeue(loop, loop.network.lines[number]), direction, now)
            return


@inlined
def _send_now(loop: Loop, slot: int, direction: int, now: float) -> None:
    link = loop.network.links[direction]
    _transmit(loop, slot, link, now)
    link.is_sending = True
    schedule(loop, loop.clock[0].first_link_timer + direction, link.free_at)


@inlined
def _transmit(loop: Loop, slot: int, link: Any, start: float) -> None:
    request = event_in(loop, slot)
    duration = loop.clock[0].duration
    stop = stop_of(loop, request)
    waited = start - request.time
    link.free_at = start + stop.transmission
    link.busy += time_within(start, link.free_at, duration)
    if is_measured(request.sent, duration):
        link.messages += 1
        link.waiting += waited
        link.transmission += stop.transmission
        link.transmission_squares += stop.transmission**2
    request.waiting += waited
    go_on(loop, slot, start + (stop.transmission + _propagation(loop, slot, stop)))


@inlined
def enqueue(loop: Loop, line: Any, slot: int) -> None:
    """Put a request at the end of a waiting line."""
    event_in(loop, slot).next = NONE
    if line.length:
        event_in(loop, line.tail).next = slot
    else:
        line.head = slot
    line.tail = slot
    line.length += 1


@inlined
def dequeue(loop: Loop, line: Any) -> Any:
    """Take the first request out of a waiting line, and return its slot."""
    slot = line.head
    line.head = event_in(loop, slot).next
    line.length -= 1
    return slot
