"""The moves of the relaxed search. Each makes its transfers, and touches the replicas concerned.

None needs to leave the nodes with room, but an app may not end with too many replicas.
"""

import math
from typing import Any

from numpy.random import Generator

from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import CPU
from edgesim.model.route_index import route_delay
from edgesim.placement.common.arrays import allowed_near
from edgesim.placement.search.moves import (
    draw_below,
    draw_destination,
    draw_resident,
    push_out,
    send,
)
from edgesim.placement.search.relaxed.backups import copy_outcome, touch
from edgesim.placement.search.relaxed.settling import follow_transfers, held_cpu
from edgesim.placement.search.relaxed.state import Outlook
from edgesim.placement.search.state import Model, State
from edgesim.placement.search.transfer import is_overfull, replica_ring, set_reserve

_RESIZE_SHARE = 0.4
"""Of an app's moves, where the search chooses its sizes. They are the quickest to price."""
_ONE_PARCEL_BELOW = 0.62
"""A uniform draw below this moves the leader alone. This and the next three split the draw into
kinds of move. Above them, a standby opens or moves."""
_ATTRACT_BELOW = 0.72
"""The new node takes all the app's parcels that it is nearer to, or some of them."""
_WHOLE_REPLICA_BELOW = 0.82
_CLOSE_BELOW = 0.9
"""The leader's replica closes, and each of its parcels goes to the nearest other."""
_MAKE_ROOM_SHARE = 0.6
_MOST_EVICTIONS = 3
"""While a move leaves its node overfull, it takes something else off with this chance, so often."""
_FIRST_SPARE = 1.0, 30.0
"""The least and the most spare rate of a new replica, in requests per deadline."""
_RESIZE_STEPS = 0.01, 1.0
"""The least and the most that a replica is resized by, relative to its spare CPU."""


@not_inlined
def propose(model: Model, state: State, outlook: Outlook, rng: Generator) -> bool:
    """Make a move, but for settling it. Return whether it is worth settling."""
    k = model.leaders[draw_below(rng, len(model.leaders))]
    leader = state.parcels[k]
    a = leader.app
    origin = leader.node
    _draw_how_sizes_follow(outlook, rng)
    if _chooses_size(outlook, a) and rng.random() < _RESIZE_SHARE:
        _resize_one_or_two(model, state, outlook, a, rng)
        return True

    node = allowed_near(model.stand_ins, a, draw_destination(model, state, leader, rng))
    kind = rng.random()
    if kind < _ONE_PARCEL_BELOW:
        if node != origin:
            send(model, state, k, node)
    elif kind < _ATTRACT_BELOW:
        _attract(model, state, a, origin, node, rng)
    elif kind < _WHOLE_REPLICA_BELOW:
        _move_replica(model, state, outlook, a, origin, node)
    elif kind < _CLOSE_BELOW:
        _close_replica(model, state, outlook, a, _draw_host(outlook, a, rng))
    else:
        _move_standby(model, state, a, node, rng)
    if state.move[0].transfers == 0:
        return False
    follow_transfers(model, state, outlook, 0)
    return _repair(model, state, outlook, a, origin, node, rng)


@inlined
def _repair(
    model: Model, state: State, outlook: Outlook, a: int, origin: int, node: int, rng: Generator
) -> bool:
    """Close a replica if the app has too many, and now and then make room on `node`."""
    followed = state.move[0].transfers
    if state.apps[a].replicas > state.apps[a].max_replicas:
        closing = _draw_host(outlook, a, rng)
        if closing == node:
            return False
        _close_replica(model, state, outlook, a, closing)
        follow_transfers(model, state, outlook, followed)
    for _ in range(_MOST_EVICTIONS):
        if not is_overfull(model, state, node) or rng.random() > _MAKE_ROOM_SHARE:
            break
        followed = state.move[0].transfers
        _make_room(model, state, outlook, a, origin, node, rng)
        follow_transfers(model, state, outlook, followed)
    for step in range(state.move[0].transfers):
        app = state.apps[state.parcels[state.moved[step, 0]].app]
        if app.replicas > app.max_replicas:
            return False
    return True


@inlined
def _make_room(
    model: Model, state: State, outlook: Outlook, a: int, origin: int, node: int, rng: Generator
) -> None:
    """Shrink another app's replica on `node`, or send some or all of it away."""
    other = state.parcels[draw_resident(state, node, rng)]
    kind = draw_below(rng, 4)
    if other.app == a:
        return
    if kind == 0 and _chooses_size(outlook, other.app):
        excess = state.used[node, CPU] - model.capacity[node, CPU]
        _resize(model, state, outlook, other.app, node, -max(excess, 0.0))
    elif kind <= 1:
        push_out(model, state, other, False, origin, rng)
    elif kind == 2:
        refuge = origin if rng.random() < 0.5 else model.cloud
        refuge = allowed_near(model.stand_ins, other.app, refuge)
        _move_replica(model, state, outlook, other.app, node, refuge)
    else:
        _close_replica(model, state, outlook, other.app, node)


@inlined
def _chooses_size(outlook: Outlook, a: int) -> Any:
    return outlook.apps[a].counts_failures and not outlook.apps[a].has_fixed_size


@inlined
def _draw_host(outlook: Outlook, a: int, rng: Generator) -> Any:
    return outlook.hosts[a, draw_below(rng, outlook.apps[a].hosts)]


@inlined
def _draw_between(bounds: tuple[float, float], rng: Generator) -> Any:
    """Draw a number, so that each order of magnitude is as likely."""
    return bounds[0] * math.exp(rng.random() * math.log(bounds[1] / bounds[0]))


@inlined
def _draw_how_sizes_follow(outlook: Outlook, rng: Generator) -> None:
    progress = outlook.progress[0]
    kind = draw_below(rng, 3)
    progress.follows_load = 1.0 if kind > 0 else 0.0
    progress.follows_surge = 0.5 + 0.7 * rng.random() if kind > 1 else 0.0
    progress.rounding = rng.random()
    progress.first_spare = _draw_between(_FIRST_SPARE, rng)


@inlined
def _resize_one_or_two(
    model: Model, state: State, outlook: Outlook, a: int, rng: Generator
) -> None:
    """Resize a replica. Another, of the same node or app, may change the other way."""
    node = _draw_host(outlook, a, rng)
    cpu = held_cpu(model, state, a, node)
    app = outlook.apps[a]
    spare = cpu - app.work * outlook.replicas[a, node].load
    step = max(spare, app.work / state.apps[a].deadline) * _draw_between(_RESIZE_STEPS, rng)
    core = state.nodes[node].core_speed
    if rng.random() < 0.5:
        step = -min(step, spare) if cpu <= core else -core * math.ceil(step / core)
    elif cpu >= core:
        step = core * math.ceil(step / core)
    room = model.capacity[node, CPU] - state.used[node, CPU]
    if step > room and rng.random() < 0.5:  # just what fits
        step = room
    _resize(model, state, outlook, a, node, step)

    kind = draw_below(rng, 3)
    other_app = state.parcels[draw_resident(state, node, rng)].app if kind == 1 else a
    other_node = _draw_host(outlook, a, rng) if kind == 2 else node
    if (other_app != a or other_node != node) and _chooses_size(outlook, other_app):
        _resize(model, state, outlook, other_app, other_node, -step)


@not_inlined
def _resize(model: Model, state: State, outlook: Outlook, a: int, node: int, step: float) -> None:
    touch(state, outlook, a, node)
    cpu = held_cpu(model, state, a, node)
    # A reserve of 0 marks a new replica.
    state.move[0].change += set_reserve(model, state, a, node, max(cpu + step, 1e-9 * cpu))


@inlined
def _attract(model: Model, state: State, a: int, origin: int, node: int, rng: Generator) -> None:
    """Send to `node` the parcels that it is nearer to: those at `origin`, or all of the app's."""
    takes_all = rng.random() < 0.5
    for k in range(model.first_parcel[a, 0], model.first_parcel[a, -1]):
        parcel = state.parcels[k]
        may_go = parcel.steps and (takes_all or parcel.node == origin)
        if may_go and route_delay(model.routes, a, parcel.source, node) < parcel.route:
            send(model, state, k, node)


@not_inlined
def _move_replica(
    model: Model, state: State, outlook: Outlook, a: int, origin: int, node: int
) -> None:
    """Send all of a replica's parcels to `node`. If none was there, its size goes along."""
    if node == origin:
        return
    if state.replicas[a, node].parcels == 0:
        touch(state, outlook, a, node)
        heir = outlook.replicas[a, node]
        copy_outcome(outlook.replicas[a, origin], heir)
        heir.on_time = 0.0
        set_reserve(model, state, a, node, state.replicas[a, origin].reserve)
    while state.replicas[a, origin].parcels:
        send(model, state, state.at_replica.head[replica_ring(state, a, origin)], node)


@not_inlined
def _close_replica(model: Model, state: State, outlook: Outlook, a: int, node: int) -> None:
    """Send each of a replica's parcels to the nearest other replica, if there is one."""
    while state.replicas[a, node].parcels:
        k = state.at_replica.head[replica_ring(state, a, node)]
        nearest = outlook.nearest[a, state.parcels[k].source]
        other = nearest[1].node if nearest[0].node == node else nearest[0].node
        if other == NO_NODE:
            return
        send(model, state, k, other)


@inlined
def _move_standby(model: Model, state: State, a: int, node: int, rng: Generator) -> None:
    """Send one of the app's parcels without load to `node`, if that has no replica."""
    first = model.first_parcel[a, 0]
    count = model.first_parcel[a, -1] - first
    start = draw_below(rng, count)
    for step in range(count if state.replicas[a, node].parcels == 0 else 0):
        k = first + (start + step) % count
        if state.parcels[k].steps == 0:
            send(model, state, k, node)
            return
