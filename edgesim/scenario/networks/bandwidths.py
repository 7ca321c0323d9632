"""The bandwidths of a graph file's links. Only those with a unit are read."""

import re
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from edgesim.core.units import BANDWIDTH
from edgesim.errors import InputError
from edgesim.scenario.readers.graphs import Attributes, RawGraph

_NAME = re.compile(r"(?:link)?[ _]?(?:bandwidth|bw|capacity|speed)[ _(\[]*(?P<unit>[\w/]*)[)\]]?")
_BITS_PER_SECOND = re.compile(r"[kmgt]?(bps|bit/s)")
"""Names are in lower case by now, so a `b/s` in one could be bytes."""


class FileBandwidths(NamedTuple):
    by_ends: dict[frozenset[Hashable], float]
    """In Mb/s."""
    unread: list[str]
    """The attributes that look like a bandwidth, but state no unit."""


def file_bandwidths(raw: RawGraph) -> FileBandwidths:
    """Parallel links add up. Where the two directions differ, the narrower holds for both."""
    ways: dict[frozenset[Hashable], dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
    unread: dict[str, None] = {}
    for u, v, own in raw.links:
        if (stated := _stated(own)) is None:
            unread |= dict.fromkeys(filter(_NAME.fullmatch, own))
            continue
        key, text = stated
        try:
            amount = BANDWIDTH.parse(text)
            if amount < 0:
                raise ValueError("must not be negative")
        except ValueError as error:
            where = f"{raw.source}, link from {u!r} to {v!r}"
            raise InputError(f"{where}: {key} = {own[key]!r}: {error}.") from None
        if amount:  # exports write 0 for unknown
            ways[frozenset((u, v))][u if raw.is_directed else None] += amount
    return FileBandwidths({ends: min(each.values()) for ends, each in ways.items()}, list(unread))


def _stated(own: Attributes) -> tuple[str, str] | None:
    """The attribute that gives a bandwidth, and its value with the unit."""
    if "linkspeedraw" in own:  # the Internet Topology Zoo's
        return "linkspeedraw", f"{own['linkspeedraw']} b/s"
    for key, value in own.items():
        if match := _NAME.fullmatch(key):
            if isinstance(value, str) and value.rstrip().endswith(("/s", "ps")):
                return key, value
            if _BITS_PER_SECOND.fullmatch(match["unit"]):
                return key, f"{value} {match['unit']}"
    return None
