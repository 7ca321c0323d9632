"""Coordinates in a user's file, each attached to the nearest station."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR, Places, km_in
from edgesim.scenario.networks.imported import USER_COUNTS
from edgesim.scenario.networks.topology import Topology
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.projections import from_mercator
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import read_sheet
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import Node

MOST_FAR = 0.5
"""If more of a file's rows are far from every station, it was more likely misread."""

_NEAR_KM = 25.0
"""On the globe, a user within this of a site is never far, however dense the sites are."""
_GAPS_AWAY = 3
"""A user is far beyond this many times the widest gap between neighbouring sites."""
_MOST_NAMED = 4
"""A message names this many far rows, so that it stays short."""
_DOUBT_OF_X_AND_Y = "x and y swapped, or in another unit or system than the network's"
_COLUMNS = COORDINATE_COLUMNS | {
    "count": Column((), ("count", *USER_COUNTS), NUMBER, is_count=True)
}


class Stations(NamedTuple):
    """Stations are the nodes that users may attach to."""

    nodes: Sequence[Node]
    km_per_unit: float
    """Of their x and y; NaN if it is unknown."""

    def are_placed(self, on_globe: bool) -> BoolArray:
        """By station: whether it has that kind of coordinates."""
        is_unknown = np.isnan(Places.of_nodes(self.nodes, on_globe).pairs)
        return np.asarray(~is_unknown.any(axis=1))


class Nearest(NamedTuple):
    """This is the nearest station of each row of a file, and whether even that is far."""

    station: IntArray
    is_far: BoolArray
    finding: str
    """How far those are, and the key that says so: the end of a sentence on them."""


def stations_of_users(
    file: UserFile, topology: Topology, max_distance: float | None
) -> tuple[IntArray, tuple[str, ...]]:
    """For each user in the file, an index into `topology.stations`; and how it was read."""
    sheet = read_sheet(file, _COLUMNS, EITHER_PAIR, limits.USERS)
    by_name = {node.name: node for node in topology.network.nodes}
    stations = Stations([by_name[name] for name in topology.stations], topology.km_per_unit)
    places = places_in(sheet, stations, sheet.units.get("x", ""))
    nearest = nearest_stations(sheet, places, stations, max_distance, "users")
    if nearest.is_far.any():
        warn(f"{file}: {nearest.is_far.sum():,} of {len(sheet):,} users {nearest.finding}")
    return np.repeat(nearest.station, sheet.counts("users")), sheet.account()


def places_in(sheet: Sheet, stations: Stations, unit: str, strict: bool = True) -> Places:
    """Its rows, in the kind of coordinates that the stations have. `unit` is that of x and y.

    If it is `strict`, one latitude or longitude that no place has refuses the file.
    """
    has_degrees = "latitude" in sheet and "longitude" in sheet
    has_plane = "x" in sheet and "y" in sheet
    are_on_globe = stations.are_placed(on_globe=True).any()
    if has_degrees and are_on_globe:
        return Places.of_sheet(sheet, strict=strict)
    if has_plane and stations.are_placed(on_globe=False).any():
        scale = np.nan_to_num(km_in(unit) / stations.km_per_unit, nan=1.0)
        return Places(Places.of_sheet(sheet, on_globe=False).pairs * scale, on_globe=False)
    if has_plane and are_on_globe:
        return _on_the_globe(sheet, unit, strict)
    given = " and ".join(column for column in COORDINATE_COLUMNS if column in sheet)
    raise InputError(f"{sheet.file}: gives {given}, which no station of the network has.")


def _on_the_globe(sheet: Sheet, unit: str, strict: bool) -> Places:
    """x and y as degrees, or as the metres of web maps. A wrong guess is far from every station."""
    if unit != "degrees":
        x, y = Places.of_sheet(sheet, on_globe=False).pairs.T
        if km_in(unit) > 0 or np.median(np.hypot(x, y)) > 360:
            for column in ("x", "y"):
                sheet.reading.note(sheet.headers[column], column, "metres of Web Mercator")
            longitude, latitude = from_mercator(x, y)
            return Places(np.column_stack([latitude, longitude]), on_globe=True)
    sheet.reading.note(sheet.headers["x"], "longitude")
    sheet.reading.note(sheet.headers["y"], "latitude")
    return Places.of_sheet(sheet, are_degrees=True, on_globe=False, strict=strict)


def nearest_stations(
    sheet: Sheet,
    places: Places,
    stations: Stations,
    max_distance: float | None,
    what: str,
    most_far: float = MOST_FAR,
) -> Nearest:
    """Find the station that is nearest to each row. `what` is the word for the rows in messages.

    The file is refused if a share above `most_far` is far from every station.
    """
    sites = Places.of_nodes(stations.nodes, places.on_globe)
    placed = np.flatnonzero(stations.are_placed(places.on_globe))
    tree = KDTree(sites.points[placed])
    straight, nearest = tree.query(places.points)
    # Where the unit of x and y is unknown, distances stay in that unit.
    km = 1.0 if places.on_globe else stations.km_per_unit
    scale = 1.0 if np.isnan(km) else km
    unit = "" if np.isnan(km) else " km"
    distance = sites.along_the_ground(straight) * scale
    reach = _usual_reach(tree, places.on_globe) * scale if max_distance is None else max_distance
    is_far = distance > reach
    if places.on_globe:
        is_far |= places.are_off_the_globe
    far = np.flatnonzero(is_far)
    if not len(far):
        return Nearest(placed[nearest], is_far, "")
    named = [f"{sheet.where(row)} ({distance[row]:,.4g}{unit})" for row in far[:_MOST_NAMED]]
    if len(far) > _MOST_NAMED:
        named.append("and more")
    finding = f"are far from every site, more than {reach:.4g}{unit}: {listing(named)}."
    advice = f"If they are right, raise {sheet.file.key('max_distance')}."
    if len(far) > most_far * len(sheet):
        doubt = "latitude and longitude swapped" if "latitude" in sheet else _DOUBT_OF_X_AND_Y
        raise InputError(
            f"{sheet.file}: {len(far):,} of {len(sheet):,} {what} {finding} Are {doubt}? {advice}"
        )
    return Nearest(placed[nearest], is_far, f"{finding} {advice}")


def _usual_reach(tree: KDTree, on_globe: bool) -> float:
    """A few times the widest gap between neighbouring sites."""
    gaps: FloatArray = tree.query(tree.data, [2])[0] if tree.n > 1 else np.zeros(1)
    least = _NEAR_KM
    if not on_globe:
        extent = float(np.linalg.norm(tree.maxes - tree.mins))
        least = 2 * extent if extent else np.inf
    return max(_GAPS_AWAY * float(gaps.max()), least)
