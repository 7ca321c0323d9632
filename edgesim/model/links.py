"""Which links a plan's messages cross, and how much of each link's time they take.

A link has two directions, which `routes` numbers. A direction with a bandwidth sends one message at
a time, so it is a queue. Its utilisation is the share of time that it spends sending.
"""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.call_loads import returning_shares
from edgesim.model.plan import Plan
from edgesim.model.problem import ROUNDING, Problem, hop_delays, message_sizes, route_index
from edgesim.model.route_index import all_directions
from edgesim.model.routes import directed, link_graph, opposite, routes_to


class Crossings(NamedTuple):
    """A table of where messages may have to wait.

    It has an entry for each flow and each direction with a bandwidth that its messages cross.
    """

    flow: IntArray
    direction: IntArray
    transmission: FloatArray
    """The ms that it takes to send one of the flow's messages there."""


def direction_ends(problem: Problem) -> IntArray:
    """The node that each direction leaves, and the one that it reaches."""
    return directed(problem.links)


def direction_bandwidths(problem: Problem) -> FloatArray:
    """The bandwidth of each direction, in MB/ms."""
    return np.repeat(problem.bandwidth, 2)


def limited_directions(problem: Problem) -> IntArray:
    """The directions that have a finite bandwidth."""
    return np.flatnonzero(np.isfinite(direction_bandwidths(problem)))


def links_can_queue(problem: Problem) -> bool:
    """Whether any message takes time to transmit."""
    return bool(message_sizes(problem).any() and np.isfinite(problem.bandwidth).any())


def next_directions(problem: Problem, link_delay: FloatArray, targets: IntArray) -> IntArray:
    """By target and node: the direction in which the shortest route leaves. At the target, any."""
    nodes = len(problem.nodes)
    ends = direction_ends(problem)
    _, next_node = routes_to(link_graph(nodes, problem.links, link_delay), targets)
    # Look up each pair of a node and its next node among the ends of all directions.
    keys = ends[:, 0] * nodes + ends[:, 1]
    order = np.argsort(keys)
    place = np.searchsorted(keys, np.arange(nodes) * nodes + next_node, sorter=order)
    directions: IntArray = order[place.clip(max=len(keys) - 1)]
    return directions


def crossings(problem: Problem, plan: Plan) -> Crossings:
    """Where the plan's messages may wait on their routes. Empty if none takes time to transmit."""
    if links_can_queue(problem):
        flow, direction = directions_of_flows(problem, plan)
    else:
        flow = np.empty(0, np.int64)
        direction = np.empty(0, np.int64)
    crossed = crossings_of(problem, plan.flow_app, flow, direction)
    if not (problem.has_calls and len(flow)):
        return crossed
    # Where only some of a flow's calls return, each counts as that share of a response.
    share = np.concatenate([np.ones(len(flow)), returning_shares(problem, plan)[flow]])
    share = share[np.isfinite(direction_bandwidths(problem)[np.tile(direction, 2)])]
    crossed = crossed._replace(transmission=crossed.transmission * share)
    return Crossings._make(column[share > 0] for column in crossed)


def crossings_of(problem: Problem, app: IntArray, flow: IntArray, direction: IntArray) -> Crossings:
    """The crossings of any flows, from their `app` and an entry for each link of their routes."""
    size, response_size = message_sizes(problem)[app[flow]].T
    if problem.round_trip or problem.has_calls:
        flow = np.tile(flow, 2)
        direction = np.concatenate([direction, opposite(direction)])
        size = np.concatenate([size, response_size])
    bandwidth = direction_bandwidths(problem)[direction]
    is_limited = np.isfinite(bandwidth)
    transmission = size[is_limited] / bandwidth[is_limited]
    return Crossings(flow[is_limited], direction[is_limited], transmission)


def directions_of_flows(problem: Problem, plan: Plan) -> tuple[IntArray, IntArray]:
    """An entry for each link of each flow's route: the flow, and the direction."""
    index = route_index(problem)
    if index.is_large:
        return all_directions(index, plan.flow_app, plan.flow_source, plan.flow_target)
    flows = [np.empty(0, np.int64)]
    directions = [np.empty(0, np.int64)]
    reached = direction_ends(problem)[:, 1]
    delays = hop_delays(problem)
    for app in np.unique(plan.flow_app[plan.flow_source != plan.flow_target]).tolist():
        flow = np.flatnonzero(plan.flow_app == app)
        hosts, host = np.unique(plan.flow_target[flow], return_inverse=True)
        leaving = next_directions(problem, delays[app], hosts)
        node = plan.flow_source[flow]
        # All of the app's flows take one hop at a time, until each has reached its host.
        while (is_under_way := node != hosts[host]).any():
            flow = flow[is_under_way]
            host = host[is_under_way]
            flows.append(flow)
            directions.append(leaving[host, node[is_under_way]])
            node = reached[directions[-1]]
    return np.concatenate(flows), np.concatenate(directions)


def link_utilisation(problem: Problem, crossed: Crossings, flow_rate: FloatArray) -> FloatArray:
    """By direction: the transmission time that the flows ask for per ms. It may be above 1."""
    asked = flow_rate[crossed.flow] * crossed.transmission
    return np.bincount(crossed.direction, asked, 2 * len(problem.links)).astype(np.float64)


def is_over_the_limit(problem: Problem, utilisation: FloatArray) -> BoolArray:
    """By direction: whether more than `max_link_utilisation` is filled."""
    return utilisation > problem.max_link_utilisation * (1 + ROUNDING)


def planned_utilisation(problem: Problem, plan: Plan) -> FloatArray:
    """The utilisation of each direction, at the planned load."""
    return link_utilisation(problem, crossings(problem, plan), plan.flow_rate)


def keeps_link_limit(problem: Problem, plan: Plan) -> bool:
    """Whether the plan fills no direction beyond `max_link_utilisation`."""
    return not is_over_the_limit(problem, planned_utilisation(problem, plan)).any()
