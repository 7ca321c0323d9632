"""From the totals of the fault-free phase to estimates."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, by_app_and_class, episode_length
from edgesim.simulation.experiments.fault_free_queues import Schedule
from edgesim.simulation.measurement import ReplicaFigures, SteadyFigures, SteadyMeasurement
from edgesim.simulation.statistics.histogram import BINS, EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_UNSTABLE = Estimate(unstable=True)
_P99 = 0.99


class Totals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    flow_count: FloatArray
    flow_response: FloatArray
    run_processing: FloatArray
    run_late: FloatArray
    histogram: FloatArray
    """By app, in requests per ms, since its replicas run for different times."""
    run_tails: Any
    """By run with a percentile deadline: the bins that its farthest flows filled, and how far."""


def _markov_bound(transit: float, processing: Estimate, level: float) -> float:
    """Above the percentile, whatever the distribution: there and back, and Markov's inequality."""
    return 2 * transit + processing.high / (1 - level)


class Estimator:
    """Arrays have a row per replication and a column per run, unless they say otherwise."""

    def __init__(self, deployment: Deployment, schedule: Schedule, totals: Totals) -> None:
        self._deployment, self._totals = deployment, totals
        self._queues = [run.queue for run in schedule.runs]
        self._replications = len(totals.flow_count)
        self._app = np.array([queue.app for queue in self._queues], np.int64)
        self._duration = np.array([run.duration for run in schedule.runs])
        self._count, self._response = np.zeros((2, *totals.run_late.shape))
        for k, queue in enumerate(self._queues):
            self._count[:, k] = totals.flow_count[:, queue.feeds.flow].sum(axis=1)
            self._response[:, k] = totals.flow_response[:, queue.feeds.flow].sum(axis=1)
        self._load = np.array([queue.feeds.rate.sum() for queue in self._queues])
        episode = np.array([episode_length(queue) for queue in self._queues])
        self._unstable = np.isinf(episode)
        self._unsettled = np.isin(np.arange(len(episode)), list(schedule.unsettled))
        seen = self._count.sum(axis=0)
        self._delay = totals.run_processing.sum(axis=0) / np.maximum(seen, 1)
        # However short the runs, each replication is an episode of its own.
        self._share_grain = 1 / np.maximum(seen / episode, np.minimum(self._replications, seen + 1))
        self._mean_grain = self._delay / (seen / episode + 3 * self._replications)

    def measurement(self) -> SteadyMeasurement:
        problem, flows = self._deployment.problem, self._flows()
        replicas = [self._replica(k) for k in range(len(self._queues))]
        return SteadyMeasurement(
            self._replications,
            self._deadline_violation(flows, replicas),
            by_app_and_class(problem, self._group),
            replicas,
            self._totals.flow_count.sum(axis=0).astype(np.int64),
            flows,
            [problem.apps.names[app] for app in np.unique(self._app[self._unsettled])],
        )

    def _group(self, apps: IntArray, family: int) -> SteadyFigures:
        runs = np.flatnonzero(np.isin(self._app, apps))
        requests = int(self._count[:, runs].sum())
        if self._unstable[runs].any() or not requests:
            nothing = Estimate(unstable=bool(self._unstable[runs].any()))
            return SteadyFigures(requests, nothing, nothing, nothing, nothing, None)
        intervals, totals = Intervals(self._replications, family), self._totals
        count, response, processing, late = (
            each[:, runs] @ (1 / self._duration[runs])
            for each in (self._count, self._response, totals.run_processing, totals.run_late)
        )
        weight = self._load[runs] / self._load[runs].sum()
        mean_grain, share_grain = (
            float((weight * grain[runs]).max()) for grain in (self._mean_grain, self._share_grain)
        )
        response_time = intervals.mean(response, count, mean_grain)
        processing_delay = intervals.mean(processing, count, mean_grain)
        above = above_edges(totals.histogram[:, apps].sum(axis=1, dtype=np.float64))
        ceiling = _markov_bound(max(self._queues[k].transit for k in runs), processing_delay, _P99)
        p99 = intervals.percentile(_P99, above, share_grain, ceiling)
        miss_ratio = intervals.share(late, count, share_grain)
        if self._unsettled[runs].any():
            miss_ratio = replace(miss_ratio, high=1.0)
        times = [self._opened(each, runs) for each in (response_time, processing_delay, p99)]
        share_above = above.sum(axis=0) / above[:, 0].sum()
        return SteadyFigures(requests, times[0], times[1], times[2], miss_ratio, share_above)

    def _opened(self, estimate: Estimate, runs: IntArray | int) -> Estimate:
        """A queue that was still filling when it was measured gives a lower bound only."""
        if self._unstable[runs].any():
            return _UNSTABLE
        return replace(estimate, high=math.inf) if self._unsettled[runs].any() else estimate

    def _replica(self, k: int) -> ReplicaFigures:
        queue, count = self._queues[k], self._count[:, k]
        intervals = Intervals(self._replications, len(self._queues))
        delay = intervals.mean(self._totals.run_processing[:, k], count, self._mean_grain[k])
        load, rate = float(self._load[k]), float(queue.speed.rates[0])
        return ReplicaFigures(
            queue.app, queue.node, load, rate, int(count.sum()), self._opened(delay, k)
        )

    def _flows(self) -> list[Estimate]:
        counts, sums = self._totals.flow_count, self._totals.flow_response
        intervals = Intervals(self._replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._queues):
            for flow in queue.feeds.flow:
                grain = max(self._mean_grain[k], self._delay[k] / (3 * counts[:, flow].sum() + 1))
                flows[flow] = self._opened(intervals.mean(sums[:, flow], counts[:, flow], grain), k)
        return flows

    def _tail(self, k: int, level: float, replica: ReplicaFigures) -> Estimate:
        histograms = np.zeros((self._replications, BINS))
        for histogram, (bins, counts) in zip(histograms, self._totals.run_tails[:, k], strict=True):
            histogram[bins] = counts
        intervals = Intervals(self._replications, len(self._deployment.flow_rate))
        grain = max(self._share_grain[k], 1 / (histograms.sum() + 1))
        ceiling = _markov_bound(self._queues[k].transit, replica.processing_delay, level)
        return self._opened(intervals.percentile(level, above_edges(histograms), grain, ceiling), k)

    def _deadline_violation(
        self, flows: list[Estimate], replicas: list[ReplicaFigures]
    ) -> Estimate:
        """The flows' intervals hold together, so their largest bounds enclose the largest mean."""
        if self._unstable.any():
            return _UNSTABLE
        excesses = []
        for k, (queue, replica) in enumerate(zip(self._queues, replicas, strict=True)):
            if level := queue.behaviour.percentile:
                excesses.append(self._tail(k, level, replica).plus(-queue.behaviour.deadline))
                continue
            for flow, delay in zip(queue.feeds.flow, queue.network_delay.tolist(), strict=True):
                # A flow too thin to be seen waits as long as the others at its replica.
                is_seen = not math.isnan(flows[flow].value)
                measured = flows[flow] if is_seen else replica.processing_delay.plus(delay)
                excesses.append(measured.plus(-queue.behaviour.deadline))
        seen = [excess for excess in excesses if not math.isnan(excess.value)]
        if not seen:
            return Estimate()
        widest = max(seen, key=lambda excess: excess.high)
        return replace(
            widest,
            value=max(0.0, *(excess.value for excess in seen)),
            low=max(0.0, *(excess.low for excess in seen)),
            high=max(float(EDGES[0]), widest.high) if len(seen) == len(excesses) else math.inf,
        )
