"""The events of the compiled loop. It follows the rules of `simpy_engine`, request by request."""

import math
from typing import Any

from edgesim.core.compiled import inlined, kernel, not_inlined
from edgesim.core.references import by_reference
from edgesim.model.calls import BUCKET
from edgesim.model.routes import opposite
from edgesim.simulation.services import dispatch, draws, ledger
from edgesim.simulation.services.changes import IS_DOWN, STARTING, TAKES_SIZE
from edgesim.simulation.services.dispatch import NONE, Directory
from edgesim.simulation.services.ledger import Ledger, Sendings
from edgesim.simulation.services.loop_state import (
    ARRIVES,
    HAS_WAITED,
    HEARS_OF_A_LOSS,
    HOPS_ON,
    IS_ANSWERED,
    IS_SERVED,
    RETRIES,
    TIMES_OUT,
    Loop,
    free_lanes,
    free_visit,
    new_lane,
    new_visit,
    next_event,
    schedule,
)
from edgesim.simulation.services.setup import Tables

World = tuple[Loop, Tables, Directory, Ledger]


@kernel
def run_events(
    loop: Loop,
    tables: Tables,
    directory: Directory,
    sums: Ledger,
    sendings: Sendings,
    most_visits: int,
) -> bool:
    """Simulate up to the batch's `until`. Returns false if the pools must grow first."""
    world = by_reference(loop), by_reference(tables), by_reference(directory), by_reference(sums)
    return _run(world, by_reference(sendings), most_visits)


@not_inlined
def _run(world: World, sendings: Sendings, most_visits: int) -> bool:
    loop = world[0]
    counts = loop.counts[0]
    while has_room(loop):
        happens_at = loop.events[0].time if counts.events else math.inf
        is_due = (counts.first_due < counts.end_due) & (happens_at > counts.now)
        if not is_due:
            sends_at = sendings.time[counts.sent] if counts.sent < len(sendings.time) else math.inf
            changes_at = loop.changes[counts.change].time
            now = min(sends_at, happens_at, changes_at)
            if now >= sendings.until and sends_at == math.inf:
                return True
            counts.now = max(now, counts.now)
            if changes_at == now:
                _change(world, loop.changes[counts.change])
                counts.change += 1
                continue
            if happens_at > now:
                _send(world, sendings.origin[counts.sent], sendings.key[counts.sent], most_visits)
                counts.sent += 1
                continue
        _take_event(world, is_due)
    return False


@inlined
def has_room(loop: Loop) -> bool:
    """For the next event. A failure may take one for every visit."""
    counts = loop.counts[0]
    has_slots = max(counts.visits, counts.lanes) + loop.margin < len(loop.visits)
    events = counts.events + counts.end_due - counts.first_due
    return bool(has_slots & (events + counts.visits + 2 * loop.margin < len(loop.events)))


@inlined
def _take_event(world: World, is_due: bool) -> None:
    loop = world[0]
    kind, subject, serial = next_event(loop, is_due)
    if kind >= TIMES_OUT:
        if loop.lanes[subject].serial == serial:
            _retry_or_fail(world, subject, kind)
    elif loop.visits[subject].serial != serial:
        return
    elif kind == ARRIVES:
        _arrive(world, subject)
    elif kind == IS_SERVED:
        _end_service(world, subject)
    elif kind == HAS_WAITED:
        _begin_calls(world, subject)
    elif kind == IS_ANSWERED:
        _answer(world, subject)
    else:
        _hop(world, subject)


# A request, and its calls


@not_inlined
def _send(world: World, origin: int, key: int, most_visits: int) -> None:
    loop, tables, _, sums = world
    slot = new_visit(loop)
    request = loop.visits[slot]
    request.app = loop.app_of_origin[origin]
    request.origin = origin
    request.operation = request.app
    request.node = loop.node_of_origin[origin]
    request.key = key
    request.since = loop.counts[0].now
    request.step = tables.operations[request.app].first_call
    if loop.counts[0].visits > most_visits:
        sums.turned_away[request.app] += 1
        _end_request(loop, slot, math.inf)
    else:
        _take_steps(world, slot)


@inlined
def _end_request(loop: Loop, slot: int, response: float) -> None:
    request = loop.visits[slot]
    ended = loop.ended[loop.counts[0].ended]
    loop.counts[0].ended += 1
    ended.origin = request.origin
    ended.sent = request.since
    ended.response = response
    ended.on_links = request.on_links
    free_visit(loop, slot)


@not_inlined
def _take_steps(world: World, slot: int) -> None:
    """Make the calls of the next step that has any to wait for. After the last, reply."""
    loop, tables, _, _ = world
    visit = loop.visits[slot]
    visit.lanes = 0
    while visit.lanes == 0 and visit.step < tables.operations[visit.operation].end_call:
        first = visit.step
        visit.step = tables.calls[first].end_of_step
        for k in range(first, visit.step):
            _open_lanes(world, slot, k)
    if visit.lanes:
        return
    if visit.origin != NONE:
        _end_request(loop, slot, loop.counts[0].now - visit.since)
        return
    _leave_replica(loop, slot)
    visit.since = loop.counts[0].now
    if tables.calls[visit.call].returns:
        _travel(world, slot, IS_ANSWERED)
    else:
        schedule(loop, visit.since, IS_ANSWERED, slot, visit.serial)


@inlined
def _open_lanes(world: World, slot: int, k: int) -> None:
    loop, tables, _, _ = world
    visit = loop.visits[slot]
    call = tables.calls[k]
    count = draws.repeats_of(visit.key, k, call.count)
    leader = NONE
    for repeat in range(min(count, call.parallel)):
        if not call.is_awaited:
            _try(world, slot, k, draws.key_of_try(visit.key, k, repeat, 0), NONE)
            continue
        lane = new_lane(loop, slot)
        if leader == NONE:
            leader = lane
            loop.lanes[lane].count = count
            loop.lanes[lane].started = 0
        loop.lanes[lane].leader = leader
        loop.lanes[lane].call = k
        visit.lanes += 1
        _begin_repeat(world, lane)


@inlined
def _begin_repeat(world: World, number: int) -> None:
    loop, tables, _, _ = world
    lane = loop.lanes[number]
    caller = loop.visits[lane.caller]
    lane.repeat = loop.lanes[lane.leader].started
    loop.lanes[lane.leader].started += 1
    lane.tries = 0
    if tables.calls[lane.call].retries:
        saved = loop.buckets[lane.call, caller.node] + tables.calls[lane.call].retry_budget
        loop.buckets[lane.call, caller.node] = min(saved, BUCKET)
    _try(
        world,
        lane.caller,
        lane.call,
        draws.key_of_try(caller.key, lane.call, lane.repeat, 0),
        number,
    )


@not_inlined
def _try(world: World, caller_slot: int, k: int, key: int, lane: int) -> None:
    loop, tables, directory, _ = world
    now = loop.counts[0].now
    call = tables.calls[k]
    source = loop.visits[caller_slot].node
    slot = new_visit(loop)
    visit = loop.visits[slot]
    visit.app = loop.visits[caller_slot].app
    visit.operation = call.operation
    visit.call = k
    visit.key = key
    visit.lane = lane
    visit.since = now
    if lane != NONE:
        visit.lane_serial = loop.lanes[lane].serial
        if call.timeout < math.inf:
            schedule(loop, now + call.timeout, TIMES_OUT, lane, visit.lane_serial)
    visit.flow = dispatch.planned_flow(
        tables, directory, call.row, source, draws.uniform(key, draws.FLOW)
    )
    choices = (0.0, 0.0)
    if tables.routing[call.row] != dispatch.PLANNED:
        choices = draws.uniform(key, draws.FIRST_CHOICE), draws.uniform(key, draws.SECOND_CHOICE)
    visit.replica = dispatch.choose_replica(
        tables, directory, call.row, source, visit.flow, choices
    )
    visit.hops = NONE
    if visit.replica != NONE:
        visit.hops = dispatch.trace_route(
            tables, directory, visit.replica, source, loop.paths[slot]
        )
    if visit.hops == NONE:
        _fail(world, slot, False)
        return
    visit.node = tables.node[visit.replica]
    visit.delay = directory.delay[tables.tree[visit.replica], source]
    visit.hop = 0
    _travel(world, slot, ARRIVES)


@inlined
def _answer(world: World, slot: int) -> None:
    loop = world[0]
    visit = loop.visits[slot]
    _end_travel(world, visit)
    number = visit.lane
    is_awaited = number != NONE and loop.lanes[number].serial == visit.lane_serial
    on_links = visit.on_links
    free_visit(loop, slot)
    if not is_awaited:
        return
    lane = loop.lanes[number]
    lane.serial += 1
    lane.on_links += on_links
    if loop.lanes[lane.leader].started < loop.lanes[lane.leader].count:
        _begin_repeat(world, number)
        return
    caller = loop.visits[lane.caller]
    caller.lanes -= 1
    if caller.lanes == 0:
        caller.on_links += lane.on_links
        free_lanes(loop, caller)
        _take_steps(world, lane.caller)


@not_inlined
def _retry_or_fail(world: World, number: int, kind: int) -> None:
    loop, tables, _, _ = world
    lane = loop.lanes[number]
    call = tables.calls[lane.call]
    caller = loop.visits[lane.caller]
    lane.serial += 1
    if kind == RETRIES:
        key = draws.key_of_try(caller.key, lane.call, lane.repeat, lane.tries)
        _try(world, lane.caller, lane.call, key, number)
    elif lane.tries < call.retries and loop.buckets[lane.call, caller.node] >= 1:
        loop.buckets[lane.call, caller.node] -= 1
        lane.tries += 1
        key = draws.key_of_try(caller.key, lane.call, lane.repeat, lane.tries)
        wait = draws.backoff_before(key, call.backoff, lane.tries)
        schedule(loop, loop.counts[0].now + wait, RETRIES, number, lane.serial)
    else:
        _fail(world, lane.caller, kind == TIMES_OUT or call.retries > 0 or lane.ran_out == 1)


@not_inlined
def _fail(world: World, slot: int, ran_out_of_tries: bool) -> None:
    """End a visit without an answer. A caller without a timeout hears of it at once."""
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    free_lanes(loop, visit)
    if visit.origin != NONE:
        if ran_out_of_tries and 0 <= visit.since < sums.duration:
            sums.timed_out[visit.app] += 1
        _end_request(loop, slot, math.nan)
        return
    _leave_replica(loop, slot)
    is_awaited = visit.lane != NONE and loop.lanes[visit.lane].serial == visit.lane_serial
    if is_awaited and tables.calls[visit.call].timeout == math.inf:
        loop.lanes[visit.lane].ran_out = 1 if ran_out_of_tries else 0
        schedule(loop, loop.counts[0].now, HEARS_OF_A_LOSS, visit.lane, visit.lane_serial)
    free_visit(loop, slot)


# A visit


@inlined
def _travel(world: World, slot: int, ends_with: int) -> None:
    loop, tables, _, _ = world
    visit = loop.visits[slot]
    if tables.goes_hop_by_hop and visit.hops:
        _hop(world, slot)
    else:
        schedule(loop, loop.counts[0].now + visit.delay, ends_with, slot, visit.serial)


@not_inlined
def _hop(world: World, slot: int) -> None:
    """Cross the next link. The hops of the way back are counted on from those of the way there."""
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    row = tables.calls[visit.call].row
    way = visit.hop // visit.hops
    direction = loop.paths[slot, visit.hop % visit.hops]
    if way:
        direction = opposite(loop.paths[slot, 2 * visit.hops - 1 - visit.hop])
    sent = ledger.transmit(
        tables, sums, loop.free_at, direction, tables.sizes[row, way], loop.counts[0].now
    )
    delay = tables.propagation[row, direction // 2]
    if tables.jitter[row]:
        delay *= draws.unit_gamma(tables.jitter[row] ** 2, visit.key, draws.JITTER + visit.hop)
    visit.hop += 1
    kind = IS_ANSWERED if way else ARRIVES
    schedule(loop, sent + delay, HOPS_ON if visit.hop % visit.hops else kind, slot, visit.serial)


@inlined
def _end_travel(world: World, visit: Any) -> None:
    loop, tables, _, sums = world
    now = loop.counts[0].now
    if now > visit.since:
        visit.on_links += now - visit.since
        ledger.note_travel(
            sums, now, visit.app, tables.calls[visit.call].row, visit.flow, now - visit.since
        )
        visit.since = now


@inlined
def _arrive(world: World, slot: int) -> None:
    loop, tables, directory, _ = world
    visit = loop.visits[slot]
    _end_travel(world, visit)
    replica = loop.replicas[visit.replica]
    has_work = tables.operations[visit.operation].work > 0
    if replica.is_down or (has_work and 0 < loop.queue_limit <= directory.held[visit.replica]):
        _fail(world, slot, False)
        return
    visit.earlier = replica.last_here
    visit.later = NONE
    if replica.last_here == NONE:
        replica.first_here = slot
    else:
        loop.visits[replica.last_here].later = slot
    replica.last_here = slot
    if not has_work:
        _begin_delay(world, slot)
        return
    directory.held[visit.replica] += 1
    if replica.busy < replica.cores:
        _begin_service(world, slot)
    elif replica.first_waiting == NONE:
        replica.first_waiting = slot
        replica.last_waiting = slot
    else:
        loop.visits[replica.last_waiting].next = slot
        replica.last_waiting = slot


@inlined
def _leave_replica(loop: Loop, slot: int) -> None:
    visit = loop.visits[slot]
    if visit.earlier == slot:
        return
    replica = loop.replicas[visit.replica]
    if visit.earlier == NONE:
        replica.first_here = visit.later
    else:
        loop.visits[visit.earlier].later = visit.later
    if visit.later == NONE:
        replica.last_here = visit.earlier
    else:
        loop.visits[visit.later].earlier = visit.earlier
    visit.earlier = slot


@not_inlined
def _begin_service(world: World, slot: int) -> None:
    loop, tables, _, _ = world
    visit = loop.visits[slot]
    loop.replicas[visit.replica].busy += 1
    factor = draws.draw(
        tables.laws.kinds, tables.laws.ranges, 2 * visit.operation, visit.key, draws.WORK
    )
    visit.work_left = tables.operations[visit.operation].work * factor
    _serve(world, slot)


@inlined
def _serve(world: World, slot: int) -> None:
    """Do a visit's `work_left` on one of its replica's cores."""
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    replica = loop.replicas[visit.replica]
    now = loop.counts[0].now
    visit.cores = replica.cores
    visit.speed = replica.cpu / replica.cores
    visit.service_ends = now + visit.work_left / visit.speed
    ledger.note_service(
        tables, sums, visit.replica, now, visit.service_ends, visit.cores, visit.speed
    )
    schedule(loop, visit.service_ends, IS_SERVED, slot, visit.serial)


@inlined
def _halt_service(world: World, slot: int) -> None:
    """Take back the part of a visit's service that is yet to come, if any."""
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    if visit.cores == 0 or visit.speed == 0:
        return
    now = loop.counts[0].now
    ledger.note_service(
        tables, sums, visit.replica, now, visit.service_ends, visit.cores, -visit.speed
    )
    visit.work_left = (visit.service_ends - now) * visit.speed
    visit.speed = 0.0
    visit.serial += 1


@inlined
def _start_more(world: World, replica: Any) -> None:
    while replica.first_waiting != NONE and replica.busy < replica.cores:
        slot = replica.first_waiting
        replica.first_waiting = world[0].visits[slot].next
        _begin_service(world, slot)


@inlined
def _end_service(world: World, slot: int) -> None:
    loop, _, directory, _ = world
    visit = loop.visits[slot]
    visit.cores = 0
    directory.held[visit.replica] -= 1
    loop.replicas[visit.replica].busy -= 1
    _start_more(world, loop.replicas[visit.replica])
    _begin_delay(world, slot)


@inlined
def _begin_delay(world: World, slot: int) -> None:
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    now = loop.counts[0].now
    ledger.note_stay(sums, now, visit.replica, visit.flow, now - visit.since)
    mean = tables.operations[visit.operation].delay
    if mean == 0:
        _begin_calls(world, slot)
        return
    factor = draws.draw(
        tables.laws.kinds, tables.laws.ranges, 2 * visit.operation + 1, visit.key, draws.DELAY
    )
    schedule(loop, now + mean * factor, HAS_WAITED, slot, visit.serial)


@inlined
def _begin_calls(world: World, slot: int) -> None:
    loop, tables, _, sums = world
    visit = loop.visits[slot]
    operation = tables.operations[visit.operation]
    now = loop.counts[0].now
    ledger.note_own_time(sums, now, visit.app, operation.row, now - visit.since)
    visit.step = operation.first_call
    _take_steps(world, slot)


# Failures and handovers


@not_inlined
def _change(world: World, change: Any) -> None:
    loop, _, directory, _ = world
    dispatch.take_note(directory, change.kind, change.index, change.value)
    if change.kind == TAKES_SIZE:
        _resize(world, change.index, change.value)
    elif change.kind == IS_DOWN:
        replica = loop.replicas[change.index]
        replica.is_down = change.value
        while replica.first_here != NONE:
            _halt_service(world, replica.first_here)
            _fail(world, replica.first_here, False)
        replica.first_waiting = NONE
        replica.busy = 0
        directory.held[change.index] = 0


@inlined
def _resize(world: World, number: int, plan: int) -> None:
    """The visits in service go on at the new speed, or stand still while the replica starts."""
    loop, tables, _, _ = world
    replica = loop.replicas[number]
    replica.cores = 0
    if plan != STARTING:
        replica.cores = tables.cores[plan, number]
        replica.cpu = tables.cpu[plan, number]
    slot = replica.first_here
    while slot != NONE:
        _halt_service(world, slot)
        if loop.visits[slot].cores and replica.cores:
            _serve(world, slot)
        slot = loop.visits[slot].later
    _start_more(world, replica)
