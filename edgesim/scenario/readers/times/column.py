"""Telling what a table's times are, in one column or in several, and reading them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.file_keys import TimedFileKeys
from edgesim.core.units import DAY, HOUR, TIME
from edgesim.errors import InputError, warn
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.times.clock import is_time_of_day, past_midnights, time_of_day
from edgesim.scenario.readers.times.dates import ADVICE, Dates, looks_like_a_date, read_dates
from edgesim.scenario.readers.times.moments import Form, Times
from edgesim.scenario.readers.times.spellings import named_zone, plain_times
from edgesim.scenario.readers.times.zones import offsets_at, offsets_in_order

_PARTS = {
    "year": ("year", "yr"),
    "month": ("month", "mon", "mnth"),
    "day": ("day", "dayofmonth"),
    "hour": ("hour", "hr", "hourofday"),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
}
"""Each of these may have a column of its own."""
_SYNONYMS = (
    "datetime starttime ts epoch unixtime date start timesteptime timestep timeofday eventtime "
    "recordedat createdat gpstime timelocal timeiso8601 utctime localtime utc ds "
    "hour hr minute hours minutes seconds second day"
)
TIME_COLUMNS = {
    "time": Column(("time", "timestamp", "t"), tuple(_SYNONYMS.split()), TIME, is_signed=True),
    "date": Column((), ("date",)),
}
_IN_SECONDS = ("timesteptime",)
"""As SUMO writes it."""
_DATE_AS_DIGITS = re.compile(
    r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
)
_CLOCK_AS_DIGITS = re.compile(r"([01]\d|2[0-4])([0-5]\d){1,2}([.,]\d+)?")
_CLOCK_WITH_POINTS = re.compile(r"\d\d?\.[0-5]\d(\.[0-5]\d([.,]\d+)?)?")
_STARTS_AS_A_CLOCK = re.compile(r"\d+[:h]\d\d|\d\d? ?[aApP][mM]$")
_AT_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)?$")
_UNIX_SECONDS = (1e9, 1e10)
"""The years 2001 to 2286."""
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_DAYS = (30_000, 60_000)
"""The years 1982 to 2064, as days since 1900."""
_DAYS_BEFORE_1970 = 25_569
"""In a spreadsheet's count."""
_DAYS_IN_A_YEAR = 366

Doubt = Callable[[InputError], None]
"""Is told of numbers that could be dates. If it returns, they are taken as numbers."""


def _refuse(error: InputError) -> None:
    raise error


def read_times(
    sheet: Sheet,
    keys: TimedFileKeys,
    groups: IntArray | None = None,
    year: int | None = None,
    timezone: str | None = None,
    doubt: Doubt = _refuse,
) -> Times:
    """Read a sheet's times. A bare number is in ms, unless it is plainly a Unix time or a date.

    `groups` label the rows of one series or user, whose order tells of midnight and of an hour
    that comes twice. `year` is for dates without one, and `timezone` for `keys` without one.
    """
    groups = np.zeros(len(sheet), np.int64) if groups is None else groups
    _make_plain(sheet)
    in_its_zone = keys.model_copy(update={"timezone": keys.timezone or timezone})
    times = _TimeReader(sheet, in_its_zone, groups, year, doubt).read()
    for key in ("timezone", "date_order"):
        if getattr(keys, key) and not times.are_dates:
            warn(f"{sheet.file}: has no dates, so {sheet.file.key(key)} is not used for it.")
    return times


def _make_plain(sheet: Sheet) -> None:
    cells = plain_times(sheet.cells["time"])
    for header in sheet.unread:
        if set(map(str.upper, sheet.under(header).first(100))) <= {"AM", "PM"}:
            cells = Cells(map(" ".join, zip(cells, sheet.under(header), strict=True)))
            sheet.reading.note(header, "the half of the day")
    sheet.cells["time"] = cells


@dataclass(frozen=True)
class _TimeReader:
    sheet: Sheet
    keys: TimedFileKeys
    groups: IntArray
    year: int | None
    doubt: Doubt

    def read(self) -> Times:
        sheet = self.sheet
        cells = self.sheet.cells["time"]
        days = self._days_apart()
        if days is not None:
            return self._beside_days(days)
        if self._holds_dates(cells):
            return self._dates(cells, self._clock_of_parts() if _are_whole_days(cells) else None)
        if is_time_of_day(_tidy(cells[0])):
            return self._times_of_day()
        if header_key(sheet.headers["time"]) in _names_of("day", "hour", "minute", "second"):
            return self._amounts_of_parts()
        return self._amounts()

    def _holds_dates(self, cells: Cells) -> bool:
        if any(looks_like_a_date(_tidy(cell)) for cell in cells.first(3)):
            return True
        if "time" not in self.sheet.bare or not all(map(_DATE_AS_DIGITS.fullmatch, cells)):
            return False
        if len(set(cells)) == 1 and not self._parts("hour"):
            self.doubt(self.sheet.error(0, "time", f"could be a date or a number. {ADVICE}."))
            return False
        warn(
            f"{self.sheet.file}: times such as {cells[0]} were read as dates, the year first. If "
            f"they are amounts of time, set {self.sheet.file.key('units')}.time."
        )
        return True

    def _days_apart(self) -> Cells | None:
        """The dates, if they do not stand in the column of times."""
        sheet = self.sheet
        if "date" in sheet and sheet.headers["date"] != sheet.headers["time"]:
            if not self._is_whole_in_itself():
                return sheet.cells["date"]
            sheet.drop("date")
        if self._is_whole_in_itself():
            return None
        parts = self._parts("year", "month", "day")
        if "day" in parts and looks_like_a_date(sheet.under(parts["day"])[0]):
            sheet.reading.note(parts["day"], "date")
            return sheet.under(parts["day"])
        if not parts.keys() >= {"month", "day"}:
            return None
        for name, header in parts.items():
            sheet.reading.note(header, name)
        return Cells(map("-".join, zip(*map(sheet.under, parts.values()), strict=True)))

    def _is_whole_in_itself(self) -> bool:
        """Whether the column of times has dates or Unix times."""
        first = self.sheet.cells["time"].first(3)
        if all(map(_CLOCK_WITH_POINTS.fullmatch, first)):
            return False
        return any(map(looks_like_a_date, first)) or bool(_unix_unit(Cells(first)))

    def _beside_days(self, days: Cells) -> Times:
        sheet = self.sheet
        header = self.sheet.headers["time"]
        if header_key(header) in _names_of("day", "hour", "minute", "second"):
            return self._dates(days, self._clock_of_parts())
        if sheet.units["time"] and not _STARTS_AS_A_CLOCK.match(_tidy(sheet.cells["time"][0])):
            return self._dates(days, sheet.numbers("time"))
        if (clocks := self._clocks()) is None:
            key = f"{sheet.file.key('units')}.time"
            message = f"beside a date, it must be a time of day such as 08:00. Or set {key}."
            self.doubt(sheet.error(0, "time", message))
            if "date" in sheet:
                sheet.drop("date")
            return self._amounts()
        pairs = zip(days, clocks, strict=True)
        return self._dates(Cells(f"{_AT_MIDNIGHT.sub('', day)} {time}" for day, time in pairs))

    def _clocks(self) -> Cells | None:
        """The column of times, if it has times of day. Spreadsheets drop the 0 of 080000."""
        cells = self.sheet.cells["time"]
        first = _tidy(cells[0])
        if _STARTS_AS_A_CLOCK.match(first):
            return Cells(map(_tidy, cells))
        shapes = cells.shapes()
        if all(map(_CLOCK_WITH_POINTS.fullmatch, cells)):
            return Cells(cell.replace(".", ":", 2) for cell in cells)
        widths = {len(re.split("[.,]", shape)[0]) for shape in shapes}
        width = 6 if max(widths) > 4 else 4
        padded = Cells("0" * (width - len(re.split("[.,]", cell)[0])) + cell for cell in cells)
        if max(widths) < 3 or not all(map(_CLOCK_AS_DIGITS.fullmatch, padded)):
            return None
        if widths != {width}:
            warn(
                f"{self.sheet.file}: times such as {max(cells, key=len)} were read as times of "
                f"day. If they are amounts of time, set {self.sheet.file.key('units')}.time."
            )
        return padded

    def _parts(self, *names: str) -> dict[str, str]:
        """The headers of those among `_PARTS` that the table has."""
        headers = [self.sheet.headers["time"], *self.sheet.unread]
        by_key = {header_key(header): header for header in headers}
        if "max" in by_key:
            by_key.pop("min", None)
        found = ((name, by_key.get(key)) for name in names for key in _PARTS[name][::-1])
        return {name: header for name, header in found if header}

    def _clock_of_parts(self) -> FloatArray | None:
        """From columns of hours, minutes and seconds. None if there are none."""
        parts = self._parts("hour", "minute", "second")
        amounts = [self._part(name, header) for name, header in parts.items()]
        return np.sum(amounts, axis=0) if amounts else None

    def _part(self, name: str, header: str) -> FloatArray:
        columns = {**self.sheet.columns, name: Column(dimension=TIME)}
        sheet = replace(self.sheet, columns=columns)
        sheet.take(name, header, name)
        if name == "hour" and all(map(is_time_of_day, sheet.cells[name])):
            return np.fromiter(map(time_of_day, sheet.cells[name]), np.float64)
        return sheet.numbers(name)

    def _amounts_of_parts(self) -> Times:
        """Without a date. Days count from the first one."""
        parts = self._parts("day", "hour", "minute", "second")
        if len(parts) == 1:
            return self._amounts()
        if "day" in parts and not self.sheet.under(parts["day"])[0].isdecimal():
            del parts["day"]  # the names of weekdays
        amounts = {name: self._part(name, header) for name, header in parts.items()}
        if "day" in amounts:
            amounts["day"] = _from_the_first_day(amounts["day"])
        self.sheet.bare.pop("time", None)
        return Times(np.sum(list(amounts.values()), axis=0), Form.TIMES_OF_DAY)

    def _dates(self, cells: Cells, clock: FloatArray | None = None) -> Times:
        """`clock` has the times of day, if the cells have none."""
        sheet = self.sheet
        is_in_parts = {"month", "day"} <= set(sheet.reading.meanings.values())
        order = "ymd" if is_in_parts else self.keys.date_order

        def error(row: int, message: str) -> InputError:
            where = f"{sheet.file}, {sheet.where(row)}"
            return InputError(f"{where}: time = {cells[row][:60]!r}: {message}")

        dates = read_dates(cells, sheet.file, error, order, self.year, clock is not None)
        if clock is not None:
            dates = dates._replace(wall=dates.wall + clock)
        if cells is sheet.cells["time"]:
            self._note("dates")
        elif header_key(sheet.headers["time"]) not in _names_of(*_PARTS):
            self._note("times of day")
        sheet.bare.pop("time", None)
        return self._in_its_zone(dates)

    def _in_its_zone(self, dates: Dates) -> Times:
        wall = dates.wall
        offsets = dates.offsets
        is_bare = np.isnan(dates.offsets)
        zone = ZoneInfo(self.keys.timezone) if self.keys.timezone else None
        named = named_zone(self.sheet.headers["time"], self.sheet.cells["time"][0])
        if named and is_bare.any():
            offsets = np.where(is_bare, offsets_in_order(wall, named, self.groups), offsets)
            is_bare[:] = False
        if zone is None and is_bare.all():
            return Times(wall, Form.DATES, lacks_year=dates.lacks_year)
        if is_bare.any():
            earliest = offsets[np.nanargmin(wall - offsets)] if zone is None else 0.0
            usual = offsets_in_order(wall, zone, self.groups) if zone else earliest
            offsets = np.where(is_bare, usual, offsets)
        values = wall - offsets
        offsets = offsets_at(values, zone) if zone else offsets
        return Times(values, Form.DATES, offsets, zone, lacks_year=dates.lacks_year)

    def _times_of_day(self) -> Times:
        sheet = self.sheet
        texts, place = sheet.cells["time"].coded()
        for k, text in enumerate(texts):
            if not is_time_of_day(_tidy(text)):
                row = int(np.argmax(place == k))
                raise sheet.error(row, "time", "must be a time of day, as the first row is.")
        times = np.array([time_of_day(_tidy(text)) for text in texts], np.float64)[place]
        days = self._parts("day").get("day")
        if days and all(map(str.isdecimal, sheet.under(days).shapes())):
            counted = self._part("day", days)
            self._note("times of day")
            return Times(times + _from_the_first_day(counted), Form.TIMES_OF_DAY)
        unrolled = past_midnights(times, self.groups)
        self._note("times of day" if unrolled is times else "times of day, past midnight")
        if unrolled is not times and np.ptp(unrolled) >= DAY:
            warn(
                f"{sheet.file}: its times of day come round again, and were read as "
                f"{np.ptp(unrolled) / HOUR:.4g} hours in a row. If that is wrong, give it dates."
            )
        return Times(unrolled, Form.TIMES_OF_DAY, passes_midnight=unrolled is not times)

    def _amounts(self) -> Times:
        sheet = self.sheet
        unit = self.sheet.units["time"]
        if not unit and header_key(sheet.headers["time"]) in _IN_SECONDS:
            unit = "s"
            sheet.bare.pop("time", None)
        is_bare = "time" in sheet.bare
        unix_unit = _unix_unit(sheet.cells["time"])
        values = sheet.numbers("time", unit=unit or unix_unit)
        if is_bare and _could_be_a_spreadsheets_days(values):
            key = f"{sheet.file.key('units')}.time"
            message = (
                f'looks like a spreadsheet\'s date. If it is, set {key} = "d"; if not, its unit.'
            )
            self.doubt(sheet.error(0, "time", message))
        if TIME.size_of(unit) == DAY and _could_be_a_spreadsheets_days(values / DAY):
            self._note("a spreadsheet's dates")
            wall = (values - _DAYS_BEFORE_1970 * DAY).round()
            return self._in_its_zone(Dates(wall, np.full(len(wall), np.nan)))
        if _are_unix_times(values.min(), values.max(), "ms"):
            self._note("Unix time", unit or unix_unit or "ms")
            return self._in_its_zone(Dates(values.round(3), np.zeros(len(values))))
        if unix_unit:
            warn(
                f"{sheet.file}: its times look like Unix times in {unix_unit}, but were read in "
                f"{unit}, as its header or {sheet.file.key('units')}.time says."
            )
        if is_bare or unit:
            sheet.reading.note(sheet.headers["time"], "time", unit or "ms")
        return Times(values, Form.AMOUNTS, unit=unit)

    def _note(self, meaning: str, unit: str = "") -> None:
        """For times whose form tells what they mean, so that they need no unit."""
        self.sheet.reading.note(self.sheet.headers["time"], meaning, unit)
        self.sheet.bare.pop("time", None)


def _from_the_first_day(days: FloatArray) -> FloatArray:
    """Days of the month begin again at 1."""
    is_a_new_month = (days[:-1] >= 28 * DAY) & (days[:-1] <= 31 * DAY) & (days[1:] == DAY)
    if is_a_new_month.sum() == 1 and days[0] > days[-1]:
        days = days + np.cumsum(np.append(0, np.where(is_a_new_month, days[:-1], 0)))
    return days - float(days.min())


def _names_of(*parts: str) -> list[str]:
    return [name for part in parts for name in _PARTS[part]]


def _tidy(cell: str) -> str:
    return " ".join(cell.lstrip("'").split())


def _are_whole_days(cells: Cells) -> bool:
    """Whether no cell has a time of day but midnight."""
    days = (_AT_MIDNIGHT.sub("", shape) for shape in cells.shapes())
    return not any(re.search(r":|\d{10}|\d[\sT]\d\d?[.h]\d", day) for day in days)


def _could_be_a_spreadsheets_days(values: FloatArray) -> bool:
    first, last = _SPREADSHEET_DAYS
    return bool(first < values.min() and values.max() < last and np.ptp(values) < _DAYS_IN_A_YEAR)


def _unix_unit(cells: Cells) -> str:
    """The one in which all are Unix times, or "". Only their number of digits counts."""
    plain = [numerals.tidied(cell) for cell in (cells if cells.has_any("eE") else cells.shapes())]
    mark = numerals.decimal_mark(plain, ",", small=False)[0]
    try:
        numbers = [float(numerals.with_a_point(cell, mark)) for cell in plain]
    except ValueError:
        return ""
    units = (unit for unit in _PER_SECOND if _are_unix_times(min(numbers), max(numbers), unit))
    return next(units, "")


def _are_unix_times(least: float, most: float, unit: str) -> bool:
    low, high = (seconds * _PER_SECOND[unit] for seconds in _UNIX_SECONDS)
    return bool(low <= least and most < high)
