"""When requests are sent.

`ArrivalStreams` says who sends to a replica, and at what mean rate. A `Process` draws the times:
`Poisson`, in `Bursts`, or as a `Replay` of a trace.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray

_LEAD_CYCLES = 3
"""After this many cycles of waking and sleeping, the first is all but forgotten."""
_FEWEST_CYCLES = 32
"""So many cycles are drawn at first, since a short run needs few."""
_MOST_CYCLES = 8192
"""The number drawn at once doubles up to this, so that a long run needs few calls."""

NO_LINK = -1
"""Pads a route that has fewer links than the longest."""

# A stream's *reach* is what live routing knows of its replica.
OPEN = 0
"""The router sees the replica, and the route works."""
HIDDEN = 1
"""The router does not see the replica as live, and will not choose it."""
CUT = 2
"""The router sees the replica, but the route has failed unnoticed."""


class ArrivalStreams(NamedTuple):
    """One replica's traffic, with an entry for each stream.

    A flow is the part of one station's requests for an app that goes to one replica. A stream is
    one flow on one route, from `start` to `stop`.

    Where the routing chooses for each request, every replica has streams for all its app's flows.
    Only those of the planned replica have a rate.
    """

    flow: IntArray
    source: IntArray
    share: FloatArray
    """The flow's part of its source's requests, as two bounds within [0, 1]."""
    rate: FloatArray
    start: FloatArray
    stop: FloatArray
    hops: FloatArray
    """The propagation delay of each link on the route, padded with zeros."""
    directions: IntArray
    """The direction of each of those links, padded with `NO_LINK`."""
    reach: IntArray
    """`OPEN`, unless the routing chooses for each request."""


class SharedDraws(NamedTuple):
    """What the replicas of one app must agree on within a replication."""

    seed: int
    origin: float
    """No request of the app is sent before this time."""
    trace_phase: float
    """The share of a trace's period that has passed at time 0."""


Sender = Callable[[float, float], tuple[FloatArray, IntArray]]
"""Called for consecutive spans of time. Gives each request's sending time and stream, unsorted."""


class Process(Protocol):
    """An arrival process: the random law by which an app's users send their requests."""

    @property
    def memory(self) -> float:
        """For about how many ms the past tells something about the rate."""

    @property
    def lead_time(self) -> float:
        """For how many ms it must run before its ups and downs have left their mark on a queue."""

    def dispersion(self, rate: Any) -> Any:
        """The variance over the mean of the number of requests in a long span."""

    def sender(
        self, streams: ArrivalStreams, shared: SharedDraws, rng: np.random.Generator
    ) -> Sender:
        """Return the function that draws the requests of these streams."""


@dataclass(frozen=True)
class Poisson:
    """Each station sends a Poisson stream. Split by the plan, that is one such stream per flow."""

    memory: float = 0.0
    lead_time: float = 0.0

    def dispersion(self, rate: Any) -> Any:
        return 1.0

    def sender(
        self, streams: ArrivalStreams, shared: SharedDraws, rng: np.random.Generator
    ) -> Sender:
        def send(start: float, stop: float) -> tuple[FloatArray, IntArray]:
            firsts, lasts = _overlap(streams, start, stop)
            return _poisson_points(streams.rate, firsts, lasts, rng)

        return send


@dataclass(frozen=True)
class Bursts:
    """All of an app's devices wake and sleep together, for exponential times with these means.

    They send only while awake, so much faster that the mean rate is unchanged.
    """

    on: float
    off: float

    @property
    def memory(self) -> float:
        return self.on + self.off

    @property
    def lead_time(self) -> float:
        return _LEAD_CYCLES * self.memory

    def dispersion(self, rate: Any) -> Any:
        return 1 + 2 * rate * self.off**2 / self.memory

    def sender(
        self, streams: ArrivalStreams, shared: SharedDraws, rng: np.random.Generator
    ) -> Sender:
        cycles = _SleepCycles(self, shared)
        peak = streams.rate * self.memory / self.on

        def send(start: float, stop: float) -> tuple[FloatArray, IntArray]:
            starts_awake, switches = cycles.between(start, stop)
            times = np.concatenate([[start], switches, [stop]])
            is_as_at_start = np.arange(len(times) - 1) % 2 == 0
            is_awake = is_as_at_start if starts_awake else ~is_as_at_start
            # Poisson points in a time that only passes while the devices are awake.
            spans_awake = np.where(is_awake, np.diff(times), 0.0)
            time_awake = np.concatenate([[0.0], np.cumsum(spans_awake)])
            firsts, lasts = _overlap(streams, start, stop)
            firsts = np.interp(firsts, times, time_awake)
            lasts = np.interp(lasts, times, time_awake)
            points, stream = _poisson_points(peak, firsts, lasts, rng)
            return np.interp(points, time_awake, times), stream

        return send


class _SleepCycles:
    """When an app's devices wake and fall asleep. Every replica draws the very same times."""

    def __init__(self, bursts: Bursts, shared: SharedDraws) -> None:
        self._rng = np.random.default_rng(shared.seed)
        self._is_awake = bool(self._rng.random() < bursts.on / bursts.memory)
        self._means = (bursts.on, bursts.off) if self._is_awake else (bursts.off, bursts.on)
        self._switches = np.empty(0)
        self._reached = shared.origin
        self._cycles = _FEWEST_CYCLES

    def between(self, start: float, stop: float) -> tuple[bool, FloatArray]:
        """Whether they are awake at `start`, and the switches until `stop`. Spans come in order."""
        while True:
            past = int(np.searchsorted(self._switches, start, side="right"))
            self._switches = self._switches[past:]
            if past % 2 == 1:
                self._is_awake = not self._is_awake
            if self._reached >= stop:
                return self._is_awake, self._switches[: np.searchsorted(self._switches, stop)]
            durations = self._rng.standard_exponential((self._cycles, 2)) * self._means
            self._switches = np.concatenate([self._switches, self._reached + np.cumsum(durations)])
            self._reached = self._switches[-1]
            self._cycles = min(2 * self._cycles, _MOST_CYCLES)


@dataclass(frozen=True)
class Replay:
    """Recorded sending times by source node, repeated every `period` ms."""

    times: Mapping[int, FloatArray]
    period: float

    @property
    def memory(self) -> float:
        return self.period

    @property
    def lead_time(self) -> float:
        # A queue that keeps up on average works off a period's backlog within the next.
        return self.period

    def dispersion(self, rate: Any) -> Any:
        # A repeating trace has none in the long run. This keeps runs as long as Poisson's.
        return 1.0

    def sender(
        self, streams: ArrivalStreams, shared: SharedDraws, rng: np.random.Generator
    ) -> Sender:
        shift = shared.trace_phase * self.period

        def send(start: float, stop: float) -> tuple[FloatArray, IntArray]:
            firsts, lasts = _overlap(streams, start, stop)
            sent = [np.empty(0)]
            counts = np.zeros(len(firsts), np.int64)
            for k in np.flatnonzero(lasts > firsts).tolist():
                first = firsts[k]
                last = lasts[k]
                times, draws = self._rows(
                    int(streams.source[k]), first + shift, last + shift, shared.seed
                )
                low, high = streams.share[k]
                flow_times = times[(low <= draws) & (draws < high)]
                sent.append(np.clip(flow_times - shift, first, last))
                counts[k] = len(flow_times)
            return np.concatenate(sent), np.repeat(np.arange(len(counts)), counts)

        return send

    def _rows(
        self, source: int, start: float, stop: float, app_seed: int
    ) -> tuple[FloatArray, ...]:
        """A source's rows in a span, each with a uniform draw that decides its flow.

        Every replica finds the same draw for a row, so each row is sent exactly once.
        """
        times = self.times.get(source, np.empty(0))
        laps, offsets = np.divmod([start, stop], self.period)
        first, last = laps.astype(np.int64) * len(times) + np.searchsorted(times, offsets)
        lap, row = np.divmod(np.arange(first, last), max(len(times), 1))
        draws = np.random.PCG64([app_seed, source + 1]).advance(int(first) % 2**128)
        return lap * self.period + times[row], np.random.Generator(draws).random(len(row))


def _overlap(streams: ArrivalStreams, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    """Return when each stream begins and ends within a span of time."""
    return streams.start.clip(start, stop), streams.stop.clip(start, stop)


def _poisson_points(
    rate: FloatArray, first: FloatArray, last: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    """Draw each stream's times between its `first` and `last`. Return them with their streams."""
    counts = rng.poisson(rate * (last - first).clip(0))
    points = rng.random(counts.sum())
    points *= np.repeat(last - first, counts)
    points += np.repeat(first, counts)
    return points, np.repeat(np.arange(len(rate)), counts)


def offered_load(
    opens: FloatArray, closes: FloatArray, rates: FloatArray, start: float, stop: float
) -> tuple[FloatArray, FloatArray]:
    """The times from `start` to `stop` at which streams open or close, and the loads between.

    `rates` may have several rows, each with an entry per stream, to get a row of loads for each.
    """
    times = np.concatenate([[start], opens, closes, [stop]]).clip(start, stop)
    order = np.argsort(times, kind="stable")
    ends = np.zeros((*rates.shape[:-1], 1))
    changes = np.concatenate([ends, rates, -rates, ends], axis=-1)
    times = times[order]
    loads = np.cumsum(changes.take(order, axis=-1), axis=-1)
    lasts = np.flatnonzero(times[1:] > times[:-1])
    return np.append(times[lasts], stop), loads.take(lasts, axis=-1).clip(0)
