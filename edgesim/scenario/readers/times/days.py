"""The days that a column's dates name. One order of day, month and year holds for all of them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from dateutil import parser

from edgesim.core.file_keys import DateOrder

_NUMBERS = (
    re.compile(r"(\D*)(\d{1,4})([-/.])\s?(\d\d?)\3\s?(\d{1,4})(\D*)"),
    re.compile(r"(\D*)(\d{4})([年년])\s?(\d\d?)[月월]\s?(\d\d?)(\D*)"),
    re.compile(r"(\D*)(\d{4}|\d\d)()(\d\d)(\d\d)(\W*)"),
    re.compile(r"(\D*)(\d\d?)([-/.])(\d\d?)()(\D*)"),
    re.compile(r"(\W*[A-Z]?)(\d\d)()(\d\d)()(\W*)"),
)
"""Each has: what stands before, a number, the mark between, two more, and what stands behind."""
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_LAST_SHORT_YEAR = 68
"""As in POSIX: 68 is 2068, and 69 is 1969."""
_COMMON_YEAR = 2001
"""Stands in for the year of dates without one."""
_LEAP_YEAR = 2004
"""Stands in where such dates have a 29 February."""
_HALF_A_YEAR = timedelta(days=183)
_FAR_CLOSER = 5
"""An order is the likely one if any other spreads the dates over this many times as long."""


class DayError(ValueError):
    """This error says that one of the texts cannot be read, or that their order cannot be told."""

    def __init__(self, place: int, message: str) -> None:
        super().__init__(message)
        self.place = place


class Days(NamedTuple):
    """Days are the dates that a column's texts name, one for each text."""

    dates: list[datetime]
    lacks_year: bool
    guess: DateOrder | None
    """The order that was taken, if another would give other dates."""


class _Numbers(NamedTuple):
    """A date in numbers alone. The third is empty if it has no year."""

    first: str
    second: str
    third: str
    mark: str
    weekday: int | None


def read_days(
    texts: Sequence[str], order: DateOrder | None, year: int | None, is_finer: bool
) -> Days:
    """Read each text as a day, all in one order of day, month and year.

    `year` is for dates without one. `is_finer` says that some day has several times.
    """
    numbers = [_numbers_in(text) for text in texts]
    readings = {}
    failures = {}
    for each in (order,) if order else _usual_orders(numbers):
        try:
            readings[each] = _dates(texts, numbers, each, year)
        except DayError as error:
            failures[each] = error
    if not readings:
        raise _least_bad(failures, numbers, order)
    chosen, is_sure = _likeliest(
        {o: dates for o, (dates, _) in readings.items()}, numbers, is_finer
    )
    return Days(*readings[chosen], guess=None if is_sure else chosen)


def _numbers_in(text: str) -> _Numbers | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _NUMBERS)), None)
    if found is None:
        return None
    before, first, mark, second, third, behind = found.groups()
    if len(first) < 4 and not third and _MONTH_NAME.search(before + behind):
        return None
    words = f"{before} {behind}".lower()
    weekday = next((k for k, name in enumerate(_WEEKDAYS) if re.search(rf"\b{name}", words)), None)
    return _Numbers(first, second, third, mark, weekday)


def _usual_orders(numbers: Sequence[_Numbers | None]) -> Sequence[DateOrder]:
    """With points and a year the day comes first, and without any mark the year."""
    marks = {each.mark for each in numbers if each and each.third}
    if marks == {""}:
        return ("ymd", "dmy")
    return ("dmy", "ymd") if marks == {"."} else _ORDERS


def _dates(
    texts: Sequence[str], numbers: Sequence[_Numbers | None], order: DateOrder, year: int | None
) -> tuple[list[datetime], bool]:
    """Also says whether the year was supplied."""
    dates = []
    lacking = []
    for place, (text, parts) in enumerate(zip(texts, numbers, strict=True)):
        try:
            date, has_year = _in_order(parts, order) if parts else _from_words(text)
        except (ValueError, OverflowError):
            raise DayError(place, "is no date") from None
        dates.append(date)
        if not has_year:
            lacking.append(place)
    for place, date in zip(lacking, _in_a_year([dates[k] for k in lacking], year), strict=True):
        dates[place] = date
    return dates, bool(lacking)


def _in_order(parts: _Numbers, order: DateOrder) -> tuple[datetime, bool]:
    """A date without a year is put in a leap year."""
    first, second, third = parts[:3]
    if not third:
        day, month = (first, second) if order == "dmy" else (second, first)
        return datetime(_LEAP_YEAR, int(month), int(day)), False
    letters = "ymd" if len(first) > 2 else order
    year, month, day = (parts[:3][letters.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) > _LAST_SHORT_YEAR else 2000
    return datetime(century + int(year), int(month), int(day)), True


def _from_words(text: str) -> tuple[datetime, bool]:
    """A date with the name of its month, or whatever else dateutil knows."""
    if not re.search(r"\d", text) or not (_MONTH_NAME.search(text) or re.search(r"\d{4}", text)):
        raise ValueError(text)
    one, other = (
        parser.parse(text, default=datetime(year, 1, 1), ignoretz=True)
        for year in (_LEAP_YEAR, _LEAP_YEAR + 4)
    )
    return one, one.year == other.year


def _in_a_year(dates: list[datetime], year: int | None) -> list[datetime]:
    """Dates from both ends of the year are of a December and the January after it."""
    has_leap_day = any((date.month, date.day) == (2, 29) for date in dates)
    ordered = sorted(dates)
    after_gaps = (late for early, late in pairwise(ordered) if late - early > _HALF_A_YEAR)
    first = next(after_gaps, None)
    if year:
        usual = year
    elif not has_leap_day:
        usual = _COMMON_YEAR
    else:
        usual = _LEAP_YEAR - 1 if first else _LEAP_YEAR
    try:
        return [date.replace(year=usual + 1 if first and date < first else usual) for date in dates]
    except ValueError:
        raise DayError(0, f"has no year, and {year} has no 29 February") from None


def _least_bad(
    failures: dict[DateOrder, DayError], numbers: Sequence[_Numbers | None], order: DateOrder | None
) -> DayError:
    """The failure of the order that got furthest."""
    error = max(failures.values(), key=lambda error: error.place)
    parts = numbers[error.place]
    if parts and any(_is_valid(parts, other) for other in _ORDERS):
        reason = f"the order {order}" if order else "the order that other rows have"
        return DayError(error.place, f"is no date in {reason}")
    return error


def _is_valid(parts: _Numbers, order: DateOrder) -> bool:
    try:
        _in_order(parts, order)
    except ValueError:
        return False
    return True


def _likeliest(
    readings: dict[DateOrder, list[datetime]], numbers: Sequence[_Numbers | None], is_finer: bool
) -> tuple[DateOrder, bool]:
    """An order, and whether it is beyond doubt. Rows that cannot tell raise `DayError`."""
    fitting = {o: dates for o, dates in readings.items() if _fit_weekdays(dates, numbers)}
    readings = fitting or readings
    spans = {order: max(dates) - min(dates) for order, dates in readings.items()}
    marks = {each.mark for each in numbers if each}
    # A short year seldom stands first, but between hyphens or without any mark.
    if not marks & {"-", ""} and any(
        spans[o] <= spans.get("ymd", spans[o]) for o in spans.keys() - {"ymd"}
    ):
        spans.pop("ymd", None)
    best = min(spans, key=spans.__getitem__)
    rivals = [order for order in spans if readings[order] != readings[best]]
    if not rivals:
        return best, True
    if is_finer and all(_FAR_CLOSER * spans[best] <= spans[order] for order in rivals):
        return best, False
    place = next(k for k, date in enumerate(readings[best]) if date != readings[rivals[0]][k])
    has_year_first = "ymd" in (best, *rivals) and len({best, *rivals}) == 2
    if has_year_first or (marks == {"-"} and "ymd" in rivals):
        raise DayError(place, "the year could come first or last")
    raise DayError(place, "the day or the month could come first")


def _fit_weekdays(dates: Sequence[datetime], numbers: Sequence[_Numbers | None]) -> bool:
    return all(
        parts is None or not parts.third or parts.weekday in (None, date.weekday())
        for date, parts in zip(dates, numbers, strict=True)
    )
