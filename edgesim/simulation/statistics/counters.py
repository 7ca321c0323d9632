"""Counting what became of the requests, for all engines and all phases."""

import math
from typing import NamedTuple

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
        deadline=np.array([queue.profile.deadline for queue in queues], np.float64)[run],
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
        return self._sums[..., : len(OUTCOMES)].astype(np.int64)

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
def outcome_of(response: float, finished: float, deadline: float, horizon: float) -> int:
    """One of `OUTCOMES`. Beyond `horizon` nothing is known about failures."""
    if np.isnan(finished):
        return LOST
    if finished > horizon or finished == np.inf:
        return IN_FLIGHT
    return LATE if response > deadline else ON_TIME


@formula
def is_served(outcome: int) -> bool:
    """Whether a request with this outcome was answered."""
    return (outcome == ON_TIME) | (outcome == LATE)


@kernel
def _count(
    batch: Departures,
    streams: StreamTable,
    horizon: float,
    slots: float,
    sums: FloatArray,
    histograms: FloatArray,
) -> None:
    last_slot = sums.shape[1] - 1
    per_ms = 1 / streams.duration if len(histograms) else streams.duration
    for k in range(len(batch.sent)):
        stream = np.uint64(batch.stream[k])
        duration = streams.duration[stream]
        if not is_measured(batch.sent[k], duration):
            continue
        row = np.uint64(streams.row[stream])
        slot = np.uint64(0)
        if last_slot:
            slot = np.uint64(min(int(batch.sent[k] * (slots / duration)), last_slot))
        deadline = streams.deadline[stream]
        response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
        outcome = outcome_of(response, batch.finished[k], deadline, horizon)
        sums[row, slot, np.uint64(outcome)] += 1
        if is_served(outcome):
            sums[row, slot, _RESPONSE] += response
            sums[row, slot, _PROCESSING] += batch.finished[k] - batch.arrived[k]
        else:
            response = np.inf
        if len(histograms):
            histograms[np.uint64(streams.app[stream]), bin_of(response)] += per_ms[stream]
        if len(batch.waiting):
            waiting = batch.waiting[k]
            if is_served(outcome):
                sums[row, slot, _WAITING] += waiting
            if outcome != ON_TIME and (waiting == np.inf or response - waiting <= deadline):
                sums[row, slot, _LATE_BY_WAITING] += 1


@kernel
def count_tails(batch: Departures, streams: StreamTable, histograms: IntArray) -> None:
    """Add the response times of the streams that have a row to histograms of their own."""
    for k in range(len(batch.sent)):
        stream = batch.stream[k]
        if streams.row[stream] != NO_ROW and is_measured(batch.sent[k], streams.duration[stream]):
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            histograms[streams.row[stream], bin_of(response if response < np.inf else np.inf)] += 1
