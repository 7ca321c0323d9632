"""From a table of positions to the users' tracks, and the copy that a run keeps of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.dynamics.mobility import Tracks
from edgesim.dynamics.options import PositionsFile
from edgesim.errors import InputError, plural, warn
from edgesim.model import Problem
from edgesim.scenario.readers.rows import quoted
from edgesim.scenario.readers.times.moments import Form, Times
from edgesim.scenario.recordings.names import UNNAMED, joint_labels
from edgesim.scenario.recordings.position_tables import PositionTable
from edgesim.scenario.recordings.position_users import Users, users_named
from edgesim.scenario.recordings.timeline import Timeline, gaps_in

_ROWS_AT_ONCE = 100_000
"""A copy is written in pieces of this many rows, to bound the memory that their cells take."""


class PlainPositions(NamedTuple):
    """Plain positions are each row's time, user, node and app.

    A run keeps these, and not the original. That may be many files, and its coordinates need
    the unit of the network's, which a stored scenario does not have.
    """

    times: Times
    users: Users
    node: IntArray
    app: IntArray
    node_names: Sequence[str]
    app_names: Sequence[str]

    def as_csv(self) -> str:
        """In order of time."""
        header = "time (ms),user,node" if self.times.form is Form.AMOUNTS else "time,user,node"
        columns = [
            _time_texts(self.times),
            (list(map(quoted, self.users.names)), self.users.by_row),
            (list(map(quoted, self.node_names)), self.node),
        ]
        if (self.app != UNNAMED).any():
            header += ",app"
            columns.append(([*map(quoted, self.app_names), ""], self.app))
        order = np.argsort(self.times.values, kind="stable")
        pieces = [header]
        for first in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[first : first + _ROWS_AT_ONCE]
            cells = (map(texts.__getitem__, index[rows].tolist()) for texts, index in columns)
            pieces.append("\n".join(map(",".join, zip(*cells, strict=True))))
        return "\n".join([*pieces, ""])


class RecordedMovement(NamedTuple):
    """A recorded movement is the users' tracks in a file, with how they were read."""

    tracks: Tracks
    copy: PlainPositions
    note: str
    account: list[str]


def _time_texts(times: Times) -> tuple[list[str], IntArray]:
    """Those of the distinct times, and each row's place among them."""
    moments, first, place = np.unique(times.values, return_index=True, return_inverse=True)
    offsets = np.zeros(len(moments)) if times.offsets is None else times.offsets[first]
    return list(map(times.exact_text, moments.tolist(), offsets.tolist())), place


def groups_of(table: PositionTable) -> IntArray:
    """By row: a label for each sequence of positions."""
    if "track" in table.sheet and "user" not in table.sheet:
        return joint_labels(table.users.by_row, table.sheet.cells["track"].coded()[1])
    return table.users.by_row


def read_tracks(
    table: PositionTable, timeline: Timeline, keys: PositionsFile, problem: Problem, slot: float
) -> RecordedMovement:
    """Put the rows in order, and warn of users and times that the file says little about."""
    users = _users_of_tracks(table, timeline)
    rows = timeline.rows
    times = timeline.since_start
    user = users.by_row[rows] * (len(problem.apps) + 1) + table.app[rows] + 1
    order = np.lexsort((times, user))
    tracks = Tracks(user[order], times[order], table.node[rows[order]], table.app[rows[order]])
    _warn_of_two_places(tracks, timeline)
    if keys.presence == "tracked":
        _require_somebody(tracks, timeline)
    else:
        _warn_of_gaps(np.unique(times), timeline, slot)
    if keys.presence is None:
        _warn_of_absent_users(users.by_row[rows], len(users.names), timeline, slot)
    count = plural(len(users.names), "user")
    when = "between their first and last rows" if keys.presence == "tracked" else "throughout"
    note = f"{count}, counted {when} ({timeline.file.key('presence')})"
    names = problem.nodes.names, problem.apps.names
    copy = PlainPositions(timeline.times, users, table.node, table.app, *names)
    account = [*table.account, f"  {count} at {plural(len(np.unique(table.node)), 'station')}"]
    if table.sheet.origins:
        account[-1] += f", from {plural(len(table.sheet.origins[0]), 'file')}"
    return RecordedMovement(tracks, copy, note, account)


def _users_of_tracks(table: PositionTable, timeline: Timeline) -> Users:
    """Where nothing names the users, a file's tracks are one user's, unless they overlap."""
    sheet = table.sheet
    owners = table.users
    if "track" not in sheet:
        return owners
    if "user" in sheet:
        sheet.drop("track")
        return owners
    track = groups_of(table)
    members = rows_by_group(track)
    owner = owners.by_row[[rows[0] for rows in members]]
    first, last = _ends(track, timeline.times.values)
    order = np.lexsort((first, owner))
    overlap = (np.diff(owner[order]) == 0) & (first[order][1:] < last[order][:-1])
    if overlap.any() or (len(members) > len(owners.names) and np.ptp(first) == 0):
        names = [
            f"{owners.names[k]} {sheet.cells['track'][rows[0]]}"
            for k, rows in zip(owner, members, strict=True)
        ]
        sheet.reading.note(sheet.headers["track"], "user")
        return users_named(names, track)
    if len(members) > 1 and len(owners.names) == 1:
        warn(
            f"{sheet.file}: its {len(members):,} tracks follow each other, and were read as one "
            f"user's. For a user each, set {sheet.file.key('columns')}.user = "
            f'"{sheet.headers["track"]}".'
        )
    return owners


def _ends(label: IntArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The first and the last time of each label from 0."""
    first = np.full(label.max() + 1, np.inf)
    last = np.full(label.max() + 1, -np.inf)
    np.minimum.at(first, label, times)
    np.maximum.at(last, label, times)
    return first, last


def _warn_of_two_places(tracks: Tracks, timeline: Timeline) -> None:
    is_at_once = (np.diff(tracks.user) == 0) & (np.diff(tracks.time) == 0)
    count = np.count_nonzero(is_at_once & (np.diff(tracks.node) != 0))
    if count > len(tracks.time) / 10:
        warn(
            f"{timeline.file}: {count:,} times a user is at two stations at once, and the later "
            "row counts. If another column tells users apart, set "
            f"{timeline.file.key('columns')}.user."
        )


def _require_somebody(tracks: Tracks, timeline: Timeline) -> None:
    first, last = _ends(joint_labels(tracks.user), tracks.time)
    if not (first.clip(0) < last.clip(None, timeline.duration)).any():
        raise InputError(
            f'{timeline.file}: with {timeline.file.key("presence")} = "tracked" nobody sends, '
            "since no user has a first and a last row with a part of the run between them."
        )


def _warn_of_gaps(moments: FloatArray, timeline: Timeline, slot: float) -> None:
    """Places are looked up once in a slot, so a shorter gap changes little."""
    gaps = gaps_in(moments, timeline.duration)
    if moments[0] > 0:
        gaps.insert(0, (0.0, float(moments[0])))
    gaps = [(begins, ends) for begins, ends in gaps if ends - begins >= slot]
    if gaps:
        spans = timeline.listed(timeline.span(*gap) for gap in gaps)
        warn(f"{timeline.file}: users stay put through a gap: {spans}")


def _warn_of_absent_users(user: IntArray, count: int, timeline: Timeline, slot: float) -> None:
    times = timeline.since_start
    first, last = _ends(user, times)
    absent = np.count_nonzero((first >= timeline.duration) | (last < 0))
    late = np.count_nonzero((first > max(times.min(), 0) + slot / 2) & (first < timeline.duration))
    findings = []
    if absent:
        findings.append(f"{absent:,} of {count:,} users have no row in the run")
    if late:
        findings.append(f"{late:,} of {count:,} users first appear after the run has begun")
    if findings:
        warn(
            f"{timeline.file}: {', and '.join(findings)}. "
            "They send throughout, from their first or last place. To count users only between "
            f'their first and last rows, set {timeline.file.key("presence")} = "tracked"; '
            'or else "always".'
        )
