"""Spans in a table, with a row for each."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from itertools import repeat

from edgesim.core import limits
from edgesim.core.units import TIME
from edgesim.errors import InputError
from edgesim.importer.account import Account
from edgesim.importer.readers.attributes import kind_of, label_of, origin_of
from edgesim.importer.spans import UNTIMED, SpanTable
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.headers import TwinHeadersError
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import NoSuchTableError, Tables, first_sheet
from edgesim.scenario.readers.user_file import UserFile


def _named(names: str, is_a_time: bool = False) -> Column:
    return Column(tuple(names.split()), dimension=TIME if is_a_time else None)


_COLUMNS = {
    "trace": _named("traceid trace"),
    "span": _named("spanid span id"),
    "parent": _named("parentspanid parentid parentspan parent"),
    "service": _named("servicename service"),
    "pod": _named("podname pod k8spodname"),
    "name": _named("operationname spanname operation name"),
    "kind": _named("spankind kind"),
    "status": _named("statuscode status error"),
    "peer": _named("peerservice peer"),
    "start": _named("starttimeunixnano starttime start timestamp begin time", is_a_time=True),
    "end": _named("endtimeunixnano endtime end finishtime finish", is_a_time=True),
    "duration": _named("duration durationnano elapsed latency", is_a_time=True),
}
_NEEDED = [
    ["trace", "span", "parent", who, "start", length]
    for who in ("service", "pod")
    for length in ("end", "duration")
]
_WHAT_IS_NEEDED = (
    "A table needs one column each for trace_id, span_id, parent_id, service (or pod), start, and "
    "end (or duration)."
)
_NO_PARENT = {"root", "-1", *numerals.MISSING}
_FAILED = re.compile(r"(?i)(status_?code_)?error|true|2|5\d\d")
_NS_PER_MS = 10**6
_UNIX_TIMES = {10: "s", 13: "ms", 16: "us", 19: "ns"}
"""By their digits, from the year 2001 to 2286."""
_ROUNDED = re.compile(r"\d[.,]?\d{0,11}[eE]\+?(09|1\d)")
"""A Unix time as a spreadsheet shows it, with too few digits to tell a span from the next."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_spans(file: UserFile, tables: Tables) -> Sheet:
    """The first of a file's tables that has spans."""
    try:
        return first_sheet(file, tables, _COLUMNS, _NEEDED, limits.SPANS)
    except (NoSuchTableError, TwinHeadersError) as error:
        # The advice that follows is on keys of a scenario.
        seen = re.search(r"It has .*?\.(?= Name other)|'.* could each be the \w+\.", str(error))
        what = seen[0] if seen else file.formats
        raise InputError(f"{file}: found no spans in it. {what} {_WHAT_IS_NEEDED}") from None


def read_rows(sheet: Sheet, table: SpanTable, account: Account) -> None:
    """Add a span for each row."""
    texts = ("trace", "span", "parent", "service", "pod", "name", "kind", "status", "peer")
    columns: list[Iterable[str]] = [sheet.cells.get(key) or repeat("") for key in texts]
    rows = zip(zip(*columns, strict=False), _times(sheet, account), strict=False)
    for row, (cells, (start, duration)) in enumerate(rows):
        trace, span, parent, service, pod, name, kind, status, peer = cells
        parent = "" if parent.casefold() in _NO_PARENT else parent
        attributes = {"k8s.pod.name": pod, "peer.service": peer}
        attributes["error"] = "true" if _FAILED.fullmatch(status) else "false"
        try:
            label = label_of(name, kind_of(kind), attributes)
            table.add((trace, span, parent), start, duration, label, origin_of(service, attributes))
        except ValueError as error:
            raise InputError(f"{sheet.file}, {sheet.where(row)}: {error}.") from None


def _times(sheet: Sheet, account: Account) -> Iterator[tuple[int, int]]:
    """Each span's start and duration. An end is preferred, since its unit is the start's."""
    start_unit = _unit_of(sheet, "start")
    if start_unit is None:
        start_unit = TIME.bare
        account.assumed.append(f"{sheet.file.path.name}: {sheet.headers['start']} is in ms.")
    other = "end" if "end" in sheet else "duration"
    unit = _unit_of(sheet, other)
    if unit is None and other == "duration" and start_unit != TIME.bare:
        name = sheet.headers[other]
        raise InputError(
            f"{sheet.file}: nothing tells the unit of {name!r}. Put it in the header, as in "
            f"'{name} (ms)', with s, ms, us or ns."
        )
    if unit is None and other == "duration":
        account.assumed.append(f"{sheet.file.path.name}: {sheet.headers[other]} is in ms.")
    starts = _nanoseconds(sheet, "start", start_unit)
    for start, time in zip(starts, _nanoseconds(sheet, other, unit or start_unit), strict=True):
        if start is None or time is None:
            yield 0, UNTIMED
        else:
            yield start, time - start if other == "end" else time


def _unit_of(sheet: Sheet, column: str) -> str | None:
    """By its header, or by the size of a Unix time. It is "" if each cell tells, as a date does."""
    if sheet.units[column]:
        return sheet.units[column]
    if sheet.headers[column].lower().endswith("nano"):
        return "ns"
    given = (cell for cell in sheet.cells[column] if cell.casefold() not in numerals.MISSING)
    number = _decimal_in(next(given, ""))
    if number is None:
        return ""
    return None if column == "duration" else _UNIX_TIMES.get(number.adjusted() + 1)


def _decimal_in(cell: str) -> Decimal | None:
    try:
        number = Decimal(cell.replace(",", "."))
    except InvalidOperation:
        return None
    return number if number.is_finite() and abs(number.adjusted()) < 30 else None


def _nanoseconds(sheet: Sheet, column: str, unit: str) -> Iterator[int | None]:
    """As whole numbers, since a float cannot hold the ns since 1970."""
    size = _NS_PER_MS * (TIME.size_of(unit or TIME.bare) or Fraction(1))
    for row, cell in enumerate(sheet.cells[column]):
        if unit and cell.isdecimal() and len(cell) < 30:
            yield int(cell) * size.numerator // size.denominator
        elif cell.casefold() in numerals.MISSING:
            yield None
        else:
            try:
                yield _time_in(cell, size if unit else None, is_a_moment=column != "duration")
            except ValueError as error:
                raise sheet.error(row, column, f"{error}.") from None


def _time_in(cell: str, size: Fraction | None, is_a_moment: bool) -> int:
    """`size` is the ns in the unit of a bare number, if that is known."""
    if is_a_moment and _ROUNDED.fullmatch(cell):
        raise ValueError("has lost its last digits, as in a spreadsheet. Use the original file")
    if is_a_moment and re.match(r"\d{4}-\d\d-\d\d[T ]\d", cell):
        moment = datetime.fromisoformat(cell)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        return since // timedelta(microseconds=1) * 1000
    if TIME.is_written_in(cell):
        return round(min(TIME.parse(cell), limits.LARGEST) * _NS_PER_MS)
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise ValueError("',' could mark decimals or thousands. Write it as 1234 or 1.234")
    number = _decimal_in(cell)
    if size is not None and number is not None:
        return int(Fraction(number) * size)
    raise ValueError("must be a plain number, or a date such as 2026-01-31T12:00:00.123Z")
