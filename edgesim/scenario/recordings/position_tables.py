"""Finding the positions in a table: each row's station, and whose it is."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.core.progress import Progress
from edgesim.dynamics.options import PositionsFile
from edgesim.errors import InputError, listing, plural, warn
from edgesim.model import Problem
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR, Places, km_in
from edgesim.scenario.networks.users import Stations, nearest_stations, places_in
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import first_sheet
from edgesim.scenario.readers.times.column import TIME_COLUMNS
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.folders import owners_of, read_as_one
from edgesim.scenario.recordings.formats import source_of
from edgesim.scenario.recordings.names import OF_WHOM, are_distinct, indices_of, joint_labels

_MOVERS = (
    "vehicle veh device ue taxi cab car bus bike person agent driver ship vessel object client"
)
_USERS = (
    "uid",
    *(mover + ending for mover in _MOVERS.split() for ending in ("id", "", "no")),
    *("username", "subscriber", "imsi", "imei", "mmsi", "icao24", "individuallocalidentifier"),
)
_MORE_NAMES = {
    "latitude": ("gpslat", "gpslatitude", "locationlat", "positionlat", "vehiclelat"),
    "longitude": ("gpslon", "gpslongitude", "locationlong", "positionlong", "vehiclelon"),
    "x": ("vehiclex", "personx", "posx", "xpos", "positionx", "xcoord"),
    "y": ("vehicley", "persony", "posy", "ypos", "positiony", "ycoord"),
}
_COLUMNS = {
    **TIME_COLUMNS,
    "user": Column(("user", "userid", "ue", "device", "id"), _USERS),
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
_OF_AN_IDENTITY = re.compile(r"(id|name|no|nr|number|plate|label|sign|tag)$")
_TINY_CORNER = 100
"""Positions that all lie this many times nearer to the origin than the stations may be in km."""


class Users(NamedTuple):
    """Whose each row is."""

    names: list[str]
    by_row: IntArray
    """An index into `names`."""


class PositionTable(NamedTuple):
    """The rows that have a place. Each array goes by row."""

    sheet: Sheet
    node: IntArray
    app: IntArray
    users: Users
    account: list[str]


class Network(NamedTuple):
    """What positions are read against."""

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
        nearest = nearest_stations(sheet, places, network.stations, keys.max_distance, "rows")
        if far := int(nearest.is_far.sum()):
            warn(
                f"{file}: {far:,} of {len(sheet):,} rows were left out, since they "
                f"{nearest.finding}"
            )
            account.append(f"  left out, far from every site: {plural(far, 'row')}")
        node = network.station_nodes[nearest.station[~nearest.is_far]]
        sheet = sheet.among(~nearest.is_far)
    app = indices_of(sheet, "app", network.problem.apps.names)
    return PositionTable(sheet, node, app, _users_of(sheet, node, app), account)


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
    file, key = sheet.file, sheet.file.key("coordinates")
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


def _users_of(sheet: Sheet, node: IntArray, app: IntArray) -> Users:
    """By the column of users, or by another that does its job, or else one for each file."""
    choice = f"{sheet.file.key('columns')}.user"
    if "user" in sheet:
        users = _users_in_column(sheet)
        is_chosen = "user" in (sheet.file.keys.columns or {})
        if len(users.names) < len(sheet) or len(sheet) == 1 or is_chosen:
            return users
        why = f"no {sheet.headers['user']!r} has a second row"
    else:
        why = "it has no column of users"
    moment = joint_labels(_time_labels(sheet), app)
    if header := _header_of_users(sheet, moment):
        warn(f"{sheet.file}: {why}, so {header!r} was read as the user. Choose in {choice}.")
        sheet.take("user", header)
        return _users_in_column(sheet)
    owners = _users_by_file(sheet)
    if "user" in sheet and len(owners.names) == 1 and "track" not in sheet:
        if moment.any():
            warn(
                f"{sheet.file}: {why}, so nobody moves. Name the users in {choice}, or for one "
                f"user list that column in {sheet.file.key('ignore')}."
            )
        return _users_in_column(sheet)
    if "user" in sheet:
        warn(f"{sheet.file}: {why}, so it was not read as the user. Choose in {choice}.")
        sheet.drop("user")
    if "track" not in sheet:
        _check_one_place_at_a_time(sheet, joint_labels(owners.by_row, moment), node)
    return owners


def _users_in_column(sheet: Sheet) -> Users:
    texts, place = sheet.cells["user"].coded()
    if "" in texts:
        raise sheet.error(int(np.argmax(place == texts.index(""))), "user", "is empty.")
    users = users_named([normalize("NFKC", text) for text in texts], place)
    loosely = Counter(name.casefold().strip(".") for name in users.names)
    if alike := [name for name, count in loosely.items() if count > 1]:
        warn(f"{sheet.file}: other spellings count as other users: {listing(alike)}.")
    return users


def users_named(names: list[str], by_row: IntArray) -> Users:
    """Rows of the same name are one user's. Users come in the order of their names."""
    distinct = sorted({names[k] for k in np.unique(by_row).tolist()})
    index = {name: k for k, name in enumerate(distinct)}
    return Users(distinct, np.array([index.get(name, -1) for name in names])[by_row])


def _users_by_file(sheet: Sheet) -> Users:
    files, by_row = sheet.origins or ([sheet.file.path], np.zeros(len(sheet), np.int64))
    return users_named(owners_of(files), by_row)


def _time_labels(sheet: Sheet) -> IntArray:
    """By row: the same number for the same time, as far as the cells' texts tell."""
    parts = ("year", "month", "day", "hour", "minute", "second")
    columns = [sheet.cells[name] for name in ("time", "date") if name in sheet]
    columns += [sheet.under(header) for header in sheet.unread if header_key(header) in parts]
    return joint_labels(*(cells.coded()[1] for cells in columns))


def _header_of_users(sheet: Sheet, moment: IntArray) -> str | None:
    """An unread column with repeated labels, of which none stands twice at one time."""
    fitting = []
    times_are_shared = not are_distinct(_users_by_file(sheet).by_row, moment)
    for header in sheet.unread:
        key = header_key(header)
        texts, label = sheet.under(header).coded()
        if "" in texts or len(texts) == len(sheet):
            continue
        if key in _USERS:
            fitting.append((0, _USERS.index(key), header))
        elif len(texts) > 1 and "track" not in sheet and are_distinct(label, moment):
            if _OF_AN_IDENTITY.search(key) and (times_are_shared or not sheet.origins):
                fitting.append((1, len(texts), header))
            elif times_are_shared and not re.search(r"[.,]\d", "".join(texts[:10])):
                fitting.append((2, len(texts), header))
    return min(fitting)[2] if fitting else None


def _check_one_place_at_a_time(sheet: Sheet, moment: IntArray, node: IntArray) -> None:
    """For files that are taken for one user each."""
    file = sheet.file
    in_two_places = joint_labels(moment, node).max() - moment.max()
    if in_two_places > len(sheet) / 10:
        raise InputError(
            f"{file}: has times and places, but no user, and is in several places at once. Name "
            f"the users' column in {file.key('columns')}.user."
        )
    labels = [
        header
        for header in sheet.unread
        if not numerals.is_a_numeral(sheet.under(header)[0])
        and 1 < len(set(sheet.under(header))) < len(sheet)
    ]
    if labels and not sheet.origins:
        warn(
            f"{file}: has no column of users, so all its rows are one user's. If "
            f"{listing(map(repr, labels))} tells users apart, set {file.key('columns')}.user."
        )
