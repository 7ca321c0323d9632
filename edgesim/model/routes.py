"""Shortest routes (Eq. 2). Each app has its own link delays, so its own routes."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula


def link_graph(node_count: int, links: IntArray, delays: FloatArray) -> csr_array:
    """The links as a sparse graph. A stored zero is a link without delay."""
    ends = links.astype(np.int32)
    return csr_array((delays, (ends[:, 0], ends[:, 1])), shape=(node_count, node_count))


def route_delays(graph: csr_array) -> FloatArray:
    """One-way delay in ms between every two nodes."""
    delays: FloatArray = csgraph.dijkstra(graph, directed=False)
    return delays


def routes_to(graph: csr_array, targets: IntArray) -> tuple[FloatArray, IntArray]:
    """For each target and node: the one-way delay in ms, and the next node on the way there."""
    delays, next_nodes = csgraph.dijkstra(
        graph, directed=False, indices=targets, return_predecessors=True
    )
    return delays, next_nodes


@formula
def rounded_delay(delay: Any) -> Any:
    """For choosing the nearest node, so that delays that differ by rounding alone are ties."""
    return np.rint(delay * 1e9)
