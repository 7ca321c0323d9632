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
from edgesim.simulation.engines.requests.by_queue import BATCH, Batch, Requests
from edgesim.simulation.network.queues import Queue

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


class _Part(NamedTuple):
    """The merged requests that arrive before `until`, a column for each property."""

    sent: FloatArray
    stream: IntArray
    arrived: FloatArray
    network: FloatArray
    until: float


def draw_as_arriving(
    queue: Queue, start: float, stop: float, rng: np.random.Generator
) -> Iterator[Batch]:
    """Yield the requests that reach a queue between two times, in that order."""
    streams = queue.streams
    delay = queue.route_delay
    opens = (streams.start + delay).clip(start, stop)
    closes = (streams.stop + delay).clip(start, stop)
    for part in _draw_merged(streams.rate, opens, closes, delay, queue.network_delay, rng):
        work = queue.profile.service.draw(len(part.sent), rng)
        requests = Requests(part.sent, part.stream, work, part.arrived, part.network)
        yield Batch(requests, part.until, in_order=True)


def draw_in_order_of_sending(
    rate: FloatArray, opens: FloatArray, closes: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    """Return the sending time and the stream of all requests, as one batch."""
    no_delay = np.zeros(len(rate))
    parts = list(_draw_merged(rate, opens, closes, no_delay, no_delay, rng, most=math.inf))
    if len(parts) == 1:
        return parts[0].sent, parts[0].stream
    sent = np.concatenate([part.sent for part in parts])
    stream = np.concatenate([part.stream for part in parts])
    return sent, stream


def _draw_merged(
    rate: FloatArray,
    opens: FloatArray,
    closes: FloatArray,
    delay: FloatArray,
    network: FloatArray,
    rng: np.random.Generator,
    most: float = BATCH,
) -> Iterator[_Part]:
    """Yield the requests of all streams in order of arrival, at `most` so many at a time."""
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
        sent = np.empty(size)
        stream = np.empty(size, np.int64)
        arrived = np.empty(size)
        on_links = np.empty(size)
        drawn = _merge(merger, rng, sent, stream, arrived, on_links)
        left -= drawn
        until = float(merger.now[0])
        yield _Part(sent[:drawn], stream[:drawn], arrived[:drawn], on_links[:drawn], until)


@kernel
def _merge(
    merger: _Merger,
    rng: np.random.Generator,
    sent: FloatArray,
    streams: IntArray,
    arrived: FloatArray,
    network: FloatArray,
) -> int:
    """Draw requests into the four columns until they are full or all is drawn. Return how many."""
    now = merger.now[0]
    drawn = 0
    count = len(sent)
    while drawn < count and merger.changes_done[0] < len(merger.change):
        end = merger.change_time[merger.changes_done[0]]
        streams_open = merger.open_count[0]
        if end > now and streams_open > 0:
            rate, slices = _tabulate(merger)
            mean_gap = 1.0 / rate
            while drawn < count:
                now += mean_gap * rng.standard_exponential()
                if now >= end:  # a Poisson stream has no memory, so it starts afresh there
                    break
                stream = _stream_drawn(merger, slices, rng.random() if streams_open > 1 else 0.0)
                arrived[drawn] = now
                sent[drawn] = now - merger.delay[stream]
                streams[drawn] = stream
                network[drawn] = merger.network[stream]
                drawn += 1
        if drawn < count:
            now = end
            _apply_change(merger)
    merger.now[0] = now
    return drawn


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
    """Return the open stream whose part of [0, 1] holds the uniform `draw`."""
    # Unsigned indices spare the check for negative ones.
    k = np.uint64(merger.guide[np.uint64(np.int64(draw * slices))])
    while merger.bounds[k] <= draw:
        k += np.uint64(1)
    return np.uint64(merger.open_streams[k])


@formula
def _apply_change(merger: _Merger) -> None:
    """Open or close the stream whose turn it is. The last open one fills any gap."""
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
