"""Where a plan's flows go when some nodes are lost, once failover has settled.

A flow keeps its replica while it can reach it. Otherwise it fails over to the nearest replica that
it can reach, or its requests are lost. The simulation has code of its own for this.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgesim.analytic.failover import backups
from edgesim.core.arrays import BoolArray, FloatArray, IntArray, ranges, rows_by_group
from edgesim.core.compiled import kernel
from edgesim.model import Plan, Problem
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import hop_delays, network_delays, route_index, trip_legs
from edgesim.model.route_index import RouteIndex, route_directions
from edgesim.model.routes import delays_from, link_graph, rounded_delay


class ReroutedFlows(NamedTuple):
    """A table with an entry for each loss and each flow that it disturbs.

    All other flows stay as the plan has them.
    """

    loss: IntArray
    """The position of the loss among those that were asked about."""
    flow: IntArray
    target: IntArray
    """The node that serves the flow now, or `NO_NODE` if it reaches no replica."""
    route: FloatArray
    """The delay of its route to that node, in ms."""


def flows_after_losses(
    problem: Problem,
    plan: Plan,
    losses: Sequence[Sequence[int]],
    fails_over: bool,
    cuts_routes: bool,
) -> ReroutedFlows:
    """Reroute the plan's flows for each of the `losses`: a set of nodes that are down together.

    The losses are alternatives. They are taken in one call since a large network has thousands, and
    each disturbs few flows. Without `fails_over`, no flow changes its replica. With `cuts_routes`,
    a lost node also cuts off its users and stops forwarding.
    """
    lost = _LostNodes(losses, len(problem.nodes))
    loss, flow = _disturbed_flows(problem, plan, lost, cuts_routes)
    app = plan.flow_app[flow]
    source = plan.flow_source[flow]

    # First as if every route still stood.
    target = plan.flow_target[flow]
    must_move = lost.includes(loss, target)
    if fails_over:
        target[must_move] = _live_backups(problem, plan, lost, loss[must_move], flow[must_move])
    else:
        target[must_move] = NO_NODE
    if cuts_routes:
        target[lost.includes(loss, source)] = NO_NODE
    route = network_delays(problem, app, source, np.where(target == NO_NODE, source, target))
    rerouted = ReroutedFlows(loss, flow, target, route)

    if cuts_routes:
        blocked = _blocked_entries(problem, plan, lost, rerouted)
        _go_around(problem, plan, lost, rerouted, blocked, fails_over)
    return rerouted


class _LostNodes:
    """The nodes of all losses, as pairs of a loss and a node, sorted by loss."""

    def __init__(self, losses: Sequence[Sequence[int]], node_count: int) -> None:
        sizes = [len(nodes) for nodes in losses]
        self.loss = np.repeat(np.arange(len(losses)), np.array(sizes, np.int64))
        self.node = np.array([node for nodes in losses for node in nodes], np.int64)
        self.most_at_once = max(sizes, default=0)
        self._node_count = node_count

    def includes(self, loss: IntArray, node: IntArray) -> BoolArray:
        """Whether each node is down in the loss beside it."""
        return np.isin(loss * self._node_count + node, self.loss * self._node_count + self.node)


def _matches(keys: IntArray, others: IntArray) -> tuple[IntArray, IntArray]:
    """All pairs of a position in `keys` and one in `others` that hold the same number."""
    order = np.argsort(others, kind="stable")
    starts = np.searchsorted(others[order], keys, "left")
    stops = np.searchsorted(others[order], keys, "right")
    position, place = ranges(starts, stops)
    return position, order[place]


def _disturbed_flows(
    problem: Problem, plan: Plan, lost: _LostNodes, cuts_routes: bool
) -> tuple[IntArray, IntArray]:
    """Pairs of a loss and a flow that needs one of its nodes."""
    flow = np.arange(len(plan.flow_rate))
    if cuts_routes:
        passing, passed = _nodes_on_routes(
            route_index(problem), plan.flow_app, plan.flow_source, plan.flow_target
        )
        flow = np.concatenate([flow, passing])
        needed = np.concatenate([plan.flow_source, passed])
    else:
        needed = plan.flow_target
    need, member = _matches(needed, lost.node)
    loss = lost.loss[member]
    flow = flow[need]
    if lost.most_at_once > 1:
        # A flow that needs several nodes of one loss is disturbed once.
        _, firsts = np.unique(loss * len(plan.flow_rate) + flow, return_index=True)
        firsts.sort()
        return loss[firsts], flow[firsts]
    return loss, flow


def _live_backups(
    problem: Problem, plan: Plan, lost: _LostNodes, loss: IntArray, flow: IntArray
) -> IntArray:
    """For flows whose replica is lost: the nearest one that the loss leaves, or `NO_NODE`."""
    apps = range(len(problem.apps))
    nearest_first = np.concatenate([backups(problem, plan, app, lost.most_at_once) for app in apps])
    chosen = np.full(len(flow), NO_NODE)
    for backup in nearest_first[flow].T:
        takes_over = (chosen == NO_NODE) & ~lost.includes(loss, backup)
        chosen[takes_over] = backup[takes_over]
    return chosen


def _blocked_entries(
    problem: Problem, plan: Plan, lost: _LostNodes, rerouted: ReroutedFlows
) -> IntArray:
    """The entries for which a lost node lies on a shortest route to the target."""
    arriving = np.flatnonzero(rerouted.target != NO_NODE)
    position, member = _matches(rerouted.loss[arriving], lost.loss)
    entry = arriving[position]
    app = plan.flow_app[rerouted.flow[entry]]
    source = plan.flow_source[rerouted.flow[entry]]
    through = network_delays(problem, app, source, lost.node[member])
    through += network_delays(problem, app, lost.node[member], rerouted.target[entry])
    return np.unique(entry[rounded_delay(through - rerouted.route[entry]) <= 0])


def _go_around(
    problem: Problem,
    plan: Plan,
    lost: _LostNodes,
    rerouted: ReroutedFlows,
    blocked: IntArray,
    fails_over: bool,
) -> None:
    """Correct the `blocked` entries, by the shortest routes in what is left of the network."""
    if not len(blocked):
        return
    app_and_loss = (
        rerouted.loss[blocked] * len(problem.apps) + plan.flow_app[rerouted.flow[blocked]]
    )
    for group in rows_by_group(app_and_loss):
        entries = blocked[group]
        flow = rerouted.flow[entries]
        app = int(plan.flow_app[flow[0]])
        down = lost.node[lost.loss == rerouted.loss[entries[0]]]
        hosts = np.flatnonzero(plan.replicas[app])
        delays = _delays_without(problem, app, down, plan.flow_source[flow], hosts)
        rows = np.arange(len(entries))
        chosen = np.searchsorted(hosts, plan.flow_target[flow])
        if fails_over:
            is_cut = np.isinf(delays[rows, chosen])
            chosen[is_cut] = rounded_delay(delays[is_cut]).argmin(axis=1)
        route = delays[rows, chosen]
        rerouted.route[entries] = route
        rerouted.target[entries] = np.where(np.isinf(route), NO_NODE, hosts[chosen])


def _delays_without(
    problem: Problem, app: int, down: IntArray, sources: IntArray, hosts: IntArray
) -> FloatArray:
    """The delays by source and host while some nodes are `down`; infinite where there is no way."""
    is_up = np.ones(len(problem.nodes), np.bool_)
    is_up[down] = False
    is_left = is_up[problem.links[:, 0]] & is_up[problem.links[:, 1]]
    delays = hop_delays(problem)[app, is_left] * trip_legs(problem)
    graph = link_graph(len(problem.nodes), problem.links[is_left], delays)
    # A search starts from each node of one side, so the smaller side is quicker.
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
