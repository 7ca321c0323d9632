"""What the programs that write graphs leave unsaid."""

from dataclasses import replace
from typing import NamedTuple

from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph
from edgesim.scenario.readers.projections import IN_DEGREES, from_mercator, is_mercator

_ZOO_RAW_SPEED = "linkspeedraw"
_ZOO_SPEEDS = (_ZOO_RAW_SPEED, "linkspeed", "linkspeedunits")


class Conventions(NamedTuple):
    """Conventions are the units of a graph's lengths and coordinates that its writer implies."""

    length_unit: str = ""
    coordinates: str | None = None


def conventions_of(raw: RawGraph) -> Conventions:
    """The units that a graph implies.

    OSMnx has lengths in metres, and x and y in degrees unless the graph is projected.
    """
    is_osmnx = "osmnx" in _attributes_of(raw).get("created_with", "").casefold()
    is_osmnx |= any("osmid" in link.attributes for link in raw.links)
    system = _system_of(raw)
    coordinates = None
    if IN_DEGREES.search(system):
        coordinates = "degrees"
    elif is_osmnx and system:
        coordinates = "m"
    return Conventions("m" if is_osmnx else "", coordinates)


def _attributes_of(raw: RawGraph) -> dict[str, str]:
    return {name.casefold(): str(value) for name, value in raw.attributes.items()}


def _system_of(raw: RawGraph) -> str:
    """The system of coordinates that the graph names, or ""."""
    attributes = _attributes_of(raw)
    return attributes.get("crs", attributes.get("crs.init", ""))


def is_in_mercator(raw: RawGraph) -> bool:
    """Whether it names a projection that stretches distances."""
    return is_mercator(_system_of(raw))


def without_mercator(raw: RawGraph) -> RawGraph:
    """The graph with x and y in degrees, if they were in a Mercator projection."""
    system = _system_of(raw)
    if not is_mercator(system):
        return raw

    def restated(node: Attributes) -> Attributes:
        try:
            x, y = from_mercator(float(node["x"]), float(node["y"]), system)
        except (KeyError, TypeError, ValueError):
            return node
        return {**node, "x": float(x), "y": float(y)}

    others = {k: v for k, v in raw.attributes.items() if not k.casefold().startswith("crs")}
    nodes = {name: restated(node) for name, node in raw.nodes.items()}
    return replace(raw, nodes=nodes, attributes=others | {"crs": "EPSG:4326"})


def with_the_zoos_speeds(raw: RawGraph) -> RawGraph:
    """The graph with one speed for each link, in b/s.

    The Internet Topology Zoo gives each speed twice: in b/s, and with a prefix for its label.
    """

    def restated(link: Attributes) -> Attributes:
        speeds = {name: f"{v} b/s" for name, v in link.items() if name.casefold() == _ZOO_RAW_SPEED}
        if not speeds:
            return link
        others = {name: v for name, v in link.items() if name.casefold() not in _ZOO_SPEEDS}
        return others | speeds

    return replace(
        raw, links=[link._replace(attributes=restated(link.attributes)) for link in raw.links]
    )
