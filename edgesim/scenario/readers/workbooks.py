"""The sheets of an .xlsx workbook, each as CSV text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from edgesim.core import limits
from edgesim.errors import InputError, listing, suggestion, warn
from edgesim.scenario.readers.contents import not_read
from edgesim.scenario.readers.rows import as_csv
from edgesim.scenario.readers.user_file import UserFile

_MOST_ROWS = 1 << 20
"""Excel's own limit."""
_WITHOUT_A_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
_TEXT_FORMULA = re.compile(rb'<c [^<>]*t="str"[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)')
_MERGED_ROWS = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')


def sheets_as_csv(data: bytes, file: UserFile) -> Iterator[tuple[str, Callable[[], Sequence[str]]]]:
    """The one that the `sheet` key names, or else each visible one in turn."""
    import openpyxl  # slow to load, and seldom needed

    with _as_a_workbook(file):
        cautions = _cautions(data, file)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    names, wanted = [sheet.title for sheet in book.worksheets], file.keys.sheet
    if wanted is not None and wanted not in names:
        raise InputError(f"{file.key('sheet')}: {file} has none such. {suggestion(wanted, names)}")
    for sheet in book.worksheets:
        if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
            with _as_a_workbook(file):
                text = _text(sheet, file)
            yield text, partial(_taken, file, sheet.title, names, cautions)


def _taken(file: UserFile, name: str, names: list[str], cautions: list[str]) -> list[str]:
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
    """Checks its size first. Two kinds of cell look full on screen, and are stored as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size, names = sum(part.file_size for part in archive.infolist()), archive.namelist()
        limits.require_within(size, limits.FILE_BYTES, "bytes once unpacked", file)
        if "xl/workbook.xml" not in names:
            raise not_read(file, "a ZIP archive, but no .xlsx workbook")
        cautions = []
        for name in (name for name in names if name.startswith("xl/worksheets/sheet")):
            with archive.open(name) as part:
                content = part.read(limits.FILE_BYTES)
            if _WITHOUT_A_VALUE.search(_TEXT_FORMULA.sub(b"", content)):
                cautions.append("has formulas without a value, read as empty. Save it from Excel.")
            if merged := _MERGED_ROWS.search(content):
                cautions.append(f"merged cells, as at {merged[1].decode()}, fill one row only.")
    return list(dict.fromkeys(cautions))


def _text(sheet: Any, file: UserFile) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly
    lines, size = [], 0
    for line in as_csv(list(map(_cell, row)) for row in sheet.iter_rows()):
        lines.append(line)
        size += len(line)
        limits.require_within(size, limits.FILE_BYTES, "bytes or more as CSV", file)
        limits.require_within(len(lines), _MOST_ROWS, "rows or more", file)
    return "".join(lines)


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if type(value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format or ""):
        return f"{Decimal(repr(value)) * 100:f}%"
    return "" if value is None else str(value)
