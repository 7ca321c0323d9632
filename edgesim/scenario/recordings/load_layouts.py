"""Finding a load file's table by its times, which stand in a column or in the header."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from edgesim.core import limits
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.columns import Column, matches
from edgesim.scenario.readers.headers import TwinHeadersError, top_rows
from edgesim.scenario.readers.rows import Row, as_csv, rows_of
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import NoSuchTableError, Tables, first_sheet
from edgesim.scenario.readers.times.clock import is_time_of_day
from edgesim.scenario.readers.times.column import TIME_COLUMNS
from edgesim.scenario.readers.times.dates import looks_like_a_date
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.formats import source_of
from edgesim.scenario.recordings.names import OF_WHOM

COUNT_WORDS = "counts cnt hits calls invocations events views pageviews requestcount numrequests"

_VALUE = Column(
    ("value", "load", "rate", "requests", "count", "demand", "traffic"),
    (*COUNT_WORDS.split(), "rps", "qps", "requestrate", "requestspersecond", "requeststotal"),
    NUMBER,
)
_COLUMNS = {
    **OF_WHOM,
    **TIME_COLUMNS,
    "value": _VALUE,
    "class": Column(("class",)),
    "series": Column(("series",)),
}
_UNITS_OF_A_DAY = {24: "h", 1440: "min"}
"""So many numbered columns are a day's."""
_FEWEST_TIMES = 3
"""Fewer headers that look like times do not make a table whose columns are times."""
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")


def load_sheet_of(file: UserFile) -> Sheet:
    """Find a load file's table. It has times, and values if one header plainly holds them."""
    tables, has_lines = source_of(file)
    try:
        sheet = first_sheet(file, tables, _COLUMNS, [["time", "value"]])
    except TwinHeadersError:  # as `load (west)` and `load (east)` are
        without_values = {name: column for name, column in _COLUMNS.items() if name != "value"}
        sheet = replace(first_sheet(file, tables, without_values, [["time"]]), columns=_COLUMNS)
    except NoSuchTableError as error:
        if turned := _turned(file, tables):
            sheet = first_sheet(file, turned, _COLUMNS, [["time", "value"]])
            return replace(sheet, has_lines=False)
        if (found := _with_times_alone(file, tables)) is None:
            raise error from None
        sheet = found
    return replace(sheet, has_lines=has_lines)


def _with_times_alone(file: UserFile, tables: Tables) -> Sheet | None:
    """Times need no known header where they are dates in the first column, as pandas has them."""
    with suppress(NoSuchTableError):
        return first_sheet(file, tables, _COLUMNS, [["time"]])
    for text, _ in tables:
        rows = [row for _, row in islice(top_rows(file, text), 2)]
        are_times = [_is_a_time(re.split(r"[;\t|]", row.cells[0])[0]) for row in rows]
        if are_times[1:] == [True]:
            columns = {"time": 1} | (file.keys.columns or {})
            changes = {"columns": columns, "header": bool(file.keys.header) or not are_times[0]}
            by_position = replace(file, keys=file.keys.model_copy(update=changes))
            return first_sheet(by_position, tables, _COLUMNS, [["time"]])
    return None


def _is_a_time(cell: str) -> bool:
    is_a_date = looks_like_a_date(cell) and len(re.findall(r"\d+", cell)) > 1
    return is_a_date or is_time_of_day(cell) or bool(_UNIX_TIME.fullmatch(cell))


def _turned(file: UserFile, tables: Tables) -> Tables:
    """A table whose headers are times, with a row for each of its values. Empty if it is none."""
    for text, notes in tables:
        for delimiter, row in top_rows(file, text):
            if delimiter == " ":
                break
            if places := _places_of_times(row.cells):
                rows = _long_rows(file, rows_of(file, text, delimiter, row.line), places)
                return [("".join(as_csv(rows, delimiter)), notes)]
            if matches(row.cells, "time", _COLUMNS["time"], file):
                break
    return []


def _places_of_times(header: list[str]) -> list[int]:
    """Those that hold dates or times of day, or else numbers that rise by equal steps."""
    places = [k for k, cell in enumerate(header) if _is_a_time(cell)]
    if len(places) >= _FEWEST_TIMES:
        return places
    numbered = [k for k, cell in enumerate(header) if cell.isascii() and cell.isdecimal()]
    steps = set(np.diff([float(header[k]) for k in numbered]).tolist())
    is_even = len(numbered) >= _FEWEST_TIMES and len(steps) == 1 and min(steps) > 0
    return numbered if is_even and not places else []


def _long_rows(file: UserFile, rows: Iterator[Row], places: list[int]) -> Iterator[list[str]]:
    header = next(rows).cells
    times = [header[k] for k in places]
    unit = ""
    if not _is_a_time(times[0]):
        unit = (file.keys.units or {}).get("time") or _unit_of_numbered(file, times)
        if [int(time) for time in times[:2]] == [1, 2]:  # the first minute begins at 0
            times = [str(int(time) - 1) for time in times]
    labels = sorted(set(range(len(header))) - set(places))
    yield [*(header[k] for k in labels), f"time ({unit})" if unit else "time", "value"]
    for count, row in enumerate(rows, start=1):
        limits.require_within(count * len(places), limits.TURNED_VALUES, "values or more", file)
        if not row.is_comment and row.cells != header:
            cells = [row.cell(k) for k in labels]
            yield from ([*cells, time, row.cell(k)] for time, k in zip(times, places, strict=True))


def _unit_of_numbered(file: UserFile, times: list[str]) -> str:
    layout = f"{file}: seems to have a row for each series, and a column for each time"
    key = f"{file.key('units')}.time"
    if len(times) not in _UNITS_OF_A_DAY or int(times[1]) - int(times[0]) != 1:
        raise InputError(
            f'{layout}: {listing(times, 4)}. Say what those are, as in {key} = "min" for minutes.'
        )
    unit = _UNITS_OF_A_DAY[len(times)]
    warn(f"{layout}. Its {len(times):,} times were read in {unit}. If that is wrong, set {key}.")
    return unit
