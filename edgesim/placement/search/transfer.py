"""Takes a parcel to another node, and works out the change in the sum of the prices.

A transfer takes the parcel off one node and adds it to another. Both halves are `count_parcel`,
with a `sign` of -1 and of +1. It updates the replica, the node, the app and the links, and adds up
what each update changes. `has_room_for` and `is_overfull` look at a node and change nothing.
"""

import math
from typing import Any

from edgesim.analytic.objectives import replica_cost, replica_downtime
from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.interface import Queue, mean_time
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.allocation import round_up_cores, service_rate
from edgesim.model.constraints import fits, is_stable
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU, ROUNDING
from edgesim.model.route_index import route_delay
from edgesim.model.routes import opposite
from edgesim.placement.common.link_limits import LEAST_OVERFILL, link_overfill, list_route
from edgesim.placement.search.rings import join, leave
from edgesim.placement.search.state import FORBIDDEN, Model, State

_LEAST_DOWNTIME = 1e-30
"""Stands in for 0, which has no logarithm."""


@inlined
def replica_ring(state: State, a: int, node: int) -> int:
    """Return which ring of `state.at_replica` has the parcels of app `a` at `node`."""
    return a * len(state.nodes) + node


@inlined
def transfer(model: Model, state: State, k: int, node: int) -> Any:
    """Take parcel `k` to `node`, and return the change in price.

    The node may then be overfull, and the app may have too many replicas: the caller repairs that.
    """
    change = count_parcel(model, state, k, state.parcels[k].node, -1)
    return change + count_parcel(model, state, k, node, 1)


@not_inlined
def count_parcel(model: Model, state: State, k: int, node: int, sign: int) -> Any:
    """Add parcel `k` to a node, or with a `sign` of -1 take it off. Return the change in price."""
    parcel = state.parcels[k]
    app = state.apps[parcel.app]
    ring = replica_ring(state, parcel.app, node)
    if sign > 0:
        parcel.node = node
        parcel.route = route_delay(model.routes, parcel.app, parcel.source, node)
        join(state.at_replica, ring, k)
        join(state.at_node, node, k)
    else:
        leave(state.at_replica, ring, k)
        leave(state.at_node, node, k)
    change = _resize_replica(model, state, parcel, sign)
    change += _open_or_close(model, state, parcel, sign)
    if app.pays_for_delays and not app.depends_on_load:  # or the replica's price includes them
        change += sign * least_delay_price(model, app, parcel, parcel.route)
    if parcel.steps:
        change += sign * model.prices.route * parcel.route
        if node != parcel.home:
            change += sign * model.prices.moving
    if len(state.link_traffic):
        change += _load_links(model, state, parcel, sign)
    return change


@inlined
def least_delay_price(model: Model, app: Any, parcel: Any, route: float) -> Any:
    """Return what a parcel pays for its delays over `route`, at the app's quickest replica."""
    queue = model.queues.best_queue(parcel.app, app.sojourn)
    return _delay_price(model, app, parcel.steps, route, queue, app.binding_time)


@inlined
def _delay_price(
    model: Model, app: Any, steps: int, route: float, queue: Queue, binding_time: float
) -> Any:
    """Return what a parcel pays for its network delay, and for its time in a replica's queue."""
    prices = model.prices
    price = prices.response_time * flow_response_time(route, mean_time(queue))
    if prices.miss:
        price += prices.miss * model.queues.share_slower(queue, app.deadline, route)
    excess = flow_response_time(route, binding_time) - app.deadline - prices.threshold
    if steps > 0 and excess > ROUNDING:
        return prices.late + steps * (price + prices.violation * excess)
    return steps * price


@inlined
def _resize_replica(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """Update the load and resources of the parcel's replica, and return the change in price."""
    a = parcel.app
    node = parcel.node
    app = state.apps[a]
    replica = state.replicas[a, node]
    overfill_price = _overfill_price(model, state, node)
    for resource in range(state.used.shape[1]):
        state.used[node, resource] += _growth(model, replica, parcel, resource, sign)
    replica.parcels += sign
    replica.steps += sign * parcel.steps
    if parcel.steps > 0 and app.depends_on_load:
        _track_farthest(state, parcel, sign)
    return _reprice(model, state, a, node) + _overfill_price(model, state, node) - overfill_price


@not_inlined
def set_reserve(model: Model, state: State, a: int, node: int, cpu: float) -> Any:
    """Let a replica hold at least so much CPU, and return the change in price."""
    core = state.nodes[node].core_speed
    if cpu and not math.isinf(core):
        cpu = core * round_up_cores(cpu / core)
    if cpu == state.replicas[a, node].reserve:
        return 0.0
    overfill_price = _overfill_price(model, state, node)
    state.replicas[a, node].reserve = cpu
    return _reprice(model, state, a, node) + _overfill_price(model, state, node) - overfill_price


@inlined
def _reprice(model: Model, state: State, a: int, node: int) -> Any:
    """Update a replica's headroom and price, and return the change in price."""
    replica = state.replicas[a, node]
    headroom = 0.0
    price = 0.0
    if replica.parcels > 0:
        load = replica.steps * model.load_step
        cpu = curve_at(model.demand, a, CPU, load)
        if state.apps[a].depends_on_load:
            headroom, price = _headroom_and_delay_price(model, state, a, node, cpu)
        else:
            headroom = max(replica.reserve - cpu, 0.0)
        price += model.prices.energy * state.nodes[node].cpu_power * (cpu + headroom)
        if model.prices.cost:
            price += model.prices.cost * replica_cost(
                model.fixed_cost, model.resource_cost, model.demand, a, node, load, headroom
            )

    state.used[node, CPU] += headroom - replica.headroom
    change = price - replica.price
    replica.headroom = headroom
    replica.price = price
    return change


@inlined
def _track_farthest(state: State, parcel: Any, sign: int) -> None:
    """Update the longest route to a replica, which the parcel has just joined or left."""
    replica = state.replicas[parcel.app, parcel.node]
    if sign > 0:
        _note_route(replica, parcel.route)
        return
    if parcel.route == replica.farthest:
        replica.at_farthest -= 1
    if replica.at_farthest > 0:
        return
    replica.farthest = 0.0
    k = state.at_replica.head[replica_ring(state, parcel.app, parcel.node)]
    for _ in range(replica.parcels):
        if state.parcels[k].steps > 0:
            _note_route(replica, state.parcels[k].route)
        k = state.at_replica.after[k]


@inlined
def _note_route(replica: Any, route: float) -> None:
    if route > replica.farthest:
        replica.farthest = route
        replica.at_farthest = 0
    if route == replica.farthest:
        replica.at_farthest += 1


@inlined
def _overfill_price(model: Model, state: State, node: int) -> Any:
    """Return what a node pays for holding too much."""
    penalty = state.nodes[node].penalty
    return penalty * overfill(model, state, node) if penalty else 0.0


@inlined
def overfill(model: Model, state: State, node: int) -> float:
    """Return how much too full a node is, over all resources. A parcel too many is about 1."""
    total = 0.0
    for resource in range(state.used.shape[1]):
        used = state.used[node, resource]
        capacity = model.capacity[node, resource]
        if not fits(used, capacity) and used > ROUNDING * model.parcel_size[resource]:
            parcels = (used - capacity) / model.parcel_size[resource]
            total += LEAST_OVERFILL + parcels * (1 + model.stiffness * parcels)
    return total


@inlined
def _growth(model: Model, replica: Any, parcel: Any, resource: int, sign: int) -> Any:
    """Return how much more of a resource the replica would hold with the parcel, headroom aside."""
    growth = 0.0
    if replica.parcels > 0:
        growth -= curve_at(model.demand, parcel.app, resource, replica.steps * model.load_step)
    if replica.parcels + sign > 0:
        load = (replica.steps + sign * parcel.steps) * model.load_step
        growth += curve_at(model.demand, parcel.app, resource, load)
    return growth


@inlined
def _headroom_and_delay_price(model: Model, state: State, a: int, node: int, cpu: float) -> Any:
    """Return a replica's headroom, and the price of all its parcels' delays.

    This is for an app whose sojourn time depends on load, where one parcel changes what all pay.
    """
    app = state.apps[a]
    replica = state.replicas[a, node]
    rings = state.at_replica
    load = replica.steps * model.load_step
    prices = model.prices
    headroom = model.queues.beyond_demand(a, node, load, cpu, replica.farthest, prices.threshold)
    headroom = max(headroom, replica.reserve - cpu)
    if not app.pays_for_delays:
        keeps_up = is_stable(load, service_rate(cpu + headroom, app.work))
        return headroom, 0.0 if keeps_up else FORBIDDEN * replica.parcels

    only_lateness_counts = not (prices.response_time or prices.miss)
    is_on_time = (
        model.queues.is_sized[a]
        and load > 0
        and model.queues.can_meet(a, node, replica.farthest, prices.threshold)
    )
    if only_lateness_counts and is_on_time:
        return headroom, 0.0

    queue = model.queues.queue_at(a, node, load, cpu + headroom)
    if math.isinf(queue.service):  # the replica is unstable
        return headroom, FORBIDDEN * replica.parcels
    # A percentile takes long to find, and serves only to tell who is late.
    binding_time = 0.0 if is_on_time else model.queues.binding_time(a, queue)
    price = 0.0
    k = rings.head[replica_ring(state, a, node)]
    for _ in range(replica.parcels):
        parcel = state.parcels[k]
        price += _delay_price(model, app, parcel.steps, parcel.route, queue, binding_time)
        k = rings.after[k]
    return headroom, price


@inlined
def _open_or_close(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """Open a replica for its first parcel, or close it after its last. Return the change in price.

    That changes the app's unavailability, and the idle power if the node holds nothing else.
    """
    app = state.apps[parcel.app]
    node = state.nodes[parcel.node]
    node.parcels += sign
    # The count that is left where this parcel was the first to come, or the last to go.
    count_if_alone = 1 if sign > 0 else 0
    if state.replicas[parcel.app, parcel.node].parcels != count_if_alone:
        return 0.0
    app.replicas += sign
    change = sign * state.replicas[parcel.app, parcel.node].opening
    if node.parcels == count_if_alone:
        change += sign * model.prices.energy * node.idle_power
    if model.prices.unavailability:
        before = math.exp(app.log_downtime)
        down = replica_downtime(node.availability, app.availability)
        app.log_downtime += sign * math.log(max(down, _LEAST_DOWNTIME))
        change += model.prices.unavailability * (math.exp(app.log_downtime) - before)
    return change


@inlined
def _load_links(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """Put the parcel's traffic on its route's links, or take it off. Return the change in price."""
    links = model.links
    too_much = 0.0
    hops = list_route(model.routes, links, parcel.app, parcel.source, parcel.node, state.route)
    for hop in range(hops):
        # Requests go one way, and responses the other.
        for way, direction in enumerate((state.route[hop], opposite(state.route[hop]))):
            too_much -= link_overfill(links, state.link_traffic[direction], direction)
            state.link_traffic[direction] += (
                sign * parcel.steps * links.unit_traffic[parcel.app, way]
            )
            too_much += link_overfill(links, state.link_traffic[direction], direction)
    return model.prices.full_link * too_much


@inlined
def has_room_for(model: Model, state: State, parcel: Any, node: int) -> bool:
    """Return whether the node can take the parcel, headroom aside."""
    replica = state.replicas[parcel.app, node]
    for resource in range(state.used.shape[1]):
        more = _growth(model, replica, parcel, resource, 1)
        if not fits(state.used[node, resource] + more, model.capacity[node, resource]):
            return False
    return True


@inlined
def is_overfull(model: Model, state: State, node: int) -> bool:
    """Return whether the node's replicas hold more of some resource than it has."""
    overfull = False
    for resource in range(state.used.shape[1]):
        overfull |= not fits(state.used[node, resource], model.capacity[node, resource])
    return overfull and state.nodes[node].parcels > 0
