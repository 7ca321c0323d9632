"""Whose each row of positions is: by a column, or by its file."""

import re
from collections import Counter
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.recordings.folders import owners_of
from edgesim.scenario.recordings.names import are_distinct, joint_labels

_MOVERS = (
    "vehicle veh device ue taxi cab car bus bike person agent driver ship vessel object client"
)
USER_SYNONYMS = (
    "uid",
    *(mover + ending for mover in _MOVERS.split() for ending in ("id", "", "no")),
    *("username", "subscriber", "imsi", "imei", "mmsi", "icao24", "individuallocalidentifier"),
)
_OF_AN_IDENTITY = re.compile(r"(id|name|no|nr|number|plate|label|sign|tag)$")
_OF_A_FIX = re.compile(
    r"speed|alt|ele|head|bear|course|acc|sat|dop|occup|fare|status|batt|column\d"
)
"""Whole numbers under such a header are measurements, and tell no users apart."""


class Users(NamedTuple):
    """These are the users of a file of positions, and whose each row is."""

    names: list[str]
    by_row: IntArray
    """An index into `names`."""


def users_of(sheet: Sheet, node: IntArray, app: IntArray) -> Users:
    """Tell whose each row is: by the column of users, another that does its job, or its file."""
    file = sheet.file
    choice = f"Choose in {file.key('columns')}.user."
    owners = _users_by_file(sheet)
    why = "it has no column of users"
    if "user" in sheet:
        users = _users_in_column(sheet)
        if "user" in (file.keys.columns or {}):
            return users
        if not _are_row_numbers(sheet, users, owners):
            _warn_of_other_users(sheet, users, owners)
            return users
        why = f"no {sheet.headers['user']!r} has a second row"
    moment = joint_labels(_time_labels(sheet), app)
    if header := _header_of_users(sheet, moment):
        warn(f"{file}: {why}, so {header!r} was read as the user. {choice}")
        sheet.take("user", header)
        return _users_in_column(sheet)
    if "user" in sheet:
        if len(owners.names) == 1 and "track" not in sheet:
            if moment.any():
                ignore = f"For one user, list that column in {file.key('ignore')}."
                warn(f"{file}: {why}, so nobody moves. {choice} {ignore}")
            return users
        warn(f"{file}: {why}, so it was not read as the user. {choice}")
        sheet.drop("user")
    if "track" not in sheet:
        _check_one_place_at_a_time(sheet, joint_labels(owners.by_row, moment), node)
    return owners


def _are_row_numbers(sheet: Sheet, users: Users, owners: Users) -> bool:
    """Whether no user has a second row. An `id` may begin again in each file that spans a time."""
    if len(users.names) == len(sheet):
        return len(sheet) > 1
    if header_key(sheet.headers["user"]) != "id" or not are_distinct(owners.by_row, users.by_row):
        return False
    return are_distinct(owners.by_row, _time_labels(sheet))


def _warn_of_other_users(sheet: Sheet, users: Users, owners: Users) -> None:
    file = sheet.file
    header = sheet.headers["user"]
    others = [each for each in sheet.unread if header_key(each) in USER_SYNONYMS]
    if others and header_key(header) == "id":
        warn(
            f"{file}: {header!r} was read as the user, and not {others[0]!r}. Choose in "
            f"{file.key('columns')}.user."
        )
    if len(users.names) == 1 < len(owners.names):
        warn(
            f"{file}: {header!r} is the same in all its files, so they are one user's. For a user "
            f"each, list it in {file.key('ignore')}."
        )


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
        if key in USER_SYNONYMS:
            fitting.append((0, USER_SYNONYMS.index(key), header))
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
        if _could_be_labels(header, sheet.under(header)[0])
        and 1 < len(set(sheet.under(header))) < len(sheet)
    ]
    if labels and not sheet.origins:
        warn(
            f"{file}: has no column of users, so all its rows are one user's. If "
            f"{listing(map(repr, labels))} tells users apart, set {file.key('columns')}.user."
        )


def _could_be_labels(header: str, cell: str) -> bool:
    if not numerals.is_a_numeral(cell):
        return True
    return cell.isdecimal() and not _OF_A_FIX.search(header_key(header))
