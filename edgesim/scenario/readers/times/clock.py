"""Times of day, and the midnights that a file passes without saying so."""

import re

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.core.units import DAY

HALF_OF_THE_DAY = r"(?:\s*(?P<half>[aApP])(?:\.\s?)?[mM]\b\.?)?"
_CLOCK = re.compile(
    r"(?P<hours>\d+)[:h](?P<minutes>[0-5]\d|\d(?=:))(?::(?P<seconds>[0-5]?\d)(?:[.,:](?P<fraction>\d+))?)?"
    + HALF_OF_THE_DAY
)
_OUT_OF_ORDER = 0.05
"""Rows are in order if their steps one way add up to at most this share of those the other way."""
_LATE_ROW = 60_000
"""In ms. A log's row may be this late, and still belong to the day before."""
_WHOLE_DAY = 1.5
"""Rows go round the clock if the way from the last to the first is at most this many steps."""


def is_time_of_day(text: str) -> bool:
    """Whether it is one, as `8:30`, `08:30:00,5`, `8h30` and `8:30 pm` are. Hours may pass 24."""
    return bool(_CLOCK.fullmatch(text))


def time_of_day(text: str) -> float:
    """The time of day in a text, in ms from midnight."""
    if (match := _CLOCK.fullmatch(text)) is None:
        raise ValueError(text)
    return time_in(match)


def time_in(match: re.Match[str]) -> float:
    """The time of day in a match that has its groups, in ms and to the microsecond."""
    hours, minutes, seconds, fraction, half = match.group(
        "hours", "minutes", "seconds", "fraction", "half"
    )
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    whole = 1000 * (3600 * hour + 60 * int(minutes or 0) + int(seconds or 0))
    return whole + int(fraction[:6].ljust(6, "0")) / 1000 if fraction else whole


def clock_text(time: float) -> str:
    """The time written as a time of day. On later days the hours pass 24."""
    seconds, microseconds = divmod(round(1000 * time), 1_000_000)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{microseconds:06}" if microseconds else text


def past_midnights(times: FloatArray, groups: IntArray) -> FloatArray:
    """The times with a day added at each midnight that the rows of a group pass in their order.

    Rows in no order are of one day. So are rows that go round the clock just once.
    """
    if times.max() >= DAY:
        return times
    members = rows_by_group(groups)
    steps = np.concatenate([np.diff(times[rows]) for rows in members])
    short_steps = steps[np.abs(steps) < DAY / 2]
    forwards = short_steps.clip(min=0).sum()
    backwards = -short_steps.clip(max=0).sum()
    if min(forwards, backwards) > _OUT_OF_ORDER * max(forwards, backwards):
        return times
    if backwards > forwards:
        members = [rows[::-1] for rows in members]
    days = np.zeros(len(times))
    for rows in members:
        days[rows[1:]] = _midnights_passed(np.diff(times[rows]))
    if not days.any():
        return times
    evening = min(times[rows[0]] for rows in members if days[rows].any())
    for rows in members:
        days[rows] += times[rows[0]] <= evening - DAY / 2  # it joins after the first midnight
    unrolled = times + DAY * days
    moments = np.unique(unrolled)
    rest_of_the_day = DAY - np.ptp(moments)
    return times if 0 < rest_of_the_day <= _WHOLE_DAY * np.diff(moments).max() else unrolled


def _midnights_passed(steps: FloatArray) -> IntArray:
    """After each step. In a log, a row of 23:59:59 may still follow the first of the new day."""
    passed = np.cumsum(steps <= -DAY / 2)
    return passed - np.cumsum((steps >= DAY - _LATE_ROW) & (passed > 0))
