"""The bandwidths of a graph file's links."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from edgesim.core.arrays import FloatArray
from edgesim.scenario.readers.graphs.raw import RawLink


def joint_bandwidths(
    links: Sequence[RawLink], each: FloatArray
) -> dict[frozenset[Hashable], float]:
    """Parallel links add up. Where the two directions differ, the narrower holds for both."""
    ways: dict[frozenset[Hashable], dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
    for link, amount in zip(links, each.tolist(), strict=True):
        if amount > 0 and link.source != link.target:  # exports write 0 for unknown
            for start in link[: 1 if link.is_directed else 2]:
                ways[frozenset(link[:2])][start] += amount
    return {ends: min(own.values()) for ends, own in ways.items()}
