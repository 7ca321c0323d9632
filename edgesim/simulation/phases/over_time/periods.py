"""The slots that are judged together, since one alone seldom has the requests for a verdict.

They are chosen from the schedule, before anything is measured.
"""

import math
from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import HOUR
from edgesim.model.schedule import Schedule
from edgesim.simulation.measurement import Period

_PARTS = 8
"""A run is cut into so many, which is three hours each of a day."""


def periods_of(schedule: Schedule) -> Iterator[Period]:
    """The peak, the handovers and the parts of a run, where each is less than the whole."""
    slots = len(schedule.plans)
    if slots == 1:
        return
    lengths = np.diff(schedule.edges)
    requests = lengths * schedule.load.sum(axis=(1, 2))
    handovers = _around_handovers(schedule)
    yield Period("peak", _busiest(requests, lengths), family=1)
    if 0 < len(handovers) < slots:
        yield Period("handovers", handovers, family=1)
    if slots > _PARTS:
        for part in np.array_split(np.arange(slots), _PARTS):
            yield Period("part", part, family=_PARTS)


def _busiest(requests: FloatArray, lengths: FloatArray) -> IntArray:
    """The slots in a row with the most requests: an hour's, or a part's if the run is short."""
    if lengths.sum() >= 2 * HOUR:
        count = max(round(HOUR / lengths[0]), 1)
    else:
        count = math.ceil(len(lengths) / _PARTS)
    sums = np.concatenate([[0.0], np.cumsum(requests)])
    first = int(np.argmax(sums[count:] - sums[:-count]))
    return np.arange(first, first + count)


def _around_handovers(schedule: Schedule) -> IntArray:
    """The slots that begin while a replica is starting, and the next, which get their backlog."""
    starts = np.array([schedule.has_handover(slot) for slot in range(len(schedule.plans))])
    starts[1:] |= starts[:-1].copy()
    return np.flatnonzero(starts)
