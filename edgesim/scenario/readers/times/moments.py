"""The times of a file's rows, and single moments on the same scale."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto
from zoneinfo import ZoneInfo

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.units import DAY, TIME
from edgesim.errors import InputError, warn
from edgesim.scenario.readers.times.clock import clock_text, is_time_of_day, time_of_day
from edgesim.scenario.readers.times.zones import (
    EPOCH,
    offset_of,
    offset_text,
    offsets_at,
    offsets_on_the_wall,
    wall_time_of,
)

_YEAR_ONE = wall_time_of(datetime.min)
"""Some programs write it where they have no date."""
_USUAL_STEPS = 0.5
"""A series is regular if more than this share of its steps are near the usual one."""
_UNEVEN = 0.5
"""A step is near if it is off by less than this share."""


class Form(Enum):
    """A form says what a file's times are: dates, times of day, or amounts of time."""

    DATES = auto()
    TIMES_OF_DAY = auto()
    AMOUNTS = auto()


@dataclass(frozen=True)
class Times:
    """Times are the time of each row of a file, in ms.

    Dates count from 1970: in UTC where their zone is known, and otherwise as the wall clock shows
    them. Times of day count from the first midnight.
    """

    values: FloatArray
    form: Form
    offsets: FloatArray | None = None
    """By row: how far the wall clock is ahead of UTC, if that is known."""
    zone: ZoneInfo | None = None
    unit: str = ""
    """Of a bare number."""
    lacks_year: bool = False
    """Whether the dates were given a year that the file does not have."""
    passes_midnight: bool = False
    """Whether times of day began again at 00:00, and were taken to be of the next day."""

    @property
    def are_dates(self) -> bool:
        return self.form is Form.DATES

    @property
    def _has_days(self) -> bool:
        """A table that merely ends at 24:00 has no second day."""
        return self.are_dates or self.passes_midnight

    def offset_at(self, time: float) -> float:
        """By the time zone, or else as in the nearest row. 0 if it is unknown."""
        if self.zone is not None:
            return float(offsets_at(np.array([time]), self.zone)[0])
        if self.offsets is None:
            return 0.0
        return float(self.offsets[np.abs(self.values - time).argmin()])

    def on_the_wall(self, time: float) -> float:
        """What the wall clock shows then."""
        return time + self.offset_at(time)

    def from_the_wall(self, wall: float) -> float:
        """The time at which the wall clock first shows that."""
        if self.zone is not None:
            return wall - float(offsets_on_the_wall(np.array([wall]), self.zone)[0])
        if self.offsets is None:
            return wall
        distance = np.abs(self.values + self.offsets - wall)
        return wall - float(self.offsets[distance == distance.min()].max())

    def moment(self, given: str | float, key: str) -> float:
        """What a scenario's `key` names. Beside dates, a time of day is on the first day."""
        text = str(given).strip()
        try:
            if is_time_of_day(text):
                return self.at_time_of_day(time_of_day(text))
            if not self.are_dates:
                return TIME.parse(f"{text}{self.unit}" if text[-1:].isdigit() else text)
            if re.fullmatch(r"1\d{9}(\.\d+)?", text) and self.offsets is not None:
                return 1000 * float(text)  # a Unix time
            date = datetime.fromisoformat(text)
        except ValueError:
            form = "dates, so write one like 2014-07-07 08:00" if self.are_dates else "no dates"
            raise InputError(f"{key} = {given!r}: the file has {form}.") from None
        if date.tzinfo is not None and self.offsets is None:
            warn(f"{key}: its offset is not used, since the file states no zone. Set its timezone.")
        if date.tzinfo is None or self.offsets is None:
            return self.from_the_wall(wall_time_of(date))
        return wall_time_of(date) - offset_of(date)

    def at_time_of_day(self, clock: float) -> float:
        """On the first day, or on the next if only that has rows by then."""
        first = float(self.values.min())
        last = float(self.values.max())
        if self.form is Form.AMOUNTS:
            return clock
        midnight = self.on_the_wall(first) // DAY * DAY if self.are_dates else 0.0
        today, tomorrow = (self.from_the_wall(midnight + days * DAY + clock) for days in (0, 1))
        return tomorrow if today < first and tomorrow <= last and self._has_days else today

    def in_words(self, time: float) -> str:
        """To the second, for a message."""
        if self.form is Form.AMOUNTS:
            return f"{time / 1000:,.10g} s"
        if self.form is Form.TIMES_OF_DAY:
            return clock_text(round(time, -3))
        text = str(np.datetime64(round(self.on_the_wall(time) / 1000), "s")).replace("T", " ")
        return text.partition("-")[2] if self.lacks_year else text

    def exact_text(self, time: float, offset: float) -> str:
        """What is read back as the same time. An amount is in ms."""
        if self.form is Form.AMOUNTS:
            return repr(time)
        if self.form is Form.TIMES_OF_DAY:
            return clock_text(time)
        text = (EPOCH + timedelta(milliseconds=max(time + offset, _YEAR_ONE))).isoformat()
        return text if self.offsets is None else text + offset_text(offset)

    def as_start(self, time: float) -> str:
        """The `start` that names just this time, whatever the file's other rows and units are."""
        return self.exact_text(time, self.offset_at(time)) if self.are_dates else f"{time!r} ms"


def regular_step(times: FloatArray) -> float | None:
    """The usual step between sorted, distinct times, if most steps are near it."""
    steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    is_regular = usual and np.mean(np.abs(steps - usual) < _UNEVEN * usual) > _USUAL_STEPS
    return usual if is_regular else None
