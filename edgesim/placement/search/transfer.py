"""Taking a parcel to another node, and what that changes in the sum of the prices."""

import math
from typing import Any

from edgesim.analytic.objectives import replica_cost, replica_downtime
from edgesim.analytic.queueing import flow_response_time, processing_delay, share_slower_than
from edgesim.core.compiled import formula, inlined
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU, ROUNDING
from edgesim.model.route_index import route_delay
from edgesim.model.routes import opposite
from edgesim.placement.common.headroom import cpu_to_meet
from edgesim.placement.common.link_limits import link_overfill, list_route
from edgesim.placement.search.rings import join, leave
from edgesim.placement.search.state import FORBIDDEN, Model, Prices, State

_LEAST_DOWNTIME = 1e-30
"""Stands in for 0, which has no logarithm."""


@inlined
def transfer(model: Model, state: State, k: int, node: int) -> Any:
    """Returns the change. The node may then be overfull, and the app have too many replicas."""
    change = count_at(model, state, k, state.parcels[k].node, -1)
    return change + count_at(model, state, k, node, 1)


@formula
def count_at(model: Model, state: State, k: int, node: int, sign: int) -> Any:
    """Add parcel `k` to a node, or with a `sign` of -1 take it off. Returns the change."""
    parcel = state.parcels[k]
    app = state.apps[parcel.app]
    ring = parcel.app * len(state.nodes) + node
    if sign > 0:
        parcel.node = node
        parcel.route = route_delay(model.routes, parcel.app, parcel.source, node)
        join(state.at_replica, ring, k)
        join(state.at_node, node, k)
    else:
        leave(state.at_replica, ring, k)
        leave(state.at_node, node, k)
    change = _resize(model, state, parcel, sign) + _open_or_close(model, state, parcel, sign)
    if not app.is_coupled:
        change += sign * delay_price(model.prices, app, parcel.steps, parcel.route, app.stay)
    if len(state.link_traffic):
        change += _carry(model, state, parcel, sign)
    return change


@inlined
def delay_price(prices: Prices, app: Any, steps: int, route: float, stay: float) -> Any:
    """Of a parcel with this route, and this mean time at its replica."""
    price = prices.response_time * flow_response_time(route, stay)
    if prices.miss:
        price += prices.miss * share_slower_than(app.deadline, route, stay)
    beyond = flow_response_time(route, stay, app.tail_factor) - app.deadline - prices.threshold
    if steps > 0 and beyond > ROUNDING:
        return prices.late + steps * (price + prices.violation * beyond)
    return steps * price


@inlined
def _resize(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """Bring the parcel's replica up to date."""
    a = parcel.app
    node = parcel.node
    app = state.apps[a]
    replica = state.replicas[a, node]
    for resource in range(state.used.shape[1]):
        state.used[node, resource] += _growth(model, replica, parcel, resource, sign)
    replica.parcels += sign
    replica.steps += sign * parcel.steps
    headroom = price = 0.0
    if replica.parcels > 0:
        load = replica.steps * model.load_step
        cpu = curve_at(model.demand, a, CPU, load)
        if app.is_coupled:
            headroom, price = _coupled(model, state, a, node, cpu)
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
def _growth(model: Model, replica: Any, parcel: Any, resource: int, sign: int) -> Any:
    """How much more of a resource the replica would hold, headroom aside."""
    growth = 0.0
    if replica.parcels > 0:
        growth -= curve_at(model.demand, parcel.app, resource, replica.steps * model.load_step)
    if replica.parcels + sign > 0:
        load = (replica.steps + sign * parcel.steps) * model.load_step
        growth += curve_at(model.demand, parcel.app, resource, load)
    return growth


@inlined
def _coupled(model: Model, state: State, a: int, node: int, cpu: float) -> Any:
    """A replica's headroom, and the price of its parcels' delays. This visits them all."""
    app = state.apps[a]
    replica = state.replicas[a, node]
    rings = state.at_replica
    load = replica.steps * model.load_step
    k = rings.head[a * len(state.nodes) + node]
    headroom = farthest = price = 0.0
    if app.has_percentile and load > 0:
        for _ in range(replica.parcels):
            farthest = max(farthest, state.parcels[k].route * (state.parcels[k].steps > 0))
            k = rings.after[k]
        threshold = model.prices.threshold
        need = cpu_to_meet(load, app.work, app.tail_factor, app.deadline, farthest, threshold)
        headroom = max(need - cpu, 0.0)
    stay = processing_delay(load, service_rate(cpu + headroom, app.work))
    if math.isinf(stay):
        return headroom, FORBIDDEN * replica.parcels
    for _ in range(replica.parcels):
        price += delay_price(
            model.prices, app, state.parcels[k].steps, state.parcels[k].route, stay
        )
        k = rings.after[k]
    return headroom, price


@inlined
def _open_or_close(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """What follows if the parcel is the first or the last of its replica, or of its node."""
    app = state.apps[parcel.app]
    node = state.nodes[parcel.node]
    node.parcels += sign
    alone = 1 if sign > 0 else 0
    if state.replicas[parcel.app, parcel.node].parcels != alone:
        return 0.0
    app.replicas += sign
    change = sign * model.prices.energy * node.idle_power * (node.parcels == alone)
    if model.prices.unavailability:
        before = math.exp(app.log_downtime)
        down = replica_downtime(node.availability, app.availability)
        app.log_downtime += sign * math.log(max(down, _LEAST_DOWNTIME))
        change += model.prices.unavailability * (math.exp(app.log_downtime) - before)
    return change


@inlined
def _carry(model: Model, state: State, parcel: Any, sign: int) -> Any:
    """Put the parcel's traffic on the links of its route, or take it off."""
    links = model.links
    overfill = 0.0
    hops = list_route(model.routes, links, parcel.app, parcel.source, parcel.node, state.route)
    for hop in range(hops):
        for way, direction in enumerate((state.route[hop], opposite(state.route[hop]))):
            overfill -= link_overfill(links, state.link_traffic[direction], direction)
            state.link_traffic[direction] += (
                sign * parcel.steps * links.unit_traffic[parcel.app, way]
            )
            overfill += link_overfill(links, state.link_traffic[direction], direction)
    return model.prices.full_link * overfill


@inlined
def has_room_for(model: Model, state: State, parcel: Any, node: int) -> bool:
    """Whether the node can take it, headroom aside."""
    replica = state.replicas[parcel.app, node]
    for resource in range(state.used.shape[1]):
        more = _growth(model, replica, parcel, resource, 1)
        if not fits(state.used[node, resource] + more, model.capacity[node, resource]):
            return False
    return True


@inlined
def is_overfull(model: Model, state: State, node: int) -> bool:
    overfull = False
    for resource in range(state.used.shape[1]):
        overfull |= not fits(state.used[node, resource], model.capacity[node, resource])
    return overfull and state.nodes[node].parcels > 0
