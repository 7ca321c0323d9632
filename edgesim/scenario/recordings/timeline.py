"""Putting the files of load and of positions on the run's one clock."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import DAY
from edgesim.dynamics.options import FromFile
from edgesim.errors import InputError, InputWarning, listing, plural, warn
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.times.clock import clock_text, is_time_of_day
from edgesim.scenario.readers.times.column import read_times
from edgesim.scenario.readers.times.moments import Form, Times, regular_step
from edgesim.scenario.readers.times.zones import offset_text, wall_time_of
from edgesim.scenario.readers.user_file import UserFile

GAP = 1.5
"""So many of a regular series' steps are a gap."""

_EARLY_END = 3
"""Any other series has a gap at its end, if that many of its longest steps would fit there."""
_MOST_GAPS = 4
"""A message names this many gaps or times, so that it stays short."""
_NULL_DATES = wall_time_of(datetime(1000, 1, 1))
"""Some programs write the year 1 where they have no date."""

Span = tuple[float, float]


class TimedSheet(NamedTuple):
    """A timed sheet is a table whose times are still to be read, with the keys for them."""

    sheet: Sheet
    keys: FromFile
    groups: IntArray
    """By row: a label for each series or user."""


class Timeline(NamedTuple):
    """A timeline is a file's rows on the run's clock.

    A row with a time of day may stand there once a day.
    """

    file: UserFile
    times: Times
    start: float
    """The time in the file at which the run begins."""
    duration: float
    rows: IntArray
    since_start: FloatArray
    """For each of the `rows`."""

    @property
    def time_of_day(self) -> float:
        """At the start of the run."""
        return self.times.on_the_wall(self.start) % DAY

    @property
    def repeats(self) -> bool:
        """Whether the file has one day, which stands for several."""
        return len(self.rows) > len(self.times.values)

    def when(self, time: float) -> str:
        """A time of the run, as the file would give it."""
        return self.times.in_words(time + self.start)

    def span(self, first: float, last: float) -> str:
        return f"{self.when(first)} to {self.when(last)}"

    def listed(self, gaps: Iterable[str]) -> str:
        """With a hint if the file covers next to nothing of the run."""
        text = f"{listing(gaps, _MOST_GAPS)}."
        if self.times.form is Form.AMOUNTS and self.since_start.max() < self.duration / 100:
            text += " Times without a unit are in ms; write `time (h)` for hours."
        return text

    def listed_times(self, times: FloatArray) -> str:
        named = listing(map(self.when, times[:_MOST_GAPS].tolist()))
        return (
            named if len(times) <= _MOST_GAPS else f"{named} and {len(times) - _MOST_GAPS:,} more"
        )

    def describe(self) -> str:
        values = self.times.values
        first, last = (self.times.in_words(time) for time in (values.min(), values.max()))
        start = self.when(0.0)
        if self.times.offsets is not None:
            start += f" UTC{offset_text(self.times.offset_at(self.start))}".removesuffix("+00:00")
        return f"{plural(len(values), 'row')} from {first} to {last}; the run starts at {start}"


def gaps_in(times: FloatArray, duration: float, step: float | None = None) -> list[Span]:
    """Where sorted, distinct times lack rows in the run, after their first."""
    steps = np.diff(times)
    if step is None and len(steps) > 1:
        step = regular_step(times)
    if step:
        ends = np.append(times[1:], duration)
        is_gap = (ends - times > GAP * step) & (ends > 0) & (times + step < duration)
        return list(zip(times[is_gap].tolist(), ends[is_gap].tolist(), strict=True))
    if len(steps) and duration - times[-1] > _EARLY_END * steps.max():
        return [(float(times[-1]), duration)]
    return []


def timelines_of(files: Sequence[TimedSheet], duration: float) -> list[Timeline]:
    """Put each file's rows on the run's clock.

    One file leads, and the other starts at the same moment, unless it has its own `start`.
    """
    times = _times_of(files)
    forms = (Form.DATES, Form.TIMES_OF_DAY, Form.AMOUNTS)
    lead = min(
        range(len(files)), key=lambda k: (files[k].keys.start is None, forms.index(times[k].form))
    )
    leader = _timeline(
        files[lead], times[lead], _own_start(files[lead], times[lead], duration), duration
    )
    timelines = []
    for file, file_times in zip(files, times, strict=True):
        if file is files[lead]:
            timelines.append(leader)
            continue
        if file.keys.start is None:
            start = _start_beside(leader, files[lead].keys.start, file.sheet.file, file_times)
        else:
            start = _own_start(file, file_times, duration)
        timelines.append(_timeline(file, file_times, start, duration))
    return timelines


def _times_of(files: Sequence[TimedSheet]) -> list[Times]:
    """One `timezone` serves both files, and so does one year."""
    zone = next((file.keys.timezone for file in files if file.keys.timezone), None)
    years = (re.match(r"\s*(\d{4})-\d\d-", str(file.keys.start)) for file in files)
    year = next((int(found[1]) for found in years if found), None)
    times = [read_times(*file, year=year, timezone=zone) for file in files]
    dated = next((each for each in times if each.are_dates and not each.lacks_year), None)
    if year is not None or dated is None:
        return times
    year = int(dated.in_words(dated.values.min())[:4])
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # it has warned once
        return [
            read_times(*file, year=year, timezone=zone) if each.lacks_year else each
            for file, each in zip(files, times, strict=True)
        ]


def _own_start(file: TimedSheet, times: Times, duration: float) -> float:
    if file.keys.start is not None:
        return times.moment(file.keys.start, file.sheet.file.key("start"))
    first = float(times.values.min())
    misses_the_run = times.form is Form.TIMES_OF_DAY and first >= duration
    return first if times.are_dates or times.passes_midnight or misses_the_run else 0.0


def _start_beside(lead: Timeline, given: str | float | None, file: UserFile, times: Times) -> float:
    """The time in a second file at which the `lead` starts, whose key `start` is `given`."""
    is_a_clock = lead.times.form is Form.TIMES_OF_DAY or is_time_of_day(str(given).strip())
    if times.are_dates and lead.times.are_dates:
        return _same_date(lead, given, file, times)
    if times.are_dates:
        return times.at_time_of_day(lead.time_of_day) if is_a_clock else float(times.values.min())
    if times.form is Form.TIMES_OF_DAY:
        return times.at_time_of_day(lead.time_of_day if lead.times.are_dates else lead.start)
    if given is not None and not lead.times.are_dates:
        return lead.start
    if given is not None and is_a_clock:
        return lead.time_of_day
    if lead.time_of_day:
        warn(
            f"{file}: has no dates, so its time 0 was taken to be {lead.when(0.0)}, where the run "
            f"starts in {lead.file.path.name}. If that is wrong, set {file.key('start')}."
        )
    return 0.0


def _same_date(lead: Timeline, given: str | float | None, file: UserFile, times: Times) -> float:
    """The same instant if both zones are known, and otherwise the same time on the wall."""
    knows_zone = times.offsets is not None
    lead_knows_zone = lead.times.offsets is not None
    if knows_zone and lead_knows_zone:
        return lead.start
    if knows_zone and re.search(r":\d\d(\.\d+)? ?(Z|[-+][\d:]+)$", str(given)):
        return times.moment(str(given), lead.file.key("start"))
    if knows_zone != lead_knows_zone:
        without, other = (lead.file, file) if knows_zone else (file, lead.file)
        warn(
            f"{without}: states no time zone, so it was taken to keep the clock of "
            f"{other.path.name}, or UTC beside Unix times. Set {without.key('timezone')}."
        )
    return times.from_the_wall(lead.times.on_the_wall(lead.start))


def _timeline(timed: TimedSheet, times: Times, start: float, duration: float) -> Timeline:
    file = timed.sheet.file
    first = times.values.min()
    last = times.values.max()
    if times.are_dates and start < _NULL_DATES:
        where = timed.sheet.where(int(times.values.argmin()))
        raise InputError(
            f"{file}, {where}: {times.in_words(first)} stands for no date. Remove that row, or set "
            f"{file.key('start')} to a whole date."
        )
    days = 1
    if times.form is Form.TIMES_OF_DAY and last < DAY:
        days = max(math.ceil((start + duration - first) / DAY), 1)
        limits.require_within(days * len(times.values), limits.USERS, "rows over all days", file)
    if start > max(last + (days - 1) * DAY, 0.0) or first >= start + duration:
        raise InputError(
            f"{file}: runs from {times.in_words(first)} to {times.in_words(last)}, and has nothing "
            f"on a run from {times.in_words(start)}. Set {file.key('start')}."
        )
    if days > 1 and duration > DAY:
        warn(
            f"{file}: has times of day up to {clock_text(last)} and no dates, so it is repeated "
            "on every day of the run. For days that differ, give it dates."
        )
    since_start = (times.values - start + DAY * np.arange(days)[:, np.newaxis]).ravel()
    if times.form is not Form.AMOUNTS:
        since_start = since_start.round(3)  # a date is exact to the microsecond, and no further
    rows = np.tile(np.arange(len(times.values)), days)
    return Timeline(file, times, start, duration, rows, since_start)
