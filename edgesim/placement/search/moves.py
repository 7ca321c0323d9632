"""The changes that the search tries, and its loop.

A move sends a leading parcel to another node, alone or with its fellows. It then mends what that
broke, by closing a replica or pushing parcels out. If the whole is too dear, it is taken back.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from edgesim.core.compiled import formula, inlined, kernel
from edgesim.model.route_index import route_delay
from edgesim.placement.search.rings import turn
from edgesim.placement.search.state import Model, State
from edgesim.placement.search.transfer import (
    count_at,
    delay_price,
    has_room_for,
    is_overfull,
    transfer,
)

MOST_TRANSFERS = 256
"""In one move. A longer one would hardly ever be accepted."""
_NOWHERE = -1
_WHOLE_REPLICA = 0.3
"""How often a replica moves whole, relative to how often each of its parcels leads a move."""
_WHOLE_NODE = 0.2
"""The same for all that a node holds, where an empty node saves energy."""
_TO_NEAR_BELOW = 0.5
_TO_NEIGHBOURS_HOST_BELOW = 0.7
_TO_HOST_BELOW = 0.85
_TO_CLOUD_BELOW = 0.9
"""These split a uniform draw into the kinds of destination. Above them it is any node."""
_NEARNESS_EXPONENT = 3
"""A near node is drawn by its rank of distance; a cube puts half in the nearest eighth."""
_REFUGES = 3
"""The nodes drawn for a parcel that is pushed out, besides the cloud and where the leader was."""
_MOST_TURNS = 4
"""Of a node's ring, to draw a parcel. Rings are shuffled by every move, so a few will do."""


@kernel
def settle(model: Model, state: State) -> float:
    """Count every parcel at its node, in a state that has none. Returns the sum of the prices."""
    total = model.prices.unavailability * len(state.apps)
    for k in range(len(state.parcels)):
        total += count_at(model, state, k, state.parcels[k].node, 1)
    return total


@kernel
def anneal(
    model: Model, state: State, temperature: float, count: int, enough: float, rng: Generator
) -> float:
    """Try `count` moves, by Metropolis's rule, or until the change is `enough`. Returns it."""
    move = state.move[0]
    total = 0.0
    for _ in range(count):
        move.transfers = 0
        move.change = 0.0
        allowed = -temperature * math.log(1.0 - rng.random())
        if _make_move(model, state, allowed, rng):
            total += move.change
            if total <= enough:
                break
        else:
            for step in range(move.transfers - 1, -1, -1):
                transfer(model, state, state.moved[step, 0], state.moved[step, 1])
    return total


@inlined
def _make_move(model: Model, state: State, allowed: float, rng: Generator) -> bool:
    """Returns whether it ended in a feasible plan, at no more than the `allowed` change."""
    k = model.leaders[_pick(rng, len(model.leaders))]
    leader = state.parcels[k]
    origin = leader.node
    node = _destination(model, state, leader, rng)
    if node == origin:
        return False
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
    # Where a group would gain, one of its parcels would, and can lead it.
    if count > MOST_TRANSFERS or _is_hopeless(model, state, leader, node, allowed):
        return False
    for _ in range(count):
        following = after[k]
        _send(model, state, k, node)
        k = following
    return _mend(model, state, leader.app, origin, node, allowed, rng)


@inlined
def _mend(
    model: Model, state: State, a: int, origin: int, node: int, allowed: float, rng: Generator
) -> bool:
    """After app `a` sent parcels from `origin` to `node`. Returns as `_make_move` does."""
    app = state.apps[a]
    move = state.move[0]
    tries = 1 + move.transfers
    # Mending seldom lowers the price, so a move that is too dear already ends here.
    while move.change <= allowed and tries > 0:
        if app.replicas > app.max_replicas:
            other = state.parcels[_parcel_of(model, a, rng)]
            is_whole = True
            vacated = node
        elif is_overfull(model, state, node):
            other = state.parcels[turn(state.at_node, node, 1 + _pick(rng, _MOST_TURNS))]
            is_whole = rng.random() < _WHOLE_REPLICA
            vacated = origin
        else:
            return _keeps_limits(model, state)
        if not _push_out(model, state, other, is_whole, vacated, rng):
            tries -= 1
    return False


@inlined
def _pick(rng: Generator, count: int) -> int:
    return int(rng.random() * count)


@inlined
def _parcel_of(model: Model, app: int, rng: Generator) -> Any:
    first = model.first_parcel[app, 0]
    end = model.first_parcel[app, -1]
    return first + _pick(rng, end - first)


@formula
def _destination(model: Model, state: State, parcel: Any, rng: Generator) -> Any:
    """A node near the source, one that serves the app's users there or anywhere, or any other."""
    kind = rng.random()
    if kind < _TO_NEIGHBOURS_HOST_BELOW:
        rank = int(rng.random() ** _NEARNESS_EXPONENT * model.near.shape[1])
        near = model.near[parcel.source, rank]
        first = model.first_parcel[parcel.app, near]
        end = model.first_parcel[parcel.app, near + 1]
        if kind < _TO_NEAR_BELOW or first == end:
            return near
        return state.parcels[first + _pick(rng, end - first)].node
    if kind < _TO_HOST_BELOW:
        return state.parcels[_parcel_of(model, parcel.app, rng)].node
    return model.cloud if kind < _TO_CLOUD_BELOW else _pick(rng, len(state.nodes))


@inlined
def _delay_price_at(model: Model, state: State, parcel: Any, node: int) -> Any:
    app = state.apps[parcel.app]
    route = route_delay(model.routes, parcel.app, parcel.source, node)
    return delay_price(model.prices, app, parcel.steps, route, app.stay)


@inlined
def _is_hopeless(model: Model, state: State, parcel: Any, node: int, allowed: float) -> Any:
    """Whether the longer route costs more than closing the parcel's replica could save."""
    app = state.apps[parcel.app]
    prices = model.prices
    if len(state.link_traffic):
        return False
    saving = state.replicas[parcel.app, parcel.node].price
    saving += prices.energy * state.nodes[parcel.node].idle_power
    if prices.unavailability:
        saving += prices.unavailability * math.exp(app.log_downtime)
    now = delay_price(prices, app, parcel.steps, parcel.route, app.stay)
    return _delay_price_at(model, state, parcel, node) - now - saving > allowed


@inlined
def _send(model: Model, state: State, k: int, node: int) -> None:
    """Transfer a parcel as a part of the move under way."""
    move = state.move[0]
    state.moved[move.transfers, 0] = k
    state.moved[move.transfers, 1] = state.parcels[k].node
    move.transfers += 1
    move.change += transfer(model, state, k, node)


@inlined
def _push_out(
    model: Model, state: State, parcel: Any, is_whole: bool, vacated: int, rng: Generator
) -> bool:
    """Send one parcel of this parcel's replica elsewhere, or all of them. Returns if it could."""
    a = parcel.app
    node = parcel.node
    count = state.replicas[a, node].parcels if is_whole else 1
    if state.move[0].transfers + count > MOST_TRANSFERS:
        return False
    for _ in range(count):
        k = turn(state.at_replica, a * len(state.nodes) + node, _pick(rng, _MOST_TURNS))
        refuge = _refuge(model, state, state.parcels[k], vacated, rng)
        if refuge == _NOWHERE:
            return False
        _send(model, state, k, refuge)
    return True


@inlined
def _refuge(model: Model, state: State, parcel: Any, vacated: int, rng: Generator) -> Any:
    """The best of a few nodes that can take the parcel."""
    app = state.apps[parcel.app]
    best = _NOWHERE
    least = np.inf
    closes = state.replicas[parcel.app, parcel.node].parcels == 1
    may_open = app.replicas - closes < app.max_replicas
    for attempt in range(_REFUGES + 2):
        if attempt < 2:
            node = model.cloud if attempt == 0 else vacated
        else:
            node = _destination(model, state, parcel, rng)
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
    """Whether all that the move has touched has room, and few enough replicas."""
    for step in range(state.move[0].transfers):
        parcel = state.parcels[state.moved[step, 0]]
        app = state.apps[parcel.app]
        if app.replicas > app.max_replicas or is_overfull(model, state, parcel.node):
            return False
    return True
