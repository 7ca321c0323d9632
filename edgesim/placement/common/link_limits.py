"""The links' limit, in the form that compiled searches take."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined
from edgesim.model import Problem
from edgesim.model.links import (
    direction_bandwidths,
    links_can_queue,
    next_directions,
)
from edgesim.model.problem import ROUNDING, hop_delays, message_sizes, route_index
from edgesim.model.route_index import RouteIndex, route_directions

LEAST_OVERFILL = 0.2
"""In load units: what even a sliver too much counts for, or it would never be worth mending."""


class LinkLimits(NamedTuple):
    """How much traffic each link may carry, and what a load unit adds to it, in MB/ms."""

    leaving: NDArray[np.int32]
    """By group of apps, target and node: the direction in which the route leaves. It is empty for
    a large network."""
    unit_traffic: FloatArray
    """By app: of a load unit's requests, and of its responses."""
    room: FloatArray
    """By direction. It is empty where links have no limit."""
    unit_size: float
    """A typical load unit's traffic."""


def link_limits(problem: Problem, are_kept: bool) -> LinkLimits:
    """Return the links' limits. They are empty unless they `are_kept` and links can queue."""
    nodes = np.arange(len(problem.nodes))
    is_needed = are_kept and links_can_queue(problem)
    groups = len(route_index(problem).table) if is_needed else 0
    leaving = np.empty((groups, len(nodes), len(nodes)), np.int32)
    leaders = np.unique(route_index(problem).group, return_index=True)[1]
    for group in range(len(leaving)):
        leaving[group] = next_directions(problem, hop_delays(problem)[leaders[group]], nodes)
    traffic = message_sizes(problem) * problem.load_step
    room = direction_bandwidths(problem) * problem.max_link_utilisation
    return LinkLimits(
        leaving=leaving,
        unit_traffic=traffic,
        room=room if is_needed else np.empty(0),
        unit_size=float(traffic[traffic > 0].mean()) if is_needed else 1.0,
    )


@inlined
def link_overfill(links: LinkLimits, traffic: float, direction: int) -> Any:
    """Return by how many load units this traffic exceeds the direction's limit."""
    if traffic <= links.room[direction] * (1 + ROUNDING / 2):
        return 0.0
    return LEAST_OVERFILL + (traffic - links.room[direction]) / links.unit_size


@formula
def list_route(
    routes: RouteIndex, links: LinkLimits, app: int, node: int, target: int, out: IntArray
) -> Any:
    """Write the directions of the route from `node` to `target` into `out`; return how many."""
    if not len(links.leaving):
        return route_directions(routes, app, node, target, out)
    count = 0
    while node != target:
        out[count] = links.leaving[routes.group[app], target, node]
        node = routes.reached[out[count]]
        count += 1
    return count
