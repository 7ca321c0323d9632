"""The parts of one series that a further column tells apart, such as the servers of a site."""

import re
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray, rows_by_group
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.recordings.names import are_distinct, joint_labels

_OF_THE_CALENDAR = re.compile(
    r"day|dow|week|month|season|quarter|shift|period|hour|minute|half|ampm"
)
_OF_AN_IDENTITY = re.compile(r"status|code|id$|port|host|server|instance|pod|sensor|gate|shard")
"""Numbers under such a header are labels."""
_EVEN_STEPS = 0.8
"""A part has a pace of its own if this share of its steps are the usual one, or all but one."""
_PACED_ROWS = 0.9
"""Of all rows, so many must be in such parts. A server may have come and gone at once."""
_NEARLY_ALL = 0.7
"""A part with rows at this share of the times merely lacks the others."""


class Labels(NamedTuple):
    """Labels are the values of some columns that may tell the parts of a series apart."""

    headers: list[str]
    by_row: IntArray
    are_names: bool = True
    """False for whole numbers that may just as well be amounts."""


def possible_labels(sheet: Sheet) -> list[Labels]:
    """The column `series`; or else all columns of names together, and then each alone."""
    if "series" in sheet:
        texts, by_row = sheet.cells["series"].coded()
        return [Labels([sheet.headers["series"]], by_row)] if len(texts) < len(sheet) else []
    found = []
    for header in sheet.unread:
        cells = sheet.under(header)
        is_a_number = numerals.is_a_numeral(cells[0])
        if _OF_THE_CALENDAR.search(header.lower()) or (is_a_number and cells.has_any(".,")):
            continue
        texts, by_row = cells.coded()
        if 2 <= len(texts) <= len(sheet) / 2:
            are_names = not is_a_number or bool(_OF_AN_IDENTITY.search(header.lower()))
            found.append(Labels([header], by_row, are_names))
    names = [labels for labels in found if labels.are_names]
    numbers = [labels for labels in found if not labels.are_names]
    if len(names) < 2:
        return names + numbers
    headers = [labels.headers[0] for labels in names]
    return [Labels(headers, joint_labels(*(labels.by_row for labels in names))), *names, *numbers]


def count_falls(part: IntArray, times: FloatArray, totals: FloatArray) -> int:
    """How often running totals fall or stand twice. That is seldom if the parts are right."""
    order = np.lexsort((times, part))
    is_odd = (np.diff(totals[order]) < 0) | (np.diff(times[order]) == 0)
    return int(np.count_nonzero(is_odd & (np.diff(part[order]) == 0)))


def need_following(part: IntArray, series: IntArray, times: FloatArray) -> bool:
    """Whether some entries are of parts that each keep a pace, and lack rows where others have."""
    moment = np.unique(times, return_inverse=True)[1]
    if part.max() == series.max() or not are_distinct(part, moment):
        return False
    members = rows_by_group(part)
    paced = [rows for rows in members if _has_a_pace(np.sort(times[rows]))]
    if sum(map(len, paced)) < _PACED_ROWS * len(times):
        return False
    by_series = rows_by_group(series)
    moments = [len(np.unique(times[rows])) for rows in by_series]
    share_their_times = sum(moments) <= 0.75 * len(times)
    if share_their_times:
        coverage = [len(rows) / moments[series[rows[0]]] for rows in members]
        return bool(_NEARLY_ALL <= min(coverage) < 1)
    spans_of_parts = sum(np.ptp(times[rows]) for rows in members)
    return bool(spans_of_parts > sum(np.ptp(times[rows]) for rows in by_series))


def _has_a_pace(times: FloatArray) -> bool:
    if len(times) < 2:
        return False
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    is_usual = np.abs(steps - usual) < usual / 4
    is_one_missed = np.abs(steps - 2 * usual) < usual / 4
    return bool(np.mean(is_usual) >= _EVEN_STEPS or is_one_missed[~is_usual].tolist() == [True])
