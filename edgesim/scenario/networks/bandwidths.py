"""The bandwidths of a graph file's links. Only those with a unit are read."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import NamedTuple

from edgesim.core.units import BANDWIDTH
from edgesim.scenario.readers.graphs import Attributes, RawGraph

_NAME = re.compile(r"(?:link)?[ _]?(?:bandwidth|bw|capacity|speed)[ _(\[]*(?P<unit>[\w/]*)[)\]]?")
_BITS_PER_SECOND = re.compile(r"[kmgt]?(bps|bit/s)")
"""Names are in lower case by now, so a `b/s` in one could be bytes."""


class FileBandwidths(NamedTuple):
    by_ends: dict[frozenset[Hashable], float]
    """In Mb/s."""
    unread: list[str]
    """The attributes that look like a bandwidth, but are not in bits or bytes per second."""


def file_bandwidths(raw: RawGraph) -> FileBandwidths:
    """Parallel links add up. Where the two directions differ, the narrower holds for both."""
    ways: dict[frozenset[Hashable], dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
    unread: dict[str, None] = {}
    for u, v, own in raw.links:
        if (amount := _stated(own)) is None:
            unread |= dict.fromkeys(filter(_NAME.fullmatch, own))
        elif amount:  # exports write 0 for unknown
            ways[frozenset((u, v))][u if raw.is_directed else None] += amount
    return FileBandwidths({ends: min(each.values()) for ends, each in ways.items()}, list(unread))


def _stated(own: Attributes) -> float | None:
    """In Mb/s. A capacity or a speed may be of something else, so what is none is no error."""
    for text in _with_units(own):
        with suppress(ValueError):
            if (amount := BANDWIDTH.parse(text)) >= 0:
                return amount
    return None


def _with_units(own: Attributes) -> Iterator[str]:
    if "linkspeedraw" in own:  # the Internet Topology Zoo's
        yield f"{own['linkspeedraw']} b/s"
    for key, value in own.items():
        if match := _NAME.fullmatch(key):
            if isinstance(value, str) and value.rstrip().endswith(("/s", "ps")):
                yield value
            elif _BITS_PER_SECOND.fullmatch(match["unit"]):
                yield f"{value} {match['unit']}"
