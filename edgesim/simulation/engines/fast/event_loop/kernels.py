"""The loop: take the next event or the next request to be sent, whichever is earlier."""

from typing import Any

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel
from edgesim.simulation.engines.fast.event_loop.calendar import (
    event_in,
    next_event,
    schedule_first,
)
from edgesim.simulation.engines.fast.event_loop.journeys import (
    cross_wires,
    end_transmission,
    head_for_stop,
    join_fifo_link,
    join_priority_link,
    lose,
    stop_of,
)
from edgesim.simulation.engines.fast.event_loop.routers import NO_REPLICA, choose
from edgesim.simulation.engines.fast.event_loop.servers import (
    change_speed,
    end_service,
    enter_epoch,
    join_server,
    record_progress,
    serve_on_arrival,
)
from edgesim.simulation.engines.fast.event_loop.state import (
    FIFO_LINK,
    LINDLEY_SERVER,
    NONE,
    PLANNED,
    PRIORITY_LINK,
    WINDOWED_KINDS,
    Loop,
)
from edgesim.simulation.engines.fast.event_loop.windows import expect, return_to_calendar, take_due
from edgesim.simulation.engines.requests.sendings import Sendings
from edgesim.simulation.engines.snapshot import Present
from edgesim.simulation.traffic.arrivals import CUT

_WINDOWS_AHEAD = 64
"""Every window looks through all that is expected, so what lies farther waits in the calendar."""


@kernel
def begin(loop: Loop, runs: IntArray, present: Present) -> None:
    """Put the requests that are already there in the calendar, and set the replicas' speeds."""
    for k in range(len(present.time) - 1, -1, -1):
        slot = _new_request(loop, present.stream[k], -np.inf, present.work[k])
        request = event_in(loop, slot)
        request.stop += present.position[k]
        request.weight = present.weight[k]
        loop.jitter[slot] = 1.0
        schedule_first(loop, slot, present.time[k])
    for run in runs:
        enter_epoch(loop, run)


@kernel
def run_until(loop: Loop, runs: IntArray, sendings: Sendings, edges: FloatArray) -> None:
    """Send the requests, and handle every event up to their `until`.

    `edges` are those of the windows. If there are none, all goes through the calendar.
    """
    clock = loop.clock[0]
    sent = 0
    if not len(edges):
        clock.horizon = -np.inf
        return_to_calendar(loop)
        _handle_events(loop, sendings, sent, sendings.until)
    for k in range(1, len(edges)):
        start = edges[k - 1]
        end = edges[k]
        clock.horizon = end + _WINDOWS_AHEAD * (end - start)
        sent = _handle_events(loop, sendings, sent, end)
        _handle_window(loop, start, end)
    for run in runs:
        record_progress(loop, loop.network.replicas[run], sendings.until)


@kernel
def move_events(loop: Loop, old_days: Any) -> None:
    """Move all events into the loop's empty calendar, from one with other days."""
    slots = np.empty(len(loop.events), np.int32)
    times = np.empty(len(loop.events))
    count = 0
    loop.clock[0].scheduled = 0
    for slot in old_days:
        while slot != NONE:
            slots[count] = slot
            times[count] = event_in(loop, slot).time
            slot = event_in(loop, slot).next
            count += 1
    for k in np.argsort(times[:count], kind="mergesort")[::-1]:
        schedule_first(loop, slots[k], times[k])


@formula
def _handle_window(loop: Loop, start: float, end: float) -> None:
    """Handle a window's arrivals. Servers come first, since a response may reach a link at once."""
    arrivals = loop.windows.in_order
    for k in range(take_due(loop, LINDLEY_SERVER, start, end)):
        serve_on_arrival(loop, arrivals[k].slot, arrivals[k].time)
    for k in range(take_due(loop, FIFO_LINK, start, end)):
        join_fifo_link(loop, arrivals[k].slot, arrivals[k].time)


@formula
def _handle_events(loop: Loop, sendings: Sendings, sent: int, end: float) -> int:
    """Handle events up to `end`, and send the requests from number `sent` on as they fall due.

    Returns the number of the next request to be sent.
    """
    clock = loop.clock[0]
    count = len(sendings.sent)
    while True:
        is_sending = sent < count and sendings.sent[sent] <= end
        slot = next_event(loop, sendings.sent[sent] if is_sending else end)
        if slot == NONE:
            if not is_sending:
                return sent
            slot = _send(loop, sendings, sent)
            sent += 1
        if slot >= clock.first_request:
            _reach_stop(loop, slot)
        elif slot >= clock.first_link_timer:
            end_transmission(loop, slot - clock.first_link_timer, event_in(loop, slot).time)
        elif slot >= clock.first_speed_timer:
            change_speed(loop, slot - clock.first_speed_timer, event_in(loop, slot).time)
        elif slot != NONE:
            end_service(loop, slot - (NONE + 1), event_in(loop, slot).time)


@inlined
def _reach_stop(loop: Loop, slot: int) -> None:
    request = event_in(loop, slot)
    kind = stop_of(loop, request).kind
    now = request.time
    if (kind < WINDOWED_KINDS) & (loop.clock[0].horizon > -np.inf):
        expect(loop, slot, now, kind)
    elif kind == FIFO_LINK:
        join_fifo_link(loop, slot, now)
    elif kind == LINDLEY_SERVER:
        serve_on_arrival(loop, slot, now)
    elif kind == PRIORITY_LINK:
        join_priority_link(loop, slot, now)
    else:
        join_server(loop, slot, now)


@inlined
def _send(loop: Loop, sendings: Sendings, k: int) -> Any:
    """Send request `k`. Return its slot if it is at a stop right now, and else `NONE`."""
    now = sendings.sent[k]
    number = sendings.stream[k]
    has_route = True
    planned = loop.network.streams[np.uint64(number)]
    if planned.routing != PLANNED:
        chosen = choose(loop.network, planned, now, sendings.draws[k, 0], sendings.draws[k, 1])
        has_route = chosen != NO_REPLICA and loop.network.streams[chosen].reach != CUT
        number = chosen if has_route else number
    slot = _new_request(loop, number, now, sendings.work[k])
    if not has_route:
        lose(loop, slot)
        return np.int32(NONE)
    _copy_row(sendings.jitter, k, loop.jitter, slot)
    time = cross_wires(loop, slot, now)
    if time > now:
        head_for_stop(loop, slot, time)
        return np.int32(NONE)
    return slot


@inlined
def _new_request(loop: Loop, stream: int, sent: float, work: float) -> Any:
    clock = loop.clock[0]
    slot = clock.free
    request = event_in(loop, slot)
    clock.free = request.next
    clock.present += 1
    request.stream = stream
    request.stop = loop.network.streams[np.uint64(stream)].first_stop
    request.time = sent
    request.sent = sent
    request.work = work
    request.weight = 1
    request.waiting = 0.0
    request.arrived = np.nan
    return slot


@inlined
def _copy_row(source: FloatArray, row: int, target: FloatArray, slot: int) -> None:
    for column in range(source.shape[1]):
        target[slot, column] = source[row, column]
