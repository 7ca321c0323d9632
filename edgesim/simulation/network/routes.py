"""One app's shortest routes to its replicas, as arrays that compiled failover can read.

`Routes` has them, and `Neighbours` has the links from which a detour is made when one fails.
"""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula
from edgesim.model import Plan, Problem
from edgesim.model.links import direction_ends
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import hop_delays, network_delays, route_index
from edgesim.model.route_index import RouteIndex, route_delay
from edgesim.model.routes import link_graph, rounded_delay, routes_to

_NEAREST = 16
"""The replicas listed for each node of a large network. Seldom are they all down at once."""


class Neighbours(NamedTuple):
    """The network's links, with an entry for each direction."""

    first: IntArray
    """By node, and one more for the end: where its entries begin in the next two."""
    node: IntArray
    """In ascending order for each node."""
    direction: IntArray
    entry_of_direction: IntArray


class Routes(NamedTuple):
    """The shortest routes from every node to each replica of one app, when nothing has failed."""

    app: int
    hosts: IntArray
    """The nodes with a replica. A replica is known by its place here."""
    delay: FloatArray
    """One way, by replica and node."""
    next_node: IntArray
    """By replica and node. On a large network these two are empty, and `labels` stand in."""
    labels: RouteIndex
    ways: int
    """2 if the labels count the way back."""
    nearest_first: IntArray
    """By node: the nearest replicas in order of delay. Ties go to the node listed first."""
    link_delay: FloatArray
    """By link, with the time to transmit."""
    neighbours: Neighbours


def neighbours_of(problem: Problem) -> Neighbours:
    """Return the problem's links, sorted by the node at which they begin."""
    tails, heads = direction_ends(problem).T
    order = np.lexsort((heads, tails))
    return Neighbours(
        first=np.searchsorted(tails[order], np.arange(len(problem.nodes) + 1)),
        node=heads[order],
        direction=order,
        entry_of_direction=np.argsort(order),
    )


def routes_of(problem: Problem, plan: Plan, app: int, neighbours: Neighbours) -> Routes:
    """Return an app's routes under a plan. Apps differ in link delays, and so in routes."""
    nodes = len(problem.nodes)
    link_delay = hop_delays(problem)[app]
    index = route_index(problem)
    hosts = np.flatnonzero(plan.replicas[app])
    if index.is_large:
        delay = np.empty((0, 0))
        next_node = np.empty((0, 0), np.int64)
        count = min(_NEAREST, len(hosts))
        nearest = nearest_among(index, app, plan.replicas[app], np.arange(nodes), count)
        nearest_first = np.searchsorted(hosts, nearest)
    else:
        delay, next_node = routes_to(link_graph(nodes, problem.links, link_delay), hosts)
        nearest_first = np.argsort(rounded_delay(delay.T), axis=1, kind="stable").copy()
    return Routes(
        app=int(app),
        hosts=hosts,
        delay=delay,
        next_node=next_node.astype(np.int64),
        labels=index._replace(table=np.empty((0, 0, 0))),  # or every worker would be sent a copy
        ways=2 if problem.round_trip else 1,
        nearest_first=nearest_first,
        link_delay=link_delay.copy(),
        neighbours=neighbours,
    )


@formula
def delay_to(routes: Routes, replica: int, node: int) -> Any:
    """Return the one-way delay from a node to a replica."""
    if len(routes.delay):
        return routes.delay[replica, node]
    return route_delay(routes.labels, routes.app, node, routes.hosts[replica]) / routes.ways


def longest_delay(problem: Problem, routes: Routes, sources: IntArray) -> float:
    """Return the longest one-way delay from `sources` to a replica; on large networks, a bound."""
    if len(routes.delay):
        return float(routes.delay[:, sources].max(initial=0.0))
    hub = routes.labels.node_of_rank[0]
    to_sources = network_delays(problem, routes.app, hub, sources).max(initial=0.0)
    to_hosts = network_delays(problem, routes.app, hub, routes.hosts).max(initial=0.0)
    return float(to_sources + to_hosts) / routes.ways
