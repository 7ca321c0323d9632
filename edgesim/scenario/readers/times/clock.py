"""Times of day, and the midnights that a file passes without saying so."""

import re

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.core.units import DAY

HALF_OF_THE_DAY = r"(?:\s*(?P<half>[aApP])\.?[mM]\b\.?)?"
_CLOCK = re.compile(
    r"(?P<hours>\d+)[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d)(?:[.,:](?P<fraction>\d+))?)?"
    + HALF_OF_THE_DAY
)
_WHOLE_DAY = 1.5
"""Rows go round the clock if the way from the last to the first is at most this many steps."""


def is_time_of_day(text: str) -> bool:
    """As `8:30`, `08:30:00,5`, `8h30` and `8:30 pm` are. The hours may pass 24."""
    return bool(_CLOCK.fullmatch(text))


def time_of_day(text: str) -> float:
    """In ms from midnight."""
    if (match := _CLOCK.fullmatch(text)) is None:
        raise ValueError(text)
    return time_in(match)


def time_in(match: re.Match[str]) -> float:
    """In ms and to the microsecond, from a pattern with the groups of a time of day."""
    hours, minutes, seconds, fraction, half = match.group(
        "hours", "minutes", "seconds", "fraction", "half"
    )
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    whole = 1000 * (3600 * hour + 60 * int(minutes or 0) + int(seconds or 0))
    return whole + int(fraction[:6].ljust(6, "0")) / 1000 if fraction else whole


def clock_text(time: float) -> str:
    """As a time of day. On later days the hours pass 24."""
    seconds, microseconds = divmod(round(1000 * time), 1_000_000)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{microseconds:06}" if microseconds else text


def past_midnights(times: FloatArray, groups: IntArray) -> FloatArray:
    """With a day added at each midnight that the rows of a group pass in their order.

    Rows in no order are of one day. So are rows that go round the clock just once.
    """
    if times.max() >= DAY:
        return times
    members = rows_by_group(groups)
    steps = np.concatenate([np.diff(times[rows]) for rows in members])
    short_steps = steps[np.abs(steps) < DAY / 2]
    if (short_steps < 0).any() and (short_steps > 0).any():
        return times
    is_newest_first = bool((short_steps < 0).any())
    first = times[-1 if is_newest_first else 0]
    days = np.zeros(len(times))
    joins_after_midnight = np.zeros(len(times), np.bool_)
    for rows in members:
        in_order = rows[::-1] if is_newest_first else rows
        days[in_order[1:]] = np.cumsum(np.diff(times[in_order]) <= -DAY / 2)
        joins_after_midnight[rows] = times[in_order[0]] <= first - DAY / 2
    if not days.any():
        return times
    unrolled = times + DAY * (days + joins_after_midnight)
    moments = np.unique(unrolled)
    rest_of_the_day = DAY - np.ptp(moments)
    return times if 0 < rest_of_the_day <= _WHOLE_DAY * np.diff(moments).max() else unrolled
