"""Finding the load in a table, whichever way it is laid out.

- A long table has a time and a value in each row.
- A wide one has a time, and a column for each node, app or class.
- A turned one has a row for each series, and a column for each time.
- A log has a row for each request, and no value.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.dynamics.load import Scope
from edgesim.dynamics.options import LoadFile
from edgesim.errors import InputError, InputWarning, listing, warn
from edgesim.model import Problem
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.times.column import read_times
from edgesim.scenario.readers.times.moments import regular_step
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.load_layouts import load_sheet_of
from edgesim.scenario.recordings.names import UNNAMED, indices_of, joint_labels

_NEVER_A_LOAD = re.compile(
    r"(http|response)?(status|code|statuscode)|(client|remote)?(port|user)|index|unnamed\d*"
    r"|year|month|week|weekday|day|hour|hr|minute|min|second|sec|id"
)
"""Whole headers, as `header_key` gives them."""
_OF_A_REQUEST = re.compile(
    r"(\b|_)(status|bytes?|size|length|latency|duration|elapsed|time|ms|tokens)(\b|_)"
)
"""In a log, numbers under such a header describe a request."""
_SAMPLE = 200
"""So many first rows tell what a column holds, however long the file is."""
_LONGEST_NAME_IN_WORDS = 6
"""A header is searched for names of up to this many words, which bounds the search."""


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
    """A load table is a file's load as entries: each a row, or in a wide table one cell."""

    sheet: Sheet
    scopes: list[Scope]
    row: IntArray
    scope: IntArray
    """An index into `scopes`."""
    value: FloatArray
    """NaN where the cell is empty."""
    is_log: bool

    @property
    def column(self) -> IntArray:
        """By entry: the place of its column among those of a wide table."""
        return np.arange(len(self.row)) // len(self.sheet)

    @property
    def scope_by_row(self) -> IntArray:
        """That of the row's first entry."""
        return self.scope[: len(self.sheet)]


def read_load_table(file: UserFile, keys: LoadFile, problem: Problem) -> LoadTable:
    """Read a load file of any format and layout."""
    known = {
        "class": _Names.of(tuple(problem.apps.class_of.values())),
        "app": _Names.of(tuple(problem.apps.class_of)),
        "node": _Names.of(problem.nodes.names),
    }
    sheet = load_sheet_of(file)
    if "value" in sheet.guessed and _scope_named_in(sheet.headers["value"], known):
        sheet.drop("value")
    scopes, scope = _scopes_of_rows(sheet, known)
    rows = np.arange(len(sheet))
    _warn_of_unread_names(sheet, known)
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


def _scopes_of_rows(sheet: Sheet, known: Known) -> tuple[list[Scope], IntArray]:
    """The distinct scopes, and each row's place among them."""
    indices = [indices_of(sheet, column, each.names) for column, each in known.items()]
    scope = joint_labels(*indices)
    scopes = []
    for row in np.unique(scope, return_index=True)[1]:
        pairs = zip((each.names for each in known.values()), indices, strict=True)
        scopes.append(Scope(*(None if k[row] == UNNAMED else names[k[row]] for names, k in pairs)))
    return scopes, scope


def _warn_of_unread_names(sheet: Sheet, known: Known) -> None:
    for header, (column, names) in product(sheet.unread, known.items()):
        cells = set(sheet.under(header).first(_SAMPLE))
        is_named = cells <= set(names.names) and not any(map(numerals.is_a_numeral, cells))
        if is_named and len(cells) > 1 and column not in sheet:
            warn(
                f"{sheet.file}: {header!r} was not read, though each cell names a {column}. "
                f"For a series each, set {sheet.file.key('columns')}.{column}."
            )


def _scopes_of_headers(sheet: Sheet, known: Known) -> dict[str, Scope]:
    """For the columns of numbers whose headers name a class, an app or a node."""
    named = ((header, _scope_named_in(header, known)) for header in _with_numbers(sheet))
    scopes = {header: scope for header, scope in named if scope}
    is_exact = {header: header_key(header) == header_key(str(scopes[header])) for header in scopes}
    taken = {scope for header, scope in scopes.items() if is_exact[header]}
    # Beside `west`, `north-west` is another place.
    return {
        header: scope
        for header, scope in scopes.items()
        if is_exact[header] or (scope not in taken and _could_be_a_load(header))
    }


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
    """The unread headers whose first cells are mostly amounts. Any other is refused when read."""

    def has_numbers(header: str) -> bool:
        cells = sheet.under(header).first(_SAMPLE)
        given = [cell for cell in cells if cell.casefold() not in numerals.MISSING]
        numbers = [cell.removesuffix(numerals.unit_in_cell(cell)).strip() for cell in given]
        return 2 * sum(map(numerals.is_a_numeral, numbers)) >= len(given)

    return list(filter(has_numbers, sheet.unread))


def _could_be_a_load(header: str) -> bool:
    is_an_id = re.search(r"[\W_](id|ID|Id)$|[a-z]I[dD]$", header)
    return not (is_an_id or _NEVER_A_LOAD.fullmatch(header_key(header)))


def _loads_among(sheet: Sheet) -> list[str]:
    """The unread headers that could be a load's."""
    return [h for h in _with_numbers(sheet) if any(sheet.under(h)) and _could_be_a_load(h)]


def _wide_table(
    sheet: Sheet, wide: dict[str, Scope], of_rows: list[Scope], scope: IntArray
) -> LoadTable:
    scopes: dict[Scope, int] = {}
    entries = []
    values = []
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


def _are_evenly_spaced(sheet: Sheet, keys: LoadFile) -> bool:
    """Whether its first rows stand as a table's do, and not as requests come."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        times = read_times(sheet.sample(_SAMPLE), keys).values
    moments, rows_at_each = np.unique(times, return_counts=True)
    step = regular_step(moments)
    if step is None or len(set(rows_at_each[:-1].tolist())) > 1:
        return False
    return bool(np.mean(np.abs(np.diff(moments) - step) < step / 10) > 0.5)


def _look_for_values(sheet: Sheet, keys: LoadFile) -> None:
    """In a table without a known header for them. If none are found, it is a log."""
    file = sheet.file
    headers = _loads_among(sheet)
    is_a_table = bool(headers) and _are_evenly_spaced(sheet, keys)
    if not is_a_table:
        words = {header: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower() for header in headers}
        headers = [header for header in headers if not _OF_A_REQUEST.search(words[header])]
    choice = f"{file.key('columns')}.value"
    if len(headers) == 1:
        sheet.take("value", headers[0])
        warn(
            f"{file}: its load was read from {headers[0]!r}. If that is right, name it in "
            f"{choice}. If each row is one request, list it in {file.key('ignore')}."
        )
    elif is_a_table or (headers and keys.values != "counts"):
        raise InputError(
            f"{file}: has times, and numbers under {listing(map(repr, headers))}, which name no "
            f"node, app or class of the scenario. Name the load's column in {choice}. If each row "
            f"is one request, list them in {file.key('ignore')}."
        )
