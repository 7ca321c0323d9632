"""Each source's nearest replicas, and from those the streams that failover sends to a replica."""

from typing import Any

import numpy as np

from edgesim.analytic.failures.parts import condition_on, part_and_state
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.nearest import NO_NODE
from edgesim.model.route_index import route_delay
from edgesim.model.routes import opposite, rounded_delay
from edgesim.placement.common.link_limits import list_route
from edgesim.placement.search.relaxed.state import Outlook
from edgesim.placement.search.state import Model, State


@inlined
def touch(state: State, outlook: Outlook, a: int, node: int) -> None:
    """Note that the move under way concerns a replica, and what that was like before."""
    replica = outlook.replicas[a, node]
    if replica.is_touched:
        return
    replica.is_touched = True
    before = outlook.touched[outlook.progress[0].touched]
    outlook.progress[0].touched += 1
    before.app = a
    before.node = node
    before.reserve = state.replicas[a, node].reserve
    copy_outcome(replica, before)


@inlined
def copy_outcome(source: Any, target: Any) -> None:
    """Copy what settling has found of a replica, from one record to another."""
    target.on_time = source.on_time
    target.exposure = source.exposure
    target.load = source.load
    target.surge = source.surge


@inlined
def touch_backups(state: State, outlook: Outlook, a: int, source: int, first: int) -> None:
    """Touch a source's nearest replicas, from the `first` on."""
    for place in range(first, outlook.apps[a].depth):
        node = outlook.nearest[a, source, place].node
        if node != NO_NODE:
            touch(state, outlook, a, node)


@not_inlined
def update_lists(model: Model, state: State, outlook: Outlook, a: int, node: int) -> None:
    """List a replica if it has opened, or strike it if it has closed. Touch all that it moves."""
    replica = outlook.replicas[a, node]
    exists = state.replicas[a, node].parcels > 0
    if exists == replica.is_listed:
        return
    replica.is_listed = exists
    app = outlook.apps[a]
    hosts = outlook.hosts[a]
    if exists:
        hosts[app.hosts] = node
        app.hosts += 1
    else:
        app.hosts -= 1
        for k in range(app.hosts):
            if hosts[k] == node:
                hosts[k] = hosts[app.hosts]
    if app.hosts <= 2:  # a replica may have gained or lost its only backup
        for k in range(app.hosts):
            touch(state, outlook, a, hosts[k])
    for source in range(len(state.nodes)):
        if model.first_parcel[a, source] < model.first_parcel[a, source + 1]:
            if exists:
                _insert(model, state, outlook, a, source, node)
            else:
                _strike(model, state, outlook, a, source, node)


@inlined
def _is_nearer(rank: float, node: int, other: Any) -> Any:
    """The lower index wins a tie."""
    return rank < other.rank or (rank == other.rank and node < other.node)


@inlined
def _insert(model: Model, state: State, outlook: Outlook, a: int, source: int, node: int) -> None:
    nearest = outlook.nearest[a, source]
    rank = rounded_delay(route_delay(model.routes, a, source, node))
    last = outlook.apps[a].depth - 1
    place = last + 1
    while place > 0 and _is_nearer(rank, node, nearest[place - 1]):
        place -= 1
    if place > last:
        return
    touch_backups(state, outlook, a, source, place)
    for later in range(last, place, -1):
        nearest[later] = nearest[later - 1]
    nearest[place].node = node
    nearest[place].rank = rank


@inlined
def _strike(model: Model, state: State, outlook: Outlook, a: int, source: int, node: int) -> None:
    nearest = outlook.nearest[a, source]
    last = outlook.apps[a].depth - 1
    place = _place_in(outlook, a, source, node)
    if place > last:
        return
    for later in range(place, last):
        nearest[later] = nearest[later + 1]
    gap = nearest[last]
    gap.node = NO_NODE
    gap.rank = np.inf
    for other in outlook.hosts[a, : outlook.apps[a].hosts]:
        rank = rounded_delay(route_delay(model.routes, a, source, other))
        if _is_nearer(rank, other, gap) and _place_in(outlook, a, source, other) > last:
            gap.node = other
            gap.rank = rank
    touch_backups(state, outlook, a, source, place)


@inlined
def _place_in(outlook: Outlook, a: int, source: int, node: int) -> Any:
    """A replica's place among a source's nearest, or the app's depth if it has none."""
    depth = outlook.apps[a].depth
    for place in range(depth):
        if outlook.nearest[a, source, place].node == node:
            return place
    return depth


@not_inlined
def list_streams(model: Model, state: State, outlook: Outlook, a: int, node: int) -> int:
    """Fill in the streams that reach a replica, and return their number.

    A stream's conditions are the replicas that its parcels prefer, their own first.
    """
    depth = outlook.apps[a].depth
    count = 0
    end = 0
    for source in range(len(state.nodes)):
        place = _place_in(outlook, a, source, node) if outlook.rules.fails_over else depth
        last_host = NO_NODE
        for k in range(model.first_parcel[a, source], model.first_parcel[a, source + 1]):
            parcel = state.parcels[k]
            if parcel.steps == 0 or (place == depth and parcel.node != node):
                continue
            if parcel.node == last_host:
                outlook.streams[count - 1].rate += parcel.steps * model.load_step
                continue
            stream = outlook.streams[count]
            stream.first = end
            stream.end = _list_preferred(outlook, parcel, node, place, end)
            if stream.end - stream.first < depth:
                stream.rate = parcel.steps * model.load_step
                outlook.sources[count] = source
                last_host = parcel.node
                end = stream.end
                count += 1
    return count


@inlined
def _list_preferred(outlook: Outlook, parcel: Any, node: int, place: int, end: int) -> int:
    """Append the replicas that a parcel tries before that on `node`. Return the list's new end."""
    if parcel.node == node:
        return end
    outlook.conditions[end] = condition_on(parcel.node, True)
    end += 1
    for earlier in range(place):
        other = outlook.nearest[parcel.app, parcel.source, earlier].node
        if other != parcel.node:
            outlook.conditions[end] = condition_on(other, True)
            end += 1
    return end


@inlined
def donor_of(outlook: Outlook, k: int) -> Any:
    """The node whose loss alone sends stream `k` here, or `NO_NODE`."""
    stream = outlook.streams[k]
    if stream.end - stream.first != 1:
        return NO_NODE
    return part_and_state(outlook.conditions[stream.first])[0]


@inlined
def add_up_donors(outlook: Outlook, count: int) -> None:
    """Fill in the load that each donor of the first `count` streams would hand over."""
    for k in range(count):
        if donor_of(outlook, k) != NO_NODE:
            outlook.donors[donor_of(outlook, k)].load = 0.0
            outlook.donors[donor_of(outlook, k)].farthest = 0.0
    for k in range(count):
        if donor_of(outlook, k) != NO_NODE:
            outlook.donors[donor_of(outlook, k)].load += outlook.streams[k].rate


@not_inlined
def wait_on_links(model: Model, state: State, outlook: Outlook, a: int, node: int, k: int) -> float:
    """The mean time that stream `k` waits on links; infinite if it would overload one.

    A link has its usual traffic, and all that this app fails over along with the stream.
    """
    stream = outlook.streams[k]
    more_load = stream.rate if stream.end > stream.first else 0.0
    if donor_of(outlook, k) != NO_NODE:
        more_load = outlook.donors[donor_of(outlook, k)].load
    links = model.links
    wait = 0.0
    for hop in range(list_route(model.routes, links, a, outlook.sources[k], node, state.route)):
        for way, direction in enumerate((state.route[hop], opposite(state.route[hop]))):
            if links.unit_traffic[a, way] == 0:
                continue
            more = more_load / model.load_step * links.unit_traffic[a, way]
            traffic = state.link_traffic[direction] + more
            busy = traffic / links.room[direction] * outlook.rules.link_limit
            if busy >= 1:
                return np.inf
            wait += outlook.rules.link_wait / links.room[direction] * busy / (1 - busy)
    return wait
