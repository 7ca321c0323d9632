"""What the programs that write graphs leave unsaid."""

from dataclasses import replace
from typing import NamedTuple

from edgesim.scenario.readers.geojson import IN_DEGREES
from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph

_ZOO_SPEED = ("linkspeedraw", "linkspeed", "linkspeedunits")


class Conventions(NamedTuple):
    length_unit: str = ""
    coordinates: str | None = None


def conventions_of(raw: RawGraph) -> Conventions:
    """OSMnx has lengths in metres, and x and y in degrees unless the graph is projected."""
    own = {name.casefold(): str(value) for name, value in raw.attributes.items()}
    is_osmnx = "osmnx" in own.get("created_with", "").casefold()
    is_osmnx |= any("osmid" in link.attributes for link in raw.links)
    system = own.get("crs", own.get("crs.init", ""))
    in_metres = "m" if is_osmnx and system else None
    coordinates = "degrees" if IN_DEGREES.search(system) else in_metres
    return Conventions("m" if is_osmnx else "", coordinates)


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
