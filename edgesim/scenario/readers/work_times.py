"""Files of measured work: the time that each request took on one core."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.units import NUMBER, TIME
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import NoSuchTableError, read_sheet
from edgesim.scenario.readers.user_file import UserFile, table_name
from edgesim.scenario.work import WorkTable

_OF_THE_WORK = ("work", "cputime", "servicetime", "processingtime", "executiontime", "duration")
_WITH_WAITING = ("latency", "responsetime")
_PERHAPS_OF_IT = ("elapsed", "runtime", *_WITH_WAITING, "times", "time")
_COLUMNS = {
    "work": Column(_OF_THE_WORK, _PERHAPS_OF_IT, TIME),
    "app": Column(("app", "application")),
    "count": Column((), ("count", "counts", "requests", "frequency"), NUMBER, is_count=True),
}
_TINY_MEAN = 0.1
"""In ms. Bare times with a lower mean were more likely meant in seconds."""
_FORMATS = "Times may be in CSV or .xlsx, also packed as .gz."


@dataclass(frozen=True)
class WorkFiles:
    """Work files are the measured times that a scenario's apps name, with the files' texts."""

    times: dict[str, FloatArray] = field(default_factory=dict)
    """By app, sorted, in ms."""
    texts: dict[str, str] = field(default_factory=dict)
    """As CSV, by `table_name`, so that results can carry a copy."""
    paths: list[Path] = field(default_factory=list)
    account: list[str] = field(default_factory=list)
    """For `edgesim check`."""
    notes: list[str] = field(default_factory=list)
    """For the summary."""


class Timed(NamedTuple):
    """An app's work, or an operation's work or delay. A file's rows may go by either name."""

    name: str
    class_name: str
    """For an operation, the name of its service."""
    work: float | WorkTable | None


def read_work_files(apps: dict[str, list[Timed]], folder: Path) -> WorkFiles:
    """Read the times of each app that names a file. `apps` go by the key that they come from."""
    files = WorkFiles()
    for key, members in apps.items():
        work = members[0].work
        if not isinstance(work, WorkTable) or work.path is None:
            continue
        sheet = _read(UserFile(folder / work.path, work, key, _FORMATS))
        if "work" in sheet.bare:
            sheet.reading.note(sheet.headers["work"], "work", TIME.bare)
        files.account.extend(sheet.account())
        _warn_of_doubts(sheet)
        for app in members:
            files.times[app.name] = _times_in(sheet.among(_is_of(sheet, app)))
        times = files.times[members[0].name]
        mean = times.mean()
        name = members[0].name
        what = name if name.startswith("services.") else f"Work of {name}"
        files.notes.append(
            f"{what}: {len(times):,} times from {times[0]:.4g} to "
            f"{times[-1]:.4g} ms, with the mean {mean:.4g} ms and cv {times.std() / mean:.3g}"
        )
        files.texts[table_name(work.path, work.sheet)] = sheet.text
        files.paths.append(sheet.file.path)
    return files


def _read(file: UserFile) -> Sheet:
    """The file's table. If it has just one column, that needs no name."""
    try:
        return read_sheet(file, _COLUMNS, [["work"]])
    except NoSuchTableError:
        if file.keys.columns:
            raise
        by_position = file.keys.model_copy(update={"columns": {"work": 1}})
        with suppress(NoSuchTableError):
            sheet = read_sheet(replace(file, keys=by_position), _COLUMNS, [["work"]])
            if len(sheet.header) == 1:
                return sheet
        raise


def _warn_of_doubts(sheet: Sheet) -> None:
    """Warn if the column may hold something else than each request's work."""
    file = sheet.file
    header = sheet.headers["work"]
    confirm = f'If it is the work, set {file.key("columns")}.work = "{header}".'
    is_named = "work" in (file.keys.columns or {})
    if not is_named and header_key(header).startswith(_WITH_WAITING):
        warn(f"{file}: {header!r} may include waiting, which would count twice. {confirm}")
    elif not is_named and header_key(header).startswith("time") and len(sheet.header) > 1:
        warn(f"{file}: {header!r} may tell when requests came, not how long they took. {confirm}")
    for other in sheet.unread:
        if header_key(other).startswith(("percentile", "quantile")):
            warn(
                f"{file}: each row was read as one request, whatever its {other!r} is. Quantiles "
                "go in work.quantiles, at even steps."
            )


def _is_of(sheet: Sheet, app: Timed) -> BoolArray:
    """By row: whether it names the app, or else its class. Without a column of apps, all do."""
    if "app" not in sheet:
        return np.ones(len(sheet), np.bool_)
    names = sheet.cells["app"]
    for name in (app.name, app.class_name):
        if name in names:
            return names.is_among([name])
    raise InputError(
        f"{sheet.file}: has no row for app {app.name!r}, only for {listing(sorted(set(names)))}. "
        f'To use all rows, set {sheet.file.key("ignore")} = ["{sheet.headers["app"]}"].'
    )


def _times_in(sheet: Sheet) -> FloatArray:
    """The sorted times of a sheet's rows, each as often as its count says."""
    times = np.repeat(sheet.numbers("work", optional=True), sheet.counts("times"))
    is_missing = np.isnan(times)
    if is_missing.any():
        warn(f"{sheet.file}: {is_missing.sum():,} of its times are missing, and were left out.")
    times = np.sort(times[~is_missing])
    if not times.any():
        raise InputError(f"{sheet.file}: has no time above 0.")
    if "work" in sheet.bare and times.mean() < _TINY_MEAN:
        warn(
            f"{sheet.file}: its times were read in ms, but {times.mean():.3g} looks like seconds. "
            f'Set {sheet.file.key("units")}.work = "s", or "ms".'
        )
    return times
