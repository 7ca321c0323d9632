"""Which queues can delay each other's requests."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import NO_LINK


def queueing_directions(queues: Sequence[Queue]) -> BoolArray:
    """By direction: whether any message takes time to transmit there. Only then do others wait."""
    takes_time = np.zeros(len(queues[0].sharing.bandwidth) if queues else 0, np.bool_)
    for queue in queues if len(takes_time) else ():
        for leg in queue.legs:
            takes_time[leg.directions[leg.transmission > 0]] = True
    return takes_time


def links_shared(queues: Sequence[Queue]) -> list[IntArray]:
    """By queue: the `queueing_directions` that its requests and responses cross."""
    if not (takes_time := queueing_directions(queues)).any():
        return [np.empty(0, np.int64)] * len(queues)
    crossed = (np.union1d(*(leg.directions for leg in queue.legs)) for queue in queues)
    return [own[takes_time[own]] for own in (each[each != NO_LINK] for each in crossed)]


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
    is_plain = [queue.profile.is_plain_fifo for queue in queues]
    return is_coupled(queues) | ~np.array(is_plain, np.bool_)


def coupled_groups(queues: Sequence[Queue], apps: int) -> IntArray:
    """A label for each app. Those that can delay each other, however indirectly, get the same."""
    pairs = []
    resources = dict[tuple[str, int], int]()
    for queue, links in zip(queues, links_shared(queues), strict=True):
        shared = [("link", link) for link in links.tolist()]
        for key in shared + [("cpu", queue.node)] * (queue.hosting.cpu_share > 0):
            pairs.append((queue.app, resources.setdefault(key, queue.app)))
    ends = np.array(pairs, np.int64).reshape(-1, 2).T
    graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(apps, apps))
    labels: IntArray = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return labels
