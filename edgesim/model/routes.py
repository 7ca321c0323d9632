"""Shortest routes by Dijkstra's algorithm (Eq. 2). Each app has its own link delays.

Each direction of a link has a number: 2k runs from the first end of link k to the second, and
2k + 1 runs back.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula

_BLOCK_ENTRIES = 1_000_000
"""The delays that are computed at once. They take 8 MB."""


def directed(links: IntArray) -> IntArray:
    """The node that each direction leaves, and the one that it reaches."""
    return np.column_stack([links, links[:, ::-1]]).reshape(-1, 2)


@formula
def opposite(direction: Any) -> Any:
    """The direction that runs the other way on the same link."""
    return direction ^ 1


def link_graph(node_count: int, links: IntArray, delays: FloatArray) -> csr_array:
    """The links as a sparse graph. A stored zero is a link without delay."""
    ends = links.astype(np.int32)
    return csr_array((delays, (ends[:, 0], ends[:, 1])), shape=(node_count, node_count))


def delays_from(graph: csr_array, sources: IntArray) -> FloatArray:
    """One-way delay in ms, by source and node."""
    delays: FloatArray = csgraph.dijkstra(graph, directed=False, indices=sources)
    return delays


def delays_from_nearest(graph: csr_array, sources: IntArray) -> FloatArray:
    """One-way delay in ms from the nearest of `sources`, by node."""
    delays: FloatArray = csgraph.dijkstra(graph, directed=False, indices=sources, min_only=True)
    return delays


def delays_in_blocks(graph: csr_array, sources: IntArray) -> Iterator[FloatArray]:
    """`delays_from`, a few sources at a time, since all at once may not fit in memory."""
    step = max(_BLOCK_ENTRIES // graph.shape[0], 1)
    for start in range(0, len(sources), step):
        yield delays_from(graph, sources[start : start + step])


def remoteness(blocks: Iterable[FloatArray]) -> FloatArray:
    """Each node's total delay from the sources of `delays_in_blocks`.

    The rows are added in order, so that the size of the blocks decides no tie.
    """
    total: FloatArray = reduce(np.add, chain.from_iterable(blocks))
    return total


def routes_to(graph: csr_array, targets: IntArray) -> tuple[FloatArray, IntArray]:
    """For each target and node: the one-way delay in ms, and the next node on the way there."""
    delays, next_nodes = csgraph.dijkstra(
        graph, directed=False, indices=targets, return_predecessors=True
    )
    return delays, next_nodes


@formula
def rounded_delay(delay: Any) -> Any:
    """A delay as a whole number of picoseconds, so that floating-point noise breaks no tie."""
    return np.rint(delay * 1e9)
