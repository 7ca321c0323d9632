"""The state of the compiled event loop: pools of visits and lanes, and a heap of events."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined
from edgesim.simulation.services.dispatch import NONE

HOPS_ON, ARRIVES, IS_SERVED, HAS_WAITED, IS_ANSWERED, TIMES_OUT, HEARS_OF_A_LOSS, RETRIES = range(8)
"""The kinds of event. The last three are of a lane, and the others of a visit."""


def _record(whole: str, real: str) -> Any:
    return np.dtype(
        [(name, "f8") for name in real.split()] + [(name, "i8") for name in whole.split()]
    )


VISIT = _record(
    # `serial` counts a slot's visits, so that an event for an earlier one is ignored.
    "serial next key app origin operation call node replica flow lane lane_serial "
    "step lanes first_lane earlier later hop hops cores",
    "since delay on_links service_ends speed work_left",
)
LANE = _record("serial next caller call leader count started repeat tries ran_out", "on_links")
"""The first lane of a call is the `leader`, and counts the repeats that are `started`."""
REPLICA = _record("cores busy is_down first_waiting last_waiting first_here last_here", "cpu")
EVENT = _record("order kind subject serial", "time")
COUNTS = _record(
    "events first_due end_due order free_visit free_lane visits lanes change sent ended", "now"
)
ENDED = _record("origin", "sent response on_links")


class Loop(NamedTuple):
    """All that the event loop changes, beside the directory and the ledger."""

    counts: Any
    events: Any
    """A heap of those that are yet to come."""
    due: Any
    """A ring of those that take no time, such as a call to the same node."""
    visits: Any
    lanes: Any
    paths: IntArray
    """By visit: the directions of its route."""
    ended: Any
    replicas: Any
    buckets: FloatArray
    free_at: FloatArray
    changes: Any
    app_of_origin: IntArray
    node_of_origin: IntArray
    queue_limit: int
    margin: int
    """The most visits, lanes or events that one event may need."""


@inlined
def _is_before(time: float, order: int, event: Any) -> bool:
    return bool((time < event.time) | ((time == event.time) & (order < event.order)))


@inlined
def schedule(loop: Loop, time: float, kind: int, subject: int, serial: int) -> None:
    """Events of equal times keep their order."""
    counts = loop.counts[0]
    if time <= counts.now:
        event = loop.due[np.uint64(counts.end_due & (len(loop.due) - 1))]
        event.kind = kind
        event.subject = subject
        event.serial = serial
        counts.end_due += 1
        return
    place = np.uint64(counts.events)
    counts.events += 1
    counts.order += 1
    while place > 0:
        parent = (place - np.uint64(1)) >> np.uint64(1)
        if loop.events[parent].time <= time:
            break
        loop.events[place] = loop.events[parent]
        place = parent
    event = loop.events[place]
    event.time = time
    event.order = counts.order
    event.kind = kind
    event.subject = subject
    event.serial = serial


@inlined
def next_event(loop: Loop, is_due: bool) -> tuple[int, int, int]:
    """Take the first out of the ring or the heap: its kind, subject and serial."""
    counts = loop.counts[0]
    if is_due:
        event = loop.due[np.uint64(counts.first_due & (len(loop.due) - 1))]
        counts.first_due += 1
        return event.kind, event.subject, event.serial
    first = loop.events[0].kind, loop.events[0].subject, loop.events[0].serial
    _drop_first_event(loop)
    return first


@inlined
def _drop_first_event(loop: Loop) -> None:
    counts = loop.counts[0]
    counts.events -= 1
    size = np.uint64(counts.events)
    last = loop.events[size]
    place = np.uint64(0)
    while True:
        child = np.uint64(2) * place + np.uint64(1)
        if child >= size:
            break
        right = loop.events[child + np.uint64(1)]  # at worst that is `last` itself
        child += np.uint64(_is_before(right.time, right.order, loop.events[child]))
        if child >= size or _is_before(last.time, last.order, loop.events[child]):
            break
        loop.events[place] = loop.events[child]
        place = child
    loop.events[place] = last


@inlined
def new_visit(loop: Loop) -> int:
    """Take a slot from the pool."""
    counts = loop.counts[0]
    slot = counts.free_visit
    visit = loop.visits[slot]
    counts.free_visit = visit.next
    counts.visits += 1
    visit.next = NONE
    visit.replica = NONE
    visit.first_lane = NONE
    visit.earlier = slot  # it is at no replica
    visit.cores = 0
    visit.on_links = 0.0
    return int(slot)


@inlined
def free_visit(loop: Loop, slot: int) -> None:
    """Give it back."""
    counts = loop.counts[0]
    visit = loop.visits[slot]
    visit.serial += 1
    visit.origin = NONE
    visit.next = counts.free_visit
    counts.free_visit = slot
    counts.visits -= 1


@inlined
def new_lane(loop: Loop, caller: int) -> int:
    """Take a slot from the pool, for a lane of this visit's current step."""
    counts = loop.counts[0]
    slot = counts.free_lane
    lane = loop.lanes[slot]
    counts.free_lane = lane.next
    counts.lanes += 1
    lane.caller = caller
    lane.on_links = 0.0
    lane.next = loop.visits[caller].first_lane
    loop.visits[caller].first_lane = slot
    return int(slot)


@inlined
def free_lanes(loop: Loop, visit: Any) -> None:
    """Give back those of a visit's step. Their tries are abandoned."""
    counts = loop.counts[0]
    while visit.first_lane != NONE:
        lane = loop.lanes[visit.first_lane]
        following = lane.next
        lane.serial += 1
        lane.next = counts.free_lane
        counts.free_lane = visit.first_lane
        counts.lanes -= 1
        visit.first_lane = following
