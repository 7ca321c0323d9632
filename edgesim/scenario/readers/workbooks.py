"""The sheets of an .xlsx workbook, each as CSV text."""

import io
import operator
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple

from edgesim.core import limits
from edgesim.core.units import BANDWIDTH, DAY, LENGTH, SIZE, SPEED, TIME
from edgesim.errors import InputError, listing, suggestion, warn
from edgesim.scenario.readers.contents import not_read
from edgesim.scenario.readers.rows import as_csv
from edgesim.scenario.readers.user_file import UserFile

_MOST_ROWS = 1 << 20
"""Excel's own limit."""
_WITHOUT_A_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
_TEXT_FORMULA = re.compile(rb'<c [^<>]*t="str"[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)')
_POINT_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_FIRST_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
"""Of a number format. The others are for negative numbers, zero and text."""
_MERGED_ROWS = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')


def sheets_as_csv(data: bytes, file: UserFile) -> Iterator[tuple[str, Callable[[], Sequence[str]]]]:
    """The sheet that the `sheet` key names, or else each visible one in turn, as CSV text."""
    with _as_a_workbook(file):
        cautions = _cautions(data, file)
    import openpyxl  # slow to load, and seldom needed

    with _as_a_workbook(file):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    names = [sheet.title for sheet in book.worksheets]
    wanted = file.keys.sheet
    if wanted is not None and wanted not in names:
        raise InputError(f"{file.key('sheet')}: {file} has none such. {suggestion(wanted, names)}")
    for sheet in book.worksheets:
        if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
            with _as_a_workbook(file):
                text, doubts = _text(sheet, file)
            yield text, partial(_taken, file, sheet.title, names, cautions + doubts)


def _taken(file: UserFile, name: str, names: list[str], cautions: list[str]) -> list[str]:
    """Warn of a sheet's doubts, now that it is the one read, and return its line of the account."""
    for caution in cautions:
        warn(f"{file}: {caution}")
    others = [other for other in names if other != name]
    if others and file.keys.sheet is None:
        warn(f"{file}: read sheet {name!r}, not {listing(others)}. Set {file.key('sheet')}.")
    return [f"  sheet: {name}"]


@contextmanager
def _as_a_workbook(file: UserFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not needed
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets errors of many kinds through
        raise InputError(f"{file}: is a damaged workbook: {str(error)[:200]}.") from None


def _cautions(data: bytes, file: UserFile) -> list[str]:
    """Check the workbook's size, and tell of cells that look full but are stored as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        names = archive.namelist()
        limits.require_within(size, limits.FILE_BYTES, "bytes once unpacked", file)
        if "xl/workbook.xml" not in names:
            raise not_read(file, "a ZIP archive, but no .xlsx workbook")
        cautions = []
        for name in names:
            if not name.startswith("xl/worksheets/sheet"):
                continue
            with archive.open(name) as part:
                content = part.read(limits.FILE_BYTES)
            if _WITHOUT_A_VALUE.search(_TEXT_FORMULA.sub(b"", content)):
                cautions.append("has formulas without a value, read as empty. Save it from Excel.")
            if merged := _MERGED_ROWS.search(content):
                cautions.append(f"merged cells, as at {merged[1].decode()}, fill one row only.")
    return list(dict.fromkeys(cautions))


def _text(sheet: Any, file: UserFile) -> tuple[str, list[str]]:
    """A sheet as CSV, with cautions on cells that could be read in two ways."""
    sheet.reset_dimensions()  # some programs state them wrongly
    lines = []
    size = 0
    doubts: dict[str, str] = {}
    for row in map(_without_empty_end, sheet.iter_rows()):
        for cell in row:
            if isinstance(cell.value, str) and _POINT_OR_THOUSANDS.fullmatch(cell.value):
                doubt = f"in text such as {cell.value!r}, the point may mark thousands."
                doubts.setdefault("point", doubt)
            elif _is_number(cell) and (look := _look(cell.number_format)).is_in_doubt:
                shown = cell.value / 1000**look.thousands
                doubt = f"{cell.coordinate} shows {shown:g}, and was read as {cell.value:g}."
                doubts.setdefault("scale", doubt)
        (line,) = as_csv([[_cell(cell, sheet.parent.epoch) for cell in row]])
        lines.append(line)
        size += len(line)
        limits.require_within(size, limits.FILE_BYTES, "bytes or more as CSV", file)
        limits.require_within(len(lines), _MOST_ROWS, "rows or more", file)
    return "".join(lines), list(doubts.values())


def _without_empty_end(row: Sequence[Any]) -> Sequence[Any]:
    """The row up to its last value.

    One formatted cell far to the right pads a row with thousands of empty cells. Those are all one
    object, so they are skipped in strides that double.
    """
    end = len(row)
    stride = 1
    while end and row[end - 1].value is None:
        padding = repeat(row[end - 1])
        while stride > end or not all(map(operator.is_, row[end - stride : end], padding)):
            stride //= 2
        end -= stride
        stride *= 2
    return row[:end]


class _Look(NamedTuple):
    """How a number format shows a cell."""

    is_percent: bool
    unit: str
    thousands: int
    """How often it divides by 1000: once for each comma after its last digit."""
    has_label: bool
    has_date: bool

    @property
    def is_in_doubt(self) -> bool:
        """Whether it scales the number without saying so, as for a unit in the header."""
        return self.thousands > 0 and not self.has_label


@lru_cache(maxsize=256)
def _look(number_format: str | None) -> _Look:
    section = _FIRST_SECTION.findall(number_format or "")[0]
    codes = re.sub(r'".*?"|\\.|\[.*?]', "", section)
    label = "".join(map("".join, re.findall(r'"(.*?)"|\\(.)|\[\$([^]-]*)', section))).strip()
    is_a_unit = any(each.has_unit(label) for each in (TIME, LENGTH, SPEED, SIZE, BANDWIDTH))
    return _Look(
        is_percent="%" in codes,
        unit=label if is_a_unit else "",
        thousands=sum(map(len, re.findall(r"(?<=[0#?]),+(?![,0#?])", codes))),
        has_label=bool(label),
        has_date=bool(re.search("[dy]", codes, re.IGNORECASE)),
    )


def _is_number(cell: Any) -> bool:
    return type(cell.value) in (int, float)


def _cell(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if value is None:
        return ""
    look = _look(cell.number_format)
    if isinstance(value, datetime) and value.year <= epoch.year + 1 and not look.has_date:
        from openpyxl.utils.datetime import to_excel

        value = timedelta(seconds=round(to_excel(value, epoch) * DAY) / 1000)  # as 24:00 is
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if _is_number(cell) and look.is_percent:
        return f"{Decimal(repr(value)) * 100:f}%"
    if _is_number(cell) and look.unit:
        amount = f"{Decimal(repr(value)).scaleb(-3 * look.thousands).normalize():f}"
        return f"{amount} {look.unit}"
    return str(value)
