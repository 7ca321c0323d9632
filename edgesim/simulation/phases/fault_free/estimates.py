"""From the totals of the fault-free phase to estimates."""

import math
from dataclasses import replace

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.links import limited_directions
from edgesim.simulation.deployment import Deployment, by_app_and_class
from edgesim.simulation.engines.interface import Usage
from edgesim.simulation.measurement import (
    P99,
    Gap,
    LinkMetrics,
    ReplicaMetrics,
    SteadyMeasurement,
    SteadyMetrics,
    gaps_by_name,
)
from edgesim.simulation.phases.fault_free.evidence import Evidence
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment
from edgesim.simulation.phases.fault_free.links import estimate_links
from edgesim.simulation.phases.fault_free.totals import (
    COUNT,
    MISSED,
    MISSED_BY_WAITING,
    PROCESSING,
    RESPONSE,
    WAITING,
    SteadyTotals,
)
from edgesim.simulation.phases.usage import UsageRates, estimate_usage, replica_numbers, servers_of
from edgesim.simulation.sizing.congestion import (
    UNSEEN_EVENTS,
    mean_weight,
    unseen_tail,
    utilisation,
)
from edgesim.simulation.statistics.histogram import EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_UNSTABLE = Estimate(unstable=True)


def _markov_bound(transit: float, delay: Estimate, level: float) -> float:
    """An upper bound on a percentile for any law: there and back, and Markov's inequality."""
    return 2 * transit + delay.high / (1 - level)


def _slowest(histograms: FloatArray) -> float:
    """A time beyond which no replication saw a request."""
    return float(EDGES[np.flatnonzero(histograms.any(axis=0)).max(initial=0) + 1])


def _falling_shares(above: FloatArray, slowest: float) -> FloatArray:
    """The share beyond each edge in all replications. A control must not make it rise."""
    shares = np.where(slowest > EDGES, above.sum(axis=0) / above[:, 0].sum(), 0.0)
    return np.minimum.accumulate(shares.clip(0))


def worst_excess(excesses: list[Estimate]) -> Estimate:
    """The largest of some times beyond their deadlines, or 0.

    Their intervals hold together, so their largest bounds enclose the largest value.
    """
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


class SteadyEstimator:
    """The estimator of the fault-free phase.

    It turns the totals of all replications into the metrics of apps, replicas, flows and links.
    """

    def __init__(
        self, deployment: Deployment, experiment: FaultFreeExperiment, totals: SteadyTotals
    ) -> None:
        self._deployment = deployment
        self._experiment = experiment
        self._totals = totals
        self._seen = Evidence(deployment, experiment, totals)

    def as_a_pilot(self, replications: int) -> list[SteadyMetrics]:
        """Each app's metrics, with the intervals that so many replications of it would give."""
        apps = len(self._deployment.problem.apps)
        return [self._group(np.array([app]), apps, replications) for app in range(apps)]

    def measurement(self) -> SteadyMeasurement:
        problem = self._deployment.problem
        flows = self._flows()
        replicas = [self._replica(k) for k in range(len(self._seen.queues))]
        durations = np.zeros(len(problem.apps))
        np.maximum.at(durations, self._seen.app, self._seen.duration)
        apps = np.arange(len(problem.apps))
        gaps = self._seen.gaps | {Gap.DRAWS: self._seen.has_odd_draws}
        has_gap = {gap: np.isin(apps, self._seen.app[runs]) for gap, runs in gaps.items()}
        controlled = np.unique(self._seen.app[list(self._seen.controls)])
        by_events = sum(queue.contention is not None for queue in self._seen.queues)
        return SteadyMeasurement(
            replications=self._seen.replications,
            usage=estimate_usage(problem, self._usage_rates()),
            gaps=gaps_by_name(has_gap, problem.apps.names),
            share_by_events=by_events / max(len(replicas), 1),
            deadline_violation=self._deadline_violation(flows, replicas),
            groups=by_app_and_class(problem, self._group),
            replicas=replicas,
            flow_requests=self._seen.flow_sums[COUNT].sum(axis=0).astype(np.int64),
            flow_response_times=flows,
            links=self._links(),
            durations=durations,
            cuts=self._experiment.cuts,
            controlled=[problem.apps.names[app] for app in controlled.tolist()],
        )

    def _links(self) -> dict[int, LinkMetrics]:
        """The metrics of the links. Each has the gaps of the queues whose requests cross it."""
        directions = len(self._seen.unstable_links)
        is_unsettled = np.zeros(directions, np.bool_)
        is_unknown = np.zeros(directions, np.bool_)
        for k, crossed in enumerate(self._seen.links_of):
            is_unsettled[crossed] |= self._seen.has_gap[k]
            is_unknown[crossed] |= self._seen.is_unknown[k]
        return estimate_links(
            directions=limited_directions(self._deployment.problem),
            usage=self._totals.link_usage,
            episode=self._experiment.links.episode,
            is_unstable=self._seen.unstable_links,
            is_unsettled=is_unsettled,
            is_unknown=is_unknown,
        )

    def _group(self, apps: IntArray, family: int, judged_as: int = 0) -> SteadyMetrics:
        """The metrics of an app or a class. The intervals of a `family` of such hold together."""
        seen = self._seen
        runs = np.flatnonzero(np.isin(seen.app, apps))
        requests = int(seen.count[:, runs].sum())
        unstable = bool(seen.unstable[runs].any())
        if not (requests and seen.duration[runs].all()):
            return SteadyMetrics(requests, {}, unstable)
        intervals = Intervals(judged_as or seen.replications, family)
        # Replicas run for different times, so their sums are added up per ms.
        sums = seen.sums[..., runs] @ (1 / seen.duration[runs])
        by_waiting = float(sums[MISSED_BY_WAITING].sum() / sums[COUNT].sum())
        missed = intervals.share(sums[MISSED], sums[COUNT], seen.weight(seen.late_weight, runs))
        miss_ratio = replace(seen.widen_share_for_gaps(missed, runs), unstable=unstable)
        if unstable:
            estimates = {"miss_ratio": miss_ratio}
            return SteadyMetrics(requests, estimates, unstable, late_by_waiting=by_waiting)

        histogram = self._totals.histogram[:, apps].sum(axis=1, dtype=np.float64)
        streams = np.flatnonzero(np.isin(seen.run_of_stream, runs))
        above = above_edges(histogram) - seen.luck_above_edges(streams, per_ms=True)
        slowest = _slowest(histogram)
        times = self._times(runs, sums, above, intervals)
        times["p99"] = times["p99"].seen_up_to(slowest)
        return SteadyMetrics(
            requests=requests,
            estimates=times | {"miss_ratio": miss_ratio},
            share_above=_falling_shares(above, slowest),
            late_by_waiting=by_waiting,
        )

    def _times(
        self, runs: IntArray, sums: FloatArray, above: FloatArray, intervals: Intervals
    ) -> dict[str, Estimate]:
        """The metrics of some runs that are times, from their sums and their histogram."""
        seen = self._seen
        load_share = seen.load[runs] / seen.load[runs].sum()
        unseen_delay = float(load_share @ seen.unseen_delay[runs])
        in_mean = seen.weight(seen.mean_weight, runs)
        in_share = seen.weight(seen.share_weight, runs)
        transit = max(seen.queues[k].transit for k in runs)

        def mean(column: int) -> Estimate:
            return intervals.mean(sums[column], sums[COUNT], in_mean).widened(up=unseen_delay)

        def percentile(level: float) -> Estimate:
            delay = mean(RESPONSE if sums[WAITING].any() else PROCESSING)
            ceiling = _markov_bound(transit, delay, level)
            return intervals.percentile(level, above, in_share, ceiling)

        times = {
            "response_time": mean(RESPONSE),
            "processing_delay": mean(PROCESSING),
            "p99": percentile(P99),
        }
        return {metric: seen.widen_for_gaps(time, runs) for metric, time in times.items()}

    def _replica(self, k: int) -> ReplicaMetrics:
        """The metrics of the replica of run `k`."""
        queue = self._seen.queues[k]
        count = self._seen.count[:, k]
        intervals = Intervals(self._seen.replications, len(self._seen.queues))
        delay = intervals.mean(self._seen.sums[PROCESSING, :, k], count, self._seen.mean_weight[k])
        delay = self._seen.widen_for_gaps(delay.widened(up=self._seen.unseen_delay[k]), k)
        late = intervals.share(self._seen.sums[MISSED, :, k], count, self._seen.late_weight[k])
        return ReplicaMetrics(
            app=queue.app,
            node=queue.node,
            load=float(self._seen.load[k]),
            service_rate=float(queue.speed.rates[0]),
            requests=int(count.sum()),
            processing_delay=_UNSTABLE if self._seen.unstable[k] else delay,
            on_time=replace(
                self._seen.widen_share_for_gaps(late, k).complement(),
                unstable=bool(self._seen.unstable[k]),
            ),
        )

    def _flows(self) -> list[Estimate]:
        """The mean response time of each flow. One that is routed live may meet any replica."""
        counts, sums = self._seen.flow_sums[[COUNT, RESPONSE]]
        intervals = Intervals(self._seen.replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._seen.queues):
            is_routed = queue.profile.is_routed_live
            runs = np.flatnonzero(self._seen.app == queue.app) if is_routed else np.array([k])
            delay = self._seen.delay[runs].max()
            weight = self._seen.mean_weight[runs].max()
            for stream in np.flatnonzero(queue.streams.rate):
                flow = queue.streams.flow[stream]
                is_blocked = queue.contention is not None and queue.contention.is_blocked[stream]
                if is_blocked or self._seen.runaway[runs].any():
                    flows[flow] = _UNSTABLE
                    continue
                one_request = mean_weight(delay, 1, counts[:, flow].sum())
                mean = intervals.mean(sums[:, flow], counts[:, flow], max(weight, one_request))
                flows[flow] = self._seen.widen_for_gaps(
                    mean.widened(up=self._seen.unseen_delay[runs].max()), runs
                )
        return flows

    def _usage_rates(self) -> UsageRates:
        """What the servers did. A replica without load is idle for certain."""
        numbers = replica_numbers(self._deployment.plan)
        rates = UsageRates(
            servers=servers_of(self._deployment),
            per_ms=np.zeros((self._seen.replications, len(numbers), len(Usage._fields))),
            event_weight=np.zeros(len(numbers)),
            unstable=np.zeros(len(numbers), np.bool_),
            uncovered=np.zeros(len(numbers), np.bool_),
            node_up=np.ones((self._seen.replications, len(self._deployment.problem.nodes))),
        )
        for k, queue in enumerate(self._seen.queues):
            number = numbers[queue.app, queue.node]
            busy = min(utilisation(queue), 1.0)
            if not self._seen.duration[k]:
                rates.unstable[number] = True
                continue
            requests = queue.load * self._seen.duration[k] * self._seen.replications
            one_burst = queue.profile.arrivals.dispersion(queue.load) / requests
            one_large = unseen_tail(queue, requests).share_of_work / UNSEEN_EVENTS
            one_episode = (1 - busy) * self._seen.raw_share_weight[k]
            rates.per_ms[:, number] = self._totals.run_usage[:, k] / self._seen.duration[k]
            rates.event_weight[number] = busy * max(one_burst, one_large, one_episode)
            rates.uncovered[number] = self._seen.is_unknown[k] or self._seen.gaps[Gap.WARM_UP][k]
        return rates

    def _tail(self, row: int, level: float, delay: Estimate) -> Estimate:
        """A percentile of one of the experiment's `tails`, whose mean `delay` bounds it."""
        k, streams = self._experiment.tails[row]
        histograms = np.array([tail.full() for tail in self._totals.tails[:, row]], np.float64)
        intervals = Intervals(self._seen.replications, len(self._deployment.flow_rate))
        event_weight = max(self._seen.share_weight[k], 1 / (histograms.sum() + 1))
        ceiling = _markov_bound(self._seen.queues[k].transit, delay, level)
        above = above_edges(histograms) - self._seen.luck_above_edges(streams, per_ms=False)
        tail = intervals.percentile(level, above, event_weight, ceiling)
        return self._seen.widen_for_gaps(tail.seen_up_to(_slowest(histograms)), k)

    def _deadline_violation(
        self, flows: list[Estimate], replicas: list[ReplicaMetrics]
    ) -> Estimate:
        """By how much the worst flow exceeds its deadline."""
        if self._seen.unstable.any():
            return _UNSTABLE
        excesses = self._percentile_excesses(flows, replicas) + self._mean_excesses(flows, replicas)
        return worst_excess(excesses)

    def _percentile_excesses(
        self, flows: list[Estimate], replicas: list[ReplicaMetrics]
    ) -> list[Estimate]:
        """Where a deadline binds a percentile: that less the deadline, for the worst flows."""
        excesses = []
        first_stream = np.searchsorted(self._seen.run_of_stream, np.arange(len(replicas)))
        for row, (k, streams) in enumerate(self._experiment.tails):
            queue = self._seen.queues[k]
            delay = replicas[k].processing_delay
            if self._seen.coupled.is_coupled[k]:
                planned_stream = streams[self._seen.run_of_stream[streams] == k][0]
                delay = flows[queue.streams.flow[planned_stream - first_stream[k]]]
            tail = self._tail(row, queue.profile.percentile or P99, delay)
            excesses.append(tail.plus(-queue.profile.deadline))
        return excesses

    def _mean_excesses(
        self, flows: list[Estimate], replicas: list[ReplicaMetrics]
    ) -> list[Estimate]:
        """Where a deadline binds the mean: that less the deadline, for every flow."""
        excesses = []
        for k, (queue, replica) in enumerate(zip(self._seen.queues, replicas, strict=True)):
            if queue.profile.percentile:
                continue
            for stream in np.flatnonzero(queue.streams.rate):
                measured = flows[queue.streams.flow[stream]]
                # A flow too thin to be seen waits as long as the others at its replica.
                if math.isnan(measured.value) and not len(self._seen.links_of[k]):
                    measured = replica.processing_delay.plus(float(queue.network_delay[stream]))
                excesses.append(measured.plus(-queue.profile.deadline))
        return excesses
