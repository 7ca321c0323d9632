"""Files of load and of positions over time."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.dynamics.load import Scope, Series
from edgesim.dynamics.mobility import EVERY_APP, Tracks
from edgesim.dynamics.options import FromFile
from edgesim.errors import InputError, listing, suggestion, warn
from edgesim.model import Problem
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import read_sheet
from edgesim.scenario.readers.times import TIME_COLUMNS, Times, read_times, regular_step
from edgesim.scenario.readers.user_file import UserFile

_OF_WHOM = {
    "app": Column(("app", "application")),
    "node": Column(("node", "station", "site", "source", "cell")),
}
_LOAD_COLUMNS = _OF_WHOM | {
    **TIME_COLUMNS,
    "value": Column(
        ("value", "load", "rate", "requests", "count", "demand", "traffic"), (), NUMBER
    ),
    "class": Column(("class",)),
}
_POSITION_COLUMNS = TIME_COLUMNS | {"user": Column(("user", "userid", "ue", "device", "id"))}
_POSITION_COLUMNS |= _OF_WHOM | COORDINATE_COLUMNS
_GAP = 1.5
"""So many of a regular series' steps are a gap."""
_EARLY_END = 3
"""Any other series has a gap at its end, if that many of its longest steps would fit there."""


class TimedSheet(NamedTuple):
    """A file with a time in each row."""

    sheet: Sheet
    times: Times
    start: float
    """The time in it at which the run begins."""

    @property
    def since_start(self) -> FloatArray:
        return self.times.values - self.start

    def listed(self, gaps: Iterable[str], duration: float) -> str:
        """With a hint if the file covers next to nothing of the run."""
        is_brief = not self.times.are_dates and self.since_start.max() < duration / 100
        hint = " Times without a unit are in ms; write `time (h)` for hours."
        return f"{listing(gaps, 4)}.{hint if is_brief else ''}"

    def when(self, time: float) -> str:
        """A time of the run, as the file would give it."""
        return self.times.in_words(time + self.start)


class UsualStart(NamedTuple):
    """What the other file says, so that both run on one clock."""

    given: str | float | None
    date: float | None = None


def _timed_sheet(
    folder: Path,
    table: FromFile,
    key: str,
    columns: Mapping[str, Column],
    needed: Sequence[Sequence[str]],
    duration: float,
    usual: UsualStart,
) -> TimedSheet:
    """Without a `start`, it begins as is `usual`; or else at its first date, or at 0."""
    path = folder / table.path
    sheet = read_sheet(UserFile(path, table, f"dynamics.{key}"), columns, needed)
    times, key = read_times(sheet), f"dynamics.{key}.start"
    first, last = times.values.min(), times.values.max()
    if table.start is not None:
        start = times.moment(table.start, key)
    else:
        start = (first if usual.date is None else usual.date) if times.are_dates else 0.0
        with suppress(InputError):  # the other file has another kind of time
            start = start if usual.given is None else times.moment(usual.given, key)
    if start > max(last, 0.0) or first >= start + duration:
        raise InputError(
            f"{path}: runs from {times.in_words(first)} to {times.in_words(last)}, and has nothing "
            f"on a run from {times.in_words(start)}. Set {key}."
        )
    return TimedSheet(sheet, times, start)


def read_load(
    folder: Path, table: FromFile, problem: Problem, duration: float, usual: UsualStart
) -> tuple[TimedSheet, list[Series]]:
    """Each series in order of time, counted from the start of the run. Gaps are named."""
    file = _timed_sheet(folder, table, "load", _LOAD_COLUMNS, [["time", "value"]], duration, usual)
    sheet, values = file.sheet, file.sheet.numbers("value", optional=True)
    known = {"class": problem.apps.classes, "app": problem.apps.names, "node": problem.nodes.names}
    rows: dict[Scope, list[int]] = {}
    for row, names in enumerate(
        zip(*(_names(sheet, *each) for each in known.items()), strict=True)
    ):
        if not np.isnan(values[row]):
            rows.setdefault(Scope(*names), []).append(row)
    if not rows:
        raise InputError(f"{sheet.file}: has no value in any row.")
    found, gaps, twice, since_start = [], [], list[str](), file.since_start
    for scope, own in rows.items():
        times, place, count = np.unique(since_start[own], return_inverse=True, return_counts=True)
        means = np.bincount(place, values[own]) / count
        found.append(Series(scope, times, means))
        whose = "".join(f" for {name}" for name in scope if name)
        gaps += [f"{file.when(a)} to {file.when(b)}{whose}" for a, b in _gaps(times, duration)]
        differ = since_start[own][~np.isclose(means[place], values[own])]
        twice += map(file.when, np.unique(differ[(differ >= 0) & (differ < duration)]))
    blank = np.flatnonzero(np.isnan(values) & (since_start >= 0) & (since_start < duration))
    gaps += [] if gaps else [f"line {sheet.lines[row]}" for row in blank.tolist()]
    if gaps:
        warn(f"{sheet.file}: the last value holds through a gap: {file.listed(gaps, duration)}")
    if twice:
        warn(f"{sheet.file}: has several values at {listing(twice, 4)}. Their mean counts.")
    return file, found


def _gaps(times: FloatArray, duration: float) -> list[tuple[float, float]]:
    """In the run: before the first row, where a regular series lacks rows, and an early end."""
    gaps, steps = [(0.0, float(times[0]))] * bool(times[0] > 0), np.diff(times)
    if len(steps) > 1 and (usual := regular_step(times)):
        ends = np.append(times[1:], duration)
        is_gap = (ends - times > _GAP * usual) & (ends > 0) & (times + usual < duration)
        gaps += zip(times[is_gap].tolist(), ends[is_gap].tolist(), strict=True)
    elif len(steps) and duration - times[-1] > _EARLY_END * steps.max():
        gaps.append((float(times[-1]), duration))
    return gaps


def read_tracks(
    folder: Path,
    table: FromFile,
    problem: Problem,
    duration: float,
    usual: UsualStart,
    stations_at: Callable[[Sheet], IntArray],
) -> tuple[TimedSheet, Tracks]:
    """`stations_at` finds the node nearest to each row's coordinates."""
    needed = [["time", "user", *place] for place in (["node"], *EITHER_PAIR)]
    file = _timed_sheet(folder, table, "mobility", _POSITION_COLUMNS, needed, duration, usual)
    sheet, apps, nodes = file.sheet, problem.apps.names, problem.nodes.names
    for column in {"user", "node"} & sheet.cells.keys():
        if "" in sheet.cells[column]:
            raise sheet.error(sheet.cells[column].index(""), column, "is empty.")
    node = _indices(_names(sheet, "node", nodes), nodes) if "node" in sheet else stations_at(sheet)
    app = _indices(_names(sheet, "app", apps), apps)
    user = _users(sheet) * (len(apps) + 1) + app + 1
    order = np.lexsort((file.since_start, user))
    tracks = Tracks(user[order], file.since_start[order], node[order], app[order])
    if gaps := _gaps(np.unique(tracks.time), duration):
        spans = (f"{file.when(a)} to {file.when(b)}" for a, b in gaps)
        warn(f"{sheet.file}: users stay put through a gap: {file.listed(spans, duration)}")
    return file, tracks


def _users(sheet: Sheet) -> IntArray:
    """A number for each row's."""
    names, user = np.unique(
        [normalize("NFKC", cell) for cell in sheet.cells["user"]], return_inverse=True
    )
    loosely = Counter(name.casefold().strip(".") for name in names.tolist())
    if alike := [name for name, count in loosely.items() if count > 1]:
        warn(f"{sheet.file}: other spellings count as other users: {listing(alike)}.")
    return user.astype(np.int64)


def _names(sheet: Sheet, column: str, known: Sequence[str]) -> list[str | None]:
    """None where the column is absent or the cell is empty."""
    cells = sheet.cells.get(column, [""] * len(sheet))
    for name in sorted(set(cells) - {"", *known}):
        hint = suggestion(name, dict.fromkeys(known))
        raise sheet.error(cells.index(name), column, f"there is no such {column}. {hint}")
    return [cell or None for cell in cells]


def _indices(names: Iterable[str | None], known: Sequence[str]) -> IntArray:
    index = {name: k for k, name in enumerate(known)}
    return np.array([EVERY_APP if name is None else index[name] for name in names], np.int64)
