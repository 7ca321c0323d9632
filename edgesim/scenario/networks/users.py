"""`workload.user_file`: users' coordinates, each attached to the nearest station."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR, Places, km_in
from edgesim.scenario.networks.imported import USER_COUNTS
from edgesim.scenario.networks.topology import Topology
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import read_sheet
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import Node

_NEAR_KM = 25.0
_GAPS_AWAY = 3
_COLUMNS = COORDINATE_COLUMNS | {
    "count": Column((), ("count", *USER_COUNTS), NUMBER, is_count=True)
}


def stations_of_users(
    file: UserFile, topology: Topology, max_distance: float | None
) -> tuple[IntArray, tuple[str, ...]]:
    """For each user in the file, an index into `topology.stations`; and how it was read."""
    sheet = read_sheet(file, _COLUMNS, EITHER_PAIR, limits.USERS)
    by_name = {node.name: node for node in topology.network.nodes}
    stations, advice = [by_name[name] for name in topology.stations], "raise workload.max_distance"
    scale = np.nan_to_num(km_in(sheet.units.get("x")) / topology.km_per_unit, nan=1.0)
    nearest = nearest_stations(sheet, stations, max_distance, advice, scale)
    return np.repeat(nearest, sheet.counts("users")), sheet.account()


def nearest_stations(
    sheet: Sheet, nodes: Sequence[Node], max_distance: float | None, advice: str, scale: float = 1.0
) -> IntArray:
    """For each row, an index into `nodes`.

    `advice` is for one who means far places. `scale` turns the sheet's x and y into the nodes'.
    """
    path = sheet.file
    for on_globe, pair in zip((True, False), EITHER_PAIR, strict=True):
        sites = Places.of_nodes(nodes, on_globe)
        located = np.flatnonzero(~np.isnan(sites.pairs.sum(axis=1)))
        if len(located) and all(column in sheet for column in pair):
            break
    else:
        given = " and ".join(column for column in COORDINATE_COLUMNS if column in sheet)
        raise InputError(f"{path}: gives {given}, which no station of the network has.")
    tree = KDTree(sites.points[located])
    straight, nearest = tree.query(
        Places.of_sheet(sheet, on_globe=on_globe).points * (1 if on_globe else scale)
    )
    distance = sites.along_the_ground(straight)
    reach = _usual_reach(tree, on_globe) if max_distance is None else max_distance
    if len(far := np.flatnonzero(distance > reach)):
        unit = " km" if on_globe else ""
        lines = listing((f"{sheet.lines[k]} ({distance[k]:,.4g}{unit})" for k in far), most=4)
        message = (
            f"{path}: {len(far):,} of {len(sheet):,} users are far from every site, more than "
            f"{reach:.4g}{unit}: lines {lines}. Are {pair[0]} and {pair[1]} swapped? "
            f"If they are right, {advice}."
        )
        if 2 * len(far) > len(sheet):
            raise InputError(message)
        warn(message)
    stations: IntArray = located[nearest]
    return stations


def _usual_reach(tree: KDTree, on_globe: bool) -> float:
    """A few times the widest gap between neighbouring sites."""
    gaps: FloatArray = tree.query(tree.data, [2])[0] if tree.n > 1 else np.zeros(1)
    least = _NEAR_KM if on_globe else 2 * float(np.linalg.norm(tree.maxes - tree.mins)) or np.inf
    return max(_GAPS_AWAY * float(gaps.max()), least)
