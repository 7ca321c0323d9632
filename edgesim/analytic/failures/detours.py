"""Where a request goes while some parts are known to be down, and by which links."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel
from edgesim.model import Problem
from edgesim.model.links import direction_ends, next_directions
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import hop_delays, route_index, trip_legs
from edgesim.model.route_index import RouteIndex, route_delay, route_directions
from edgesim.model.routes import rounded_delay


class Network(NamedTuple):
    """The links as one app sees them."""

    app: int
    routes: RouteIndex
    host_row: IntArray
    """By node: its replica's place among the app's, or `NO_NODE`."""
    leaving: IntArray
    """By such a place and by node: the direction of the usual route. Empty for a large network."""
    link_delay: FloatArray
    first: IntArray
    """By node, and one more for the end: where the directions that leave it begin in the next."""
    directions: IntArray


def network_of(problem: Problem, app: int, hosts: IntArray, needs_routes: bool) -> Network:
    """The app's network. Of equally short routes, the usual one is that of the prediction."""
    nodes = len(problem.nodes)
    index = route_index(problem)
    delays = hop_delays(problem)[app]
    host_row = np.full(nodes, NO_NODE)
    host_row[hosts] = np.arange(len(hosts))
    leaving = np.empty((0, 0), np.int64)
    starts = np.empty(0, np.int64)
    if needs_routes:
        starts = direction_ends(problem)[:, 0]
        if not index.is_large and len(starts):
            leaving = next_directions(problem, delays, hosts)
    order = np.argsort(starts, kind="stable")
    first = np.searchsorted(starts[order], np.arange(nodes + 1))
    return Network(app, index, host_row, leaving, delays * trip_legs(problem), first, order)


@inlined
def usual_route(network: Network, source: int, target: int, route: IntArray) -> Any:
    """Put the directions of the shortest route in `route`, and return their number."""
    if not len(network.leaving):
        return route_directions(network.routes, network.app, source, target, route)
    length = 0
    while source != target:
        route[length] = network.leaving[network.host_row[target], source]
        source = network.routes.reached[route[length]]
        length += 1
    return length


@inlined
def is_open(network: Network, is_down: BoolArray, route: IntArray, length: int) -> bool:
    """Whether no link of a route is down, and no node between its ends.

    `is_down` has the nodes that do not forward, and then the links.
    """
    nodes = len(network.host_row)
    for hop in range(length):
        if is_down[nodes + route[hop] // 2]:
            return False
        if hop < length - 1 and is_down[network.routes.reached[route[hop]]]:
            return False
    return True


@kernel
def find_detour(
    network: Network,
    is_down: BoolArray,
    is_live: BoolArray,
    source: int,
    wanted: int,
    route: IntArray,
) -> tuple[int, int, float]:
    """Search for the `wanted` node, or failing that, the nearest that `is_live` (Dijkstra).

    Return the node or `NO_NODE`, the length of its `route`, and its delay.
    """
    nodes = len(network.host_row)
    distance = np.full(nodes, np.inf)
    came_by = np.empty(nodes, np.int64)
    distance[source] = 0.0
    frontier = [(0.0, source)]
    found = NO_NODE
    best = (np.inf, np.inf, found)
    while frontier:
        delay, node = heapq.heappop(frontier)
        if delay > distance[node]:
            continue
        if node == wanted:
            return node, _trace_back(network, came_by, source, node, route), delay
        if wanted == NO_NODE and rounded_delay(delay) > best[0]:
            break
        if is_live[node]:
            usual = route_delay(network.routes, network.app, source, node)
            rank = (rounded_delay(delay), rounded_delay(usual), node)
            if rank < best:
                best = rank
                found = node
        first, end = _ways_on(network, is_down, node)
        for direction in network.directions[first:end]:
            other = network.routes.reached[direction]
            further = delay + network.link_delay[direction // 2]
            if further < distance[other] and not is_down[nodes + direction // 2]:
                distance[other] = further
                came_by[other] = direction
                heapq.heappush(frontier, (further, other))
    if found == NO_NODE:
        return NO_NODE, 0, np.inf
    return found, _trace_back(network, came_by, source, found, route), distance[found]


@inlined
def _ways_on(network: Network, is_down: BoolArray, node: int) -> tuple[int, int]:
    """Where the directions begin and end in which a node forwards. One that is down has none."""
    first = network.first[node]
    end = first if is_down[node] else network.first[node + 1]
    return first, end


@inlined
def _trace_back(
    network: Network, came_by: IntArray, source: int, node: int, route: IntArray
) -> int:
    length = 0
    while node != source:
        route[length] = came_by[node]
        node = network.routes.reached[came_by[node] ^ 1]
        length += 1
    for hop in range(length // 2):
        route[hop], route[length - 1 - hop] = route[length - 1 - hop], route[hop]
    return length
