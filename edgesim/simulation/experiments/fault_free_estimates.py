"""From the totals of the fault-free phase to estimates."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, by_app_and_class, relaxation_requests
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.measurement import ReplicaMetrics, SteadyMeasurement, SteadyMetrics
from edgesim.simulation.statistics.histogram import BINS, EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_UNSTABLE = Estimate(unstable=True)
_P99 = 0.99
_DAMPING = 3
"""Caps an unseen episode's weight in a mean where runs are shorter than an episode.
Check any change with `python -m benchmarks.coverage`."""


class Totals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    flow_count: FloatArray
    flow_response: FloatArray
    run_processing: FloatArray
    run_late: FloatArray
    histogram: FloatArray
    """By app, in requests per ms, since its replicas run for different times."""
    run_tails: Any
    """By run with a percentile deadline: a `SparseHistogram` of its farthest flows, or None."""


def _markov_bound(transit: float, processing: Estimate, level: float) -> float:
    """Above the percentile, whatever the distribution: there and back, and Markov's inequality."""
    return 2 * transit + processing.high / (1 - level)


class Estimator:
    """Arrays have a row per replication and a column per run, unless they say otherwise."""

    def __init__(
        self, deployment: Deployment, experiment: FaultFreeExperiment, totals: Totals
    ) -> None:
        self._deployment, self._totals = deployment, totals
        self._queues = [run.queue for run in experiment.runs]
        self._replications = len(totals.flow_count)
        self._app = np.array([queue.app for queue in self._queues], np.int64)
        self._duration = np.array([run.duration for run in experiment.runs])
        self._count, self._response = np.zeros((2, *totals.run_late.shape))
        for k, queue in enumerate(self._queues):
            self._count[:, k] = totals.flow_count[:, queue.streams.flow].sum(axis=1)
            self._response[:, k] = totals.flow_response[:, queue.streams.flow].sum(axis=1)
        self._load = np.array([queue.streams.rate.sum() for queue in self._queues])
        relaxation = np.array([relaxation_requests(queue) for queue in self._queues])
        self._unstable = np.isinf(relaxation)
        self._unsettled = np.isin(np.arange(len(relaxation)), list(experiment.unsettled))
        seen = self._count.sum(axis=0)
        self._delay = totals.run_processing.sum(axis=0) / np.maximum(seen, 1)
        # However short the runs, each replication is an episode of its own.
        self._share_weight = 1 / np.maximum(
            seen / relaxation, np.minimum(self._replications, seen + 1)
        )
        self._mean_weight = self._delay / (seen / relaxation + _DAMPING * self._replications)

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

    def _group(self, apps: IntArray, family: int) -> SteadyMetrics:
        runs = np.flatnonzero(np.isin(self._app, apps))
        requests = int(self._count[:, runs].sum())
        if self._unstable[runs].any() or not requests:
            nothing = Estimate(unstable=bool(self._unstable[runs].any()))
            return SteadyMetrics(requests, nothing, nothing, nothing, nothing, None)
        intervals, totals = Intervals(self._replications, family), self._totals
        count, response, processing, late = (
            each[:, runs] @ (1 / self._duration[runs])
            for each in (self._count, self._response, totals.run_processing, totals.run_late)
        )
        weight = self._load[runs] / self._load[runs].sum()
        mean_weight, share_weight = (
            float((weight * event_weight[runs]).max())
            for event_weight in (self._mean_weight, self._share_weight)
        )
        response_time = intervals.mean(response, count, mean_weight)
        processing_delay = intervals.mean(processing, count, mean_weight)
        above = above_edges(totals.histogram[:, apps].sum(axis=1, dtype=np.float64))
        ceiling = _markov_bound(max(self._queues[k].transit for k in runs), processing_delay, _P99)
        p99 = intervals.percentile(_P99, above, share_weight, ceiling)
        miss_ratio = intervals.share(late, count, share_weight)
        if self._unsettled[runs].any():
            miss_ratio = replace(miss_ratio, high=1.0)
        return SteadyMetrics(
            requests=requests,
            response_time=self._opened(response_time, runs),
            processing_delay=self._opened(processing_delay, runs),
            p99=self._opened(p99, runs),
            miss_ratio=miss_ratio,
            share_above=above.sum(axis=0) / above[:, 0].sum(),
        )

    def _opened(self, estimate: Estimate, runs: IntArray | int) -> Estimate:
        """A queue that was still filling when it was measured gives a lower bound only."""
        if self._unstable[runs].any():
            return _UNSTABLE
        return replace(estimate, high=math.inf) if self._unsettled[runs].any() else estimate

    def _replica(self, k: int) -> ReplicaMetrics:
        queue, count = self._queues[k], self._count[:, k]
        intervals = Intervals(self._replications, len(self._queues))
        delay = intervals.mean(self._totals.run_processing[:, k], count, self._mean_weight[k])
        load, rate = float(self._load[k]), float(queue.speed.rates[0])
        return ReplicaMetrics(
            queue.app, queue.node, load, rate, int(count.sum()), self._opened(delay, k)
        )

    def _flows(self) -> list[Estimate]:
        counts, sums = self._totals.flow_count, self._totals.flow_response
        intervals = Intervals(self._replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._queues):
            for flow in queue.streams.flow:
                event_weight = max(
                    self._mean_weight[k], self._delay[k] / (_DAMPING * counts[:, flow].sum() + 1)
                )
                flows[flow] = self._opened(
                    intervals.mean(sums[:, flow], counts[:, flow], event_weight), k
                )
        return flows

    def _tail(self, k: int, level: float, replica: ReplicaMetrics) -> Estimate:
        histograms = np.zeros((self._replications, BINS))
        for histogram, tail in zip(histograms, self._totals.run_tails[:, k], strict=True):
            histogram += tail.full() if tail else 0
        intervals = Intervals(self._replications, len(self._deployment.flow_rate))
        event_weight = max(self._share_weight[k], 1 / (histograms.sum() + 1))
        ceiling = _markov_bound(self._queues[k].transit, replica.processing_delay, level)
        return self._opened(
            intervals.percentile(level, above_edges(histograms), event_weight, ceiling), k
        )

    def _deadline_violation(
        self, flows: list[Estimate], replicas: list[ReplicaMetrics]
    ) -> Estimate:
        """The flows' intervals hold together, so their largest bounds enclose the largest mean."""
        if self._unstable.any():
            return _UNSTABLE
        excesses = []
        for k, (queue, replica) in enumerate(zip(self._queues, replicas, strict=True)):
            if level := queue.profile.percentile:
                excesses.append(self._tail(k, level, replica).plus(-queue.profile.deadline))
                continue
            for flow, delay in zip(queue.streams.flow, queue.network_delay.tolist(), strict=True):
                # A flow too thin to be seen waits as long as the others at its replica.
                is_seen = not math.isnan(flows[flow].value)
                measured = flows[flow] if is_seen else replica.processing_delay.plus(delay)
                excesses.append(measured.plus(-queue.profile.deadline))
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
