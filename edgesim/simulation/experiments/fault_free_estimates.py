"""From the totals of the fault-free phase to estimates."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.constraints import is_stable
from edgesim.model.links import limited_directions
from edgesim.simulation.deployment import Deployment, by_app_and_class
from edgesim.simulation.engines.interface import Replication, Usage
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.experiments.growth import is_rising, is_unbounded
from edgesim.simulation.experiments.link_estimates import are_growing, estimate_links
from edgesim.simulation.experiments.usage import UsageRates, estimate_usage, replica_numbers
from edgesim.simulation.measurement import (
    P99,
    Gap,
    LinkMetrics,
    ReplicaMetrics,
    SteadyMeasurement,
    SteadyMetrics,
)
from edgesim.simulation.statistics.congestion import (
    UNSEEN_EVENTS,
    effective_replications,
    episode_requests,
    has_too_few_bursts,
    mean_weight,
    relaxation_requests,
    share_behind_tail,
    unseen_tail,
    utilisation,
)
from edgesim.simulation.statistics.counters import (
    COUNT,
    MISSED,
    MISSED_BY_WAITING,
    PROCESSING,
    RESPONSE,
    UNFINISHED,
    WAITING,
)
from edgesim.simulation.statistics.histogram import EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals
from edgesim.simulation.workload.coupling import links_shared

_UNSTABLE = Estimate(unstable=True)
_MOST_UNSEEN = 0.5
"""If requests too rare to be seen cause more of the waiting than this, the mean has no bound."""


class Totals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    stream_sums: FloatArray
    """By stream, and as `counters.COUNT` and the rest name them."""
    run_usage: FloatArray
    """By run and field of `Usage`."""
    run_cut_short: BoolArray
    link_usage: FloatArray
    histogram: FloatArray
    """By app, in requests per ms, since its replicas run for different times."""
    tails: Any
    """A `SparseHistogram` for each of the experiment's `tails`."""


def _markov_bound(transit: float, delay: Estimate, level: float) -> float:
    """Above the percentile, whatever the distribution: there and back, and Markov's inequality."""
    return 2 * transit + delay.high / (1 - level)


def _added_up(stream_sums: FloatArray, owner: IntArray, owners: int) -> FloatArray:
    """By sum, replication and owner."""
    sums = np.zeros((owners, *stream_sums.shape[::2]))
    np.add.at(sums, owner, stream_sums.swapaxes(0, 1))
    return sums.T


class Estimator:
    """Arrays have a row per replication and a column per run, unless they say otherwise."""

    def __init__(
        self, deployment: Deployment, experiment: FaultFreeExperiment, totals: Totals
    ) -> None:
        self._deployment, self._experiment, self._totals = deployment, experiment, totals
        self._queues = queues = [run.queue for run in experiment.runs]
        self._replications, self._clocks = len(totals.stream_sums), experiment.clocks
        self._app = np.array([queue.app for queue in queues], np.int64)
        self._duration = np.array([run.duration for run in experiment.runs])
        self._run_of_stream = Replication(experiment.runs, 0).run_of_stream
        self._sums = _added_up(totals.stream_sums, self._run_of_stream, len(queues))
        self._count = self._sums[COUNT]
        flow = np.concatenate([np.empty(0, np.int64), *(q.streams.flow for q in queues)])
        self._flow_sums = _added_up(totals.stream_sums, flow, len(deployment.flow_rate))
        self._links_of = links_shared(queues)
        # A request that was given up early counts as late, and may not have been.
        given_up = (self._sums[UNFINISHED] * totals.run_cut_short).sum(axis=0)
        self._given_up = given_up / self._count.sum(axis=0).clip(1)

        # Under live routing a replica may see few requests, and still take part in every episode.
        is_routed = np.array([queue.profile.is_routed_live for queue in queues], np.bool_)
        time, seen = self._duration * self._replications, self._count.sum(axis=0)
        supposed = np.array([queue.load for queue in queues])
        self._load = np.where(is_routed & (time > 0), seen / time.clip(1e-300), supposed)
        self._delay = self._sums[[PROCESSING, WAITING]].sum(axis=(0, 1)) / np.maximum(seen, 1)
        seen = np.where(is_routed, supposed * time, seen)
        relaxation = np.array([episode_requests(queue) for queue in queues])
        # However short the runs, each replication is an episode of its own.
        samples = np.where(is_routed, self._replications, effective_replications(self._count))
        episodes = np.maximum(seen / relaxation, np.minimum(samples, seen + 1))
        self._share_weight = 1 / episodes
        self._share_weight += [
            share_behind_tail(q, n) / UNSEEN_EVENTS for q, n in zip(queues, seen, strict=True)
        ]
        self._mean_weight = mean_weight(self._delay, seen / relaxation, samples)
        self._unstable_links, self._runaway, has_risen = self._growth()
        self._unstable = self._runaway | np.isinf([relaxation_requests(q) for q in queues])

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
            Gap.WARM_UP: np.isin(np.arange(len(queues)), list(experiment.unsettled))
            | (has_risen & ~self._unstable),
            Gap.TRACE: ~np.array(covered, np.bool_) & (self._duration > 0),
            Gap.BURSTS: np.array(few_bursts, np.bool_) & (self._duration > 0),
            Gap.TAIL: (tail > _MOST_UNSEEN) & ~self._unstable,
        }
        # What one queue has missed, those that are coupled to it have missed too.
        self._gaps = {gap: self._clocks.longest(has) > 0 for gap, has in self._gaps.items()}
        self._is_unknown = self._gaps[Gap.TRACE] | self._gaps[Gap.BURSTS]
        self._has_gap = np.any(list(self._gaps.values()), axis=0)

    def _growth(self) -> tuple[BoolArray, BoolArray, BoolArray]:
        """The unstable directions. Then by run: where a queue grew without end, and at all."""
        links = self._experiment.links.is_overloaded.copy()
        runaway, rising = np.zeros((2, len(self._queues)), np.bool_)
        is_growing = are_growing(self._totals.link_usage)
        completed = self._totals.run_usage[..., Usage._fields.index("completed")]
        for k, queue in enumerate(self._queues):
            runaway[k] = not is_stable(queue.load, queue.top_speed)
            if queue.crowding and not queue.crowding.is_foreseen:
                count, own, profile = self._count[:, k], self._links_of[k], queue.profile
                spread = profile.arrivals.dispersion(queue.load) + profile.service.variance
                links[own] |= is_growing[own]
                runaway[k] |= is_unbounded(count - completed[:, k], count.mean() * spread)
                runaway[k] |= is_growing[own].any() and self._sums[MISSED_BY_WAITING, :, k].any()
                has_warmed_up = self._experiment.runs[k].warm_up > 0
                rising[k] = has_warmed_up and is_rising(count - completed[:, k])
                rising[k] |= self._sums[UNFINISHED, :, k].any()
        return links, runaway, rising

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
            flow_requests=self._flow_sums[COUNT].sum(axis=0).astype(np.int64),
            flow_response_times=flows,
            links=self._links(),
            usage=estimate_usage(self._deployment, self._usage_rates()),
            gaps={
                gap: [problem.apps.names[app] for app in np.unique(self._app[has])]
                for gap, has in self._gaps.items()
                if has.any()
            },
            durations=durations,
            cuts=self._experiment.cuts,
            share_by_events=sum(q.crowding is not None for q in self._queues)
            / (len(replicas) or 1),
        )

    def _links(self) -> dict[int, LinkMetrics]:
        is_unsettled, is_unknown = np.zeros((2, len(self._unstable_links)), np.bool_)
        for k, own in enumerate(self._links_of):
            is_unsettled[own] |= self._has_gap[k]
            is_unknown[own] |= self._is_unknown[k]
        return estimate_links(
            directions=limited_directions(self._deployment.problem),
            usage=self._totals.link_usage,
            episode=self._experiment.links.episode,
            is_unstable=self._unstable_links,
            is_unsettled=is_unsettled,
            is_unknown=is_unknown,
        )

    def _weight(self, weights: FloatArray, runs: IntArray) -> float:
        """Of one episode, in a mean over some runs. It strikes those on one clock together."""
        parts = self._load[runs] / self._load[runs].sum() * weights[runs]
        return float(np.bincount(self._clocks.label[runs], parts).max())

    def _group(self, apps: IntArray, family: int) -> SteadyMetrics:
        runs = np.flatnonzero(np.isin(self._app, apps))
        requests, unstable = int(self._count[:, runs].sum()), bool(self._unstable[runs].any())
        nothing = Estimate(unstable=unstable)
        if not (requests and self._duration[runs].all()):
            return SteadyMetrics(requests, nothing, nothing, nothing, nothing, None)
        intervals, totals = Intervals(self._replications, family), self._totals
        sums = self._sums[..., runs] @ (1 / self._duration[runs])
        count, response, processing, late = sums[[COUNT, RESPONSE, PROCESSING, MISSED]]
        by_waiting = float(sums[MISSED_BY_WAITING].sum() / count.sum())
        part = self._load[runs] / self._load[runs].sum()
        in_mean = self._weight(self._mean_weight, runs)
        share_weight = self._weight(self._share_weight, runs)
        miss_ratio = self._opened_share(intervals.share(late, count, share_weight), runs)
        if unstable:
            miss_ratio = replace(miss_ratio, unstable=True)
            return SteadyMetrics(requests, nothing, nothing, nothing, miss_ratio, None, by_waiting)
        unseen = float(part @ self._unseen_delay[runs])
        response_time = intervals.mean(response, count, in_mean).widened(up=unseen)
        processing_delay = intervals.mean(processing, count, in_mean).widened(up=unseen)
        above = above_edges(totals.histogram[:, apps].sum(axis=1, dtype=np.float64))
        delay = response_time if sums[WAITING].any() else processing_delay
        ceiling = _markov_bound(max(self._queues[k].transit for k in runs), delay, P99)
        return SteadyMetrics(
            requests=requests,
            response_time=self._opened(response_time, runs),
            processing_delay=self._opened(processing_delay, runs),
            p99=self._opened(intervals.percentile(P99, above, share_weight, ceiling), runs),
            miss_ratio=miss_ratio,
            share_above=above.sum(axis=0) / above[:, 0].sum(),
            late_by_waiting=by_waiting,
        )

    def _opened(self, time: Estimate, runs: IntArray | int) -> Estimate:
        """A longer warm-up or tail could only add delay. Other arrivals could do anything."""
        if self._is_unknown[runs].any():
            return time.widened(down=math.inf, up=math.inf)
        return time.widened(up=math.inf) if self._has_gap[runs].any() else time

    def _opened_share(self, late: Estimate, runs: IntArray | int) -> Estimate:
        down, up = float(self._is_unknown[runs].any()), float(self._has_gap[runs].any())
        down += float(np.max(self._given_up[runs]))
        return late.widened(down, up, most=1.0)

    def _replica(self, k: int) -> ReplicaMetrics:
        queue, count = self._queues[k], self._count[:, k]
        intervals = Intervals(self._replications, len(self._queues))
        delay = intervals.mean(self._sums[PROCESSING, :, k], count, self._mean_weight[k])
        delay = self._opened(delay.widened(up=self._unseen_delay[k]), k)
        late = intervals.share(self._sums[MISSED, :, k], count, self._share_weight[k])
        return ReplicaMetrics(
            app=queue.app,
            node=queue.node,
            load=float(self._load[k]),
            service_rate=float(queue.speed.rates[0]),
            requests=int(count.sum()),
            processing_delay=_UNSTABLE if self._unstable[k] else delay,
            on_time=replace(
                self._opened_share(late, k).complement(), unstable=bool(self._unstable[k])
            ),
        )

    def _flows(self) -> list[Estimate]:
        counts, sums = self._flow_sums[[COUNT, RESPONSE]]
        intervals = Intervals(self._replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._queues):
            is_routed = queue.profile.is_routed_live
            runs = np.flatnonzero(self._app == queue.app) if is_routed else np.array([k])
            delay, weight = self._delay[runs].max(), self._mean_weight[runs].max()
            for stream in np.flatnonzero(queue.streams.rate):
                flow = queue.streams.flow[stream]
                is_blocked = queue.crowding is not None and queue.crowding.is_blocked[stream]
                if is_blocked or self._runaway[runs].any():
                    flows[flow] = _UNSTABLE
                    continue
                one_request = mean_weight(delay, 1, counts[:, flow].sum())
                mean = intervals.mean(sums[:, flow], counts[:, flow], max(weight, one_request))
                flows[flow] = self._opened(mean.widened(up=self._unseen_delay[runs].max()), runs)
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

    def _tail(self, row: int, level: float, delay: Estimate) -> Estimate:
        k = self._experiment.tails[row][0]
        histograms = np.array([tail.full() for tail in self._totals.tails[:, row]], np.float64)
        intervals = Intervals(self._replications, len(self._deployment.flow_rate))
        event_weight = max(self._share_weight[k], 1 / (histograms.sum() + 1))
        ceiling = _markov_bound(self._queues[k].transit, delay, level)
        return self._opened(
            intervals.percentile(level, above_edges(histograms), event_weight, ceiling), k
        )

    def _deadline_violation(
        self, flows: list[Estimate], replicas: list[ReplicaMetrics]
    ) -> Estimate:
        """The flows' intervals hold together, so their largest bounds enclose the largest mean."""
        if self._unstable.any():
            return _UNSTABLE
        excesses, firsts = [], np.searchsorted(self._run_of_stream, np.arange(len(replicas)))
        for row, (k, streams) in enumerate(self._experiment.tails):
            queue, delay = self._queues[k], replicas[k].processing_delay
            if self._clocks.is_coupled[k]:
                own = streams[self._run_of_stream[streams] == k][0]
                delay = flows[queue.streams.flow[own - firsts[k]]]
            tail = self._tail(row, queue.profile.percentile or P99, delay)
            excesses.append(tail.plus(-queue.profile.deadline))
        for k, (queue, replica) in enumerate(zip(self._queues, replicas, strict=True)):
            for stream in np.flatnonzero(queue.streams.rate * (not queue.profile.percentile)):
                measured = flows[queue.streams.flow[stream]]
                # A flow too thin to be seen waits as long as the others at its replica.
                if math.isnan(measured.value) and not len(self._links_of[k]):
                    measured = replica.processing_delay.plus(float(queue.network_delay[stream]))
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
