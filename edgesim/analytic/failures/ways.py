"""The ways that a flow's requests take, as parts fail.

A *way* is a replica and a route, with the conditions under which the flow uses them. A flow's ways
are the leaves of a decision tree. Its router supposes every part to be up that is not known to be
down, and makes a choice. Each part that the choice needs is then a branch: it is up, or else it is
down, and the router chooses again.

The simulation has code of its own for failover, so that it can check this.
"""

from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.failures.detours import Network, find_detour, is_open, usual_route
from edgesim.analytic.failures.parts import Parts, chance_up_after, condition_on, part_and_state
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel
from edgesim.model.nearest import NO_NODE
from edgesim.model.route_index import route_delay

_RAREST_BRANCH = 1e-10
"""A part is taken to be up where the branch in which it is down would be rarer than this."""
_COARSENING = 4.0
"""That bound is multiplied by this for as long as a flow has too many ways."""


class Ways(NamedTuple):
    """A table of ways. Their conditions lie end to end, and so do their routes."""

    flow: IntArray
    target: IntArray
    delay: FloatArray
    """Of the route, in ms."""
    arrives: FloatArray
    """The share of the flow's requests that go this way, and find the replica up."""
    is_expected: BoolArray
    """Whether the replica is believed to be up. If none is, a flow still tries its own."""
    conditions: IntArray
    condition_count: IntArray
    directions: IntArray
    direction_count: IntArray


class Rules(NamedTuple):
    """How one app's requests are routed. The parts are the nodes, then the links, then the rest."""

    replica_parts: IntArray
    """By node: the two parts that a replica there needs. One that never fails fills a gap."""
    nodes_forward: bool
    """Whether a node still sends and forwards while it is down."""
    needs_routes: bool
    detection_delay: float
    legs: int
    """How often a route's delay counts in a response time."""
    most_ways: int
    """For one flow."""


class _Tree(NamedTuple):
    """The state of the walk through a flow's decision tree."""

    trail: IntArray
    """The conditions from the root on."""
    chance: FloatArray
    """By depth: that the conditions before hold."""
    is_known: BoolArray
    is_down: BoolArray
    """These two are by part."""
    is_closed: BoolArray
    """The same as `is_down`, but for the nodes that forward all the same."""
    is_live: BoolArray
    """By node."""
    route: IntArray
    needed: IntArray
    """The parts that the current choice needs."""


@kernel
def list_ways(
    network: Network,
    parts: Parts,
    rules: Rules,
    sources: IntArray,
    preferred: IntArray,
) -> Ways:
    """The ways of an app's flows. A row of `preferred` has a flow's replica, then its backups."""
    tree = _empty_tree(len(parts.down), len(network.host_row))
    # Numba infers a list's type from an element, so each is made with one and then emptied.
    rows = [(0, 0, 0.0, 0.0, False, 0, 0)][:0]
    conditions = [0][:0]
    directions = [0][:0]
    rarest = _RAREST_BRANCH
    flow = 0
    while flow < len(sources):
        before = len(rows), len(conditions), len(directions)
        depth = 0
        while depth >= 0:
            target, length, delay = _choose(network, rules, tree, sources[flow], preferred[flow])
            if target != NO_NODE:
                count = _list_needs(network, rules, tree, sources[flow], target, length)
                depth = _suppose_up(parts, tree, count, depth, rarest)
                arrives = tree.chance[depth]
                arrives *= _stay_up(parts, rules, tree, count, sources[flow], delay)
                is_expected = _is_live(rules, tree, target)
                rows.append((flow, target, delay, arrives, is_expected, depth, length))
                conditions.extend(tree.trail[:depth])
                directions.extend(tree.route[:length])
            is_too_many = len(rows) - before[0] > rules.most_ways
            depth = _next_branch(parts, rules, tree, depth, is_too_many)
        ways = len(rows) - before[0]
        if ways > rules.most_ways:
            del rows[before[0] :]
            del conditions[before[1] :]
            del directions[before[2] :]
            rarest *= _COARSENING
            continue
        if ways * _COARSENING < rules.most_ways:
            rarest = max(rarest / _COARSENING, _RAREST_BRANCH)
        flow += 1
    return Ways(
        flow=np.array([row[0] for row in rows]),
        target=np.array([row[1] for row in rows]),
        delay=np.array([row[2] for row in rows]),
        arrives=np.array([row[3] for row in rows]),
        is_expected=np.array([row[4] for row in rows]),
        conditions=np.array(conditions),
        condition_count=np.array([row[5] for row in rows]),
        directions=np.array(directions),
        direction_count=np.array([row[6] for row in rows]),
    )


@kernel
def _empty_tree(parts: int, nodes: int) -> _Tree:
    return _Tree(
        trail=np.zeros(parts, np.int64),
        chance=np.ones(parts + 1),
        is_known=np.zeros(parts, np.bool_),
        is_down=np.zeros(parts, np.bool_),
        is_closed=np.zeros(parts, np.bool_),
        is_live=np.zeros(nodes, np.bool_),
        route=np.zeros(2 * nodes, np.int64),
        needed=np.zeros(4 * nodes + 3, np.int64),
    )


@inlined
def _is_live(rules: Rules, tree: _Tree, node: int) -> bool:
    first, second = rules.replica_parts[node]
    return not (tree.is_down[first] or tree.is_down[second])


@kernel
def _choose(
    network: Network, rules: Rules, tree: _Tree, source: int, preferred: IntArray
) -> tuple[int, int, float]:
    """The router's choice: a node or `NO_NODE`, the length of `tree.route`, and its delay."""
    if tree.is_closed[source]:
        return NO_NODE, 0, np.inf
    planned = preferred[0]
    target = planned
    for node in preferred:
        if _is_live(rules, tree, node):
            target = node
            break
    length = usual_route(network, source, target, tree.route) if rules.needs_routes else 0
    if is_open(network, tree.is_closed, tree.route, length):
        return target, length, route_delay(network.routes, network.app, source, target)

    for node in preferred:
        tree.is_live[node] = _is_live(rules, tree, node)
    wanted = planned if target == planned else NO_NODE
    choice = find_detour(network, tree.is_closed, tree.is_live, source, wanted, tree.route)
    for node in preferred:
        tree.is_live[node] = False
    return choice


@inlined
def _list_needs(
    network: Network, rules: Rules, tree: _Tree, source: int, target: int, length: int
) -> int:
    """List the parts that a choice needs: its replica's two, then its route's. Count them."""
    tree.needed[0], tree.needed[1] = rules.replica_parts[target]
    count = 2
    for hop in range(length):
        direction = tree.route[hop]
        tree.needed[count] = len(network.host_row) + direction // 2
        count += 1
        if not rules.nodes_forward:
            tree.needed[count] = network.routes.reached[direction ^ 1]
            count += 1
    return count


@inlined
def _suppose_up(parts: Parts, tree: _Tree, count: int, depth: int, rarest: float) -> int:
    """Take the branches in which the needed parts are up. Return the new depth."""
    for part in tree.needed[:count]:
        if not tree.is_known[part] and tree.chance[depth] * parts.down[part] > rarest:
            tree.is_known[part] = True
            tree.trail[depth] = condition_on(part, False)
            tree.chance[depth + 1] = tree.chance[depth] * (1 - parts.down[part])
            depth += 1
    return depth


@inlined
def _stay_up(parts: Parts, rules: Rules, tree: _Tree, count: int, source: int, delay: float) -> Any:
    """The chance that the route is in fact up at the sending, and the replica at the arrival."""
    chance = 1.0
    for k in range(count):
        part = tree.needed[k]
        if part == source and not rules.nodes_forward:
            continue  # the tree has its true state, which it knows itself
        lag = rules.detection_delay
        if k < 2:  # the replica's parts
            lag += delay / rules.legs
        chance *= chance_up_after(parts, part, tree.is_down[part], lag)
    return chance


@inlined
def _next_branch(parts: Parts, rules: Rules, tree: _Tree, depth: int, gives_up: bool) -> int:
    """Go back to the last part that was taken to be up, and take it to be down.

    Return the new depth, or -1 at the tree's end.
    """
    while depth > 0:
        depth -= 1
        part, was_down = part_and_state(tree.trail[depth])
        is_next = not (was_down or gives_up)
        tree.is_known[part] = is_next
        tree.is_down[part] = is_next
        tree.is_closed[part] = is_next and (part >= len(tree.is_live) or not rules.nodes_forward)
        if is_next:
            tree.trail[depth] = condition_on(part, True)
            tree.chance[depth + 1] = tree.chance[depth] * parts.down[part]
            return depth + 1
    return -1
