"""A column of times: dates, times of day, Unix times, or amounts of time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np
from dateutil import parser

from edgesim.core.arrays import FloatArray
from edgesim.core.units import DAY, TIME
from edgesim.errors import InputError
from edgesim.scenario.readers.sheets import Sheet

TIME_COLUMNS: dict[str, tuple[str, ...]] = {
    "time": ("time", "timestamp", "datetime", "date", "start", "t"),
    "date": ("date",),
}
_DATE = re.compile(r"\d[-/]\d+[-/]\d|\d\.\d+\.\d|\dT\d|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d{2,4}\b")
_DATE_AS_DIGITS = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d){0,1}([0-5]\d){0,2}")
_SHORT_YEAR = re.compile(r"\d\d-\d\d-\d\d\b")
_ADVICE = "Write dates like 2014-07-07 08:00."
_UNIX_SECONDS = (1e9, 1e10)
"""The years 2001 to 2286."""
_SPREADSHEET_DAYS, _YEAR = (30_000, 60_000), 366
"""The years 1982 to 2064, as days since 1900."""
_EPOCH = datetime(1970, 1, 1)


class Times(NamedTuple):
    """In ms. Dates count from 1970 on the earliest row's clock, so whole days are midnights."""

    values: FloatArray
    are_dates: bool
    zone: tzinfo | None = None
    unit: str = ""
    """Of a bare number."""

    def moment(self, given: str | float, key: str) -> float:
        """What a scenario's `key` names, on the same scale."""
        text = str(given).strip()
        try:
            if not self.are_dates:
                return (
                    _on_the_clock(text)
                    if _CLOCK.fullmatch(text)
                    else TIME.parse(text + self.unit * text[-1:].isdigit())
                )
            return _since_1970(datetime.fromisoformat(text), self.zone)
        except ValueError:
            form = "dates, so write one like 2014-07-07 08:00" if self.are_dates else "no dates"
            raise InputError(f"{key} = {given!r}: the file has {form}.") from None

    def in_words(self, time: float) -> str:
        if self.are_dates:
            return str(np.datetime64(round(time / 1000), "s")).replace("T", " ")
        return f"{time / 1000:,.10g} s"


def read_times(sheet: Sheet) -> Times:
    """A bare number is in the header's unit, or else in ms unless it is plainly a Unix time."""
    column, cells = "time", _joined_cells(sheet)
    if any(map(_DATE.search, cells[:3])):
        dates = _dates(sheet, column, cells)
        zoned = [date for date in dates if date.tzinfo]
        zone = min(zoned).tzinfo if zoned else None
        return Times(np.array([_since_1970(date, zone) for date in dates]), True, zone)
    if _CLOCK.fullmatch(cells[0]):
        for row in (row for row, cell in enumerate(cells) if not _CLOCK.fullmatch(cell)):
            raise sheet.error(row, column, "must be a time of day, as the first row is.")
        return Times(np.array([_on_the_clock(cell) for cell in cells]), False)
    values, (low, high) = sheet.numbers(column, TIME), _UNIX_SECONDS
    is_bare = not sheet.units[column] and not cells[0][-1].isalpha()
    first_day, last_day = _SPREADSHEET_DAYS
    if is_bare and first_day < values.min() and values.max() < last_day and np.ptp(values) < _YEAR:
        message = "looks like a spreadsheet's date. Save dates as text, or give the header a unit."
        raise sheet.error(0, column, message)
    if is_bare and all(map(_DATE_AS_DIGITS.fullmatch, cells)):
        raise sheet.error(0, column, f"could be a date or a Unix time. {_ADVICE}")
    if is_bare and low <= values.min() and values.max() < high:
        values = values * 1000
    is_unix = bool(1000 * low <= values.min() and values.max() < 1000 * high)
    return Times(values, is_unix, UTC if is_unix else None, sheet.units[column])


def _joined_cells(sheet: Sheet) -> list[str]:
    """A time of day gains its date, if that has a column of its own."""
    times = [" ".join(cell.lstrip("'").split()) for cell in sheet.cells["time"]]
    if "date" not in sheet or any(map(_DATE.search, times[:3])):
        return times
    if not _CLOCK.fullmatch(times[0]):
        if sheet.cells["date"] == sheet.cells["time"]:
            return times
        raise sheet.error(0, "time", "beside a date, it must be a time of day such as 08:00.")
    return [f"{date} {time}" for date, time in zip(sheet.cells["date"], times, strict=True)]


def _dates(sheet: Sheet, column: str, cells: Sequence[str]) -> list[datetime]:
    known: dict[str, datetime] = {}
    day_first = _is_day_first(sheet, column, cells)
    for row, cell in enumerate(cells):
        if cell not in known:
            if (date := _date(cell, day_first)) is None:
                raise sheet.error(row, column, f"is no date. {_ADVICE}")
            known[cell] = date
    return [known[cell] for cell in cells]


def _date(cell: str, day_first: bool) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    with suppress(ValueError, OverflowError):
        if _DATE.search(cell):
            is_swapped = day_first and bool(_DAY_AND_MONTH.match(cell))
            date: datetime = parser.parse(cell, default=_EPOCH, dayfirst=is_swapped)
            return date
    return None


def _is_day_first(sheet: Sheet, column: str, cells: Sequence[str]) -> bool:
    """From the cells that can be read only one way."""
    found = {row: match for row, cell in enumerate(cells) if (match := _DAY_AND_MONTH.match(cell))}
    day_first = [row for row, each in found.items() if int(each[1]) > 12 or each[2] == "."]
    month_first = [row for row, each in found.items() if int(each[3]) > 12]
    for row in (row for row in found if _SHORT_YEAR.match(cells[row])):
        raise sheet.error(row, column, f"the year could come first or last. {_ADVICE}")
    if day_first and month_first:
        raise sheet.error(month_first[0], column, f"other rows have the day first. {_ADVICE}")
    if not (day_first or month_first):
        for row in (row for row, each in found.items() if int(each[1]) != int(each[3])):
            raise sheet.error(row, column, f"the day or the month could come first. {_ADVICE}")
    return bool(day_first)


def _since_1970(date: datetime, zone: tzinfo | None) -> float:
    if date.tzinfo and zone:
        date = date.astimezone(zone)
    return (date.replace(tzinfo=None) - _EPOCH).total_seconds() * 1000


def _on_the_clock(text: str) -> float:
    hours, minutes, seconds, half = _CLOCK.findall(text)[0]
    time = 1000 * (3600 * int(hours) + 60 * int(minutes) + float(seconds or 0))
    return time % (DAY / 2) + DAY / 2 * (half.lower() == "pm") if half else time
