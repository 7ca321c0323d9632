"""What the programs that write graphs leave unsaid."""

from dataclasses import replace
from typing import NamedTuple

from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph
from edgesim.scenario.readers.projections import IN_DEGREES, from_mercator, is_mercator

_ZOO_SPEED = ("linkspeedraw", "linkspeed", "linkspeedunits")


class Conventions(NamedTuple):
    length_unit: str = ""
    coordinates: str | None = None


def conventions_of(raw: RawGraph) -> Conventions:
    """OSMnx has lengths in metres, and x and y in degrees unless the graph is projected."""
    own = {name.casefold(): str(value) for name, value in raw.attributes.items()}
    is_osmnx = "osmnx" in own.get("created_with", "").casefold()
    is_osmnx |= any("osmid" in link.attributes for link in raw.links)
    system = _system_of(raw)
    in_metres = "m" if is_osmnx and system else None
    coordinates = "degrees" if IN_DEGREES.search(system) else in_metres
    return Conventions("m" if is_osmnx else "", coordinates)


def _system_of(raw: RawGraph) -> str:
    attributes = {name.casefold(): str(value) for name, value in raw.attributes.items()}
    return attributes.get("crs", attributes.get("crs.init", ""))


def is_in_mercator(raw: RawGraph) -> bool:
    """Whether it names a projection that stretches distances."""
    return is_mercator(_system_of(raw))


def without_mercator(raw: RawGraph) -> RawGraph:
    """With x and y in degrees, if they were in such a projection."""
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
    """The Internet Topology Zoo gives each speed twice: in b/s, and with a prefix for its label."""

    def restated(own: Attributes) -> Attributes:
        if not any(name.casefold() == _ZOO_SPEED[0] for name in own):
            return own
        rest = {name: v for name, v in own.items() if name.casefold() not in _ZOO_SPEED}
        return rest | {
            name: f"{v} b/s" for name, v in own.items() if name.casefold() == _ZOO_SPEED[0]
        }

    return replace(
        raw, links=[link._replace(attributes=restated(link.attributes)) for link in raw.links]
    )
