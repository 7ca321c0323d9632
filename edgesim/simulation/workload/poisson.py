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
from edgesim.simulation.workload.queues import Batch, Queue, Requests
from edgesim.simulation.workload.requests import BATCH
from edgesim.simulation.workload.work import draw_work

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
    streams, delay, count = queue.streams, queue.route_delay, len(queue.route_delay)
    times = np.concatenate([streams.start + delay, streams.stop + delay]).clip(start, stop)
    order = np.argsort(times, kind="stable")
    merger = _Merger(
        rate=streams.rate,
        delay=delay,
        network=queue.network_delay,
        change_time=times[order],
        change=order,
        now=np.full(1, float(start)),
        changes_done=np.zeros(1, np.int64),
        open_count=np.zeros(1, np.int64),
        open_streams=np.empty(count, np.int64),
        place=np.empty(count, np.int64),
        bounds=np.empty(count),
        guide=np.empty(_GUIDES_PER_STREAM * count, np.int64),
    )
    left = float(streams.rate @ (times[count:] - times[:count]))
    spare = 4 * math.sqrt(left) + 8  # so that the last batch is seldom too small
    while merger.changes_done[0] < len(order):
        size = int(min(BATCH, max(left, 0.0) + spare))
        batch = Requests(
            sent=np.empty(size),
            stream=np.empty(size, np.int64),
            work=draw_work(queue.profile.service, size, rng),
            arrived=np.empty(size),
            network=np.empty(size),
        )
        made = _merge(merger, rng, batch.sent, batch.stream, batch.arrived, batch.network)
        left -= made
        yield Batch(batch if made == size else batch[:made], float(merger.now[0]), in_order=True)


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
    now, made, count = merger.now[0], 0, len(sent)
    while made < count and merger.changes_done[0] < len(merger.change):
        end, streams_open = merger.change_time[merger.changes_done[0]], merger.open_count[0]
        if end > now and streams_open > 0:
            rate, slices = _tabulate(merger)
            mean_gap = 1.0 / rate
            while made < count:
                now += mean_gap * rng.standard_exponential()
                if now >= end:  # a Poisson stream has no memory, so it starts afresh there
                    break
                stream = _stream_drawn(merger, slices, rng.random() if streams_open > 1 else 0.0)
                arrived[made], sent[made] = now, now - merger.delay[stream]
                streams[made], network[made] = stream, merger.network[stream]
                made += 1
        if made < count:
            now = end
            _apply_change(merger)
    merger.now[0] = now
    return made


@formula
def _tabulate(merger: _Merger) -> tuple[float, int]:
    """Fill in `bounds` and `guide`. Returns the total rate, and the guide's length."""
    count, total = merger.open_count[0], 0.0
    for k in range(count):
        total += merger.rate[merger.open_streams[k]]
        merger.bounds[k] = total
    for k in range(count):
        merger.bounds[k] /= total
    slices, k = _GUIDES_PER_STREAM * count, 0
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
        moved, place = merger.open_streams[merger.open_count[0]], merger.place[stream]
    else:
        moved, place = stream, merger.open_count[0]
        merger.open_count[0] += 1
    merger.open_streams[place], merger.place[moved] = moved, place
