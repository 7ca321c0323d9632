"""Offsets from UTC: those that a cell states, and those of a time zone. All times are in ms."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.core.units import DAY, HOUR

EPOCH = datetime(1970, 1, 1)

_MILLISECOND = timedelta(milliseconds=1)
_QUARTER = HOUR / 4
"""Clocks are changed only at whole quarters of an hour."""
_YEARS = (datetime(2, 1, 1) - EPOCH) / _MILLISECOND, (datetime(9998, 1, 1) - EPOCH) / _MILLISECOND
_OFFSET = re.compile(r"(?:^|(?<=\s)|GMT|UTC?|Z)\s?([-+−])(\d\d?)(?::?([0-5]\d))?(?![\d/.:-])")
"""`GMT+0100` is an hour ahead, as browsers mean it. POSIX, and so dateutil, has it behind."""
_REMARK = re.compile(r"\([^\d()]*\)|\[[^\d\[\]]*\]")
_NAME = re.compile(r"\b(?!OCT\b|SEPT\b|SAT\b)(?:[A-Z]{1,3}T|UTC|MSK|Z)\b")
_HOURS_AHEAD = {
    "Z UT UTC GMT WET": 0, "CET MET WEST": 1, "CEST MEST EET SAST": 2, "EEST MSK": 3, "JST KST": 9,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST CDT": -5, "MDT": -6,
    "MST PDT": -7, "PST": -8,
}  # fmt: skip
_OFFSETS = {name: HOUR * hours for names, hours in _HOURS_AHEAD.items() for name in names.split()}
_TOLD_BY_ANOTHER = {("BST", "GMT"): HOUR, ("IST", "GMT"): HOUR, ("CST", "CDT"): -6 * HOUR}
"""Each first name stands for several zones, unless a file has the second too."""


class StatedZone(NamedTuple):
    """A stated zone is what a cell says of its time zone: an offset, a name or both."""

    offset: float
    """NaN if it gives no number."""
    name: str
    rest: str
    """The text without these."""


def stated_zone(text: str) -> StatedZone:
    """Read the zone that follows a time of day. Raises ValueError for an offset no place has."""
    text = _REMARK.sub(" ", text)
    offset = np.nan
    if found := _OFFSET.search(text):
        offset = HOUR * (int(found[2]) + int(found[3] or 0) / 60)
        if offset >= DAY:
            raise ValueError(text)
        offset = offset if found[1] == "+" else -offset
        text = f"{text[: found.start()]} {text[found.end() :]}"
    name = _NAME.search(text)
    return StatedZone(offset, name[0] if name else "", _NAME.sub(" ", text))


def offsets_by_name(names: set[str]) -> dict[str, float]:
    """The offsets of those of a file's names of zones that leave no doubt."""
    told = {pair[0]: offset for pair, offset in _TOLD_BY_ANOTHER.items() if names >= set(pair)}
    return told | {name: _OFFSETS[name] for name in names if name in _OFFSETS}


def wall_time_of(date: datetime) -> float:
    """The time since 1970 on the date's own clock."""
    return (date.replace(tzinfo=None) - EPOCH) / _MILLISECOND


def offset_of(date: datetime) -> float:
    """The date's offset from UTC, or NaN if it has none."""
    offset = date.utcoffset()
    return np.nan if offset is None else offset / _MILLISECOND


def offset_text(offset: float) -> str:
    """An offset written as in `+02:00`."""
    hours, minutes = divmod(round(abs(offset) / 60_000), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def offsets_at(times: FloatArray, zone: ZoneInfo) -> FloatArray:
    """The zone's offset at each of some times in UTC."""
    dates, place = _quarters(times)
    offsets = [offset_of(date.replace(tzinfo=UTC).astimezone(zone)) for date in dates]
    return np.array(offsets)[place]


def offsets_on_the_wall(wall: FloatArray, zone: ZoneInfo, fold: int = 0) -> FloatArray:
    """The zone's offsets at times on its own clock. `fold` chooses in an hour shown twice."""
    dates, place = _quarters(wall)
    return np.array([offset_of(date.replace(tzinfo=zone, fold=fold)) for date in dates])[place]


def offsets_in_order(wall: FloatArray, zone: ZoneInfo, groups: IntArray) -> FloatArray:
    """As `offsets_on_the_wall`. An hour comes a second time where a group's rows step back."""
    offsets = offsets_on_the_wall(wall, zone)
    later = offsets_on_the_wall(wall, zone, fold=1)
    is_twice = offsets > later
    for rows in rows_by_group(groups) if is_twice.any() else ():
        usual = wall[rows[~is_twice[rows]]]
        has_repeats = len(np.unique(usual)) < len(usual)
        in_order = rows[::-1] if wall[rows[0]] > wall[rows[-1]] else rows
        doubtful = in_order[is_twice[in_order]]
        for night in rows_by_group((wall[doubtful] // DAY).astype(np.int64)):
            steps = np.diff(wall[doubtful[night]])
            steps_back = np.flatnonzero(
                steps < 0 if has_repeats or (steps < 0).any() else steps <= 0
            )
            if len(steps_back):
                second_time = doubtful[night][steps_back[0] + 1 :]
                offsets[second_time] = later[second_time]
    return offsets


def _quarters(times: FloatArray) -> tuple[list[datetime], IntArray]:
    """The distinct quarters of an hour, and each time's place among them."""
    quarters, place = np.unique(times.clip(*_YEARS) // _QUARTER, return_inverse=True)
    return [EPOCH + _MILLISECOND * _QUARTER * each for each in quarters.tolist()], place
