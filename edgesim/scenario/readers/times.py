"""A column of times: dates, times of day, Unix times, or amounts of time."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from dateutil import parser

from edgesim.core.arrays import FloatArray
from edgesim.core.units import DAY, TIME
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet

TIME_COLUMNS = {
    "time": Column(
        ("time", "timestamp", "t"),
        ("datetime", "starttime", "ts", "epoch", "unixtime", "date", "start"),
        TIME,
        is_signed=True,
    ),
    "date": Column((), ("date",)),
}
_DATE = re.compile(r"\d[-/]\d+[-/]\d|\d\.\d+\.\d|\dT\d|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d")
_AMOUNT = re.compile(r"\d{1,3}(\.\d{3})+(,\d*)?")
"""With points between its thousands, which is no date."""
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d{2,4}\b")
_DATE_AS_DIGITS = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d){0,1}([0-5]\d){0,2}")
_AS_IN_A_WEB_LOG = re.compile(r"^(\d+/\w{3}/\d{4}):")
_ZONE_NAME = re.compile(r"\b[A-Z]{2,3}T\b")
_SHORT_YEAR = re.compile(r"\d\d-\d\d-\d\d\b")
_ADVICE = "Write dates like 2014-07-07 08:00."
_UNIX_SECONDS = (1e9, 1e10)
"""The years 2001 to 2286."""
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_DAYS, _YEAR = (30_000, 60_000), 366
"""The years 1982 to 2064, as days since 1900."""
_USUAL_STEPS, _UNEVEN = 0.5, 0.5
"""A series is regular if over that share of its steps are within this share of the usual one."""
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


def regular_step(times: FloatArray) -> float | None:
    """The usual step between sorted, distinct times, if most steps are near it."""
    steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    is_regular = usual and np.mean(np.abs(steps - usual) < _UNEVEN * usual) > _USUAL_STEPS
    return usual if is_regular else None


def _refuse(error: InputError) -> None:
    raise error


def read_times(sheet: Sheet, doubt: Callable[[InputError], None] = _refuse) -> Times:
    """A bare number is in ms, unless it is plainly a Unix time.

    `doubt` is told of numbers that could be dates. If it returns, they are taken as numbers.
    """
    column, cells = "time", _joined_cells(sheet, doubt)
    if any(_DATE.search(cell) and not _AMOUNT.fullmatch(cell) for cell in cells[:3]):
        dates = _dates(sheet, column, cells)
        zoned = [date for date in dates if date.tzinfo]
        zone = min(zoned).tzinfo if zoned else None
        _note(sheet, "dates")
        return Times(np.array([_since_1970(date, zone) for date in dates]), True, zone)
    if _CLOCK.fullmatch(cells[0]):
        for row in (row for row, cell in enumerate(cells) if not _CLOCK.fullmatch(cell)):
            raise sheet.error(row, column, "must be a time of day, as the first row is.")
        _note(sheet, "times of day")
        return Times(np.array([_on_the_clock(cell) for cell in cells]), False)
    return _amounts(sheet, doubt)


def _amounts(sheet: Sheet, doubt: Callable[[InputError], None]) -> Times:
    column, unit = "time", sheet.units["time"]
    cells, is_bare = sheet.plain(column), column in sheet.bare
    unix_unit = _unix_unit(cells)
    if is_bare and all(map(_DATE_AS_DIGITS.fullmatch, cells)):
        doubt(sheet.error(0, column, f"could be a date or a Unix time. {_ADVICE}"))
    values = sheet.numbers(column, unit="" if unix_unit == "ms" else unix_unit)
    first_day, last_day = _SPREADSHEET_DAYS
    if is_bare and first_day < values.min() and values.max() < last_day and np.ptp(values) < _YEAR:
        message = "looks like a spreadsheet's date. Save dates as text, or give the header a unit."
        doubt(sheet.error(0, column, message))
    is_unix = _are_unix_times(values.min(), values.max(), "ms")
    if unix_unit and not is_unix:
        key = f"{sheet.file.key('units')}.time"
        warn(
            f"{sheet.file}: its times look like Unix times in {unix_unit}, but were read in "
            f"{unit}, as its header or {key} says."
        )
    if is_unix:
        _note(sheet, "Unix time", unit or unix_unit or "ms")
    elif is_bare:
        sheet.reading.note(sheet.headers[column], column, "ms")
    return Times(values, is_unix, UTC if is_unix else None, unit)


def _note(sheet: Sheet, meaning: str, unit: str = "") -> None:
    """For times whose form tells what they mean, so that they need no unit."""
    sheet.reading.note(sheet.headers["time"], meaning, unit)
    sheet.bare.pop("time", None)


def _unix_unit(cells: Sequence[str]) -> str:
    """The one in which all are Unix times, or ""."""
    try:
        least, most = (extreme(map(float, cells)) for extreme in (min, max))
    except ValueError:
        return ""
    return next((unit for unit in _PER_SECOND if _are_unix_times(least, most, unit)), "")


def _are_unix_times(least: float, most: float, unit: str) -> bool:
    low, high = (seconds * _PER_SECOND[unit] for seconds in _UNIX_SECONDS)
    return bool(low <= least and most < high)


def _joined_cells(sheet: Sheet, doubt: Callable[[InputError], None]) -> list[str]:
    """A time of day gains its date, if that has a column of its own."""
    times = [" ".join(cell.lstrip("'").split()) for cell in sheet.cells["time"]]
    if "date" not in sheet or sheet.headers["date"] == sheet.headers["time"]:
        return times
    if _CLOCK.fullmatch(times[0]):
        return [f"{date} {time}" for date, time in zip(sheet.cells["date"], times, strict=True)]
    if not any(map(_DATE.search, times[:3])):
        doubt(sheet.error(0, "time", "beside a date, it must be a time of day such as 08:00."))
    sheet.drop("date")
    return times


def _dates(sheet: Sheet, column: str, cells: Sequence[str]) -> list[datetime]:
    known: dict[str, datetime] = {}
    day_first = _is_day_first(sheet, column, cells)
    for row, cell in enumerate(cells):
        if cell not in known:
            if (date := _date(cell, day_first)) is None:
                raise sheet.error(row, column, f"is no date. {_ADVICE}")
            known[cell] = date
    if len(zones := {name for cell in known for name in _ZONE_NAME.findall(cell)}) > 1:
        warn(
            f"{sheet.file}: {listing(sorted(zones))} were read as one zone. Write offsets instead."
        )
    return [known[cell] for cell in cells]


def _date(cell: str, day_first: bool) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    cell = _AS_IN_A_WEB_LOG.sub(r"\1 ", cell.strip("[]"))
    with suppress(ValueError, OverflowError):
        if _DATE.search(cell):
            is_swapped = day_first and bool(_DAY_AND_MONTH.match(cell))
            date: datetime = parser.parse(cell, default=_EPOCH, dayfirst=is_swapped, tzinfos=_zone)
            date.utcoffset()  # refuses an offset of a day or more
            return date
    return None


def _zone(name: str | None, offset: int | None) -> int | None:
    """By its offset alone: a name such as CST stands for several."""
    return offset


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
    own, usual = date.utcoffset(), zone.utcoffset(None) if zone else None
    shift = timedelta() if own is None or usual is None else usual - own
    return (date.replace(tzinfo=None) - _EPOCH + shift).total_seconds() * 1000


def _on_the_clock(text: str) -> float:
    hours, minutes, seconds, half = _CLOCK.findall(text)[0]
    time = 1000 * (3600 * int(hours) + 60 * int(minutes) + float(seconds or 0))
    return time % (DAY / 2) + DAY / 2 * (half.lower() == "pm") if half else time
