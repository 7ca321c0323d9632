"""Sending each node's calls to the wanted hosts, one service after another, callers first.

Calls go where they will be done soonest: by the route, the further calls that follow from there,
and the queue that the replica would have at its largest. So a load is split only where one replica
would be slow. If no wanted host has room, they go to the service's home, or else anywhere.
"""

import math
from typing import Any

from edgesim.analytic.services.sketch import Sketch, places_of
from edgesim.core.arrays import IntArray
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.allocation import cores_for
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import CPU
from edgesim.model.route_index import route_delay
from edgesim.placement.services.board import Board

PIECES = 16
"""A node's calls to one service are split into at most so many."""
FULLEST = 0.999
"""No replica is planned to be busier."""
_WANTED, _AT_HOME, _ANYWHERE = range(3)


@inlined
def least_held(
    board: Board, row: int, node: int, resource: int, rate: float, offered: float
) -> Any:
    """What a replica needs for so many visits per ms, which bring `offered` MI/ms."""
    amount = curve_at(board.demand, row, resource, rate)
    if resource != CPU:
        return amount
    if board.rows[row].grows:
        amount = max(amount, offered * board.rows[row].surge / FULLEST)
    if not board.is_real:
        return amount
    speed = board.nodes[node].core_speed
    return speed * cores_for(amount, speed, board.rows[row].cores)


@not_inlined
def route_cluster(sketch: Sketch, board: Board, members: IntArray) -> bool:
    """Fill in the split and the places, within `board.room`. Returns whether there was room."""
    _look_ahead(sketch, board, members)
    for number in members:
        if sketch.operations[number].opens_row and not _route_row(sketch, board, number):
            return False
    return True


@not_inlined
def _look_ahead(sketch: Sketch, board: Board, members: IntArray) -> None:
    """Note for each operation and wanted host how long a visit would take if nothing queued."""
    for number in members:
        if sketch.operations[number].opens_row:
            row = sketch.operations[number].row
            count = 0
            for node in range(len(board.nodes)):
                if board.choices.is_wanted[row, node]:
                    sketch.places[row, count] = node
                    count += 1
            if count == 0:
                sketch.places[row, 0] = board.rows[row].home
            sketch.place_count[row] = max(count, 1)
    for number in members[::-1]:
        operation = sketch.operations[number]
        if operation.is_entry:
            continue
        for node in places_of(sketch, number):
            time = operation.work / board.nodes[node].core_speed
            for k in range(operation.first_call, operation.end_call):
                time += _soonest_done(sketch, board, k, node)
            board.by_operation[number, node] = time


@inlined
def _soonest_done(sketch: Sketch, board: Board, k: int, node: int) -> float:
    call = sketch.calls[k]
    if not call.is_awaited:
        return 0.0
    soonest = math.inf
    for host in places_of(sketch, call.operation):
        route = route_delay(sketch.routes, call.row, node, host) * sketch.route_share[k]
        soonest = min(soonest, route + board.by_operation[call.operation, host])
    return float(soonest * call.count / call.parallel)


@not_inlined
def _route_row(sketch: Sketch, board: Board, opening: int) -> bool:
    """`opening` is the service's first operation."""
    row = sketch.operations[opening].row
    for node in range(len(board.nodes)):
        board.nodes[node].sent = -1.0
        board.nodes[node].ahead = 0.0
        replica = sketch.replicas[row, node]
        replica.rate = 0.0
        replica.offered = 0.0
        replica.servers = 0  # it is not open yet
    sources, rate_left, work_left = _gather_calls(sketch, board, row)
    sketch.place_count[row] = 0
    for source in board.sources[:sources]:
        sent = board.nodes[source].sent
        first = (row * len(board.nodes) + source) * PIECES
        sketch.split.first[row, source] = first
        sketch.split.end[row, source] = first
        pieces = PIECES if sent > 0 else 0
        while pieces:
            piece = (sent / PIECES, board.nodes[source].work / PIECES)
            target = _best_host(sketch, board, row, source, piece, (rate_left, work_left))
            if target == NO_NODE:
                return False
            taken = pieces if _is_ample(sketch, board, row, target, piece, pieces) else 1
            _add_load(sketch, board, row, target, taken * piece[0], taken * piece[1])
            _add_share(sketch, row, source, target, taken / PIECES)
            rate_left -= taken * piece[0]
            work_left -= taken * piece[1]
            pieces -= taken
    if not _open_standbys(sketch, board, row):
        return False
    _route_idle_sources(sketch, board, row, sources)
    _pass_load_on(sketch, board, opening)
    return True


@inlined
def _gather_calls(sketch: Sketch, board: Board, row: int) -> tuple[int, float, float]:
    """List the nodes that may call a service. Returns their number, their load and its work."""
    sources = 0
    rate = 0.0
    work = 0.0
    incoming = board.incoming[board.first_incoming[row] : board.first_incoming[row + 1]]
    for k in incoming:
        call = sketch.calls[k]
        for host in places_of(sketch, call.operation):
            board.nodes[host].ahead += board.by_operation[call.operation, host] / len(incoming)
        for source in places_of(sketch, call.caller):
            node = board.nodes[source]
            if node.sent < 0:
                node.sent = 0.0
                node.work = 0.0
                board.sources[sources] = source
                sources += 1
            sent = sketch.visits[call.caller, source].load * call.count
            node.sent += sent
            node.work += sent * sketch.operations[call.operation].work
            rate += sent
            work += sent * sketch.operations[call.operation].work
    return sources, rate, work


@not_inlined
def _best_host(sketch: Sketch, board: Board, row: int, source: int, piece: Any, left: Any) -> int:
    """`piece` is the rate and the work to be placed, and `left` all that is yet to be."""
    is_last = sketch.place_count[row] + 1 >= board.rows[row].max_replicas
    is_full = sketch.place_count[row] >= board.rows[row].max_replicas
    for choice in (_WANTED, _AT_HOME, _ANYWHERE):
        best = NO_NODE
        soonest = math.inf
        for node in range(len(board.nodes)):
            if not _is_among(sketch, board, row, node, choice):
                continue
            is_new = sketch.replicas[row, node].servers == 0
            # The last replica must be able to take all that the others may leave.
            if (
                is_new
                and is_last
                and (is_full or _busy(sketch, board, row, node, left)[0] > FULLEST)
            ):
                continue
            busy, cpu = _busy(sketch, board, row, node, piece)
            if busy > FULLEST:
                continue
            time = route_delay(sketch.routes, row, source, node) + board.nodes[node].ahead
            time += _rough_stay(board, row, node, busy, cpu)
            if time < soonest:
                soonest = time
                best = node
        if best != NO_NODE:
            return best
    return NO_NODE


@inlined
def _is_among(sketch: Sketch, board: Board, row: int, node: int, choice: int) -> bool:
    if choice == _WANTED:
        return bool(board.choices.is_wanted[row, node])
    if choice == _AT_HOME:
        return bool(node == board.rows[row].home or sketch.replicas[row, node].servers > 0)
    return bool(board.may_run_on[row, node])


@inlined
def _rough_stay(board: Board, row: int, node: int, busy: float, cpu: float) -> float:
    """What more load adds to the time of all visits there, beside the work on a whole core."""
    if busy == 0:
        return 0.0
    speed = board.nodes[node].core_speed
    servers = max(cpu / speed, 1.0)
    service = board.rows[row].work / min(cpu, speed)
    spare = 1 - busy ** math.sqrt(servers)
    # The paper's demand grows with the load, so there more load holds no other visit up.
    holds_up = board.is_real or board.rows[row].grows
    return float(service / (spare**2 if holds_up else spare) - board.rows[row].work / speed)


@not_inlined
def _busy(sketch: Sketch, board: Board, row: int, node: int, more: Any) -> tuple[float, float]:
    """With `more` load: a replica's least utilisation, or infinity; and the CPU for that."""
    replica = sketch.replicas[row, node]
    offered = replica.offered + more[1]
    cpu = 0.0
    for resource in range(board.room.shape[1]):
        needed = least_held(board, row, node, resource, replica.rate + more[0], offered)
        room = board.room[node, resource]
        if replica.servers:
            room += least_held(board, row, node, resource, replica.rate, replica.offered)
        if not fits(needed, room):
            return math.inf, 0.0
        if resource == CPU:
            cpu = room if board.rows[row].grows else needed
    return (offered / cpu if offered else 0.0), cpu


@inlined
def _is_ample(sketch: Sketch, board: Board, row: int, node: int, piece: Any, pieces: int) -> bool:
    """Whether so many pieces leave a replica as good as it is, so that all may go at once."""
    before = _busy(sketch, board, row, node, piece)[0]
    after = _busy(sketch, board, row, node, (pieces * piece[0], pieces * piece[1]))[0]
    return after - before < (1 - after) / 8


@not_inlined
def _add_load(sketch: Sketch, board: Board, row: int, node: int, rate: float, work: float) -> None:
    replica = sketch.replicas[row, node]
    for resource in range(board.room.shape[1]):
        more = least_held(board, row, node, resource, replica.rate + rate, replica.offered + work)
        if replica.servers:
            more -= least_held(board, row, node, resource, replica.rate, replica.offered)
        board.room[node, resource] -= more
    if not replica.servers:
        sketch.places[row, sketch.place_count[row]] = node
        sketch.place_count[row] += 1
    replica.servers = 1
    replica.rate += rate
    replica.offered += work


@inlined
def _add_share(sketch: Sketch, row: int, source: int, target: int, share: float) -> None:
    split = sketch.split
    end = split.end[row, source]
    for entry in range(split.first[row, source], end):
        if split.target[entry] == target:
            split.share[entry] += share
            return
    split.target[end] = target
    split.share[end] = share
    split.end[row, source] = end + 1


@not_inlined
def _open_standbys(sketch: Sketch, board: Board, row: int) -> bool:
    """Open the idle hosts that are to stay. A service that nobody calls gets one all the same."""
    for choice in (_WANTED, _AT_HOME, _ANYWHERE):
        most = board.rows[row].max_replicas if board.keeps_standbys and choice == _WANTED else 1
        for node in range(len(board.nodes)):
            if sketch.place_count[row] >= most:
                break
            is_idle = _is_among(sketch, board, row, node, choice)
            is_idle = is_idle and not sketch.replicas[row, node].servers
            if is_idle and _busy(sketch, board, row, node, (0.0, 0.0))[0] == 0:
                _add_load(sketch, board, row, node, 0.0, 0.0)
    return bool(sketch.place_count[row] > 0)


@inlined
def _route_idle_sources(sketch: Sketch, board: Board, row: int, sources: int) -> None:
    """A standby calls only during a failure, and then the nearest replica."""
    for source in board.sources[:sources]:
        if board.nodes[source].sent == 0:
            _add_share(sketch, row, source, nearest_host(sketch, row, source, NO_NODE), 1.0)


@not_inlined
def nearest_host(sketch: Sketch, row: int, source: int, but_for: int) -> int:
    """Of a service's replicas, or `NO_NODE` if it has no other."""
    nearest = NO_NODE
    least = math.inf
    for node in sketch.places[row, : sketch.place_count[row]]:
        delay = route_delay(sketch.routes, row, source, node)
        if node != but_for and delay < least:
            least = delay
            nearest = node
    return nearest


@inlined
def _pass_load_on(sketch: Sketch, board: Board, opening: int) -> None:
    """Give the service's operations their load, for the services that they call."""
    row = sketch.operations[opening].row
    number = opening
    while number < len(sketch.operations) and sketch.operations[number].row == row:
        for node in places_of(sketch, number):
            sketch.visits[number, node].load = 0.0
        number += 1
    split = sketch.split
    for k in board.incoming[board.first_incoming[row] : board.first_incoming[row + 1]]:
        call = sketch.calls[k]
        for source in places_of(sketch, call.caller):
            sent = sketch.visits[call.caller, source].load * call.count
            for entry in range(split.first[row, source], split.end[row, source]):
                sketch.visits[call.operation, split.target[entry]].load += sent * split.share[entry]
