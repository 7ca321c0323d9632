"""Counting what became of the requests, for all engines and all phases."""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model.problem import ROUNDING
from edgesim.simulation.engines.interface import Departures, Replication, is_measured
from edgesim.simulation.statistics.histogram import BINS, bin_of

OUTCOMES = ("on_time", "late", "lost", "in_flight")
ON_TIME, LATE, LOST, IN_FLIGHT = range(len(OUTCOMES))
NO_ROW = -1
"""The row of a stream that `count_tails` leaves out. An `OutcomeCounter` needs a row for each."""

_COLUMNS = len(OUTCOMES) + 4
_RESPONSE, _PROCESSING, _WAITING, _LATE_BY_WAITING = range(len(OUTCOMES), _COLUMNS)
"""A counter's further columns, after one for each outcome."""
_SERVED = ON_TIME
"""That column counts the late requests too, so that the loop need not branch on a deadline."""


class StreamTable(NamedTuple):
    """How each stream of a replication is counted. All arrays go by stream."""

    duration: FloatArray
    deadline: FloatArray
    app: IntArray
    row: IntArray
    """Where its requests are added up, perhaps with those of other streams."""


def stream_table(replication: Replication) -> StreamTable:
    """The table of a replication's streams, with a row for each."""
    run = replication.run_of_stream
    queues = replication.queues
    return StreamTable(
        duration=np.array([each.duration for each in replication.runs], np.float64)[run],
        deadline=np.array([queue.profile.late_after for queue in queues], np.float64)[run],
        app=replication.app_of_run[run],
        row=np.arange(len(run)),
    )


class OutcomeCounter:
    """Adds up the measured requests, by row and by the slot of time in which they were sent.

    A run's duration is cut into `slots`. If their number is not whole, the last is shorter.
    Requests that end after the `horizon` count as in flight. With `apps`, it also keeps a
    histogram of response times for each of so many apps.
    """

    def __init__(
        self, rows: int, slots: float = 1.0, horizon: float = math.inf, apps: int = 0
    ) -> None:
        self._slots = float(slots)
        self._horizon = horizon
        self._sums = np.zeros((rows, math.ceil(slots * (1 - ROUNDING)), _COLUMNS))
        self.histograms = np.zeros((apps, BINS))
        """In requests per ms, since an app's replicas may run for different times."""

    def add(self, batch: Departures, streams: StreamTable) -> None:
        """Count those of a batch that were sent in the measured span."""
        _count(batch, streams, self._horizon, self._slots, self._sums, self.histograms)

    @property
    def counts(self) -> IntArray:
        """By row, slot and outcome."""
        counts = self._sums[..., : len(OUTCOMES)].astype(np.int64)
        counts[..., ON_TIME] = counts[..., _SERVED] - counts[..., LATE]
        return counts

    @property
    def response_sums(self) -> FloatArray:
        """The total response time of the requests that were served, by row and slot."""
        return self._sums[..., _RESPONSE].copy()

    @property
    def processing_sums(self) -> FloatArray:
        """The part of that which they spent at their replicas."""
        return self._sums[..., _PROCESSING].copy()

    @property
    def waiting_sums(self) -> FloatArray:
        """The part which they spent waiting for links."""
        return self._sums[..., _WAITING].copy()

    @property
    def late_by_waiting(self) -> FloatArray:
        """How many would have been on time but for that waiting."""
        return self._sums[..., _LATE_BY_WAITING].copy()


@formula
def response_time(arrived: float, network: float, finished: float) -> float:
    """The time on links and at the replica."""
    return network + (finished - arrived)


@formula
def _is_answered(finished: float, horizon: float) -> bool:
    """Beyond `horizon` nothing is known about failures. A lost request finishes at NaN."""
    return (finished <= horizon) & (finished < np.inf)


@formula
def outcome_of(response: float, finished: float, deadline: float, horizon: float) -> int:
    """One of `OUTCOMES`."""
    if _is_answered(finished, horizon):
        return LATE if response > deadline else ON_TIME
    return LOST if np.isnan(finished) else IN_FLIGHT


@formula
def is_served(outcome: int) -> bool:
    """Whether a request with this outcome was answered."""
    return (outcome == ON_TIME) | (outcome == LATE)


@formula
def _place(row: Any, width: int, column: Any) -> Any:
    """An entry's index in a flattened table. A fixed width and no sign make it quick to find."""
    return np.uint64(row) * np.uint64(width) + np.uint64(column)


@kernel
def _count(
    batch: Departures,
    streams: StreamTable,
    horizon: float,
    slots: float,
    sums: FloatArray,
    histograms: FloatArray,
) -> None:
    slot_count = sums.shape[1]
    cells = sums.reshape(-1)  # a cell is one row's slot, with all its columns
    bins = histograms.reshape(-1)
    has_histograms = len(histograms) > 0
    has_waiting = len(batch.waiting) > 0
    per_ms = 1 / streams.duration if has_histograms else streams.duration
    last_duration = 0.0
    slots_per_ms = 0.0
    for k in range(len(batch.sent)):
        stream = np.uint64(batch.stream[k])
        duration = streams.duration[stream]
        if not is_measured(batch.sent[k], duration):
            continue
        cell = np.uint64(streams.row[stream])
        if slot_count > 1:
            if duration != last_duration:  # dividing for each request would take a fifth longer
                last_duration = duration
                slots_per_ms = slots / duration
            slot = min(int(batch.sent[k] * slots_per_ms), slot_count - 1)
            cell = np.uint64(streams.row[stream] * slot_count + slot)
        deadline = streams.deadline[stream]
        finished = batch.finished[k]
        response = response_time(batch.arrived[k], batch.network[k], finished)
        was_served = _is_answered(finished, horizon)
        if was_served:
            cells[_place(cell, _COLUMNS, _SERVED)] += 1
            cells[_place(cell, _COLUMNS, LATE)] += 1.0 if response > deadline else 0.0
            cells[_place(cell, _COLUMNS, _RESPONSE)] += response
            cells[_place(cell, _COLUMNS, _PROCESSING)] += finished - batch.arrived[k]
        else:
            cells[_place(cell, _COLUMNS, outcome_of(response, finished, deadline, horizon))] += 1
            response = np.inf
        if has_histograms:
            bins[_place(streams.app[stream], BINS, bin_of(response))] += per_ms[stream]
        if has_waiting:
            waiting = batch.waiting[k]
            cells[_place(cell, _COLUMNS, _WAITING)] += waiting if was_served else 0.0
            is_to_blame = waiting == np.inf or response - waiting <= deadline
            if response > deadline and is_to_blame:
                cells[_place(cell, _COLUMNS, _LATE_BY_WAITING)] += 1


@kernel
def count_tails(batch: Departures, streams: StreamTable, histograms: IntArray) -> None:
    """Add the response times of the streams that have a row to histograms of their own."""
    for k in range(len(batch.sent)):
        stream = batch.stream[k]
        if streams.row[stream] != NO_ROW and is_measured(batch.sent[k], streams.duration[stream]):
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            histograms[streams.row[stream], bin_of(response if response < np.inf else np.inf)] += 1
