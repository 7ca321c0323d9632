"""Counting what became of the requests, for all engines."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.simulation.engines.interface import Departures, Replication, is_measured
from edgesim.simulation.statistics.histogram import bin_of

OUTCOMES = ("on_time", "late", "lost", "in_flight")
ON_TIME, LATE, LOST, IN_FLIGHT = range(4)


COUNT, RESPONSE, PROCESSING, MISSED, WAITING, MISSED_BY_WAITING, UNFINISHED = range(7)
"""The sums of a stream without failures. Times leave out the `UNFINISHED`, which are all missed."""
SUMS = UNFINISHED + 1
NO_ROW = -1


class StreamTable(NamedTuple):
    """How each stream of a replication is counted."""

    duration: FloatArray
    deadline: FloatArray
    row: IntArray
    """Where its requests are added up with others'."""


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
def count_by_stream(
    batch: Departures, streams: StreamTable, sums: FloatArray, histograms: FloatArray
) -> None:
    """Add up a fault-free batch. Histograms go by row, and count requests per ms."""
    per_ms = 1 / streams.duration
    for k in range(len(batch.sent)):
        stream = np.uint64(batch.stream[k])
        if not is_measured(batch.sent[k], streams.duration[stream]):
            continue
        response = np.inf
        deadline = streams.deadline[stream]
        if batch.finished[k] < np.inf:
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            sums[stream, RESPONSE] += response
            sums[stream, PROCESSING] += batch.finished[k] - batch.arrived[k]
        else:
            sums[stream, UNFINISHED] += 1
        sums[stream, COUNT] += 1
        sums[stream, MISSED] += response > deadline
        histograms[np.uint64(streams.row[stream]), bin_of(response)] += per_ms[stream]
        if len(batch.waiting):
            waiting = batch.waiting[k]
            sums[stream, WAITING] += waiting if response < np.inf else 0.0
            is_to_blame = waiting == np.inf or response - waiting <= deadline
            sums[stream, MISSED_BY_WAITING] += (response > deadline) & is_to_blame


@kernel
def count_tails(batch: Departures, streams: StreamTable, histograms: IntArray) -> None:
    """Add the response times of the streams that have a row to histograms of their own."""
    for k in range(len(batch.sent)):
        stream = batch.stream[k]
        if streams.row[stream] != NO_ROW and is_measured(batch.sent[k], streams.duration[stream]):
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            histograms[streams.row[stream], bin_of(response if response < np.inf else np.inf)] += 1


@kernel
def count_by_time(
    batch: Departures,
    streams: StreamTable,
    horizon: float,
    slots: float,
    counts: IntArray,
    response_sums: FloatArray,
) -> None:
    """Add up the outcomes, and the served requests' response times, by row and sending time.

    A duration has `slots` of them. If that is not whole, the last is shorter.
    """
    last = counts.shape[1] - 1
    for k in range(len(batch.sent)):
        stream = np.uint64(batch.stream[k])
        duration = streams.duration[stream]
        row = np.uint64(streams.row[stream])
        if is_measured(batch.sent[k], duration):
            slot = min(int(batch.sent[k] * (slots / duration)), last) if last else 0
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            outcome = outcome_of(response, batch.finished[k], streams.deadline[stream], horizon)
            counts[row, slot, outcome] += 1
            if is_served(outcome):
                response_sums[row, slot] += response


def stream_table(replication: Replication, rows: IntArray) -> StreamTable:
    """`rows` go by stream."""
    runs = replication.runs
    own = replication.run_of_stream
    return StreamTable(
        duration=np.array([run.duration for run in runs], np.float64)[own],
        deadline=np.array([run.queue.profile.deadline for run in runs], np.float64)[own],
        row=rows,
    )
