"""Arrivals replayed from files."""

import re
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray, apportion
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, suggestion, warn
from edgesim.model import Problem
from edgesim.scenario.readers.columns import Column, is_ignored
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import read_sheet
from edgesim.scenario.readers.times.column import TIME_COLUMNS, read_times
from edgesim.scenario.readers.times.moments import regular_step
from edgesim.scenario.readers.user_file import UserFile, table_name
from edgesim.simulation.deployment import Trace
from edgesim.simulation.options import Arrivals, SimulationOptions, setting_of

_COUNTS = "count counts requests requestcount numrequests nrequests hits calls invocations arrivals"
_COLUMNS = TIME_COLUMNS | {
    "time": replace(
        TIME_COLUMNS["time"],
        names=("time", "timestamp", "sent", "arrivaltime", "arrival", "t"),
        synonyms=("requesttime", "arrivedat", *TIME_COLUMNS["time"].synonyms),
    ),
    "source": Column(
        ("source", "node", "station", "site"),
        ("cell", "basestation", "bs", "src", "nodeid", "stationid", "siteid", "cellid"),
    ),
    "app": Column(("app", "application")),
    "count": Column((), tuple(_COUNTS.split()), NUMBER, is_count=True),
}
_FAR_OFF = 10
"""A trace's rate contradicts its app's beyond this factor."""
_MANY_AT_ONCE = 2
"""With this many requests to a time on average, the times were more likely rounded."""


@dataclass(frozen=True)
class Traces:
    """Traces are the recorded arrivals that a scenario's apps replay, with the files' texts."""

    by_app: dict[str, Trace] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    """As CSV, by `table_name`, so that results can carry a copy."""
    account: list[str] = field(default_factory=list)
    """For `edgesim check`."""


class _Replay(NamedTuple):
    """An `arrivals` table that names a file, with where it stands and the apps it holds for."""

    arrivals: Arrivals
    table: str
    apps: list[int]


class _Requests(NamedTuple):
    """The requests of one file. Each has a time within the period, and the row it comes from."""

    sheet: Sheet
    times: FloatArray
    rows: IntArray
    period: float
    note: str


def read_traces(
    problem: Problem, options: SimulationOptions, folder: Path, rng: np.random.Generator
) -> Traces:
    """The trace of each app that has one. Paths are relative to `folder`."""
    traces = Traces()
    for arrivals, table, apps in _replays(problem, options):
        file = UserFile(folder / str(arrivals.path), arrivals, table)
        requests = _requests(read_sheet(file, _COLUMNS, [["time"]]), arrivals, rng)
        sheet = requests.sheet
        far_off = []
        if "source" in sheet.guessed and not all(_has_users(sheet, problem, a) for a in apps):
            sheet.drop(
                "source", f"{file}: {sheet.headers['source']} does not name nodes with users."
            )
        for app in apps:
            name = problem.apps.names[app]
            is_of_app = _is_of(sheet, problem, app)[requests.rows]
            times = requests.times[is_of_app]
            sources = _sources(sheet, requests.rows[is_of_app], problem, app, rng)
            by_node = {int(node): np.sort(times[sources == node]) for node in np.unique(sources)}
            traces.by_app[name] = Trace(by_node, requests.period)
            rate = len(times) / requests.period
            planned = problem.actual_load[app].sum()
            speed = options.assumptions(name, problem.apps.classes[app]).load_multiplier
            if not any(1 / _FAR_OFF < rate * factor / planned < _FAR_OFF for factor in (1, speed)):
                far_off.append(f"{name} ({1000 * rate:,.4g}/s against {1000 * planned:,.4g}/s)")
        if far_off:
            warn(
                f"{file}: its rate is far from the planned one for {listing(far_off, 3)}. "
                f"If its times are in another unit, set {file.key('units')}.time. If not, set the "
                "app's rate, or load_multiplier."
            )
        traces.texts[table_name(str(arrivals.path), arrivals.sheet)] = sheet.text
        traces.account.extend([*sheet.account(), requests.note])
    return traces


def _replays(problem: Problem, options: SimulationOptions) -> list[_Replay]:
    """The apps that replay a file, grouped so that each file is read once."""
    replays: dict[str, _Replay] = {}
    for app, (name, class_name) in enumerate(problem.apps.class_of.items()):
        table, arrivals = setting_of(options, "arrivals", name, class_name)
        if arrivals.path is not None:
            key = arrivals.model_dump_json()
            replay = replays.setdefault(key, _Replay(arrivals, f"{table}.arrivals", []))
            replay.apps.append(app)
    return list(replays.values())


def _requests(sheet: Sheet, keys: Arrivals, rng: np.random.Generator) -> _Requests:
    """Read when each request is sent.

    Without a period, the trace runs from its first row to one mean gap after its last.
    """
    period = keys.period
    read = read_times(sheet, keys, doubt=lambda doubt: warn(f"{doubt} It was read as a number."))
    times = read.values - read.values.min() if read.are_dates else read.values
    counts = sheet.counts("requests")
    if not (read.are_dates or "time" in (sheet.file.keys.columns or {})):
        _warn_of_unread_dates(sheet)
    if times.min() < 0:
        raise sheet.error(int(times.argmin()), "time", "must not be negative.")
    if period is not None and times.max() >= period:
        raise sheet.error(int(times.argmax()), "time", f"must be below period = {period:g} ms.")
    span = float(np.ptp(times))
    moments = np.unique(times)
    if not counts.any():
        raise InputError(f"{sheet.file}: every count is 0.")
    if period is None and span == 0:
        raise InputError(f"{sheet.file}: all rows have one time, so arrivals needs a period.")
    step = regular_step(moments) if (counts != 1).any() else None
    if period is None:
        moments = moments - times.min()
        times = times - times.min()
        period = span + step if step else span * len(times) / (len(times) - 1)
    rows = np.repeat(np.arange(len(times)), counts)
    sent = times[rows]
    note = f"  {len(rows):,} requests over {(span + (step or 0)) / 1000:,.6g} s"
    if read.are_dates:
        note += f" from {read.in_words(read.values.min())}"
    note += f", {1000 * len(rows) / period:,.4g} a second"
    if step:
        room = np.minimum(np.diff(moments, append=period), step)[np.searchsorted(moments, sent)]
        sent = sent + room * rng.random(len(sent))
        note += f"; each row's are spread at random over its {step / 1000:,.6g} s"
    elif len(rows) >= _MANY_AT_ONCE * len(moments) and (read.are_dates or len(rows) > len(times)):
        warn(
            f"{sheet.file}: on average {len(rows) / len(moments):,.3g} requests share a time, and "
            "are sent at once. To spread them, give a count for each of a series of equal steps."
        )
    return _Requests(sheet, sent, rows, period, note)


def _has_users(sheet: Sheet, problem: Problem, app: int) -> bool:
    """Whether the app has users at every node that its rows name."""
    named = set(compress(sheet.cells["source"], _is_of(sheet, problem, app)))
    return named <= set(compress(problem.nodes.names, problem.load_steps[app]))


def _warn_of_unread_dates(sheet: Sheet) -> None:
    """Warn of dates beside the times: in a log, `time` may well be how long a request took."""
    for header, sample in sheet.reading.samples.items():
        if re.match(r"\d{4}-\d\d-\d\d[ T]\d", str(sample)) and not is_ignored(header, sheet.file):
            warn(
                f"{sheet.file}: requests are sent at its {sheet.headers['time']!r}, not at the "
                f"dates in {header!r}. Choose in {sheet.file.key('columns')}.time."
            )


def _is_of(sheet: Sheet, problem: Problem, app: int) -> BoolArray:
    """By row: whether it is the app's. Without a column of apps, all rows are."""
    if "app" not in sheet:
        return np.ones(len(sheet), np.bool_)
    names = sheet.cells["app"]
    app_name = problem.apps.names[app]
    if unknown := set(names) - set(problem.apps.class_of):
        name = min(unknown)
        hint = suggestion(name, problem.apps.names)
        raise sheet.error(names.index(name), "app", f"there is no such app. {hint}")
    if app_name not in names:
        raise InputError(
            f"{sheet.file}: has no row for app {app_name!r}, which is set to replay it."
        )
    return names.is_among([app_name])


def _sources(
    sheet: Sheet, rows: IntArray, problem: Problem, app: int, rng: np.random.Generator
) -> IntArray:
    """The node that sends each request. Where the file names none, it is drawn by its users.

    Only nodes with users can send, since only those have flows in the plan.
    """
    name = problem.apps.names[app]
    with_users = np.flatnonzero(problem.load_steps[app])
    if not len(with_users):
        raise InputError(f"{sheet.file}: app {name!r} has no users that could send its requests.")
    if "source" not in sheet:
        shares = apportion(len(rows), problem.apps.users[app, with_users].astype(np.float64))
        return rng.permutation(np.repeat(with_users, shares))
    nodes = {problem.nodes.names[v]: v for v in with_users}
    cells = sheet.cells["source"]
    for row in np.unique(rows).tolist():
        if cells[row] not in nodes:
            hint = suggestion(cells[row], nodes)
            raise sheet.error(row, "source", f"app {name!r} has no users there. {hint}")
    by_row: IntArray = np.array([nodes.get(cell, -1) for cell in cells])
    return by_row[rows]
