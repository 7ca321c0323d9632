"""Replicas: their cores, their disciplines, and the CPU that they share.

All requests in service at a replica advance alike. So one counter, `attained`, stands for the
progress of each, and only the request that is due first needs a timer.
"""

from typing import Any

import numpy as np

from edgesim.core.compiled import formula, inlined
from edgesim.simulation.engines.fast.event_loop.calendar import cancel, event_in, schedule
from edgesim.simulation.engines.fast.event_loop.journeys import (
    dequeue,
    enqueue,
    go_on,
    lose,
    stop_of,
    turns_away,
)
from edgesim.simulation.engines.fast.event_loop.state import END, NONE, Loop
from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import is_measured, time_within


@inlined
def serve_on_arrival(loop: Loop, slot: int, now: float) -> None:
    """Serve a request by Lindley's recursion, at a FIFO core that no router or peer looks at."""
    request = event_in(loop, slot)
    duration = loop.clock[0].duration
    replica = loop.network.replicas[np.uint32(stop_of(loop, request).place)]
    request.arrived = now
    while replica.next_change <= now:
        replica.epoch += 1
        _take_speed(loop, replica)
    if replica.rate == 0:
        lose(loop, slot)
        return
    start = max(now, replica.free_at)
    if (start - now) * replica.rate > LONG_QUEUE:
        is_kept = loop.network.stops[request.stop + 1].kind != END
        if turns_away(loop, slot, is_kept, False):
            return
    done = start + request.work * request.weight / replica.rate
    replica.free_at = min(done, replica.next_failure)
    within = time_within(start, replica.free_at, duration)
    replica.busy += within
    replica.work += within * replica.rate
    if done < replica.next_failure:
        replica.completed += request.weight if is_measured(done, duration) else 0
        request.finished = done
        go_on(loop, slot, done)
    else:
        lose(loop, slot)


@inlined
def join_server(loop: Loop, slot: int, now: float) -> None:
    """Start a request's service or put it in line, at a replica that needs events."""
    request = event_in(loop, slot)
    run = stop_of(loop, request).place
    replica = loop.network.replicas[run]
    request.arrived = now
    if replica.rate == 0 or replica.held >= replica.limit:
        lose(loop, slot)
    elif not turns_away(loop, slot, replica.held > LONG_QUEUE, False):
        was_idle = replica.held == 0
        replica.held += request.weight
        if replica.shares_processor or replica.active < replica.cores:
            record_progress(loop, replica, now)
            _start(loop, replica, slot)
            _retime(loop, run, now, was_idle)
        else:
            enqueue(loop, loop.network.lines[run], slot)


@inlined
def end_service(loop: Loop, run: int, now: float) -> None:
    """Send on the request that was due first, and start the next in line."""
    replica = loop.network.replicas[run]
    line = loop.network.lines[run]
    replica.is_timed = False
    record_progress(loop, replica, now)
    slot = _stop_serving(loop, replica)
    request = event_in(loop, slot)
    replica.held -= request.weight
    replica.completed += request.weight if is_measured(now, loop.clock[0].duration) else 0
    request.finished = now
    go_on(loop, slot, now)
    if line.length and replica.active < replica.cores:
        _start(loop, replica, dequeue(loop, line))
    _retime(loop, run, now, replica.held == 0)


@formula
def change_speed(loop: Loop, run: int, now: float) -> None:
    """Enter the replica's next epoch. A failure loses all that it holds."""
    network = loop.network
    replica = loop.network.replicas[run]
    replica.epoch += 1
    throttle = replica.throttle
    has_new_cores = network.epochs[replica.epoch].cores != replica.cores
    if has_new_cores:
        record_progress(loop, replica, now)  # while the former cores still count
    enter_epoch(loop, run)
    if replica.rate == 0 and replica.held > 0:
        record_progress(loop, replica, now)
        while replica.in_service != NONE:
            lose(loop, _stop_serving(loop, replica))
        while network.lines[run].length:
            lose(loop, dequeue(loop, network.lines[run]))
        replica.held = 0
        _retime(loop, run, now, True)
    elif replica.throttle != throttle or has_new_cores:
        record_progress(loop, replica, now)
        while network.lines[run].length and replica.active < replica.cores:
            _start(loop, replica, dequeue(loop, network.lines[run]))
        _retime(loop, run, now, True)


@formula
def enter_epoch(loop: Loop, run: int) -> None:
    """Take the speed of the replica's `epoch`, and set a timer for the next if it needs one."""
    replica = loop.network.replicas[run]
    _take_speed(loop, replica)
    if replica.next_change < np.inf and not replica.is_plain:
        schedule(loop, loop.clock[0].first_speed_timer + run, replica.next_change)


@inlined
def _take_speed(loop: Loop, replica: Any) -> None:
    epoch = loop.network.epochs[replica.epoch]
    replica.rate = epoch.rate
    replica.next_failure = epoch.next_failure
    replica.throttle = epoch.throttle
    replica.cores = epoch.cores
    replica.real_cores = epoch.real_cores
    replica.service_rate = epoch.service_rate
    replica.load_share = epoch.load_share
    replica.next_change = loop.network.epochs[replica.epoch + 1].time


@inlined
def record_progress(loop: Loop, replica: Any, now: float) -> None:
    """Add the service since the last call to `attained`, and its measured part to the usage."""
    if replica.pace > 0:
        within = time_within(replica.since, now, loop.clock[0].duration)
        replica.attained += replica.pace * (now - replica.since)
        replica.busy += within * min(replica.active / replica.cores, 1.0)
        replica.work += within * replica.pace * replica.rate_sum / replica.first_cores
    replica.since = now


@inlined
def _active(replica: Any, request: Any) -> Any:
    """A lump's requests share a processor all at once, but take a FIFO core in turn."""
    return request.weight if replica.shares_processor else 1


@inlined
def _start(loop: Loop, replica: Any, slot: int) -> None:
    request = event_in(loop, slot)
    service = loop.services[slot]
    active = _active(replica, request)
    needed = request.work * (request.weight // active) * replica.first_cores / replica.rate
    service.due = replica.attained + needed
    service.rate = replica.rate
    service.left = NONE
    service.right = NONE
    replica.turns += 1
    service.turn = replica.turns
    replica.active += active
    replica.rate_sum += active * replica.rate
    replica.in_service = _merge_heaps(loop.services, replica.in_service, slot)


@inlined
def _stop_serving(loop: Loop, replica: Any) -> Any:
    slot = replica.in_service
    service = loop.services[slot]
    active = _active(replica, event_in(loop, slot))
    replica.in_service = _merge_heaps(loop.services, service.left, service.right)
    replica.active -= active
    replica.rate_sum -= active * service.rate
    service.due = np.inf
    if replica.in_service == NONE:  # so that rounding does not pile up
        replica.attained = 0.0
        replica.rate_sum = 0.0
    return slot


@inlined
def _ends_before(service: Any, other: Any) -> Any:
    """Equal work that starts together, as after a cold start, ends in order of arrival."""
    return (service.due < other.due) | ((service.due == other.due) & (service.turn < other.turn))


@inlined
def _merge_heaps(services: Any, one: int, other: int) -> Any:
    """Merge two skew heaps, and return the root. `NONE` is never due."""
    if _ends_before(services[other], services[one]):
        one, other = other, one
    root = one
    while other != NONE:
        parent = services[one]
        one = parent.right
        parent.right = parent.left
        if _ends_before(services[other], services[one]):
            one, other = other, one
        parent.left = one
    return root


@inlined
def _retime(loop: Loop, run: int, now: float, has_switched: bool) -> None:
    """Set the replica's timer. If it `has_switched` to idle, busy or a size, share the CPU anew."""
    network = loop.network
    replica = loop.network.replicas[run]
    if not (has_switched and replica.cpu_share > 0):
        _set_timer(loop, run, now)
        return
    reserved = 0.0
    for k in range(replica.first_peer, replica.end_peer):
        peer = network.replicas[network.peers[k]]
        reserved += peer.cpu_share * peer.throttle if peer.held > 0 else 0.0
    is_taken = False
    for k in range(replica.first_peer, replica.end_peer):
        peer = network.replicas[network.peers[k]]
        factor = 0.0
        if peer.held > 0 and peer.throttle > 0 and not is_taken:
            is_taken = loop.clock[0].cpu_priority != 0
            factor = 1 / (peer.cpu_share * peer.throttle if is_taken else reserved)
        if factor != peer.cpu_factor or network.peers[k] == run:
            record_progress(loop, peer, now)
            peer.cpu_factor = factor
            _set_timer(loop, network.peers[k], now)


@inlined
def _set_timer(loop: Loop, run: int, now: float) -> None:
    replica = loop.network.replicas[run]
    timer = NONE + 1 + run
    if replica.is_timed:
        cancel(loop, timer)
    replica.pace = 0.0
    if replica.active > 0:
        replica.pace = replica.cpu_factor * replica.throttle
        replica.pace *= replica.first_cores / max(replica.active, replica.cores)
    replica.is_timed = replica.pace > 0
    if replica.is_timed:
        left = max(loop.services[replica.in_service].due - replica.attained, 0.0)
        schedule(loop, timer, now + left / replica.pace)
