"""Finding the load in a table, whichever way it is laid out.

- A long table has a time and a value in each row.
- A wide one has a time, and a column for each node, app or class.
- A turned one has a row for each series, and a column for each time.
- A log has a row for each request, and no value.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.dynamics.load import Scope
from edgesim.dynamics.options import LoadFile
from edgesim.errors import InputError, listing, warn
from edgesim.model import Problem
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import Column, header_key, matches
from edgesim.scenario.readers.headers import TwinHeadersError, top_rows
from edgesim.scenario.readers.rows import Row, as_csv, rows_of
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import NoSuchTableError, Tables, first_sheet
from edgesim.scenario.readers.times.clock import is_time_of_day
from edgesim.scenario.readers.times.column import TIME_COLUMNS
from edgesim.scenario.readers.times.dates import looks_like_a_date
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.formats import source_of
from edgesim.scenario.recordings.names import OF_WHOM, UNNAMED, indices_of, joint_labels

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
_NO_LOAD = re.compile(
    r"(\b|_)(status|code|bytes?|size|length|latency|duration|elapsed|time|ms|tokens|port|id|user"
    r"|index|unnamed|year|month|week|weekday|day|hour|hr|minute|second|sec)(\b|_)"
)
"""Numbers under such a header describe a request or a time, and are not the load."""
_UNITS_OF_A_DAY = {24: "h", 1440: "min"}
"""So many numbered columns are a day's."""
_FEWEST_TIMES = 3
_SAMPLE = 200
_LONGEST_NAME_IN_WORDS = 6


class _Names(NamedTuple):
    """The scenario's classes, apps or nodes."""

    names: Sequence[str]
    by_key: dict[str, str]
    """By their `header_key`."""

    @classmethod
    def of(cls, names: Sequence[str]) -> "_Names":
        return cls(names, {header_key(name): name for name in names})


Known = Mapping[str, _Names]
"""By the column that would hold them, in the order of a `Scope`."""


class LoadTable(NamedTuple):
    """A file's load, as entries. An entry is a row, or in a wide table one cell of a row."""

    sheet: Sheet
    scopes: list[Scope]
    row: IntArray
    scope: IntArray
    """An index into `scopes`."""
    value: FloatArray
    """NaN where the cell is empty."""
    is_log: bool

    @property
    def scope_by_row(self) -> IntArray:
        """That of the row's first entry."""
        return self.scope[: len(self.sheet)]


def read_load_table(file: UserFile, keys: LoadFile, problem: Problem) -> LoadTable:
    """Read a load file of any format and layout."""
    known = {
        "class": _Names.of(problem.apps.classes),
        "app": _Names.of(problem.apps.names),
        "node": _Names.of(problem.nodes.names),
    }
    sheet = _sheet_of(file, known)
    if "value" in sheet.guessed and _scope_named_in(sheet.headers["value"], known):
        sheet.drop("value")
    scopes, scope = _scopes_of_rows(sheet, known)
    rows = np.arange(len(sheet))
    wide = _scopes_of_headers(sheet, known)
    if wide and "value" not in sheet:
        return _wide_table(sheet, wide, scopes, scope)
    if wide:
        warn(
            f"{file}: its load was read from {sheet.headers['value']!r}, not from "
            f"{listing(map(repr, wide))}. To read those, list it in {file.key('ignore')}."
        )
    if "value" not in sheet:
        _look_for_values(sheet, keys)
    if "value" in sheet:
        return LoadTable(sheet, scopes, rows, scope, sheet.numbers("value", optional=True), False)
    if keys.values not in (None, "counts") or keys.combine == "mean":
        key = "combine" if keys.combine == "mean" else "values"
        raise InputError(
            f'{file}: has no column of values, which {file.key(key)} = "{getattr(keys, key)}" '
            f"needs. Name it in {file.key('columns')}.value."
        )
    return LoadTable(sheet, scopes, rows, scope, np.ones(len(sheet)), is_log=True)


def _sheet_of(file: UserFile, known: Known) -> Sheet:
    tables, has_lines = source_of(file)
    try:
        sheet = first_sheet(file, tables, _COLUMNS, [["time", "value"]])
    except TwinHeadersError:  # as `load (west)` and `load (east)` are
        without_values = {name: column for name, column in _COLUMNS.items() if name != "value"}
        sheet = first_sheet(file, tables, without_values, [["time"]])
        sheet = replace(sheet, columns=_COLUMNS)
        if not _scopes_of_headers(sheet, known):
            raise
    except NoSuchTableError as error:
        if turned := _turned(file, tables):
            return replace(
                first_sheet(file, turned, _COLUMNS, [["time", "value"]]), has_lines=False
            )
        if (found := _with_times_alone(file, tables)) is None:
            raise error from None
        sheet = found
    return replace(sheet, has_lines=has_lines)


def _with_times_alone(file: UserFile, tables: Tables) -> Sheet | None:
    """Times need no known header where they are dates in the first column, as pandas has them."""
    with suppress(NoSuchTableError):
        return first_sheet(file, tables, _COLUMNS, [["time"]])
    for text, _ in tables:
        firsts = [row.cells[0] for _, row in islice(top_rows(file, text), 2)]
        if len(firsts) == 2 and _is_a_time(re.split(r"[;\t|]", firsts[1])[0]):
            columns = {"time": 1} | (file.keys.columns or {})
            has_header = not _is_a_time(re.split(r"[;\t|]", firsts[0])[0])
            changes = {"columns": columns, "header": has_header or bool(file.keys.header)}
            by_position = replace(file, keys=file.keys.model_copy(update=changes))
            return first_sheet(by_position, tables, _COLUMNS, [["time"]])
    return None


def _is_a_time(cell: str) -> bool:
    return looks_like_a_date(cell) or is_time_of_day(cell)


def _turned(file: UserFile, tables: Tables) -> Tables:
    """A table whose headers are times, with a row for each of its values. Empty if it is none."""
    for text, notes in tables:
        for delimiter, row in top_rows(file, text):
            if delimiter == " " or _names_a_time(row, file):
                break
            if places := _places_of_times(row.cells):
                rows = _long_rows(file, rows_of(file, text, delimiter, row.line), places)
                return [("".join(as_csv(rows, delimiter)), notes)]
    return []


def _names_a_time(row: Row, file: UserFile) -> bool:
    return bool(matches(row.cells, "time", _COLUMNS["time"], file))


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
    if times[0].isdecimal():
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


def _scopes_of_rows(sheet: Sheet, known: Known) -> tuple[list[Scope], IntArray]:
    """The distinct scopes, and each row's place among them."""
    indices = [indices_of(sheet, column, each.names) for column, each in known.items()]
    scope = joint_labels(*indices)
    scopes = []
    for row in np.unique(scope, return_index=True)[1]:
        pairs = zip((each.names for each in known.values()), indices, strict=True)
        scopes.append(Scope(*(None if k[row] == UNNAMED else names[k[row]] for names, k in pairs)))
    return scopes, scope


def _scopes_of_headers(sheet: Sheet, known: Known) -> dict[str, Scope]:
    """For the columns of numbers whose headers name a class, an app or a node."""
    scopes = {header: _scope_named_in(header, known) for header in _with_numbers(sheet)}
    return {header: scope for header, scope in scopes.items() if scope}


def _scope_named_in(header: str, known: Known) -> Scope | None:
    names = [header if header in each.names else None for each in known.values()]
    if not any(names):
        names = [_name_in(header, each.by_key) for each in known.values()]
    class_name, app, node = names
    # One word may be the name of several things, and then stands for the narrowest.
    if app == node:
        app = None
    if app or class_name == node:
        class_name = None
    return Scope(class_name, app, node) if any(names) else None


def _name_in(header: str, by_key: Mapping[str, str]) -> str | None:
    """The longest name that stands in it as whole words, as west does in `load{site="west"}`."""
    words = re.findall(r"[^\W_]+", header[:200])
    for length in range(min(len(words), _LONGEST_NAME_IN_WORDS), 0, -1):
        for first in range(len(words) - length + 1):
            key = header_key("".join(words[first : first + length]))
            is_all = length == len(words)
            if key in by_key and (is_all or (len(key) > 1 and not header.startswith("column "))):
                return by_key[key]
    return None


def _with_numbers(sheet: Sheet) -> list[str]:
    """The unread headers whose first cells are numbers, or empty."""

    def is_a_number(cell: str) -> bool:
        return cell.casefold() in numerals.MISSING or numerals.is_a_numeral(cell)

    return [h for h in sheet.unread if all(map(is_a_number, sheet.under(h).first(_SAMPLE)))]


def _loads_among(sheet: Sheet) -> list[str]:
    """The unread headers that could be a load's."""
    words = {h: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", h).lower() for h in _with_numbers(sheet)}
    return [h for h in words if any(sheet.under(h)) and not _NO_LOAD.search(words[h])]


def _wide_table(
    sheet: Sheet, wide: dict[str, Scope], of_rows: list[Scope], scope: IntArray
) -> LoadTable:
    scopes: dict[Scope, int] = {}
    entries, values = [], []
    for header, of_column in wide.items():
        sheet.take("value", header)
        values.append(sheet.numbers("value", optional=True))
        del sheet.cells["value"]
        sheet.reading.note(header, f"the load of {of_column}")
        joint = (Scope(*(a or b for a, b in zip(of_column, each, strict=True))) for each in of_rows)
        entries.append(np.array([scopes.setdefault(each, len(scopes)) for each in joint])[scope])
    if others := _loads_among(sheet):
        warn(
            f"{sheet.file}: not read, since the scenario has no such node, app or class: "
            f"{listing(map(repr, others))}. Rename them, or list them "
            f"in {sheet.file.key('ignore')}."
        )
    rows = np.tile(np.arange(len(sheet)), len(wide))
    return LoadTable(
        sheet, list(scopes), rows, np.concatenate(entries), np.concatenate(values), False
    )


def _look_for_values(sheet: Sheet, keys: LoadFile) -> None:
    """In a table without a known header for them. If none are found, it is a log."""
    file, headers = sheet.file, _loads_among(sheet)
    choice = f"{file.key('columns')}.value"
    if len(headers) == 1:
        sheet.take("value", headers[0])
        warn(
            f"{file}: its load was read from {headers[0]!r}. If that is right, name it in "
            f"{choice}. If each row is one request, list it in {file.key('ignore')}."
        )
    elif headers and keys.values != "counts":
        raise InputError(
            f"{file}: has times, and numbers under {listing(map(repr, headers))}, which name no "
            f"node, app or class of the scenario. Name the load's column in {choice}. If each row "
            f'is one request, set {file.key("values")} = "counts".'
        )
