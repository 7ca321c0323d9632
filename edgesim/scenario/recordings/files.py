"""Reading the files of `[dynamics]` together, and the copies that a stored run keeps of them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from edgesim.core.arrays import FloatArray
from edgesim.core.progress import Progress
from edgesim.dynamics.load import Series
from edgesim.dynamics.mobility import Tracks
from edgesim.dynamics.options import DynamicsOptions, LoadFile, PositionsFile
from edgesim.scenario.readers.times.moments import Form
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.folders import files_named
from edgesim.scenario.recordings.formats import LOAD_FORMATS, POSITION_FORMATS
from edgesim.scenario.recordings.load_parts import possible_labels
from edgesim.scenario.recordings.load_series import read_series
from edgesim.scenario.recordings.load_tables import read_load_table
from edgesim.scenario.recordings.names import joint_labels
from edgesim.scenario.recordings.position_tables import Network, read_position_table
from edgesim.scenario.recordings.timeline import TimedSheet, Timeline, timelines_of
from edgesim.scenario.recordings.tracks import groups_of, read_tracks

_FOR_PLAIN_POSITIONS = ("kind", "path", "timezone", "presence")
"""The keys that still count once each row has its user and its node."""


class Copy(NamedTuple):
    """A copy is a file as a stored run keeps it."""

    keys: dict[str, Any]
    """Its table in the stored scenario."""
    make_text: Callable[[], str]


class Recording(NamedTuple):
    """A recording is what is known of one file of load or positions, beside its data."""

    paths: list[Path]
    known_from: float
    """The time from which it has rows, for every series. Before that, a first row merely holds."""
    note: str
    account: tuple[str, ...]
    copy: Copy


class Recordings(NamedTuple):
    """Recordings are what the files of `[dynamics]` come to: series of load, and users' tracks."""

    files: dict[str, Recording]
    """By their keys, `load` and `mobility`."""
    series: list[Series]
    tracks: Tracks | None
    edges: FloatArray
    """Of all slots, the past ones too."""
    time_of_day: float
    """At the start of the run."""


def read_recordings(
    options: DynamicsOptions,
    network: Network,
    folder: Path,
    edges_from: Callable[[float], FloatArray],
    progress: Progress,
) -> Recordings:
    """Read the files of load and of positions, and put them on one clock.

    `edges_from` gives the slots' edges, with a past that reaches back to the earliest row.
    """
    load = options.load
    mobility = options.mobility
    problem = network.problem
    sheets = {}
    if isinstance(load, LoadFile):
        file = UserFile(folder / load.path, load, "dynamics.load", LOAD_FORMATS)
        loads = read_load_table(file, load, problem)
        labels = [] if loads.is_log else possible_labels(loads.sheet)
        groups = joint_labels(
            loads.scope_by_row, *(each.by_row for each in labels[:1] if each.are_names)
        )
        sheets["load"] = TimedSheet(loads.sheet, load, groups)
    if isinstance(mobility, PositionsFile):
        file = UserFile(folder / mobility.path, mobility, "dynamics.mobility", POSITION_FORMATS)
        paths = files_named(folder, mobility.path)
        positions = read_position_table(file, paths, mobility, network, progress)
        sheets["mobility"] = TimedSheet(positions.sheet, mobility, groups_of(positions))
    if not sheets:
        return Recordings({}, [], None, edges_from(0.0), 0.0)

    timelines = dict(
        zip(sheets, timelines_of(list(sheets.values()), options.duration), strict=True)
    )
    edges = edges_from(min(float(each.since_start.min()) for each in timelines.values()))
    clock = min(timelines.values(), key=lambda each: each.times.form is Form.AMOUNTS)
    recordings = Recordings({}, [], None, edges, clock.time_of_day)
    if isinstance(load, LoadFile):
        timeline = timelines["load"]
        recorded = read_series(loads, labels, timeline, load, problem, edges)
        recordings.series.extend(recorded.series)
        recordings.files["load"] = Recording(
            paths=[timeline.file.path],
            known_from=recorded.known_from,
            note=f"Load file: {timeline.describe()}; {recorded.note}",
            account=(*loads.sheet.account(), *recorded.account),
            copy=_copy(load.as_table(), timeline, partial(str, loads.sheet.text)),
        )
    if isinstance(mobility, PositionsFile):
        timeline = timelines["mobility"]
        moved = read_tracks(positions, timeline, mobility, problem, options.slot)
        keys = {k: v for k, v in mobility.as_table().items() if k in _FOR_PLAIN_POSITIONS}
        recordings = recordings._replace(tracks=moved.tracks)
        recordings.files["mobility"] = Recording(
            paths=paths,
            known_from=float(timeline.since_start.min()),
            note=f"Mobility file: {timeline.describe()}; {moved.note}",
            account=(*positions.sheet.account(), *moved.account),
            copy=_copy(keys, timeline, moved.copy.as_csv),
        )
    return recordings


def _copy(keys: dict[str, Any], timeline: Timeline, make_text: Callable[[], str]) -> Copy:
    return Copy(keys | {"start": timeline.times.as_start(timeline.start)}, make_text)
