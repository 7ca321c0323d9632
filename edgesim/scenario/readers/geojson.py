"""The features of a GeoJSON file (RFC 7946)."""

import math
from itertools import chain, pairwise, starmap
from typing import Any, NamedTuple

from edgesim.core import limits
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, warn
from edgesim.scenario.readers.columns import header_key
from edgesim.scenario.readers.contents import not_read
from edgesim.scenario.readers.projections import IN_DEGREES, from_mercator, is_mercator
from edgesim.scenario.readers.rows import as_csv
from edgesim.scenario.readers.user_file import UserFile

Position = tuple[float, float]


class Feature(NamedTuple):
    """A feature is one object of a GeoJSON file: a shape with its properties."""

    kind: str
    """`Point`, `LineString`, or what else its geometry is."""
    positions: list[Position]
    properties: dict[str, Any]


def axes_of(document: dict[str, Any]) -> tuple[str, str]:
    """What a position's two numbers are. Older files may name a projection."""
    system = _system_of(document)
    is_in_degrees = not system or IN_DEGREES.search(system) or is_mercator(system)
    return ("longitude", "latitude") if is_in_degrees else ("x", "y")


def _system_of(document: dict[str, Any]) -> str:
    return str(document.get("crs") or "")


def features_of(document: dict[str, Any], file: UserFile) -> list[Feature]:
    """Read a document's features, without the properties that repeat a point's coordinates."""
    entries = [document] if document.get("type") == "Feature" else document.get("features")
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise not_read(file, "JSON, but no GeoJSON with features")
    features = []
    axes = axes_of(document)
    system = _system_of(document)
    for number, entry in enumerate(entries, start=1):
        try:
            kind, positions = _geometry(entry.get("geometry") or {"type": None})
            given = {"id": entry.get("id")} | (entry.get("properties") or {})
        except (TypeError, ValueError, LookupError, OverflowError):
            raise InputError(f"{file}: feature {number} is not valid GeoJSON.") from None
        if is_mercator(system):
            degrees = (from_mercator(x, y, system) for x, y in positions)
            positions = [(float(longitude), float(latitude)) for longitude, latitude in degrees]
        properties = {k: v for k, v in given.items() if v is not None and header_key(k) not in axes}
        features.append(Feature(kind, positions, properties))
    return features


def _geometry(geometry: dict[str, Any]) -> tuple[str, list[Position]]:
    kind = str(geometry["type"])
    if kind.removeprefix("Multi") not in ("Point", "LineString"):
        return kind, []
    coordinates = geometry["coordinates"]
    if coordinates == []:  # RFC 7946 lets it stand for no geometry
        return "empty", []
    parts = coordinates if kind.startswith("Multi") else [coordinates]
    is_line = kind.endswith("LineString")
    pieces = [_positions(part if is_line else [part]) for part in parts]
    if len(pieces) > 1 and not (is_line and all(starmap(_goes_on, pairwise(pieces)))):
        return kind, []
    return kind.removeprefix("Multi"), list(chain.from_iterable(pieces))


def _goes_on(line: list[Position], following: list[Position]) -> bool:
    """Whether one begins where the other ends. A line across the antimeridian is cut there."""
    x, y = line[-1]
    next_x, next_y = following[0]
    return y == next_y and (x == next_x or abs(x) == abs(next_x) == 180)


def _positions(points: Any) -> list[Position]:
    if not points or not all(isinstance(point, list) for point in points):
        raise ValueError
    positions = [(NUMBER.parse(point[0]), NUMBER.parse(point[1])) for point in points]
    if not all(math.isfinite(x + y) for x, y in positions):
        raise ValueError
    return positions


def warn_of_others(file: UserFile, features: list[Feature], kinds: tuple[str, ...]) -> None:
    """Warn of the features that are of none of the `kinds` that are read."""
    if others := [feature.kind for feature in features if feature.kind not in kinds]:
        hint = ""
        if "LineString" in others:
            hint = ' With kind = "file", a network reads lines as links.'
        warn(
            f"{file}: {len(others):,} of {len(features):,} features were not read, since their "
            f"geometry is {others[0][:40]}, not {' or '.join(kinds)}.{hint}"
        )


def points_as_csv(document: dict[str, Any], file: UserFile) -> str:
    """A row for each point, with its properties."""
    features = features_of(document, file)
    warn_of_others(file, features, ("Point",))
    points = [feature for feature in features if feature.kind == "Point"]
    names = list(dict.fromkeys(chain.from_iterable(point.properties for point in points)))
    limits.require_within(len(names) * len(points), limits.FILE_BYTES, "cells", file)
    rows = (
        [*map(repr, point.positions[0]), *(str(point.properties.get(name, "")) for name in names)]
        for point in points
    )
    return "".join(as_csv(chain([[*axes_of(document), *names]], rows)))
