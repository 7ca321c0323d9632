"""The shortest route between any two nodes, without a table of all pairs.

This is pruned landmark labelling (Akiba, Iwata and Yoshida, SIGMOD 2013). Each node has a label: a
few other nodes, its hubs, with its delay to each. Any two nodes share a hub that lies on a shortest
route between them. Where every station links to a core, a label has the core and some neighbours.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel, not_inlined
from edgesim.model.routes import directed, opposite

TABLE_ENTRIES = 4_000_000
"""A network with no more routes than this keeps them all at hand, which is quicker to search."""
_TIE = 1 + 1e-13
"""A route is no shorter than another if only the order of its sum makes it so."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples, modulo 1, are spread evenly however many are taken."""
_FIRST_WIDTH = 32
"""The hubs that a label has room for at first. It is enough where stations link to a core."""


class RouteIndex(NamedTuple):
    """The index holds every node's label, from which any shortest route can be read.

    Apps with the same link delays form a group, and share their labels. All labels lie end to end
    in `hub`, `delay` and `leaving`.
    """

    group: IntArray
    """By app."""
    first: IntArray
    """By group and node, and one more for the end: where its label begins in the next three."""
    hub: NDArray[np.int32]
    """By its rank, which rises within a label."""
    delay: FloatArray
    """From the node to the hub."""
    leaving: NDArray[np.int32]
    """The direction in which the route to the hub leaves the node."""
    node_of_rank: IntArray
    reached: IntArray
    """The node that each direction reaches."""
    table: FloatArray
    """All delays, by group, source and target. It is empty for a large network."""

    @property
    def is_large(self) -> bool:
        """Whether the network has too many routes for a table.

        If so, messages follow `route_directions`, and otherwise the trees of `routes_to`.
        """
        return not len(self.table)


def index_routes(nodes: int, links: IntArray, link_delay: FloatArray) -> RouteIndex:
    """Build the index of a network. `link_delay` goes by app and link."""
    group = _groups_of_equal_rows(link_delay)
    _, first_apps = np.unique(group, return_index=True)
    groups = len(first_apps)

    tail, reached = directed(links).T.copy()
    outgoing = np.argsort(tail, kind="stable")
    first_outgoing = np.searchsorted(tail[outgoing], np.arange(nodes + 1))
    # Well-linked nodes make the best hubs. Equals are spread out, to keep a chain's labels short.
    order = np.lexsort((np.arange(nodes) * _GOLDEN_RATIO % 1, -np.diff(first_outgoing)))

    sizes = []
    parts = []
    width = _FIRST_WIDTH
    entries = 0
    for app in first_apps:
        length = np.repeat(link_delay[app], 2)
        labels = _empty_labels(nodes, width)
        while not _label_all(first_outgoing, outgoing, reached, length, order, labels):
            width *= 4
            labels = _empty_labels(nodes, width)
        sizes.append(labels.size)
        entries += int(labels.size.sum())
        expected = entries * groups / len(sizes)
        limits.require_within(expected, limits.ROUTES, "entries in its index of routes", "network")
        is_used = np.arange(width) < labels.size[:, np.newaxis]
        parts.append((labels.hub[is_used], labels.delay[is_used], labels.leaving[is_used]))

    hub, delay, leaving = map(np.concatenate, zip(*parts, strict=True))
    first = np.cumsum(np.pad(sizes, ((0, 0), (1, 0)))).reshape(groups, nodes + 1)
    index = RouteIndex(group, first, hub, delay, leaving, order, reached, np.empty((0, 0, 0)))
    if groups * nodes**2 > TABLE_ENTRIES:
        return index
    every_node = np.arange(nodes)
    return index._replace(table=look_up(index, *np.ix_(first_apps, every_node, every_node)))


def _groups_of_equal_rows(rows: FloatArray) -> IntArray:
    """A number for each row, counted from 0 in order of first appearance."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def look_up(index: RouteIndex, app: Any, source: Any, target: Any) -> FloatArray:
    """`route_delay` for arrays, which are broadcast together."""
    if len(index.table):
        delays: FloatArray = index.table[index.group[app], source, target]
        return delays
    apps, sources, targets = np.broadcast_arrays(
        np.asarray(app, np.int64), np.asarray(source, np.int64), np.asarray(target, np.int64)
    )
    return _look_up(index, apps.flatten(), sources.flatten(), targets.flatten()).reshape(apps.shape)


@inlined
def route_delay(index: RouteIndex, app: int, source: int, target: int) -> Any:
    """The delay of an app's shortest route between two nodes, in ms."""
    if len(index.table):
        return index.table[index.group[app], source, target]
    return _meeting(index.first, index.hub, index.delay, index.group[app], source, target)[0]


@not_inlined
def route_directions(index: RouteIndex, app: int, source: int, target: int, out: IntArray) -> int:
    """List the directions of one shortest route in `out`, in order. Returns their number.

    `out` has room for two per node. Among routes of equal length, `routes_to` may take another.
    """
    if source == target:
        return 0
    group = index.group[app]
    hub = _meeting(index.first, index.hub, index.delay, group, source, target)[1]
    up = _way_to_hub(index, group, source, hub, out, 0)
    count = _way_to_hub(index, group, target, hub, out, up)
    # Over links without delay the two ways may join before the hub. That detour is left out.
    while 0 < up < count and out[up - 1] == out[count - 1]:
        up -= 1
        count -= 2
        for k in range(up, count):
            out[k] = out[k + 1]
    # The second part was listed from the target to the hub, so it is turned round.
    for k in range((count - up + 1) // 2):
        early = out[up + k]
        late = out[count - 1 - k]
        out[up + k] = opposite(late)
        out[count - 1 - k] = opposite(early)
    return count


@formula
def _way_to_hub(
    index: RouteIndex, group: int, node: int, hub: int, out: IntArray, count: int
) -> int:
    """List the directions to `hub` in `out`, from place `count` on. Returns the new count."""
    while node != index.node_of_rank[hub]:
        entry = index.first[group, node]
        while index.hub[entry] != hub:
            entry += 1
        out[count] = index.leaving[entry]
        node = index.reached[out[count]]
        count += 1
    return count


@kernel
def all_directions(
    index: RouteIndex, app: IntArray, source: IntArray, target: IntArray
) -> tuple[IntArray, IntArray]:
    """`route_directions` of many routes, end to end: each entry's route, and its direction."""
    out = np.empty(2 * len(index.node_of_rank), np.int64)
    routes = [0][:0]  # empty, but of a type that Numba can tell
    directions = [0][:0]
    for k in range(len(app)):
        for hop in range(route_directions(index, app[k], source[k], target[k], out)):
            routes.append(k)
            directions.append(out[hop])
    return np.array(routes), np.array(directions)


@formula
def _meeting(
    first: IntArray, hub: NDArray[np.int32], delay: FloatArray, group: int, one: int, other: int
) -> Any:
    """The least delay through a hub that both nodes have, and that hub."""
    i = first[group, one]
    j = first[group, other]
    least = 0.0 if one == other else np.inf
    best = 0
    while i < first[group, one + 1] and j < first[group, other + 1]:
        mine = hub[i]
        theirs = hub[j]
        if mine == theirs and delay[i] + delay[j] < least:
            least = delay[i] + delay[j]
            best = mine
        if mine <= theirs:
            i += 1
        if theirs <= mine:
            j += 1
    return least, best


@kernel
def _look_up(index: RouteIndex, app: IntArray, source: IntArray, target: IntArray) -> FloatArray:
    delays = np.empty(len(app))
    for k in range(len(app)):
        delays[k] = route_delay(index, app[k], source[k], target[k])
    return delays


class _Labels(NamedTuple):
    """One group's labels while they are built. All but `size` go by node and place in its label."""

    size: IntArray
    hub: NDArray[np.int32]
    delay: FloatArray
    leaving: NDArray[np.int32]


def _empty_labels(nodes: int, width: int) -> _Labels:
    return _Labels(
        size=np.zeros(nodes, np.int64),
        hub=np.empty((nodes, width), np.int32),
        delay=np.empty((nodes, width)),
        leaving=np.empty((nodes, width), np.int32),
    )


@kernel
def _label_all(
    first_outgoing: IntArray,
    outgoing: IntArray,
    reached: IntArray,
    length: FloatArray,
    order: IntArray,
    labels: _Labels,
) -> bool:
    """Dijkstra from each hub in turn, stopping where earlier hubs know as short a route.

    Returns False if some label has no room.
    """
    nodes = len(order)
    to_hub = np.full(nodes, np.inf)
    shortest = np.empty(nodes)
    seen_by = np.full(nodes, -1)
    for rank in range(nodes):
        root = order[rank]
        for k in range(labels.size[root]):
            to_hub[labels.hub[root, k]] = labels.delay[root, k]
        seen_by[root] = rank
        shortest[root] = 0.0
        heap = [(0.0, root, 0)]
        while len(heap) > 0:
            delay, node, arrival = heapq.heappop(heap)
            if delay > shortest[node] or _is_covered(labels, node, to_hub, delay):
                continue
            k = labels.size[node]
            if k == labels.hub.shape[1]:
                return False
            labels.hub[node, k] = rank
            labels.delay[node, k] = delay
            labels.leaving[node, k] = opposite(arrival)
            labels.size[node] = k + 1
            for direction in outgoing[first_outgoing[node] : first_outgoing[node + 1]]:
                neighbour = reached[direction]
                further = delay + length[direction]
                if seen_by[neighbour] != rank or further < shortest[neighbour]:
                    seen_by[neighbour] = rank
                    shortest[neighbour] = further
                    heapq.heappush(heap, (further, neighbour, direction))
        for k in range(labels.size[root]):
            to_hub[labels.hub[root, k]] = np.inf
    return True


@formula
def _is_covered(labels: _Labels, node: int, to_hub: FloatArray, delay: float) -> bool:
    """Whether an earlier hub lies on a route to the root that is as short."""
    for k in range(labels.size[node]):
        if labels.delay[node, k] + to_hub[labels.hub[node, k]] <= delay * _TIE:
            return True
    return False
