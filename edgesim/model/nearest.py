"""The nearest of some chosen nodes, such as an app's replicas, found through the route index."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray, ranges
from edgesim.core.compiled import kernel
from edgesim.model.route_index import RouteIndex
from edgesim.model.routes import rounded_delay

NO_NODE = -1


class Members(NamedTuple):
    """Sets of nodes, arranged so that the members nearest to any node are quick to find.

    Each hub of the route index lists the members that have it in their label, the nearest first.
    """

    first: IntArray
    """By set and hub, and one more hub for the end: where its list begins in the next two."""
    node: IntArray
    delay: FloatArray
    """From the member to the hub."""


def members_by_hub(index: RouteIndex, groups: IntArray, is_member: BoolArray) -> Members:
    """Arrange some sets. Each has its routes' group in `groups`, and a row in `is_member`."""
    sizes = []
    nodes = []
    delays = []
    for first, is_in_set in zip(index.first[groups], is_member, strict=True):
        members = np.flatnonzero(is_in_set)
        owner, entry = ranges(first[members], first[members + 1])
        order = np.lexsort((rounded_delay(index.delay[entry]), index.hub[entry]))
        sizes.append(np.bincount(index.hub[entry] + 1, minlength=len(first)))
        nodes.append(members[owner[order]])
        delays.append(index.delay[entry[order]])
    starts = np.cumsum(sizes).reshape(len(groups), -1)
    return Members(starts, np.concatenate(nodes), np.concatenate(delays))


def nearest_among(
    index: RouteIndex, app: int, is_member: BoolArray, sources: IntArray, count: int
) -> IntArray:
    """For each source, its `count` nearest members in order, and `NO_NODE` once they run out.

    The lower index wins a tie.
    """
    members = members_by_hub(index, index.group[[app]], is_member[np.newaxis])
    nearest = np.full((len(sources), count), NO_NODE)
    _merge_lists(index, int(index.group[app]), members, np.array(sources, np.int64), nearest)
    return nearest


def nearest_hosts(
    index: RouteIndex, hosts: BoolArray, app: IntArray, source: IntArray, count: int
) -> IntArray:
    """`nearest_among` for pairs of `app` and `source`, with the members by app and node."""
    nearest = np.empty((len(app), count), np.int64)
    for one_app in np.unique(app).tolist():
        rows = app == one_app
        nearest[rows] = nearest_among(index, one_app, hosts[one_app], source[rows], count)
    return nearest


@kernel
def _merge_lists(
    index: RouteIndex, group: int, members: Members, sources: IntArray, nearest: IntArray
) -> None:
    """Fill each source's row of `nearest`, by merging the sorted lists of the source's hubs."""
    nodes = len(index.node_of_rank)
    head = np.empty(nodes, np.int64)
    taken_for = np.full(nodes, -1)
    for row, source in enumerate(sources):
        label = range(index.first[group, source], index.first[group, source + 1])
        for entry in label:
            head[index.hub[entry]] = members.first[0, index.hub[entry]]
        for place in range(nearest.shape[1]):
            least = np.inf
            best = NO_NODE
            for entry in label:
                hub = index.hub[entry]
                end = members.first[0, hub + 1]
                while head[hub] < end and taken_for[members.node[head[hub]]] == row:
                    head[hub] += 1
                if head[hub] < end:
                    node = members.node[head[hub]]
                    delay = rounded_delay(index.delay[entry] + members.delay[head[hub]])
                    if delay < least or (delay == least and node < best):
                        least = delay
                        best = node
            if best == NO_NODE:
                break
            nearest[row, place] = best
            taken_for[best] = row
