"""Where a flow's requests go, and by which links, as parts fail and recover.

A request's route is fixed when it is sent, from what was true `detection_delay` earlier. A decision
holds until one of the parts that it rests on changes, so only then is it made again.

`route_flows` is the way in, and the rest is compiled. `_choose` picks a replica, `_open_route` the
way to it, and `_detour` searches round what is down. They look at parts through `_is_up` and
`_blocks`, which note until when the decision holds.
"""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel, not_inlined
from edgesim.model.route_index import route_directions
from edgesim.simulation.failures.timeline import Histories
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.network.routes import Routes, delay_to
from edgesim.simulation.traffic.arrivals import CUT, HIDDEN, NO_LINK, OPEN

_NO_ROUTE = -1
"""In place of a route's number of links."""
_NO_ROOM = -1
_MOST_FIRST_ROOM = 2000
"""For each flow, a table first has a row for each change of a replica, up to so many."""
_USUAL_HOPS = 4
_GROWTH = 4
"""The factor by which a table that was too small grows."""
_TIE = 1e-9
"""In ms: delays this near differ by rounding alone."""


class RoutingIntervals(NamedTuple):
    """A table of routing intervals: spans of sending time in which one flow keeps one route."""

    flow: IntArray
    start: FloatArray
    stop: FloatArray
    target: IntArray
    """The node, or `NOWHERE`."""
    delay: FloatArray
    first_hop: IntArray
    """Where in `hop_direction` the route begins."""
    hop_count: IntArray
    reach: IntArray
    """`OPEN`, `CUT` or `HIDDEN`: how the replica stands to a live router."""
    hop_direction: IntArray
    """Not by interval: the directions of all routes' links, end to end."""

    def among(self, chosen: BoolArray | IntArray) -> "RoutingIntervals":
        """Only the chosen intervals."""
        columns = {k: v[chosen] for k, v in self._asdict().items() if k != "hop_direction"}
        return self._replace(**columns)

    def by_target(self) -> dict[int, "RoutingIntervals"]:
        """The intervals that lead to each node."""
        order = np.argsort(self.target, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.target[order])) + 1)
        return {int(self.target[rows[0]]): self.among(rows) for rows in groups if len(rows)}

    def directions(self) -> IntArray:
        """The directions of each route's links, by interval and hop, padded with `NO_LINK`."""
        steps = np.arange(self.hop_count.max())
        is_link = steps < self.hop_count[:, np.newaxis]
        directions = np.full(is_link.shape, NO_LINK)
        directions[is_link] = self.hop_direction[(self.first_hop[:, np.newaxis] + steps)[is_link]]
        return directions


class Outlook(NamedTuple):
    """An outlook is what one app's routing depends on: what is down, and the rules of failover.

    The histories that are `known` are as late as the routers learn of them.
    """

    replicas_known: Histories
    forwarding: Histories
    forwarding_known: Histories
    fails_over: bool
    only_offers: bool = False
    """Whether each flow keeps its replica, and is told what a live router would see of it."""
    needs_a_live_replica: bool = False
    """Whether a request is lost, rather than sent to a replica that is known to be down."""


class _Decision(NamedTuple):
    """The scratch space of one decision, since compiled formulas may not allocate arrays.

    The first three fields have one element each.
    """

    now: FloatArray
    valid_until: FloatArray
    looks: IntArray
    """How many histories have been looked up: a measure of the work."""
    chosen: IntArray
    tried: IntArray
    """These two are routes, as entries of `Neighbours`."""
    distance: FloatArray
    to_target: FloatArray
    came_from: IntArray
    came_by: IntArray
    """These four are by node, for the search for a detour."""
    reached: IntArray
    """The nodes that it has come to: first those that it has left again, then its frontier."""


def route_flows(
    routes: Routes,
    outlook: Outlook,
    flows: IntArray,
    sources: IntArray,
    targets: IntArray,
    start: float,
    stop: float,
) -> tuple[RoutingIntervals, int]:
    """The routes of `flows` from `start` on, and the work that it took. The last holds for ever."""
    nodes = len(routes.nearest_first)
    decision = _Decision(
        now=np.zeros(1),
        valid_until=np.zeros(1),
        looks=np.zeros(1, np.int64),
        chosen=np.empty(2 * nodes, np.int64),
        tried=np.empty(2 * nodes, np.int64),
        to_target=np.empty(nodes),
        distance=np.full(nodes, np.inf),
        came_from=np.empty(nodes, np.int64),
        came_by=np.empty(nodes, np.int64),
        reached=np.empty(nodes, np.int64),
    )
    planned = np.searchsorted(routes.hosts, targets)
    looks = 0
    room = len(flows) * (1 + min(len(outlook.replicas_known.times), _MOST_FIRST_ROOM))
    while True:
        table = _empty_table(room, room * _USUAL_HOPS)
        rows, hops = _route_flows(
            routes, outlook, decision, flows, sources, planned, float(start), float(stop), table
        )
        if rows != _NO_ROOM:
            break
        looks = decision.looks[0]
        room *= _GROWTH
    table = table._replace(hop_direction=table.hop_direction[:hops].copy())
    return table.among(np.arange(rows)), int(decision.looks[0] - looks)


def _empty_table(rows: int, hops: int) -> RoutingIntervals:
    return RoutingIntervals(
        flow=np.empty(rows, np.int64),
        start=np.empty(rows),
        stop=np.empty(rows),
        target=np.empty(rows, np.int64),
        delay=np.empty(rows),
        first_hop=np.empty(rows, np.int64),
        hop_count=np.empty(rows, np.int64),
        reach=np.empty(rows, np.int64),
        hop_direction=np.empty(hops, np.int64),
    )


@kernel
def _route_flows(
    routes: Routes,
    outlook: Outlook,
    decision: _Decision,
    flows: IntArray,
    sources: IntArray,
    planned: IntArray,
    start: float,
    stop: float,
    table: RoutingIntervals,
) -> tuple[int, int]:
    """Fill in the table. Returns how many rows and hops it has, or `_NO_ROOM` for each."""
    rows = 0
    hops = 0
    for k in range(len(flows)):
        decision.now[0] = start
        first_row = rows
        while decision.now[0] < stop:
            decision.valid_until[0] = np.inf
            if outlook.only_offers:
                node = routes.hosts[planned[k]]
                reach, length = _offer(routes, outlook, decision, sources[k], planned[k])
            else:
                reach = OPEN
                node, length = _choose(routes, outlook, decision, sources[k], planned[k])
            if rows == len(table.flow) or hops + length > len(table.hop_direction):
                return _NO_ROOM, _NO_ROOM
            for hop in range(length):
                table.hop_direction[hops + hop] = routes.neighbours.direction[decision.chosen[hop]]
            table.flow[rows] = flows[k]
            table.start[rows] = decision.now[0]
            table.stop[rows] = np.inf
            table.target[rows] = node
            table.delay[rows] = _delay(routes, decision.chosen, length)
            table.first_hop[rows] = hops
            table.hop_count[rows] = length
            table.reach[rows] = reach
            if rows == first_row or _differs_from_the_last(table, rows):
                if rows > first_row:
                    table.stop[rows - 1] = decision.now[0]
                rows += 1
                hops += length
            decision.now[0] = decision.valid_until[0]
    return rows, hops


@inlined
def _differs_from_the_last(table: RoutingIntervals, row: int) -> bool:
    """Whether a row has another replica, route or reach than the one before it."""
    last = row - 1
    if table.target[row] != table.target[last] or table.reach[row] != table.reach[last]:
        return True
    if table.hop_count[row] != table.hop_count[last]:
        return True
    for hop in range(table.hop_count[row]):
        here = table.hop_direction[table.first_hop[row] + hop]
        if here != table.hop_direction[table.first_hop[last] + hop]:
            return True
    return False


@inlined
def _choose(
    routes: Routes, outlook: Outlook, decision: _Decision, source: int, planned: int
) -> Any:
    """The node that a request goes to now, and the length of its route in `decision.chosen`."""
    if not _is_up(outlook.forwarding, source, decision):
        return NOWHERE, 0
    replica = planned
    length = _open_route(routes, outlook, decision, source, planned, decision.chosen)
    if outlook.fails_over and not (
        length != _NO_ROUTE and _is_up(outlook.replicas_known, planned, decision)
    ):
        backup, links = _nearest_live(routes, outlook, decision, source)
        if links != _NO_ROUTE or outlook.needs_a_live_replica:
            replica = backup
            length = links
    if length == _NO_ROUTE:
        return NOWHERE, 0
    if not _is_open(routes, outlook.forwarding, decision, decision.chosen, length):
        return NOWHERE, 0  # it meets a failure that the routers do not know of yet
    return routes.hosts[replica], length


@inlined
def _nearest_live(routes: Routes, outlook: Outlook, decision: _Decision, source: int) -> Any:
    """A replica and the length of its route, which it puts in `decision.chosen`; or `_NO_ROUTE`."""
    replica = 0
    length = _NO_ROUTE
    least = np.inf
    listed = routes.nearest_first.shape[1]
    # If the nearest that are listed do not settle it, all are tried in any order.
    tries = listed + len(routes.hosts) if listed < len(routes.hosts) else listed
    for k in range(tries):
        other = routes.nearest_first[source, k] if k < listed else k - listed
        if delay_to(routes, other, source) >= least - _TIE:
            if k < listed:
                break
            continue
        if not _is_up(outlook.replicas_known, other, decision):
            continue
        links = _open_route(routes, outlook, decision, source, other, decision.tried)
        if links != _NO_ROUTE and _delay(routes, decision.tried, links) < least - _TIE:
            replica = other
            length = links
            least = _delay(routes, decision.tried, links)
            for hop in range(links):
                decision.chosen[hop] = decision.tried[hop]
    return replica, length


@not_inlined
def _offer(routes: Routes, outlook: Outlook, decision: _Decision, source: int, replica: int) -> Any:
    """What a router knows of a replica now, and the length of its route in `decision.chosen`."""
    if not (
        _is_up(outlook.forwarding, source, decision)
        and _is_up(outlook.replicas_known, replica, decision)
    ):
        return HIDDEN, 0
    length = _open_route(routes, outlook, decision, source, replica, decision.chosen)
    if length == _NO_ROUTE:
        return HIDDEN, 0
    is_open = _is_open(routes, outlook.forwarding, decision, decision.chosen, length)
    reach = OPEN if is_open else CUT
    return reach, length


@inlined
def _open_route(
    routes: Routes,
    outlook: Outlook,
    decision: _Decision,
    source: int,
    replica: int,
    route: IntArray,
) -> Any:
    """Put the shortest route round all that is known to be down in `route`; return its length."""
    length = _usual_route(routes, source, replica, route)
    if _is_open(routes, outlook.forwarding_known, decision, route, length):
        return length
    length = _detour(routes, outlook.forwarding_known, decision, source, replica, route)
    _is_open(routes, outlook.forwarding_known, decision, route, length)  # the decision rests on it
    return length


@inlined
def _usual_route(routes: Routes, source: int, replica: int, route: IntArray) -> Any:
    """Put the shortest route when nothing is down in `route`; return its length."""
    neighbours = routes.neighbours
    target = routes.hosts[replica]
    if not len(routes.next_node):
        length = route_directions(routes.labels, routes.app, source, target, route)
        for hop in range(length):
            route[hop] = neighbours.entry_of_direction[route[hop]]
        return length
    node = source
    length = 0
    while node != target:
        first = neighbours.first[node]
        end = neighbours.first[node + 1]
        node = routes.next_node[replica, node]
        route[length] = _count_up_to(neighbours.node, node, first, end) - 1
        length += 1
    return length


@not_inlined
def _detour(
    routes: Routes,
    known: Histories,
    decision: _Decision,
    source: int,
    replica: int,
    route: IntArray,
) -> Any:
    """Search for a route round what is down, and put it in `route`; return its length.

    This is A*, guided by the fault-free delays. Only a repair of what it meets could shorten
    the way.
    """
    target = routes.hosts[replica]
    nodes = len(decision.distance)
    distance = decision.distance
    reached = decision.reached
    left = 0
    count = 1
    distance[source] = 0.0
    reached[0] = source
    while left < count:
        node = _most_promising(decision, left, count)
        if node == target:
            break
        left += 1
        for entry in range(routes.neighbours.first[node], routes.neighbours.first[node + 1]):
            other = routes.neighbours.node[entry]
            link = _link(routes, entry)
            further = distance[node] + routes.link_delay[link]
            if further >= distance[other] - _TIE or _blocks(known, nodes + link, decision):
                continue
            if other == target or not _blocks(known, other, decision):
                if distance[other] == np.inf:
                    reached[count] = other
                    count += 1
                    decision.to_target[other] = delay_to(routes, replica, other)
                distance[other] = further
                decision.came_from[other] = node
                decision.came_by[other] = entry
    for node in reached[:count]:
        distance[node] = np.inf
    return _trace_back(decision, source, target, route) if left < count else _NO_ROUTE


@formula
def _most_promising(decision: _Decision, first: int, end: int) -> Any:
    """The frontier's node with the shortest way through it, moved to the frontier's front."""
    reached = decision.reached
    distance = decision.distance
    to_target = decision.to_target
    for k in range(first + 1, end):
        node = reached[k]
        best = reached[first]
        if distance[node] + to_target[node] < distance[best] + to_target[best]:
            reached[first] = node
            reached[k] = best
    return reached[first]


@formula
def _trace_back(decision: _Decision, source: int, target: int, route: IntArray) -> int:
    """Put the way that the search found in `route`; return its length."""
    node = target
    length = 0
    while node != source:
        node = decision.came_from[node]
        length += 1
    node = target
    for hop in range(length - 1, -1, -1):
        route[hop] = decision.came_by[node]
        node = decision.came_from[node]
    return length


@inlined
def _link(routes: Routes, entry: int) -> Any:
    return routes.neighbours.direction[entry] // 2


@inlined
def _delay(routes: Routes, route: IntArray, length: int) -> float:
    total = 0.0
    for hop in range(length):
        total += routes.link_delay[_link(routes, route[hop])]
    return total


@inlined
def _is_open(
    routes: Routes, parts: Histories, decision: _Decision, route: IntArray, length: int
) -> bool:
    """Whether a route's links are up, and the nodes between its ends."""
    if not len(parts.times):
        return True
    for hop in range(length):
        link = len(decision.distance) + _link(routes, route[hop])
        if not _is_up(parts, link, decision):
            return False
        if hop < length - 1 and not _is_up(parts, routes.neighbours.node[route[hop]], decision):
            return False
    return True


@inlined
def _is_up(parts: Histories, part: int, decision: _Decision) -> Any:
    """Look at a part, and let the decision rest on it."""
    is_up, change = _state(parts, part, decision)
    decision.valid_until[0] = min(decision.valid_until[0], change)
    return is_up


@formula
def _blocks(parts: Histories, part: int, decision: _Decision) -> bool:
    """Whether a part is down. Only then does the decision rest on it."""
    is_up, change = _state(parts, part, decision)
    if not is_up:
        decision.valid_until[0] = min(decision.valid_until[0], change)
    return not is_up


@inlined
def _state(parts: Histories, part: int, decision: _Decision) -> Any:
    """Whether a part is up now, and when that next changes."""
    first = parts.first[part]
    end = parts.first[part + 1]
    if end > first:
        decision.looks[0] += 1
    passed = _count_up_to(parts.times, decision.now[0], first, end)
    is_up = (passed - first) % 2 == 0
    next_change = parts.times[passed] if passed < end else np.inf
    return is_up, next_change


@inlined
def _count_up_to(values: Any, value: Any, low: int, high: int) -> int:
    """By bisection: the first index from `low` to `high` whose value is larger."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
