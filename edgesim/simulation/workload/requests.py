"""The requests for a queue, drawn a batch at a time so that memory stays flat."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.simulation.options import Service
from edgesim.simulation.workload.queues import Batch, Queue, Requests

BATCH = 16_384
"""Requests per batch: large beside Python's overhead, and small enough for the CPU's cache."""


def draw_work(service: Service, count: int, rng: np.random.Generator) -> FloatArray:
    """The work of `count` requests, with mean 1."""
    match service.kind:
        case "exponential":
            return rng.standard_exponential(count)
        case "deterministic":
            return np.ones(count)
        case "gamma":
            return _gamma(service.variance, count, rng)
        case "lognormal":
            log_variance = np.log1p(service.variance)
            return rng.lognormal(-log_variance / 2, np.sqrt(log_variance), count)


def as_sent(
    queue: Queue, start: float, stop: float, app_seed: int, rng: np.random.Generator
) -> Iterator[Batch]:
    """The requests sent between two times."""
    send = queue.profile.arrivals.sender(queue.streams, app_seed, rng)
    for first, last in _spans(queue, start, stop):
        yield Batch(_requests(queue, *send(first, last), rng), last)


def as_arriving(
    queue: Queue, start: float, stop: float, rng: np.random.Generator
) -> Iterator[Batch]:
    """The requests that reach a plain queue between two times, in that order.

    Poisson streams stay Poisson when they are delayed and merged, so nothing needs sorting.
    """
    streams, delay = queue.streams, queue.route_delay
    rate = streams.rate.sum()
    bounds = np.cumsum(streams.rate) / rate
    bounds[-1] = 1.0
    guide = np.searchsorted(bounds, np.arange(8 * len(bounds)) / (8 * len(bounds)), side="right")
    network = queue.network_delay
    while start < stop:
        count = int(min(BATCH, 1.1 * rate * (stop - start) + 16))
        gaps = rng.standard_exponential(count)
        draws = rng.random(count) if len(bounds) > 1 else np.zeros(count)
        work = draw_work(queue.profile.service, count, rng)
        batch = Requests(
            sent=np.empty(count),
            stream=np.empty(count, np.int64),
            work=work,
            arrived=np.empty(count),
            network=np.empty(count),
        )
        _merge(
            start,
            rate,
            bounds,
            guide,
            delay,
            network,
            gaps,
            draws,
            batch.sent,
            batch.stream,
            batch.arrived,
            batch.network,
        )
        is_edge = start < streams.start[0] + queue.transit or batch.arrived[-1] >= stop
        start = batch.arrived[-1]
        if is_edge:
            batch = batch[(batch.sent >= streams.start[0]) & (batch.arrived < stop)]
        yield Batch(batch, start, in_order=True)


@kernel
def _merge(
    now: float,
    rate: float,
    bounds: FloatArray,
    guide: IntArray,
    delay: FloatArray,
    stream_network: FloatArray,
    gaps: FloatArray,
    draws: FloatArray,
    sent: FloatArray,
    streams: IntArray,
    arrived: FloatArray,
    network: FloatArray,
) -> None:
    """Fill in the last four: `gaps` lie between the arrivals, and `draws` choose their streams."""
    mean_gap = 1.0 / rate
    for k in range(len(gaps)):
        now += gaps[k] * mean_gap
        stream = np.uint64(guide[np.uint64(np.int64(draws[k] * len(guide)))])
        while bounds[stream] <= draws[k]:
            stream += np.uint64(1)
        arrived[k], sent[k] = now, now - delay[stream]
        streams[k], network[k] = stream, stream_network[stream]


def _spans(queue: Queue, start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Consecutive spans of time, each with at most about a batch of requests, or of bursts."""
    times, load = offered_load(queue, start, stop)
    expected = np.concatenate([[0.0], np.cumsum(load * np.diff(times))])
    cycles = (stop - start) / (queue.profile.arrivals.memory or np.inf)
    count = int(max(expected[-1], cycles) / BATCH) + 1
    for k in range(1, count + 1):
        end = stop if k == count else float(np.interp(expected[-1] * k / count, expected, times))
        yield start, end
        start = end


def offered_load(queue: Queue, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    """The times from `start` to `stop` at which a queue's load changes, and the loads between."""
    streams = queue.streams
    times = np.concatenate([[start], streams.start, streams.stop, [stop]]).clip(start, stop)
    order = np.argsort(times, kind="stable")
    changes = np.concatenate([[0.0], streams.rate, -streams.rate, [0.0]])
    return times[order], np.cumsum(changes[order])[:-1].clip(0)


def _requests(
    queue: Queue, sent: FloatArray, stream: IntArray, rng: np.random.Generator
) -> Requests:
    profile = queue.profile
    work = draw_work(profile.service, len(sent), rng)
    if not profile.jitter:
        way = queue.route_delay[stream]
        return Requests(sent, stream, work, sent + way, 2 * way if profile.round_trip else way)

    def crossing() -> FloatArray:
        hops: FloatArray = queue.streams.hops[stream]
        return hops * _gamma(profile.jitter**2, hops.size, rng).reshape(hops.shape)

    hops = crossing()
    way = hops.sum(axis=1)
    network = way + crossing().sum(axis=1) if profile.round_trip else way
    return Requests(sent, stream, work, sent + way, network, hops)


def _gamma(variance: float, count: int, rng: np.random.Generator) -> FloatArray:
    """With mean 1."""
    return rng.gamma(1 / max(variance, 1e-30), max(variance, 1e-30), count)
