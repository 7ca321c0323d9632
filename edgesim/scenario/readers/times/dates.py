"""A column of dates. Each cell is cut into its day, its time of day and its zone."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.file_keys import DateOrder
from edgesim.core.units import DAY
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.times.clock import HALF_OF_THE_DAY, time_in
from edgesim.scenario.readers.times.days import DayError, read_days
from edgesim.scenario.readers.times.zones import (
    offset_of,
    offsets_by_name,
    stated_zone,
    wall_time_of,
)
from edgesim.scenario.readers.user_file import UserFile

ADVICE = "Write dates like 2014-07-07 08:00"

_DATE = re.compile(
    r"\d[-/]\d+[-/]\d|\d\.\s?\d+\.\s?\d|\dT\d|\d[年년]|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d"
    r"|(\d[-/.]\d+\.?|[A-Za-z]{3}.*\d|\d [A-Za-z]{3,}|\d{4}),?\s+\d\d?[:.]\d\d"
    r"|^\d{6}(\d\d)?[\s_-]\d\d"
)
_AMOUNT = re.compile(r"\d{1,3}(\.\d{3})+(,\d*)?")
"""With points between its thousands, which is no date."""
_ISO = re.compile(
    r"\d{4}-(\d\d-\d\d|W\d\d-\d)([T ]\d\d:\d\d(:\d\d([.,]\d+)?)?(Z|[-+]\d\d(:?\d\d)?)?)?"
)
_WITH_COLONS = re.compile(
    r"(?<![\d+])(?<!\s-)(?P<clock>(?P<hours>\d\d?)[:h](?P<minutes>[0-5]?\d)"
    rf"(?::(?P<seconds>[0-6]?\d)(?:[.,:](?P<fraction>\d+))?)?{HALF_OF_THE_DAY})(?!\d)"
)
_WITHOUT_COLONS = re.compile(
    r"^\D*(?:\d{8}[\sT_-]*|(?:\d+[-/.]\s?\d+[-/.]\s?\d+\.?|\d+\.\d+\.|\d{6}|.*[a-zA-Z]{3}\W.*?\d{4})"
    r"[\s,T_-]+(?:klo?\.? )?)"
    r"(?P<clock>(?P<hours>\d\d?)(?:(?P<mark>[.-]?)(?P<minutes>[0-5]\d)"
    rf"(?:(?P=mark)(?P<seconds>[0-6]\d)(?:[.,](?P<fraction>\d+))?)?)?{HALF_OF_THE_DAY})(?![\d.])"
)
"""A time of day such as `10.30`, `103000` or `10`. Only a whole date before it tells it for one."""
_MORNING = re.compile(r"上午|午前|오전|vorm\.|π\.μ\.|ÖÖ|\bSA$|ص")
_AFTERNOON = re.compile(r"下午|午後|오후|nachm\.|μ\.μ\.|ÖS|\bCH$|م$")
_LONGEST_CELL = 100
"""No date is longer, so the patterns search no more of a cell."""
_MOST_CLOCKS = 100_000
"""So many times of day are remembered: more than a day has seconds."""


class Dates(NamedTuple):
    """Dates are what a column of dates states, by row and in ms."""

    wall: FloatArray
    """Since 1970, as the cell's own clock shows it."""
    offsets: FloatArray
    """From UTC, and NaN where the cell states none."""
    lacks_year: bool = False


def looks_like_a_date(cell: str) -> bool:
    """Whether it looks like a date, rather than a number or a time of day."""
    return bool(_DATE.search(cell[:_LONGEST_CELL])) and not _AMOUNT.fullmatch(cell)


def read_dates(
    cells: Cells,
    file: UserFile,
    error: Callable[[int, str], InputError],
    order: DateOrder | None,
    year: int | None,
    has_hours_apart: bool = False,
) -> Dates:
    """Read a column of dates. `error` names a row, and `year` is for dates without one."""
    if (dates := _in_iso_8601(cells)) is not None:
        return dates
    # A file has few days, so each is read once, and only the time of day row by row.
    places: dict[tuple[str, str], int] = {}
    cut: FloatArray = np.fromiter(_cut(cells, places), np.dtype((np.float64, 2)), len(cells))
    place = cut[:, 0].astype(np.int64)
    clock = cut[:, 1]
    clock = _in_its_half(clock, place, list(places))
    is_finer = has_hours_apart or len(np.unique(place * 2 * DAY + clock)) > len(places)
    try:
        if clock.max() >= 2 * DAY:
            raise error(int(clock.argmax()), f"is no date. {ADVICE}.")
        texts, offsets = _days_and_offsets(list(places), file)
        days = read_days(texts, order, year, is_finer or bool(np.ptp(clock)))
    except DayError as failure:
        advice = f"{ADVICE}, or set {file.key('date_order')}" if "first" in str(failure) else ADVICE
        raise error(int(np.argmax(place == failure.place)), f"{failure}. {advice}.") from None
    if days.guess:
        warn(
            f"{file}: {texts[0]!r} was read as {days.dates[0]:%d %B %Y}, in the order "
            f'"{days.guess}". If that is wrong, set {file.key("date_order")}.'
        )
    wall = np.array([wall_time_of(date) for date in days.dates])[place] + clock
    return Dates(wall, offsets[place], days.lacks_year)


def _in_iso_8601(cells: Cells) -> Dates | None:
    """The quick way for the commonest form. None if any cell has another."""
    if not (_ISO.fullmatch(cells[0]) and all(map(_ISO.fullmatch, cells.shapes()))):
        return None
    wall, offsets = np.empty((2, len(cells)))
    for first, texts in cells.pieces():
        try:
            dates = list(map(datetime.fromisoformat, texts))
        except ValueError:
            return None
        wall[first : first + len(dates)] = list(map(wall_time_of, dates))
        offsets[first : first + len(dates)] = list(map(offset_of, dates))
    return Dates(wall, offsets)


def _cut(cells: Cells, places: dict[tuple[str, str], int]) -> Iterator[tuple[int, float]]:
    """For each cell: the place of what stands before and behind its time of day, and that time."""
    clocks: dict[str, float] = {}
    start = end = 0
    for whole in cells:
        # Most cells are cut where the last one was, into parts that have been seen.
        clock = clocks.get(whole[start:end])
        if clock is not None and (place := places.get((whole[:start], whole[end:]))) is not None:
            yield place, clock
            continue
        cell = whole[:_LONGEST_CELL]
        found = _WITH_COLONS.search(cell) or _WITHOUT_COLONS.match(cell)
        if found is None:
            yield places.setdefault((cell, ""), len(places)), 0.0
            continue
        start, end = found.span("clock")
        clock = time_in(found)
        if len(clocks) < _MOST_CLOCKS:
            clocks[found["clock"]] = clock
        yield places.setdefault((cell[:start], cell[end:]), len(places)), clock


def _in_its_half(clock: FloatArray, place: IntArray, parts: list[tuple[str, str]]) -> FloatArray:
    """For the languages that name the morning and the afternoon in words of their own."""
    for pattern, begins in ((_MORNING, 0.0), (_AFTERNOON, DAY / 2)):
        is_named = np.array([bool(pattern.search(" ".join(each))) for each in parts])
        if is_named.any():
            clock = np.where(is_named[place], clock % (DAY / 2) + begins, clock)
    return clock


def _days_and_offsets(parts: list[tuple[str, str]], file: UserFile) -> tuple[list[str], FloatArray]:
    texts = []
    zones = []
    for place, (before, behind) in enumerate(parts):
        try:
            zones.append(stated_zone(behind.rstrip("]") if "[" in before else behind))
        except ValueError:
            raise DayError(place, "is no date") from None
        day = re.sub(r"(?<=\d)T$|klo?\.? $", "", before)
        texts.append(" ".join(f"{day} {zones[-1].rest}".split()).strip(" '[]:,_-@"))
    names = {zone.name for zone in zones if zone.name and np.isnan(zone.offset)}
    known = offsets_by_name(names)
    if len(names) > 1 and names > known.keys():
        warn(
            f"{file}: {listing(sorted(names))} were read as one zone. Set {file.key('timezone')}, "
            "or write offsets."
        )
        known = {}
    by_name = [known.get(zone.name, np.nan) for zone in zones]
    by_number = np.array([zone.offset for zone in zones])
    return texts, np.where(np.isnan(by_number), by_name, by_number)
