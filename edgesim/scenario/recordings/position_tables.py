"""Finding the positions in a table: each row's station, and whose it is."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.core.progress import Progress
from edgesim.dynamics.options import PositionsFile
from edgesim.errors import InputError, plural, warn
from edgesim.model import Problem
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR, Places, km_in
from edgesim.scenario.networks.users import MOST_FAR, Stations, nearest_stations, places_in
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import first_sheet
from edgesim.scenario.readers.times.column import TIME_COLUMNS
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.folders import read_as_one
from edgesim.scenario.recordings.formats import source_of
from edgesim.scenario.recordings.names import OF_WHOM, indices_of
from edgesim.scenario.recordings.position_users import USER_SYNONYMS, Users, users_of

_MORE_NAMES = {
    "latitude": ("gpslat", "gpslatitude", "locationlat", "positionlat", "vehiclelat"),
    "longitude": ("gpslon", "gpslongitude", "locationlong", "positionlong", "vehiclelon"),
    "x": ("vehiclex", "personx", "posx", "xpos", "positionx", "xcoord"),
    "y": ("vehicley", "persony", "posy", "ypos", "positiony", "ycoord"),
}
_COLUMNS = {
    **TIME_COLUMNS,
    "user": Column(("user", "userid", "ue", "device", "id"), USER_SYNONYMS),
    "track": Column((), ("track", "trackid", "trip", "tripid", "trajectory", "trajectoryid")),
    **OF_WHOM,
    **{
        name: replace(column, synonyms=column.synonyms + _MORE_NAMES[name])
        for name, column in COORDINATE_COLUMNS.items()
    },
}
_PLACES = (("node",), *EITHER_PAIR)
_IN_METRES = ("vehiclex", "personx")
"""As SUMO writes them, unless it is asked for degrees."""
_TINY_CORNER = 100
"""Positions that all lie this many times nearer to the origin than the stations may be in km."""


class PositionTable(NamedTuple):
    """A position table is the rows of a file that have a place. Each array goes by row."""

    sheet: Sheet
    node: IntArray
    app: IntArray
    users: Users
    account: list[str]


class Network(NamedTuple):
    """This is the network that positions are read against: its problem and its stations."""

    problem: Problem
    stations: Stations
    station_nodes: IntArray
    """Each station's index among the problem's nodes."""


def read_position_table(
    file: UserFile, paths: list[Path], keys: PositionsFile, network: Network, progress: Progress
) -> PositionTable:
    """Read the `paths` that a file, a folder or a pattern stands for."""
    sheet = read_as_one(file, paths, _sheet_of, progress)
    account = []
    is_blank = _has_no_place(sheet)
    if is_blank.all():
        raise InputError(f"{file}: has no position in any row.")
    if is_blank.any():
        first = sheet.where(int(is_blank.argmax()))
        rows = plural(int(is_blank.sum()), "row")
        account.append(f"  left out, without a position: {rows}, from {first}")
        sheet = sheet.among(~is_blank)
    if "node" in sheet:
        node = indices_of(sheet, "node", network.problem.nodes.names)
        for key in ("coordinates", "max_distance"):
            if getattr(keys, key) is not None:
                warn(f"{file}: names each row's node, so {file.key(key)} is not used.")
    else:
        places = _places(sheet, keys, network.stations)
        # One who says how far is far may mean to cut a district out of a wider area.
        most_far = MOST_FAR if keys.max_distance is None else 1 - 0.5 / len(sheet)
        nearest = nearest_stations(
            sheet, places, network.stations, keys.max_distance, "rows", most_far
        )
        if far := int(nearest.is_far.sum()):
            warn(
                f"{file}: {far:,} of {len(sheet):,} rows were left out, since they "
                f"{nearest.finding}"
            )
            account.append(f"  left out, far from every site: {plural(far, 'row')}")
        node = network.station_nodes[nearest.station[~nearest.is_far]]
        sheet = sheet.among(~nearest.is_far)
    app = indices_of(sheet, "app", tuple(network.problem.apps.class_of))
    return PositionTable(sheet, node, app, users_of(sheet, node, app), account)


def _sheet_of(file: UserFile) -> Sheet:
    tables, has_lines = source_of(file)
    sheet = first_sheet(file, tables, _COLUMNS, [["time", *place] for place in _PLACES])
    return replace(sheet, has_lines=has_lines)


def _has_no_place(sheet: Sheet) -> BoolArray:
    """As a step without vehicles has none, or a receiver without a fix."""
    if "node" in sheet:
        is_blank = sheet.cells["node"].is_among([""])
    else:
        pair = next(pair for pair in EITHER_PAIR if all(column in sheet for column in pair))
        is_blank = sheet.is_blank(pair[0]) | sheet.is_blank(pair[1])
    return is_blank if sheet.has_lines else is_blank | sheet.is_blank("time")


def _places(sheet: Sheet, keys: PositionsFile, stations: Stations) -> Places:
    file = sheet.file
    key = sheet.file.key("coordinates")
    stated = sheet.units.get("x", "")
    stated = stated if km_in(stated) > 0 else ""
    unit = stated or keys.coordinates or ""
    is_sumo = header_key(sheet.headers.get("x", "")) in _IN_METRES
    if is_sumo and not unit and stations.km_per_unit > 0:
        unit = "m" if stations.are_placed(on_globe=False).any() else ""
    places = places_in(sheet, stations, unit, strict=False)
    if keys.coordinates and "x" not in sheet:
        warn(f"{file}: its latitudes and longitudes were read, so {key} is not used.")
    elif keys.coordinates and stated and km_in(stated) != km_in(keys.coordinates):
        warn(f"{file}: gives x and y in {stated}, so {key} is not used.")
    if places.on_globe:
        return places
    if unit == "degrees":
        raise InputError(f'{key} = "degrees": no station has a latitude and a longitude.')
    if unit and np.isnan(stations.km_per_unit):
        warn(
            f"{file}: gives x and y in {unit}, but the network does not say what its own are. They "
            "were taken to be the same. A network from a file can say so in network.coordinates."
        )
    if not unit and _lie_in_a_corner(places, stations):
        warn(f"{file}: x and y were read in the network's unit, but all lie near 0. Set {key}.")
    for column in ("x", "y"):
        column_unit = (stated and sheet.units[column]) or unit or "the network's unit"
        sheet.reading.note(sheet.headers[column], column, column_unit)
    return places


def _lie_in_a_corner(places: Places, stations: Stations) -> bool:
    extent = np.nanmax(np.abs(Places.of_nodes(stations.nodes, on_globe=False).pairs))
    return bool(0 < _TINY_CORNER * np.abs(places.pairs).max() < extent)
