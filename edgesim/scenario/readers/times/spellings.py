"""Cells that say more than one time, or say it in a roundabout way, made plain."""

import re
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from edgesim.scenario.readers.cells import Cells

_INTERVAL = re.compile(
    r"(?<=\d:\d\d)(?:\s?[-–]\s?\d\d?:\d\d(?::\d\d)?|\s[-–]\s\d[\d./-]{5,9}[ T]\d\d?:[\d:]+)$"
)
"""Its end, as in `08:00-09:00`. That may also be an offset from UTC."""
_DAYS_AND_CLOCK = re.compile(r"(\d+) days?,? (\d\d?)(:\d\d:[\d.]+)")
"""As pandas writes an amount of time."""
_ZONE = re.compile(r"\b[A-Z][a-z]+/[A-Z][\w/-]+")
_SAMPLE = 4
"""So many first cells tell how a column is spelled, so that a plain one is not searched."""


def plain_times(cells: Cells) -> Cells:
    """An interval stands for its start, and days become hours. Other cells stay as they are."""
    first = cells.first(_SAMPLE)
    ends = [found[0] for found in map(_INTERVAL.search, first) if found]
    # An offset is the same in all rows, or in all but those beyond a change of the clocks.
    starts = {_INTERVAL.sub("", cell) for cell in first}
    if len(ends) == len(first) and _are_ends(set(ends), starts, cells):
        return Cells(_INTERVAL.sub("", cell) for cell in cells)
    if any(map(_DAYS_AND_CLOCK.fullmatch, first)):
        return Cells(_DAYS_AND_CLOCK.sub(_in_hours, cell) for cell in cells)
    return cells


def _are_ends(ends: set[str], starts: set[str], cells: Cells) -> bool:
    if all(re.fullmatch(r"[\d:]+", start) for start in starts):
        return True
    if len(ends) == 1 and len(starts) > 1:
        return False
    all_ends = {found[0] for found in map(_INTERVAL.search, cells.first(10_000)) if found}
    is_at_a_start = {end.lstrip(" -–") for end in all_ends} & {start[-5:] for start in starts}
    is_spaced = any(end.startswith(" ") and end[2] == " " for end in ends)
    return len(all_ends) > 2 and bool(is_at_a_start or is_spaced)


def _in_hours(found: re.Match[str]) -> str:
    return f"{24 * int(found[1]) + int(found[2])}{found[3]}"


def named_zone(header: str, cell: str) -> ZoneInfo | None:
    """The zone in a header such as `time (UTC)`, or in a cell that ends in `Europe/Berlin`."""
    if found := _ZONE.search(f"{cell} {header}"):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(found[0])
    words = re.split(r"[^a-z+−-]+", header.lower())
    return ZoneInfo("UTC") if {"utc", "gmt", "utctime"} & set(words) else None
