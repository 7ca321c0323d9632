"""Streams of requests for a queue, drawn a batch at a time so that memory stays flat."""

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
    send = queue.behaviour.arrivals.sender(queue.feeds, app_seed, rng)
    for first, last in _spans(queue, start, stop):
        yield Batch(_requests(queue, *send(first, last), rng), last)


def as_arriving(
    queue: Queue, start: float, stop: float, rng: np.random.Generator
) -> Iterator[Batch]:
    """The requests that reach a plain queue between two times, in that order.

    Poisson streams stay Poisson when they are delayed and merged, so nothing needs sorting.
    """
    feeds, delay = queue.feeds, queue.route_delay
    rate = feeds.rate.sum()
    bounds = np.cumsum(feeds.rate) / rate
    bounds[-1] = 1.0
    guide = np.searchsorted(bounds, np.arange(8 * len(bounds)) / (8 * len(bounds)), side="right")
    network = queue.network_delay
    while start < stop:
        count = int(min(BATCH, 1.1 * rate * (stop - start) + 16))
        gaps = rng.standard_exponential(count)
        lots = rng.random(count) if len(bounds) > 1 else np.zeros(count)
        work = draw_work(queue.behaviour.service, count, rng)
        # The draws are overwritten by what is made of them.
        batch = Requests(lots, np.empty(count, np.int64), work, gaps, np.empty(count))
        _merge(start, rate, bounds, guide, delay, network, gaps, lots, batch.feed, batch.network)
        is_edge = start < feeds.start[0] + queue.transit or batch.arrived[-1] >= stop
        start = batch.arrived[-1]
        if is_edge:
            batch = batch[(batch.sent >= feeds.start[0]) & (batch.arrived < stop)]
        yield Batch(batch, start, in_order=True)


@kernel
def _merge(
    now: float,
    rate: float,
    bounds: FloatArray,
    guide: IntArray,
    delay: FloatArray,
    feed_network: FloatArray,
    gaps: FloatArray,
    lots: FloatArray,
    feeds: IntArray,
    network: FloatArray,
) -> None:
    """Turn `gaps` into arrival times, and `lots` into feeds and then sending times."""
    mean_gap = 1.0 / rate
    for k in range(len(gaps)):
        now += gaps[k] * mean_gap
        feed = np.uint64(guide[np.uint64(np.int64(lots[k] * len(guide)))])
        while bounds[feed] <= lots[k]:
            feed += np.uint64(1)
        gaps[k], lots[k] = now, now - delay[feed]
        feeds[k], network[k] = feed, feed_network[feed]


def _spans(queue: Queue, start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Consecutive spans of time, each with at most about a batch of requests, or of bursts."""
    times, load = offered_load(queue, start, stop)
    expected = np.concatenate([[0.0], np.cumsum(load * np.diff(times))])
    cycles = (stop - start) / (queue.behaviour.arrivals.memory or np.inf)
    count = int(max(expected[-1], cycles) / BATCH) + 1
    for k in range(1, count + 1):
        end = stop if k == count else float(np.interp(expected[-1] * k / count, expected, times))
        yield start, end
        start = end


def offered_load(queue: Queue, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    """The times from `start` to `stop` at which a queue's load changes, and the loads between."""
    feeds = queue.feeds
    times = np.concatenate([[start], feeds.start, feeds.stop, [stop]]).clip(start, stop)
    order = np.argsort(times, kind="stable")
    changes = np.concatenate([[0.0], feeds.rate, -feeds.rate, [0.0]])
    return times[order], np.cumsum(changes[order])[:-1].clip(0)


def _requests(queue: Queue, sent: FloatArray, feed: IntArray, rng: np.random.Generator) -> Requests:
    behaviour = queue.behaviour
    work = draw_work(behaviour.service, len(sent), rng)
    if not behaviour.jitter:
        way = queue.route_delay[feed]
        return Requests(sent, feed, work, sent + way, 2 * way if behaviour.round_trip else way)

    def crossing() -> FloatArray:
        hops: FloatArray = queue.feeds.hops[feed]
        return hops * _gamma(behaviour.jitter**2, hops.size, rng).reshape(hops.shape)

    hops = crossing()
    way = hops.sum(axis=1)
    network = way + crossing().sum(axis=1) if behaviour.round_trip else way
    return Requests(sent, feed, work, sent + way, network, hops)


def _gamma(variance: float, count: int, rng: np.random.Generator) -> FloatArray:
    """With mean 1."""
    return rng.gamma(1 / max(variance, 1e-30), max(variance, 1e-30), count)
