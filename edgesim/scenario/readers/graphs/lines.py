"""A network drawn in GeoJSON: points are nodes, and lines are links."""

from collections.abc import Hashable
from itertools import count
from typing import Any

from edgesim.errors import InputError
from edgesim.scenario.readers.geojson import Position, axes_of, features_of, warn_of_others
from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph, RawLink, raw_graph
from edgesim.scenario.readers.user_file import UserFile

ROUTE = "route of the line"
"""The attribute with a link's positions."""

_DECIMALS = 5
"""In degrees, that is about a metre."""


def from_lines(document: dict[str, Any], file: UserFile) -> RawGraph:
    """Read each line as a link between its two ends. An end without a point becomes a node too."""
    features = features_of(document, file)
    axes = axes_of(document)
    warn_of_others(file, features, ("Point", "LineString"))
    nodes: list[tuple[Hashable, Attributes]] = []
    known: dict[Position, Hashable] = {}
    points = [feature for feature in features if feature.kind == "Point"]
    lines = [feature for feature in features if feature.kind == "LineString"]
    taken = {str(point.properties.get("id")) for point in points}

    def add(position: Position, properties: dict[str, Any]) -> None:
        node = properties.get("id")
        if node is None:
            node = next(f"n{k}" for k in count(len(nodes)) if f"n{k}" not in taken)
            taken.add(node)
        nodes.append((str(node), properties | dict(zip(axes, position, strict=True))))
        known.setdefault(_rounded(position), str(node))

    for point in points:
        add(point.positions[0], point.properties)
    links = []
    for line in lines:
        ends = line.positions[0], line.positions[-1]
        for end in ends:
            if _rounded(end) not in known:
                add(end, {})
        source, target = (known[_rounded(end)] for end in ends)
        links.append(RawLink(source, target, line.properties | {ROUTE: line.positions}))
    if not links:
        raise InputError(f'{file}: has no lines to be links. For its points, set kind = "sites".')
    notes = []
    if added := len(nodes) - len(points):
        notes.append(f"Ends of lines that have no point, and became nodes: {added:,}")
    return raw_graph(file, nodes, links, {}, notes)


def _rounded(position: Position) -> Position:
    return round(position[0], _DECIMALS), round(position[1], _DECIMALS)
