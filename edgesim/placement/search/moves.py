"""The loop of the search, and the moves that it tries.

A move has three steps:

- A parcel, the *leader*, is drawn with a new node. It goes there alone, or with all the parcels
  of its replica or of its node.
- What that broke is repaired. If the app has too many replicas, one is emptied. If the node is
  overfull, parcels are pushed out, each to a *refuge* that has room.
- If the repair fails or the price has risen too much, every transfer is undone.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from edgesim.core.compiled import inlined, kernel, not_inlined
from edgesim.core.references import by_reference
from edgesim.model.route_index import route_delay
from edgesim.placement.common.arrays import allowed_near
from edgesim.placement.search.rings import turn
from edgesim.placement.search.state import Model, State
from edgesim.placement.search.transfer import (
    count_parcel,
    has_room_for,
    is_overfull,
    least_delay_price,
    replica_ring,
    transfer,
)

MOST_TRANSFERS = 256
"""The most parcels that one move sends. A longer move would hardly ever be accepted."""
_NOWHERE = -1
_WHOLE_REPLICA = 0.3
"""How often a replica moves whole, relative to how often each of its parcels leads a move."""
_WHOLE_NODE = 0.2
"""The same for all that a node holds, where an empty node saves energy."""
_TO_NEAR_BELOW = 0.5
"""A uniform draw below this sends a parcel near its source, where its route is short. This and the
next three bounds split the draw into kinds of destination. Above them it is any node."""
_TO_NEIGHBOURS_HOST_BELOW = 0.7
"""To a node that serves the app's users near the source: close by, and needing no new replica."""
_TO_HOST_BELOW = 0.85
"""To any node that has a replica of the app, which may let another replica close."""
_TO_CLOUD_BELOW = 0.9
"""To the cloud, which frees room on the edge."""
_NEARNESS_EXPONENT = 3
"""A near node is drawn by its rank of distance; a cube puts half in the nearest eighth."""
_REFUGES = 3
"""The nodes drawn for a parcel that is pushed out, besides the cloud and where the leader was."""
_MOST_TURNS = 4
"""The most places that a ring is turned to draw a parcel. Moves shuffle it, so a few will do."""


@kernel
def place_parcels(model: Model, state: State) -> float:
    """Count every parcel at its node, in an empty state. Return the sum of the prices."""
    model = by_reference(model)
    state = by_reference(state)
    # An app without a replica is always down.
    total = model.prices.unavailability * len(state.apps)
    for k in range(len(state.parcels)):
        total += count_parcel(model, state, k, state.parcels[k].node, 1)
    return total


@kernel
def anneal(
    model: Model, state: State, temperature: float, count: int, enough: float, rng: Generator
) -> float:
    """Try `count` moves at one temperature, and return the change in the sum of the prices.

    It stops early once that change is as low as `enough`.
    """
    model = by_reference(model)
    state = by_reference(state)
    move = state.move[0]
    total = 0.0
    for _ in range(count):
        move.transfers = 0
        move.change = 0.0
        # Metropolis's rule accepts a rise with probability exp(-rise / temperature). Drawing the
        # largest rise beforehand lets a move give up early.
        allowed = -temperature * math.log(1.0 - rng.random())
        if _make_move(model, state, allowed, rng):
            total += move.change
            if total <= enough:
                break
        else:
            undo_move(model, state)
    return total


@inlined
def undo_move(model: Model, state: State) -> None:
    """Send each parcel of the move under way back, the last one first."""
    for step in range(state.move[0].transfers - 1, -1, -1):
        transfer(model, state, state.moved[step, 0], state.moved[step, 1])


@inlined
def _make_move(model: Model, state: State, allowed: float, rng: Generator) -> bool:
    """Make one move. Return whether the plan is feasible and dearer by at most `allowed`."""
    k = model.leaders[draw_below(rng, len(model.leaders))]
    leader = state.parcels[k]
    origin = leader.node
    node = allowed_near(model.stand_ins, leader.app, draw_destination(model, state, leader, rng))
    if node == origin:
        return False

    # The group that goes: `count` parcels, from the leader on along a ring.
    replica = state.replicas[leader.app, origin]
    kind = rng.random()
    if kind * replica.parcels < _WHOLE_REPLICA:
        count = replica.parcels
        after = state.at_replica.after
    elif model.prices.energy and (1 - kind) * state.nodes[origin].parcels < _WHOLE_NODE:
        count = state.nodes[origin].parcels
        after = state.at_node.after
    else:
        count = 1
        after = state.at_replica.after

    # Only the leader is tested: if a group would gain, one of its parcels would, and can lead it.
    if count > MOST_TRANSFERS or _is_hopeless(model, state, leader, node, allowed):
        return False
    for _ in range(count):
        if allowed_near(model.stand_ins, state.parcels[k].app, node) != node:
            return False
        following = after[k]
        send(model, state, k, node)
        k = following
    return _repair(model, state, leader.app, origin, node, allowed, rng)


@inlined
def _repair(
    model: Model, state: State, a: int, origin: int, node: int, allowed: float, rng: Generator
) -> bool:
    """Restore the limits after app `a` has sent parcels from `origin` to `node`.

    Return whether the plan is then feasible, and dearer by at most `allowed`.
    """
    app = state.apps[a]
    move = state.move[0]
    tries = 1 + move.transfers
    # A repair seldom lowers the price, so a move that is too dear already ends here.
    while move.change <= allowed and tries > 0:
        if app.replicas > app.max_replicas:
            other = state.parcels[_draw_parcel(model, a, rng)]
            is_whole = True
            vacated = node
        elif is_overfull(model, state, node):
            other = state.parcels[draw_resident(state, node, rng)]
            is_whole = rng.random() < _WHOLE_REPLICA
            vacated = origin
        else:
            return _keeps_limits(model, state)
        if not push_out(model, state, other, is_whole, vacated, rng):
            tries -= 1
    return False


@inlined
def draw_below(rng: Generator, count: int) -> int:
    """Draw a whole number from 0 to `count` - 1."""
    return int(rng.random() * count)


@inlined
def _draw_parcel(model: Model, app: int, rng: Generator) -> Any:
    """Draw the index of one of the app's parcels."""
    first = model.first_parcel[app, 0]
    end = model.first_parcel[app, -1]
    return first + draw_below(rng, end - first)


@inlined
def draw_resident(state: State, node: int, rng: Generator) -> int:
    """Draw the index of one of the parcels at a node."""
    return turn(state.at_node, node, 1 + draw_below(rng, _MOST_TURNS))


@not_inlined
def draw_destination(model: Model, state: State, parcel: Any, rng: Generator) -> Any:
    """Draw a node for the parcel: near its source, a host of its app, the cloud, or any."""
    kind = rng.random()
    if kind < _TO_NEIGHBOURS_HOST_BELOW:
        rank = int(rng.random() ** _NEARNESS_EXPONENT * model.near.shape[1])
        near = model.near[parcel.source, rank]
        first = model.first_parcel[parcel.app, near]
        end = model.first_parcel[parcel.app, near + 1]
        if kind < _TO_NEAR_BELOW or first == end:
            return near
        return state.parcels[first + draw_below(rng, end - first)].node
    if kind < _TO_HOST_BELOW:
        return state.parcels[_draw_parcel(model, parcel.app, rng)].node
    if kind < _TO_CLOUD_BELOW:
        return model.cloud
    return draw_below(rng, len(state.nodes))


@inlined
def _delay_price_at(model: Model, state: State, parcel: Any, node: int) -> Any:
    """Return the least that the parcel would pay for its delays at `node`."""
    app = state.apps[parcel.app]
    route = route_delay(model.routes, parcel.app, parcel.source, node)
    return least_delay_price(model, app, parcel, route)


@inlined
def _is_hopeless(model: Model, state: State, parcel: Any, node: int, allowed: float) -> Any:
    """Return whether the longer route costs more than closing the parcel's replica could save."""
    app = state.apps[parcel.app]
    prices = model.prices
    if len(state.link_traffic):  # a longer route may still pay, by relieving a full link
        return False
    if state.nodes[parcel.node].penalty and is_overfull(
        model, state, parcel.node
    ):  # or a full node
        return False
    saving = state.replicas[parcel.app, parcel.node].price
    saving += prices.energy * state.nodes[parcel.node].idle_power
    if prices.unavailability:
        saving += prices.unavailability * math.exp(app.log_downtime)
    now = least_delay_price(model, app, parcel, parcel.route)
    return _delay_price_at(model, state, parcel, node) - now - saving > allowed


@inlined
def send(model: Model, state: State, k: int, node: int) -> None:
    """Transfer parcel `k` as a part of the move under way, and note how to undo that."""
    move = state.move[0]
    state.moved[move.transfers, 0] = k
    state.moved[move.transfers, 1] = state.parcels[k].node
    move.transfers += 1
    move.change += transfer(model, state, k, node)


@not_inlined
def push_out(
    model: Model, state: State, parcel: Any, is_whole: bool, vacated: int, rng: Generator
) -> bool:
    """Send away one parcel of this parcel's replica, or all if `is_whole`. Return if it could."""
    a = parcel.app
    node = parcel.node
    count = state.replicas[a, node].parcels if is_whole else 1
    if state.move[0].transfers + count > MOST_TRANSFERS:
        return False
    for _ in range(count):
        k = turn(state.at_replica, replica_ring(state, a, node), draw_below(rng, _MOST_TURNS))
        refuge = _find_refuge(model, state, state.parcels[k], vacated, rng)
        if refuge == _NOWHERE:
            return False
        send(model, state, k, refuge)
    return True


@inlined
def _find_refuge(model: Model, state: State, parcel: Any, vacated: int, rng: Generator) -> Any:
    """Return the best of a few nodes that can take the parcel, or `_NOWHERE`.

    They are the cloud, the node `vacated` where this move has made room, and some drawn ones.
    """
    app = state.apps[parcel.app]
    best = _NOWHERE
    least = np.inf
    is_last_parcel = state.replicas[parcel.app, parcel.node].parcels == 1
    replicas_left = app.replicas - 1 if is_last_parcel else app.replicas
    may_open = replicas_left < app.max_replicas
    for attempt in range(_REFUGES + 2):
        if attempt == 0:
            node = model.cloud
        elif attempt == 1:
            node = vacated
        else:
            node = draw_destination(model, state, parcel, rng)
        node = allowed_near(model.stand_ins, parcel.app, node)
        is_open = state.replicas[parcel.app, node].parcels > 0
        if (
            node != parcel.node
            and (is_open or may_open)
            and has_room_for(model, state, parcel, node)
        ):
            price = _delay_price_at(model, state, parcel, node)
            if price < least:
                best = node
                least = price
    return best


@inlined
def _keeps_limits(model: Model, state: State) -> bool:
    """Return whether all that the move has touched has room, and few enough replicas."""
    for step in range(state.move[0].transfers):
        parcel = state.parcels[state.moved[step, 0]]
        app = state.apps[parcel.app]
        if app.replicas > app.max_replicas or is_overfull(model, state, parcel.node):
            return False
    return True
