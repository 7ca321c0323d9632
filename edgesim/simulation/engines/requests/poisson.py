"""Poisson streams as they reach their replica.

They stay Poisson when they are delayed and merged, so their requests are drawn in order of arrival
and nothing needs sorting.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.simulation.engines.requests.by_queue import BATCH
from edgesim.simulation.network.queues import Batch, Queue, Requests
from edgesim.simulation.traffic.work import draw_work

_GUIDES_PER_STREAM = 8
"""With this many, the guide table nearly always points straight at the stream drawn."""


class _Merger(NamedTuple):
    """The streams, and how far the merging has come."""

    rate: FloatArray
    delay: FloatArray
    network: FloatArray
    change_time: FloatArray
    change: IntArray
    """In order of time: a stream that opens, or the number of streams plus one that closes."""
    now: FloatArray
    changes_done: IntArray
    open_count: IntArray
    """These three have one element."""
    open_streams: IntArray
    place: IntArray
    """By stream: where it stands in `open_streams`."""
    bounds: FloatArray
    """The open streams as adjoining parts of [0, 1]."""
    guide: IntArray
    """For equal slices of [0, 1]: the first of `bounds` that reaches into it."""


def as_arriving(
    queue: Queue, start: float, stop: float, rng: np.random.Generator
) -> Iterator[Batch]:
    """The requests that reach a queue between two times, in that order."""
    streams = queue.streams
    delay = queue.route_delay
    opens, closes = ((times + delay).clip(start, stop) for times in (streams.start, streams.stop))
    for (sent, stream, arrived, network), reached in _merged(
        streams.rate, opens, closes, delay, queue.network_delay, rng
    ):
        work = draw_work(queue.profile.service, len(sent), rng)
        yield Batch(Requests(sent, stream, work, arrived, network), reached, in_order=True)


def in_order_of_sending(
    rate: FloatArray, opens: FloatArray, closes: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    """The sending time and the stream of all requests, as one batch."""
    none = np.zeros(len(rate))
    parts = [part for part, _ in _merged(rate, opens, closes, none, none, rng, math.inf)]
    if len(parts) == 1:
        return parts[0][0], parts[0][1]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _merged(
    rate: FloatArray,
    opens: FloatArray,
    closes: FloatArray,
    delay: FloatArray,
    network: FloatArray,
    rng: np.random.Generator,
    most: float = BATCH,
) -> Iterator[tuple[list[Any], float]]:
    """Batches of `sent`, `stream`, `arrived` and `network`, each with the time that it reached."""
    count = len(rate)
    times = np.concatenate([opens, closes])
    order = np.argsort(times, kind="stable")
    merger = _Merger(
        rate=rate,
        delay=delay,
        network=network,
        change_time=times[order],
        change=order,
        now=np.full(1, times[order[0]]),
        changes_done=np.zeros(1, np.int64),
        open_count=np.zeros(1, np.int64),
        open_streams=np.empty(count, np.int64),
        place=np.empty(count, np.int64),
        bounds=np.empty(count),
        guide=np.empty(_GUIDES_PER_STREAM * count, np.int64),
    )
    left = float(rate @ (closes - opens))
    spare = 4 * math.sqrt(left) + 8  # so that the last batch is seldom too small
    while merger.changes_done[0] < len(order):
        size = int(min(most, max(left, 0.0) + spare))
        sent, arrived, on_links = np.empty((3, size))
        stream = np.empty(size, np.int64)
        made = _merge(merger, rng, sent, stream, arrived, on_links)
        left -= made
        yield [each[:made] for each in (sent, stream, arrived, on_links)], float(merger.now[0])


@kernel
def _merge(
    merger: _Merger,
    rng: np.random.Generator,
    sent: FloatArray,
    streams: IntArray,
    arrived: FloatArray,
    network: FloatArray,
) -> int:
    """Fill in the last four, and return how far."""
    now = merger.now[0]
    made = 0
    count = len(sent)
    while made < count and merger.changes_done[0] < len(merger.change):
        end = merger.change_time[merger.changes_done[0]]
        streams_open = merger.open_count[0]
        if end > now and streams_open > 0:
            rate, slices = _tabulate(merger)
            mean_gap = 1.0 / rate
            while made < count:
                now += mean_gap * rng.standard_exponential()
                if now >= end:  # a Poisson stream has no memory, so it starts afresh there
                    break
                stream = _stream_drawn(merger, slices, rng.random() if streams_open > 1 else 0.0)
                arrived[made] = now
                sent[made] = now - merger.delay[stream]
                streams[made] = stream
                network[made] = merger.network[stream]
                made += 1
        if made < count:
            now = end
            _apply_change(merger)
    merger.now[0] = now
    return made


@formula
def _tabulate(merger: _Merger) -> tuple[float, int]:
    """Fill in `bounds` and `guide`. Returns the total rate, and the guide's length."""
    count = merger.open_count[0]
    total = 0.0
    for k in range(count):
        total += merger.rate[merger.open_streams[k]]
        merger.bounds[k] = total
    for k in range(count):
        merger.bounds[k] /= total
    slices = _GUIDES_PER_STREAM * count
    k = 0
    for piece in range(slices):
        while merger.bounds[k] <= piece / slices:
            k += 1
        merger.guide[piece] = k
    return total, slices


@formula
def _stream_drawn(merger: _Merger, slices: int, draw: float) -> Any:
    # Unsigned indices spare the check for negative ones.
    k = np.uint64(merger.guide[np.uint64(np.int64(draw * slices))])
    while merger.bounds[k] <= draw:
        k += np.uint64(1)
    return np.uint64(merger.open_streams[k])


@formula
def _apply_change(merger: _Merger) -> None:
    closes, stream = divmod(merger.change[merger.changes_done[0]], len(merger.rate))
    merger.changes_done[0] += 1
    if closes:
        merger.open_count[0] -= 1
        moved = merger.open_streams[merger.open_count[0]]
        place = merger.place[stream]
    else:
        moved = stream
        place = merger.open_count[0]
        merger.open_count[0] += 1
    merger.open_streams[place] = moved
    merger.place[moved] = place
