"""When requests are sent: Poisson, in bursts, or as a trace recorded them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray


class ArrivalStreams(NamedTuple):
    """One replica's traffic. A stream is one flow on one route, for one routing interval."""

    flow: IntArray
    source: IntArray
    share: FloatArray
    """The flow's part of its source's requests, as two bounds within [0, 1]."""
    rate: FloatArray
    start: FloatArray
    stop: FloatArray
    hops: FloatArray
    """The delay of each link on the route, padded with zeros."""

    def among(self, chosen: BoolArray) -> "ArrivalStreams":
        return ArrivalStreams(**{name: column[chosen] for name, column in self._asdict().items()})


Sender = Callable[[float, float], tuple[FloatArray, IntArray]]
"""Called for consecutive spans of time. Gives each request's sending time and stream, unsorted."""


class Process(Protocol):
    """An arrival process."""

    @property
    def memory(self) -> float:
        """For about how many ms the past tells something about the rate."""

    def dispersion(self, rate: float) -> float:
        """The variance over the mean of the number of requests in a long span."""

    def sender(self, streams: ArrivalStreams, app_seed: int, rng: np.random.Generator) -> Sender:
        """Draws for one replica. The replicas of an app share `app_seed` in a replication."""


@dataclass(frozen=True)
class Poisson:
    """Each station sends a Poisson stream. Split by the plan, that is one such stream per flow."""

    memory: float = 0.0

    def dispersion(self, rate: float) -> float:
        return 1.0

    def sender(self, streams: ArrivalStreams, app_seed: int, rng: np.random.Generator) -> Sender:
        return lambda start, stop: _poisson_points(
            streams.rate, *_overlap(streams, start, stop), rng
        )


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

    def dispersion(self, rate: float) -> float:
        return 1 + 2 * rate * self.off**2 / self.memory

    def sender(self, streams: ArrivalStreams, app_seed: int, rng: np.random.Generator) -> Sender:
        awake = bool(rng.random() < self.on / self.memory)
        peak = streams.rate * self.memory / self.on

        def send(start: float, stop: float) -> tuple[FloatArray, IntArray]:
            nonlocal awake
            switches = start + switch_times(stop - start, self.on, self.off, awake, rng)
            times = np.concatenate([[start], switches, [stop]])
            is_awake = (np.arange(len(times) - 1) % 2 == 0) == awake
            awake = bool(is_awake[-1])
            # Poisson points in a time that only passes while the devices are awake.
            time_awake = np.concatenate([[0.0], np.cumsum(np.diff(times) * is_awake)])
            first, last = (np.interp(t, times, time_awake) for t in _overlap(streams, start, stop))
            points, stream = _poisson_points(peak, first, last, rng)
            return np.interp(points, time_awake, times), stream

        return send


@dataclass(frozen=True)
class Replay:
    """Recorded sending times by source node, repeated every `period` ms."""

    times: Mapping[int, FloatArray]
    period: float
    from_the_top: bool
    """Whether time 0 is the trace's. If not, each replication joins it at a random point."""

    @property
    def memory(self) -> float:
        return self.period

    def dispersion(self, rate: float) -> float:
        # A repeating trace has none in the long run. This keeps runs as long as Poisson's.
        return 1.0

    def sender(self, streams: ArrivalStreams, app_seed: int, rng: np.random.Generator) -> Sender:
        shift = 0.0 if self.from_the_top else np.random.default_rng(app_seed).random() * self.period

        def send(start: float, stop: float) -> tuple[FloatArray, IntArray]:
            sent = []
            for k, (first, last) in enumerate(zip(*_overlap(streams, start, stop), strict=True)):
                times, draws = self._rows(
                    int(streams.source[k]), first + shift, last + shift, app_seed
                )
                own = times[(streams.share[k, 0] <= draws) & (draws < streams.share[k, 1])]
                sent.append(np.clip(own - shift, first, last))
            return np.concatenate(sent), np.repeat(np.arange(len(sent)), list(map(len, sent)))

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


def switch_times(
    span: float, mean_on: float, mean_off: float, starts_on: bool, rng: np.random.Generator
) -> FloatArray:
    """When, within `span`, something switches that is on and off for exponential times."""
    means = (mean_on, mean_off) if starts_on else (mean_off, mean_on)
    cycles = int(1.05 * span / (mean_on + mean_off)) + 4
    parts, reached = [np.empty(0)], 0.0
    while reached < span:
        durations = rng.standard_exponential((cycles, 2))
        durations[:, 0] *= means[0]
        durations[:, 1] *= means[1]
        parts.append(reached + np.cumsum(durations))
        reached = parts[-1][-1]
    times = np.concatenate(parts)
    return times[: np.searchsorted(times, span)]


def _overlap(streams: ArrivalStreams, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    return streams.start.clip(start, stop), streams.stop.clip(start, stop)


def _poisson_points(
    rate: FloatArray, first: FloatArray, last: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    counts = rng.poisson(rate * (last - first).clip(0))
    points = rng.random(counts.sum())
    points *= np.repeat(last - first, counts)
    points += np.repeat(first, counts)
    return points, np.repeat(np.arange(len(rate)), counts)
