"""Which queues can delay each other's requests.

A queue is *coupled* if it shares a link, a CPU or a routing decision. Coupled queues must be
simulated together, on one clock. A *direction* is one of the two ways over a link.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import NO_LINK


def queueing_directions(queues: Sequence[Queue]) -> BoolArray:
    """By direction: whether any message takes time to transmit there. Only then do others wait."""
    directions = len(queues[0].sharing.bandwidth) if queues else 0
    takes_time = np.zeros(directions, np.bool_)
    if directions == 0:
        return takes_time
    for queue in queues:
        for leg in queue.legs:
            takes_time[leg.directions[leg.transmission > 0]] = True
    return takes_time


def links_shared(queues: Sequence[Queue]) -> list[IntArray]:
    """By queue: the `queueing_directions` that its requests and responses cross."""
    takes_time = queueing_directions(queues)
    if not takes_time.any():
        return [np.empty(0, np.int64)] * len(queues)
    shared = []
    for queue in queues:
        there, back = queue.legs
        crossed = np.union1d(there.directions, back.directions)
        crossed = crossed[crossed != NO_LINK]
        shared.append(crossed[takes_time[crossed]])
    return shared


def is_coupled(queues: Sequence[Queue]) -> BoolArray:
    """By queue: whether it shares a link, a CPU or a routing decision."""
    return np.array(
        [
            len(links) > 0 or queue.hosting.cpu_share > 0 or queue.profile.is_routed_live
            for queue, links in zip(queues, links_shared(queues), strict=True)
        ],
        np.bool_,
    )


def needs_events(queues: Sequence[Queue]) -> BoolArray:
    """By queue: whether it is beyond Lindley's recursion, which takes one FIFO server by itself."""
    is_plain = [queue.is_plain_fifo for queue in queues]
    return is_coupled(queues) | ~np.array(is_plain, np.bool_)


def coupled_groups(queues: Sequence[Queue], apps: int) -> IntArray:
    """Return a label for each app. Those that can delay each other, even indirectly, share one."""
    pairs = []
    first_user: dict[tuple[str, int], int] = {}
    for queue, links in zip(queues, links_shared(queues), strict=True):
        resources = [("link", link) for link in links.tolist()]
        if queue.hosting.cpu_share > 0:
            resources.append(("cpu", queue.node))
        for resource in resources:
            first_user.setdefault(resource, queue.app)
            pairs.append((queue.app, first_user[resource]))
    ends = np.array(pairs, np.int64).reshape(-1, 2).T
    graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(apps, apps))
    labels: IntArray = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return labels
