"""From the totals of the fault-free phase to estimates."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, by_app_and_class
from edgesim.simulation.engines.interface import Usage
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.experiments.usage import UsageRates, estimate_usage, replica_numbers
from edgesim.simulation.measurement import (
    P99,
    Gap,
    ReplicaMetrics,
    SteadyMeasurement,
    SteadyMetrics,
)
from edgesim.simulation.statistics.congestion import (
    UNSEEN_EVENTS,
    effective_replications,
    episode_requests,
    has_too_few_bursts,
    relaxation_requests,
    share_behind_tail,
    unseen_tail,
    utilisation,
)
from edgesim.simulation.statistics.histogram import BINS, EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_UNSTABLE = Estimate(unstable=True)
_MOST_UNSEEN = 0.5
"""If requests too rare to be seen cause more of the waiting than this, the mean has no bound."""
_DAMPING = 3
"""Caps an unseen episode's weight in a mean where runs are shorter than an episode.
Check any change with `python -m benchmarks.coverage`."""


class Totals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    flow_count: FloatArray
    flow_response: FloatArray
    run_processing: FloatArray
    run_late: FloatArray
    run_usage: FloatArray
    """By run and field of `Usage`."""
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
        self._deployment, self._totals, self._cuts = deployment, totals, experiment.cuts
        self._queues = queues = [run.queue for run in experiment.runs]
        self._replications = len(totals.flow_count)
        self._app = np.array([queue.app for queue in queues], np.int64)
        self._duration = np.array([run.duration for run in experiment.runs])
        self._count, self._response = np.zeros((2, *totals.run_late.shape))
        for k, queue in enumerate(queues):
            self._count[:, k] = totals.flow_count[:, queue.streams.flow].sum(axis=1)
            self._response[:, k] = totals.flow_response[:, queue.streams.flow].sum(axis=1)
        self._load = np.array([queue.load for queue in queues])
        self._unstable = np.isinf([relaxation_requests(queue) for queue in queues])
        relaxation = np.array([episode_requests(queue) for queue in queues])
        seen = self._count.sum(axis=0)
        self._delay = totals.run_processing.sum(axis=0) / np.maximum(seen, 1)
        # However short the runs, each replication is an episode of its own.
        samples = effective_replications(self._count)
        episodes = np.maximum(seen / relaxation, np.minimum(samples, seen + 1))
        self._share_weight = 1 / episodes
        self._share_weight += [
            share_behind_tail(q, n) / UNSEEN_EVENTS for q, n in zip(queues, seen, strict=True)
        ]
        self._mean_weight = self._delay / (seen / relaxation + _DAMPING * samples)

        tail = np.array(
            [unseen_tail(q, n).share_of_waiting for q, n in zip(queues, seen, strict=True)]
        )
        self._unseen_delay = self._delay * tail / (1 - tail.clip(0, _MOST_UNSEEN))
        covered = [
            experiment.traces.covers(r.queue.profile.arrivals, r.duration) for r in experiment.runs
        ]
        few_bursts = [
            has_too_few_bursts(q.profile, n) for q, n in zip(queues, episodes, strict=True)
        ]
        self._gaps = {
            Gap.WARM_UP: np.isin(np.arange(len(queues)), list(experiment.unsettled)),
            Gap.TRACE: ~np.array(covered, np.bool_) & (self._duration > 0),
            Gap.BURSTS: np.array(few_bursts, np.bool_) & (self._duration > 0),
            Gap.TAIL: (tail > _MOST_UNSEEN) & ~self._unstable,
        }
        self._is_unknown = self._gaps[Gap.TRACE] | self._gaps[Gap.BURSTS]
        self._has_gap = np.any(list(self._gaps.values()), axis=0)

    def measurement(self) -> SteadyMeasurement:
        problem, flows = self._deployment.problem, self._flows()
        replicas = [self._replica(k) for k in range(len(self._queues))]
        durations = np.zeros(len(problem.apps))
        np.maximum.at(durations, self._app, self._duration)
        return SteadyMeasurement(
            replications=self._replications,
            deadline_violation=self._deadline_violation(flows, replicas),
            groups=by_app_and_class(problem, self._group),
            replicas=replicas,
            flow_requests=self._totals.flow_count.sum(axis=0).astype(np.int64),
            flow_response_times=flows,
            usage=estimate_usage(self._deployment, self._usage_rates()),
            gaps={
                gap: [problem.apps.names[app] for app in np.unique(self._app[has])]
                for gap, has in self._gaps.items()
                if has.any()
            },
            durations=durations,
            cuts=self._cuts,
        )

    def _group(self, apps: IntArray, family: int) -> SteadyMetrics:
        runs = np.flatnonzero(np.isin(self._app, apps))
        requests, unstable = int(self._count[:, runs].sum()), bool(self._unstable[runs].any())
        nothing = Estimate(unstable=unstable)
        if not (requests and self._duration[runs].all()):
            return SteadyMetrics(requests, nothing, nothing, nothing, nothing, None)
        intervals, totals = Intervals(self._replications, family), self._totals
        count, response, processing, late = (
            each[:, runs] @ (1 / self._duration[runs])
            for each in (self._count, self._response, totals.run_processing, totals.run_late)
        )
        part = self._load[runs] / self._load[runs].sum()
        mean_weight = float((part * self._mean_weight[runs]).max())
        share_weight = float((part * self._share_weight[runs]).max())
        miss_ratio = self._opened_share(intervals.share(late, count, share_weight), runs)
        if unstable:
            return SteadyMetrics(
                requests, nothing, nothing, nothing, replace(miss_ratio, unstable=True), None
            )
        unseen = float(part @ self._unseen_delay[runs])
        response_time = intervals.mean(response, count, mean_weight).widened(up=unseen)
        processing_delay = intervals.mean(processing, count, mean_weight).widened(up=unseen)
        above = above_edges(totals.histogram[:, apps].sum(axis=1, dtype=np.float64))
        ceiling = _markov_bound(max(self._queues[k].transit for k in runs), processing_delay, P99)
        return SteadyMetrics(
            requests=requests,
            response_time=self._opened(response_time, runs),
            processing_delay=self._opened(processing_delay, runs),
            p99=self._opened(intervals.percentile(P99, above, share_weight, ceiling), runs),
            miss_ratio=miss_ratio,
            share_above=above.sum(axis=0) / above[:, 0].sum(),
        )

    def _opened(self, time: Estimate, runs: IntArray | int) -> Estimate:
        """A longer warm-up or tail could only add delay. Other arrivals could do anything."""
        if self._unstable[runs].any():
            return _UNSTABLE
        if self._is_unknown[runs].any():
            return time.widened(down=math.inf, up=math.inf)
        return time.widened(up=math.inf) if self._has_gap[runs].any() else time

    def _opened_share(self, late: Estimate, runs: IntArray | int) -> Estimate:
        down, up = float(self._is_unknown[runs].any()), float(self._has_gap[runs].any())
        return late.widened(down, up, most=1.0)

    def _replica(self, k: int) -> ReplicaMetrics:
        queue, count = self._queues[k], self._count[:, k]
        intervals = Intervals(self._replications, len(self._queues))
        delay = intervals.mean(self._totals.run_processing[:, k], count, self._mean_weight[k])
        late = intervals.share(self._totals.run_late[:, k], count, self._share_weight[k])
        return ReplicaMetrics(
            app=queue.app,
            node=queue.node,
            load=queue.load,
            service_rate=float(queue.speed.rates[0]),
            requests=int(count.sum()),
            processing_delay=self._opened(delay.widened(up=self._unseen_delay[k]), k),
            on_time=replace(
                self._opened_share(late, k).complement(), unstable=bool(self._unstable[k])
            ),
        )

    def _flows(self) -> list[Estimate]:
        counts, sums = self._totals.flow_count, self._totals.flow_response
        intervals = Intervals(self._replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._queues):
            for flow in queue.streams.flow:
                one_request = self._delay[k] / (_DAMPING * counts[:, flow].sum() + 1)
                mean = intervals.mean(
                    sums[:, flow], counts[:, flow], max(self._mean_weight[k], one_request)
                )
                flows[flow] = self._opened(mean.widened(up=self._unseen_delay[k]), k)
        return flows

    def _usage_rates(self) -> UsageRates:
        """A replica without load is idle for certain."""
        numbers = replica_numbers(self._deployment)
        rates = UsageRates(
            per_ms=np.zeros((self._replications, len(numbers), len(Usage._fields))),
            event_weight=np.zeros(len(numbers)),
            unstable=np.zeros(len(numbers), np.bool_),
            uncovered=np.zeros(len(numbers), np.bool_),
            node_up=np.ones((self._replications, len(self._deployment.problem.nodes))),
        )
        for k, queue in enumerate(self._queues):
            number, busy = numbers[queue.app, queue.node], min(utilisation(queue), 1.0)
            if not self._duration[k]:
                rates.unstable[number] = True
                continue
            requests = queue.load * self._duration[k] * self._replications
            one_burst = queue.profile.arrivals.dispersion(queue.load) / requests
            one_large = unseen_tail(queue, requests).share_of_work / UNSEEN_EVENTS
            one_episode = (1 - busy) * self._share_weight[k]
            rates.per_ms[:, number] = self._totals.run_usage[:, k] / self._duration[k]
            rates.event_weight[number] = busy * max(one_burst, one_large, one_episode)
            rates.uncovered[number] = self._is_unknown[k] or self._gaps[Gap.WARM_UP][k]
        return rates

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
