"""Which flows the loss of each edge node would disturb, and where they would go."""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.failover import backups
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.model import Plan, Problem
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import hop_delays, network_delays, route_index
from edgesim.model.route_index import RouteIndex, route_directions
from edgesim.model.routes import delays_from, link_graph, rounded_delay


class Detours(NamedTuple):
    """An entry for each node and each flow that its loss disturbs."""

    lost_node: IntArray
    flow: IntArray
    target: IntArray
    """`NO_NODE` if it reaches no replica."""
    route: FloatArray


def detours(problem: Problem, plan: Plan, fails_over: bool, cuts_routes: bool) -> Detours:
    """With `cuts_routes`, a lost node also cuts off its users and stops forwarding."""
    flow = np.arange(len(plan.flow_rate))
    lost = plan.flow_target
    if cuts_routes:
        ends = plan.flow_app, plan.flow_source, plan.flow_target
        passing, passed = _nodes_on_routes(route_index(problem), *ends)
        flow = np.concatenate([flow, passing])
        lost = np.concatenate([plan.flow_source, passed])
    flow = flow[lost != problem.cloud]
    lost = lost[lost != problem.cloud]
    app = plan.flow_app[flow]
    source = plan.flow_source[flow]
    planned = plan.flow_target[flow]
    backup = np.full(len(plan.flow_rate), NO_NODE)
    if fails_over:
        backup = np.concatenate([backups(problem, plan, a, 1) for a in range(len(problem.apps))])[
            :, 0
        ]
    target = np.where(planned == lost, backup[flow], planned)
    target[cuts_routes & (source == lost)] = NO_NODE
    route = network_delays(problem, app, source, np.where(target == NO_NODE, source, target))
    found = Detours(lost, flow, target, route)
    if cuts_routes:
        around = network_delays(problem, app, source, lost)
        around += network_delays(problem, app, lost, np.where(target == NO_NODE, lost, target))
        is_blocked = (target != NO_NODE) & (rounded_delay(around - route) <= 0)
        _go_around(problem, plan, found, np.flatnonzero(is_blocked), fails_over)
    return found


def _go_around(
    problem: Problem, plan: Plan, found: Detours, blocked: IntArray, fails_over: bool
) -> None:
    """Correct the entries whose usual route leads through the lost node."""
    key = plan.flow_app[found.flow[blocked]] * len(problem.nodes) + found.lost_node[blocked]
    keys, sizes = np.unique(key, return_counts=True)
    for each, own in zip(keys, np.split(blocked[np.argsort(key)], np.cumsum(sizes)), strict=False):
        app, node = divmod(int(each), len(problem.nodes))
        hosts = np.flatnonzero(plan.replicas[app])
        flow = found.flow[own]
        delays = _delays_without(problem, app, node, plan.flow_source[flow], hosts)
        rows = np.arange(len(own))
        chosen = np.searchsorted(hosts, plan.flow_target[flow])
        if fails_over:
            is_cut = np.isinf(delays[rows, chosen])
            chosen[is_cut] = rounded_delay(delays[is_cut]).argmin(axis=1)
        found.route[own] = delays[rows, chosen]
        found.target[own] = np.where(np.isinf(found.route[own]), NO_NODE, hosts[chosen])


def _delays_without(
    problem: Problem, app: int, node: int, sources: IntArray, hosts: IntArray
) -> FloatArray:
    """By source and host; infinite where there is no way."""
    is_left = (problem.links[:, 0] != node) & (problem.links[:, 1] != node)
    delays = hop_delays(problem)[app, is_left] * (1 + problem.round_trip)
    graph = link_graph(len(problem.nodes), problem.links[is_left], delays)
    if len(sources) < len(hosts):
        return delays_from(graph, sources)[:, hosts]
    return delays_from(graph, hosts)[:, sources].T


@kernel
def _nodes_on_routes(
    index: RouteIndex, app: IntArray, source: IntArray, target: IntArray
) -> tuple[IntArray, IntArray]:
    """Pairs of a flow and a node that it reaches. If another route is as short, no loss matters."""
    directions = np.empty(2 * len(index.node_of_rank), np.int64)
    flows = []
    nodes = []
    for flow in range(len(app)):
        for k in range(route_directions(index, app[flow], source[flow], target[flow], directions)):
            flows.append(flow)
            nodes.append(index.reached[directions[k]])
    return np.array(flows), np.array(nodes)
