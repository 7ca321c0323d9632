"""Counting what became of the requests, for all engines."""

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.statistics.histogram import bin_of

OUTCOMES = ("on_time", "late", "lost", "in_flight")
ON_TIME, LATE, LOST, IN_FLIGHT = range(4)


@formula
def is_measured(sent: float, duration: float) -> bool:
    """Requests count by when they are sent, so slow ones cannot drop out at the end."""
    return (sent >= 0) & (sent < duration)


@formula
def response_time(arrived: float, network: float, finished: float) -> float:
    """The time on links and at the replica."""
    return network + (finished - arrived)


@formula
def outcome_of(response: float, finished: float, deadline: float, horizon: float) -> int:
    """One of `OUTCOMES`. Beyond `horizon` nothing is known about failures."""
    if np.isnan(finished):
        return LOST
    if finished > horizon:
        return IN_FLIGHT
    return LATE if response > deadline else ON_TIME


@formula
def is_served(outcome: int) -> bool:
    """Whether a request with this outcome was answered."""
    return (outcome == ON_TIME) | (outcome == LATE)


@kernel
def count_by_stream(
    batch: Departures,
    duration: float,
    deadline: float,
    counts: IntArray,
    response_sums: FloatArray,
    histogram: IntArray,
) -> tuple[float, int]:
    """Add up a fault-free batch. Returns its time at the replica and its late requests."""
    processing, late = 0.0, 0
    for k in range(len(batch.sent)):
        if is_measured(batch.sent[k], duration):
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            stream = np.uint64(batch.stream[k])
            counts[stream] += 1
            response_sums[stream] += response
            histogram[bin_of(response)] += 1
            processing += batch.finished[k] - batch.arrived[k]
            late += outcome_of(response, batch.finished[k], deadline, np.inf) == LATE
    return processing, late


@kernel
def count_some_streams(
    batch: Departures, duration: float, chosen: BoolArray, histogram: IntArray
) -> None:
    """Add the response times of the `chosen` streams to a histogram of their own."""
    for k in range(len(batch.sent)):
        if chosen[batch.stream[k]] and is_measured(batch.sent[k], duration):
            histogram[
                bin_of(response_time(batch.arrived[k], batch.network[k], batch.finished[k]))
            ] += 1


@kernel
def count_by_time(
    batch: Departures,
    duration: float,
    deadline: float,
    horizon: float,
    counts: IntArray,
    response_sums: FloatArray,
) -> None:
    """Add up the outcomes, and the served requests' response times, by slot of sending time."""
    slots = len(response_sums)
    for k in range(len(batch.sent)):
        if is_measured(batch.sent[k], duration):
            slot = min(int(batch.sent[k] * (slots / duration)), slots - 1)
            response = response_time(batch.arrived[k], batch.network[k], batch.finished[k])
            outcome = outcome_of(response, batch.finished[k], deadline, horizon)
            counts[slot, outcome] += 1
            if is_served(outcome):
                response_sums[slot] += response
