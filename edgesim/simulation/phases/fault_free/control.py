"""The control variate of the fault-free phase, which takes the luck of the draws off a busy queue.

From one request to the next, a queue's delay moves by a *step*: the request's work less the gap
before it. A step is drawn afresh, so its excess over the mean step averages 0 at any delay. And in
a steady state, the delay rises through any range as often as it falls through it. The *luck* of a
range of delays is the excess of the steps taken in it, less the net rise through it: its mean is 0.

A run with much luck has had long delays by chance. So a weighted sum of the luck is taken off each
metric. Any weights would leave the mean as it is, and only decide how much noise goes. These are
the best for a random walk in many small steps (Henderson and Glynn, 2002).
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.model.constraints import is_stable
from edgesim.model.work import WorkLaw
from edgesim.simulation.engines.interface import Departures, QueueRun, Replication
from edgesim.simulation.network.coupling import needs_events
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.sizing.congestion import utilisation
from edgesim.simulation.statistics.histogram import EDGES

_RANGES_PER_SCALE = 20
RANGES = 12 * _RANGES_PER_SCALE
"""The last has no end. It begins at twelve times the scale, which few delays in a million pass."""
_LEAST_UTILISATION = 0.6
"""Below this the steps are too large for the weights, and the queue is quickly measured anyway."""
_MOST_ODD = 5.5
_MOST_ODD_IN_ALL = 4.5
"""In standard errors: for one run, and for all together. Chance passes that once in 100,000."""

_BOUNDS = np.arange(RANGES + 1) / _RANGES_PER_SCALE
_MIDDLES = (_BOUNDS[:-1] + _BOUNDS[1:]) / 2
"""These two are in scales."""


def can_be_controlled(queues: list[Queue]) -> BoolArray:
    """By queue: whether it is a busy one whose steps are independent, and none of them huge."""
    suits = [
        queue.profile.arrives_as_poisson
        and queue.profile.service.variance <= 1
        and is_stable(queue.load, queue.top_speed)
        and utilisation(queue) >= _LEAST_UTILISATION
        for queue in queues
    ]
    return np.array(suits, np.bool_) & ~needs_events(queues)


@lru_cache
def _least_work(law: WorkLaw) -> float:
    return float(law.outline().work[0])


class _Walk(NamedTuple):
    """What is known of a queue's steps before it runs, and when they count. All are in ms."""

    mean_step: float
    step_deviation: float
    least_delay: float
    """The ranges begin there."""
    opens: float
    closes: float
    """The measured requests arrive between about these two times."""

    @classmethod
    def of(cls, run: QueueRun) -> Self:
        queue = run.queue
        gap = 1 / queue.load
        work = 1 / queue.top_speed
        deviation = math.sqrt(gap**2 + queue.profile.service.variance * work**2)
        travel = float(queue.route_delay @ queue.streams.rate) * gap
        least = work * _least_work(queue.profile.service)
        return cls(work - gap, deviation, least, travel, run.duration + travel)

    @property
    def scale(self) -> float:
        """Roughly how high the delay gets."""
        return self.step_deviation**2 / (-2 * self.mean_step)


class LuckCounter:
    """Adds up the luck of one replication's controlled runs, from their requests' times alone."""

    def __init__(self, replication: Replication, runs: tuple[int, ...]) -> None:
        self._run_of_stream = replication.run_of_stream
        self._row_of_run = {run: row for row, run in enumerate(runs)}
        self._walks = [_Walk.of(replication.runs[run]) for run in runs]
        self._widths = np.array([walk.scale for walk in self._walks]) / _RANGES_PER_SCALE
        self._excess = np.zeros((len(runs), RANGES))
        self._ends = np.full((len(runs), 3), np.nan)
        """By row: when the last request arrived and was done, and the delay at the start."""

    def add(self, batch: Departures) -> None:
        """Count a batch. That of a controlled run has no other's requests, and is in order."""
        if not (len(batch.stream) and self._walks):
            return
        row = self._row_of_run.get(int(self._run_of_stream[batch.stream[0]]))
        if row is None:
            return
        walk = self._walks[row]
        first, end = np.searchsorted(batch.arrived, [walk.opens, walk.closes])
        ends = self._ends[row]
        if np.isnan(ends[0]):  # a step needs a request before it
            first = max(first, 1)
        if first:
            arrived = batch.arrived[first - 1]
            finished = batch.finished[first - 1]
            ends[:] = arrived, finished, finished - arrived
        times = batch.arrived[first:end], batch.finished[first:end]
        _add_steps(
            *times, walk.mean_step, walk.least_delay, self._widths[row], ends, self._excess[row]
        )

    def luck(self) -> FloatArray:
        """By controlled run and range of delays, in ms."""
        arrived, finished, at_the_start = np.nan_to_num(self._ends.T)
        least = np.array([walk.least_delay for walk in self._walks])
        at_the_end = finished - arrived
        rise = self._parts_below(at_the_end - least) - self._parts_below(at_the_start - least)
        return (self._excess - rise).astype(np.float32)

    def _parts_below(self, delays: FloatArray) -> FloatArray:
        """By row and range: how much of the range lies below the row's delay."""
        widths = self._widths[:, np.newaxis]
        parts: FloatArray = (delays[:, np.newaxis] - widths * np.arange(RANGES)).clip(0)
        parts[:, :-1] = np.minimum(parts[:, :-1], widths)
        return parts


@kernel
def _add_steps(
    arrived: FloatArray,
    finished: FloatArray,
    mean_step: float,
    least_delay: float,
    width: float,
    ends: FloatArray,
    excess: FloatArray,
) -> None:
    """Add each step's excess to the range of the delay before it."""
    last_arrived = ends[0]
    last_finished = ends[1]
    per_ms = 1 / width
    for k in range(len(arrived)):
        work = finished[k] - max(arrived[k], last_finished)
        gap = arrived[k] - last_arrived
        height = last_finished - last_arrived - least_delay
        in_range = min(max(int(height * per_ms), 0), RANGES - 1)
        excess[np.uint64(in_range)] += work - gap - mean_step
        last_arrived = arrived[k]
        last_finished = finished[k]
    ends[0] = last_arrived
    ends[1] = last_finished


class Control:
    """What luck added to the sums of one run. All results have the replication as a first axis.

    `luck` goes by replication and range, and `counts` are the requests by replication and stream.
    """

    def __init__(self, run: QueueRun, luck: FloatArray, counts: FloatArray) -> None:
        self._queue = run.queue
        self._walk = _Walk.of(run)
        self._luck = luck.astype(np.float64)
        self._requests = max(float(counts.sum()), 1.0)
        self._shares = counts / counts.sum(axis=1, keepdims=True).clip(1)

    @property
    def oddness(self) -> float:
        """By how many standard errors the steps' mean was off the one that it should have."""
        return float(self._luck.sum()) / (self._walk.step_deviation * math.sqrt(self._requests))

    def times(self) -> FloatArray:
        """By stream: the ms that luck added to its requests."""
        in_all = self._luck @ _MIDDLES * (self._walk.scale / -self._walk.mean_step)
        times: FloatArray = in_all[:, np.newaxis] * self._shares
        return times

    def late_requests(self) -> FloatArray:
        """By stream: the requests that luck made late."""
        slack = self._queue.profile.late_after - self._queue.network_delay
        late: FloatArray = self._beyond(slack) * self._shares
        return late

    def requests_above_edges(self, streams: IntArray) -> FloatArray:
        """By edge of the histogram: the requests of some streams that luck put beyond it."""
        above = np.zeros((len(self._luck), len(EDGES)))
        for delay, share in self._shares_by_route(streams):
            reach = delay + self._walk.least_delay + _BOUNDS[[1, -1]] * self._walk.scale
            edges = slice(*np.searchsorted(EDGES, reach).clip(1))  # all are beyond the first
            above[:, edges] += self._beyond(EDGES[edges] - delay) * share[:, np.newaxis]
        return above

    def _shares_by_route(self, streams: IntArray) -> Iterator[tuple[float, FloatArray]]:
        """Each time on links among these streams, and the share of the requests that have it."""
        delays = self._queue.network_delay[streams]
        for delay in np.unique(delays).tolist():
            yield delay, self._shares[:, streams[delays == delay]].sum(axis=1)

    @cached_property
    def _beyond_bounds(self) -> FloatArray:
        """By bound: the requests that luck put beyond it.

        Luck at the height x adds exp(min(x − b, 0)) − exp(−b) to those beyond b. Running sums add
        that up, since the threads of a matrix product would take the workers' cores.
        """
        luck = np.pad(self._luck, ((0, 0), (1, 0)))
        in_all = luck.sum(axis=1, keepdims=True)
        above = in_all - luck.cumsum(axis=1)
        from_below = (luck * np.exp([0.0, *_MIDDLES])).cumsum(axis=1)
        weighted = above + (from_below - in_all) * np.exp(-_BOUNDS)
        beyond: FloatArray = weighted / -self._walk.mean_step
        beyond[:, -1] = 0.0  # too few get further for a control to help
        return beyond

    def _beyond(self, delays: FloatArray) -> FloatArray:
        """The requests that luck put beyond each of some delays at the replica."""
        at_bounds = self._beyond_bounds
        heights = delays - self._walk.least_delay
        place = (heights / self._walk.scale * _RANGES_PER_SCALE).clip(0, RANGES)
        below = np.minimum(place.astype(np.int64), RANGES - 1)
        part = place - below
        beyond: FloatArray = at_bounds[:, below] * (1 - part) + at_bounds[:, below + 1] * part
        return beyond


def are_plausible(controls: list[Control]) -> BoolArray:
    """Whether each run's steps had their known mean. If not, a control would hide a wrong rate."""
    oddness = np.array([control.oddness for control in controls])
    is_odd_in_all = abs(oddness.sum()) > _MOST_ODD_IN_ALL * math.sqrt(len(controls))
    return np.asarray((np.abs(oddness) <= _MOST_ODD) & (not is_odd_in_all))
