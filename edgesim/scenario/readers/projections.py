"""The systems of coordinates that a file may name."""

import re
from typing import Any

import numpy as np

IN_DEGREES = re.compile(
    r"crs84|\+proj=longlat|\b(4326|4258|4269|4283|4490|4612|6668|7844)\b", re.IGNORECASE
)
"""WGS 84, and the national systems that are within metres of it."""

_WEB_MERCATOR = re.compile(
    r"\b(3857|3785|900913|102100|102113)\b|pseudo.mercator|\+proj=webmerc"
    r"|\+proj=merc \+a=6378137 \+b=6378137",
    re.IGNORECASE,
)
_WORLD_MERCATOR = re.compile(r"\b3395\b")
_EQUATOR_RADIUS = 6_378_137.0
"""In metres."""
_SQUARED_ECCENTRICITY = 0.00669438


def is_mercator(system: str) -> bool:
    """Whether it is a Mercator projection, which stretches distances, twofold at 60°."""
    return bool(_WEB_MERCATOR.search(system) or _WORLD_MERCATOR.search(system))


def from_mercator(x: Any, y: Any, system: str = "EPSG:3857") -> tuple[Any, Any]:
    """The longitude and the latitude."""
    with np.errstate(over="ignore"):
        latitude = np.arctan(np.sinh(np.divide(y, _EQUATOR_RADIUS)))
    if not _WEB_MERCATOR.search(system):  # on the ellipsoid, to within 40 m
        latitude += _SQUARED_ECCENTRICITY / 2 * np.sin(2 * latitude)
    return np.degrees(np.divide(x, _EQUATOR_RADIUS)), np.degrees(latitude)
