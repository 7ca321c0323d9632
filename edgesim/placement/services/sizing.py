"""The cheapest CPU for a cluster's replicas that meets every deadline from end to end.

Each app and station has a *weight*: what a ms of its requests' time is worth. A replica then takes
the size that costs least, in CPU and weighted time together. For one server, its spare CPU is the
square root of weight × work / price. The weights are raised or lowered until each station just
meets its aim, and last each replica gives back what it can.
"""

import math
from typing import Any

from edgesim.analytic.queues.real_servers import OUT_OF_REACH
from edgesim.analytic.services.sketch import (
    Sketch,
    binding_time,
    estimate_queues,
    estimate_times,
    places_of,
    tally_loads,
    waiting_with,
)
from edgesim.core.arrays import IntArray
from edgesim.core.compiled import inlined, not_inlined, pasted
from edgesim.model.allocation import GRAINS, round_down_cores, round_up_cores
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import CPU
from edgesim.placement.services.board import Board
from edgesim.placement.services.routing import least_held, nearest_host

LEAST, QUICK, EXACT = range(3)
"""How far sizing goes: no CPU to spare, near enough to compare hosts, or for a plan to keep."""
_FREE_ROUNDS = (0, 4, 30)
"""By that effort. After so many rounds the weights only rise, and ever faster."""
_RISING_ROUNDS = 12
_SHORT_OF_THE_AIM = 0.998
_UNAWAITED = 0.8
"""The utilisation of a replica that no request waits for."""
_BRIEFEST = 1e-4
"""No stay is made shorter than this share of the deadline."""
_HALVINGS = 30


@not_inlined
def size_cluster(sketch: Sketch, board: Board, members: IntArray, effort: int) -> None:
    """Set the replicas' CPU, within `board.room` before any of the cluster's."""
    tally_loads(sketch, members)
    _set_bounds(sketch, board, members)
    if effort != LEAST and _take_the_most(sketch, board, members):
        _add_reserves(sketch, board, members)
        _set_aims(sketch, board, members)
        for turn in range(_FREE_ROUNDS[effort] + _RISING_ROUNDS):
            _size_by_weight(sketch, board, members)
            if _adjust_weights(sketch, board, members, turn >= _FREE_ROUNDS[effort]):
                break
        _give_back(sketch, board, members, effort)
    tally_loads(sketch, members)
    _estimate(sketch, members)


@not_inlined
def _estimate(sketch: Sketch, members: IntArray) -> None:
    estimate_queues(sketch, members)
    estimate_times(sketch, members)


@inlined
def _set_cpu(sketch: Sketch, board: Board, row: int, node: int, cpu: float) -> None:
    replica = sketch.replicas[row, node]
    replica.cpu = cpu
    replica.servers = max(int(cpu / board.nodes[node].core_speed + 0.5), 1)


@inlined
def _rounded_down(board: Board, node: int, cpu: float) -> float:
    if not board.is_real:
        return cpu
    speed = board.nodes[node].core_speed
    return float(speed * round_down_cores(cpu / speed))


@pasted
def _growing_replicas(sketch: Sketch, board: Board, number: int) -> Any:
    """The nodes of the service that an operation opens, if it is sized; or else none."""
    operation = sketch.operations[number]
    grows = operation.opens_row & board.rows[operation.row].grows
    return sketch.places[operation.row, : sketch.place_count[operation.row] * grows]


@not_inlined
def _set_bounds(sketch: Sketch, board: Board, members: IntArray) -> None:
    """Give each replica its least, and take that off the room."""
    for number in members:
        if sketch.operations[number].opens_row:
            row = sketch.operations[number].row
            for node in places_of(sketch, number):
                replica = sketch.replicas[row, node]
                least = least_held(board, row, node, CPU, replica.rate, replica.offered)
                if board.rows[row].grows:  # a standby must be able to serve, if ever so slowly
                    least = max(least, _least_size(board, node))
                board.sizes[row, node].least = least
                board.room[node, CPU] -= least
                _set_cpu(sketch, board, row, node, least)


@inlined
def _least_size(board: Board, node: int) -> float:
    return float(board.nodes[node].core_speed / GRAINS if board.is_real else 1e-12)


@not_inlined
def _take_the_most(sketch: Sketch, board: Board, members: IntArray) -> bool:
    """Give each the most that is of any use, as if it were alone. Returns whether any grows."""
    any_grows = False
    for number in members:
        row = sketch.operations[number].row
        for node in _growing_replicas(sketch, board, number):
            any_grows = True
            size = board.sizes[row, node]
            offered = _offered_with_reserve(sketch, board, row, node)
            if board.is_real:
                speed = board.nodes[node].core_speed
                useful = (
                    offered
                    + 6 * math.sqrt(offered * speed)
                    + speed * (_widest(sketch, board, row) + 3)
                )
            else:
                record = board.rows[row]
                useful = 2 * offered + record.work / (_BRIEFEST * record.shortest_deadline)
            most = min(useful, size.least + board.room[node, CPU])
            size.most = max(_rounded_down(board, node, most), size.least)
            _set_cpu(sketch, board, row, node, size.most)
    return any_grows


@inlined
def _widest(sketch: Sketch, board: Board, row: int) -> int:
    """The most calls that one caller makes to a service at once."""
    widest = 1
    for k in board.incoming[board.first_incoming[row] : board.first_incoming[row + 1]]:
        widest = max(widest, sketch.calls[k].parallel)
    return widest


@not_inlined
def _busiest_neighbour(sketch: Sketch, board: Board, row: int, node: int) -> int:
    """Of the replicas to which this one is nearest, or `NO_NODE`. Only reserves need it."""
    busiest = NO_NODE
    most = 0.0
    for other in sketch.places[row, : sketch.place_count[row] if board.choices.reserve[row] else 0]:
        offered = sketch.replicas[row, other].offered
        if other != node and offered > most and nearest_host(sketch, row, other, other) == node:
            most = offered
            busiest = other
    return busiest


@inlined
def _offered_with_reserve(sketch: Sketch, board: Board, row: int, node: int) -> float:
    offered = sketch.replicas[row, node].offered
    other = _busiest_neighbour(sketch, board, row, node)
    if other != NO_NODE:
        offered += board.choices.reserve[row] * sketch.replicas[row, other].offered
    return float(offered)


@not_inlined
def _add_reserves(sketch: Sketch, board: Board, members: IntArray) -> None:
    """Load each replica as if it had taken over its reserve, as far as it ever could."""
    for number in members:
        row = sketch.operations[number].row
        if not board.choices.reserve[row]:
            continue
        for node in _growing_replicas(sketch, board, number):
            offered = _offered_with_reserve(sketch, board, row, node)
            board.nodes[node].work = min(offered, _UNAWAITED * board.sizes[row, node].most)
        for node in _growing_replicas(sketch, board, number):
            replica = sketch.replicas[row, node]
            more = max(board.nodes[node].work - replica.offered, 0.0)
            variance = sketch.operations[number].work_variance
            replica.offered += more
            replica.rate += more / board.rows[row].work
            replica.squares += more * board.rows[row].work * (1 + variance)


@not_inlined
def _set_aims(sketch: Sketch, board: Board, members: IntArray) -> None:
    """With all at their most: the time that each station is to keep, and a first weight."""
    _estimate(sketch, members)
    worth = 0.0
    for number in members:
        for node in _growing_replicas(sketch, board, number)[:1]:
            work = board.rows[sketch.operations[number].row].work
            worth += math.sqrt(work * board.nodes[node].price)
    for app in members:
        if not sketch.operations[app].is_entry:
            break
        record = board.rows[app]
        for source in places_of(sketch, app):
            visit = sketch.visits[app, source]
            origin = board.origins[app, source]
            origin.floor = binding_time(visit, record.score)
            aim = record.deadline / origin.bias * (1 - 1e-9)
            if aim <= origin.floor:
                aim = OUT_OF_REACH * origin.floor
            origin.aim = origin.floor + board.choices.tightness[app] * (aim - origin.floor)
            origin.may_time_out = max(record.may_time_out, 1.2 * (1 - visit.flowing))
            spare = max(origin.aim - origin.floor, 1e-9 * record.deadline)
            origin.weight = (worth / spare) ** 2 / len(places_of(sketch, app))
            origin.boost = 1.02


@not_inlined
def _size_by_weight(sketch: Sketch, board: Board, members: IntArray) -> None:
    _pass_weights_down(sketch, board, members)
    for number in members:
        row = sketch.operations[number].row
        for node in _growing_replicas(sketch, board, number):
            board.nodes[node].spare = 0.0
            board.nodes[node].room = max(board.room[node, CPU], 0.0)
    for number in members:
        row = sketch.operations[number].row
        for node in _growing_replicas(sketch, board, number):
            size = board.sizes[row, node]
            cpu = min(max(_cheapest_cpu(sketch, board, row, node), size.least), size.most)
            _set_cpu(sketch, board, row, node, cpu)
            board.nodes[node].spare += cpu - size.least
    # A node that lacks the room shares it out in proportion.
    for number in members:
        row = sketch.operations[number].row
        for node in _growing_replicas(sketch, board, number):
            host = board.nodes[node]
            least = board.sizes[row, node].least
            spare = sketch.replicas[row, node].cpu - least
            if host.spare > host.room and spare > 0:
                cpu = _rounded_down(board, node, least + spare * host.room / host.spare)
                _set_cpu(sketch, board, row, node, max(cpu, least))
            host.spare -= spare
            host.room -= sketch.replicas[row, node].cpu - least
    _estimate(sketch, members)


@not_inlined
def _pass_weights_down(sketch: Sketch, board: Board, members: IntArray) -> None:
    """A replica's weight is that of the requests which wait for it, times their visits."""
    weights = board.by_operation
    for number in members:
        operation = sketch.operations[number]
        for node in places_of(sketch, number):
            weights[number, node] = (
                board.origins[number, node].weight if operation.is_entry else 0.0
            )
            if operation.opens_row:
                board.sizes[operation.row, node].weight = 0.0
    split = sketch.split
    for number in members:
        operation = sketch.operations[number]
        for node in places_of(sketch, number):
            if not operation.is_entry:
                board.sizes[operation.row, node].weight += weights[number, node]
            for call in sketch.calls[operation.first_call : operation.end_call]:
                # Of calls in parallel, only some hold the request up.
                matters = call.count / math.sqrt(call.parallel) if call.is_awaited else 0.0
                for entry in range(split.first[call.row, node], split.end[call.row, node]):
                    weight = weights[number, node] * matters * split.share[entry]
                    weights[call.operation, split.target[entry]] += weight


@not_inlined
def _cheapest_cpu(sketch: Sketch, board: Board, row: int, node: int) -> Any:
    replica = sketch.replicas[row, node]
    host = board.nodes[node]
    record = board.rows[row]
    weight = board.sizes[row, node].weight
    other = _busiest_neighbour(sketch, board, row, node)
    if other != NO_NODE:
        weight = max(weight, board.sizes[row, other].weight)
    work = replica.offered / replica.rate if replica.offered else record.work
    cpu = replica.offered + math.sqrt(weight * work / host.price)
    if weight == 0:
        cpu = max(replica.offered / _UNAWAITED, replica.offered + work / record.shortest_deadline)
    if not board.is_real:
        return cpu
    if weight == 0 or cpu <= host.core_speed:
        cpu = min(cpu, max(replica.offered / _UNAWAITED, host.core_speed))
        return host.core_speed * round_up_cores(cpu / host.core_speed)
    cores = int(replica.offered / host.core_speed) + 1
    widest = _widest(sketch, board, row)
    time = _time_on(replica, cores, host.core_speed, work, widest)
    while cores * host.core_speed < board.sizes[row, node].most:
        shorter = _time_on(replica, cores + 1, host.core_speed, work, widest)
        if weight * (time - shorter) <= host.price * host.core_speed:
            break
        cores += 1
        time = shorter
    return cores * host.core_speed


@inlined
def _time_on(replica: Any, cores: int, speed: float, work: float, widest: int) -> float:
    """The wait for others' calls, and for those that come at the same time."""
    share, wait = waiting_with(replica, cores * speed, cores)
    return share * wait + max(widest - cores, 0) * work / (cores * speed * math.sqrt(widest))


@inlined
def _pressure(sketch: Sketch, board: Board, app: int, source: int) -> float:
    """The time that queues take from a station's requests, over the time that they may take."""
    visit = sketch.visits[app, source]
    origin = board.origins[app, source]
    spare = max(origin.aim - origin.floor, 1e-300)
    pressure = (binding_time(visit, board.rows[app].score) - origin.floor) / spare
    if visit.flowing < 1 and origin.may_time_out < 1:
        # The share that times out falls about exponentially with the time to spare.
        pressure = max(
            pressure, math.log(origin.may_time_out) / min(math.log1p(-visit.flowing), -1e-3)
        )
    return float(pressure)


@not_inlined
def _adjust_weights(sketch: Sketch, board: Board, members: IntArray, only_rise: bool) -> bool:
    """Returns whether the sizes may stay."""
    all_meet = True
    for app in members:
        if not sketch.operations[app].is_entry:
            break
        for source in places_of(sketch, app):
            origin = board.origins[app, source]
            pressure = _pressure(sketch, board, app, source)
            factor = min(max(pressure / _SHORT_OF_THE_AIM, 0.2), 10.0) ** 2
            if not only_rise:
                origin.weight *= factor
            elif pressure > 1:
                all_meet = False
                origin.weight *= max(factor, origin.boost)
                origin.boost = min(origin.boost**2, 10.0)
    return only_rise and all_meet


@not_inlined
def _give_back(sketch: Sketch, board: Board, members: IntArray, effort: int) -> None:
    """Take from each replica what no station needs: whole cores first, and then fractions."""
    for app in members:
        if not sketch.operations[app].is_entry:
            break
        for source in places_of(sketch, app):  # the weights have done their job
            board.origins[app, source].weight = max(_pressure(sketch, board, app, source), 1.0)
    for turn in range(2 if effort == EXACT else 1):
        for number in members:
            row = sketch.operations[number].row
            for node in _growing_replicas(sketch, board, number):
                if board.sizes[row, node].weight == 0 or board.choices.reserve[row]:
                    continue  # no station's time shows what it needs
                if turn == 0:
                    _drop_cores(sketch, board, members, row, node)
                elif sketch.replicas[row, node].servers == 1:
                    _halve_down(sketch, board, members, row, node)


@inlined
def _drop_cores(sketch: Sketch, board: Board, members: IntArray, row: int, node: int) -> None:
    replica = sketch.replicas[row, node]
    while replica.servers > 1:
        if not _try(sketch, board, members, row, node, replica.cpu - board.nodes[node].core_speed):
            return


@inlined
def _halve_down(sketch: Sketch, board: Board, members: IntArray, row: int, node: int) -> None:
    replica = sketch.replicas[row, node]
    too_little = board.sizes[row, node].least
    if _try(sketch, board, members, row, node, too_little):
        return
    for _ in range(_HALVINGS):
        cpu = _rounded_down(board, node, (too_little + replica.cpu) / 2)
        if not _try(sketch, board, members, row, node, cpu):
            too_little = cpu


@not_inlined
def _try(sketch: Sketch, board: Board, members: IntArray, row: int, node: int, cpu: float) -> bool:
    """Give a replica so much CPU, unless that is too little for any station."""
    if cpu < board.sizes[row, node].least * (1 - 1e-12):
        return False
    before = sketch.replicas[row, node].cpu
    _set_cpu(sketch, board, row, node, cpu)
    _estimate(sketch, members)
    for app in members:
        if not sketch.operations[app].is_entry:
            break
        for source in places_of(sketch, app):
            if _pressure(sketch, board, app, source) > board.origins[app, source].weight:
                _set_cpu(sketch, board, row, node, before)
                return False
    return True
