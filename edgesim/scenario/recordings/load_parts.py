"""The parts of one series that a further column tells apart, such as the servers of a site."""

import re
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.times.moments import regular_step
from edgesim.scenario.recordings.names import are_distinct, joint_labels

_OF_THE_CALENDAR = re.compile(
    r"day|dow|week|month|season|quarter|shift|period|hour|minute|half|ampm"
)
_OF_AN_IDENTITY = re.compile(r"status|code|id$|port|host|server|instance|pod|sensor|gate|shard")
"""Numbers under such a header are labels."""
_EVEN_STEPS = 0.8
"""A part has a pace of its own if this share of its steps are the usual one."""


class Labels(NamedTuple):
    """What tells the parts apart."""

    headers: list[str]
    by_row: IntArray


def possible_labels(sheet: Sheet) -> list[Labels]:
    """The column `series`; or else all the columns that could be labels, and then each alone."""
    if "series" in sheet:
        return [Labels([sheet.headers["series"]], sheet.cells["series"].coded()[1])]
    found = []
    for header in sheet.unread:
        cells = sheet.under(header)
        is_an_amount = numerals.is_a_numeral(cells[0]) and not _OF_AN_IDENTITY.search(
            header.lower()
        )
        if is_an_amount or _OF_THE_CALENDAR.search(header.lower()):
            continue
        texts, by_row = cells.coded()
        if 2 <= len(texts) <= len(sheet) / 2:
            found.append(Labels([header], by_row))
    if len(found) < 2:
        return found
    headers = [labels.headers[0] for labels in found]
    return [Labels(headers, joint_labels(*(labels.by_row for labels in found))), *found]


def are_parts(label: IntArray, scope: IntArray, times: FloatArray, are_totals: bool) -> bool:
    """Whether the labels of some entries mark parts that must each be followed on its own.

    Parts with rows at the same times need that only as running totals.
    """
    moment = np.unique(times, return_inverse=True)[1]
    part = joint_labels(scope, label)
    if part.max() == joint_labels(scope).max() or not are_distinct(part, moment):
        return False
    shared = np.bincount(joint_labels(scope, moment))
    if shared[shared > 1].sum() >= len(times) / 2:
        return are_totals
    members = [np.sort(times[rows]) for rows in rows_by_group(part)]
    covered = sum(np.ptp(each) for each in members)
    overlap = covered > sum(np.ptp(times[rows]) for rows in rows_by_group(scope))
    return bool(overlap) and all(map(_has_a_pace, members))


def _has_a_pace(times: FloatArray) -> bool:
    step = regular_step(times)
    if step is None:
        return False
    return bool(np.mean(np.abs(np.diff(times) - step) < step / 4) >= _EVEN_STEPS)
