"""The bandwidths of a graph file's links."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from edgesim.core.arrays import FloatArray
from edgesim.scenario.readers.graphs.raw import RawLink


def joint_bandwidths(
    links: Sequence[RawLink], bandwidths: FloatArray
) -> dict[frozenset[Hashable], float]:
    """One bandwidth for each pair of linked nodes, from those of the file's links.

    Parallel links add up. Where the two directions differ, the narrower holds for both.
    """
    ways: dict[frozenset[Hashable], dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
    for link, amount in zip(links, bandwidths.tolist(), strict=True):
        if amount > 0 and link.source != link.target:  # exports write 0 for unknown
            by_start = ways[frozenset((link.source, link.target))]
            by_start[link.source] += amount
            if not link.is_directed:
                by_start[link.target] += amount
    return {ends: min(by_start.values()) for ends, by_start in ways.items()}
