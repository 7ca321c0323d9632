"""From the totals of a run over time to estimates. Each replication is the whole run."""

import math
from functools import partial

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.allocation import cpu_at_disposal
from edgesim.model.work import Tail
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.measurement import Gap, ScheduleMeasurement, SpanMetrics, gaps_by_name
from edgesim.simulation.phases.over_time.experiment import Conditions, DeployedSchedule
from edgesim.simulation.phases.over_time.lengths import ReplicationCount
from edgesim.simulation.phases.over_time.periods import periods_of
from edgesim.simulation.phases.over_time.totals import SlotTotals
from edgesim.simulation.phases.usage import Servers, UsageRates, estimate_usage
from edgesim.simulation.sizing.congestion import (
    MOST_UNSEEN,
    UNSEEN_EVENTS,
    has_too_few_bursts,
    mean_weight,
)
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, ON_TIME
from edgesim.simulation.statistics.intervals import Estimate, Intervals


class SlotEstimator:
    """The estimator of a run over time: the metrics of the whole, its apps, slots and servers.

    `episodes` says by slot and app how many requests share one episode of congestion.
    """

    def __init__(self, conditions: Conditions, totals: SlotTotals, episodes: FloatArray) -> None:
        self._conditions = conditions
        self._totals = totals
        self._episodes = episodes.T.clip(1)
        self._replications = len(totals.counts)
        self._profiles = conditions.profiles
        self._served = totals.counts[..., ON_TIME] + totals.counts[..., LATE]
        self._delay = totals.response_sums.sum(axis=0) / self._served.sum(axis=0).clip(1)
        self._has_overflowed = totals.has_turned_away.max(axis=0)
        self._whole_run = np.arange(self._delay.shape[1])

    def measurement(
        self, count: ReplicationCount, by_app_and_slot: bool, usage: UsageRates
    ) -> ScheduleMeasurement:
        problem = self._conditions.problem
        apps = np.arange(len(self._profiles))
        slots = list(self._whole_run[:, np.newaxis])
        app_slots = {}
        if by_app_and_slot:
            for app, name in enumerate(problem.apps.class_of):
                app_slots[name] = [self._span(slot, apps[[app]], len(slots)) for slot in slots]
        by_events, queues = self._totals.by_events.sum(axis=0)
        has_gap = {
            Gap.WARM_UP: np.full(len(apps), not self._conditions.is_settled),
            Gap.OVERFLOW: self._has_overflowed,
            Gap.DRAIN: self._totals.counts[..., IN_FLIGHT].sum(axis=(0, 2)) > 0,
        }
        return ScheduleMeasurement(
            replications=self._replications,
            usage=estimate_usage(problem, usage),
            gaps=gaps_by_name(has_gap, problem.apps.names),
            share_by_events=float(by_events / max(queues, 1)),
            phase=count.phase,
            engine=count.engine.name,
            whole=self._span(self._whole_run, apps, 1),
            groups=by_app_and_class(problem, partial(self._span, self._whole_run)),
            slots=[self._span(slot, apps, len(slots)) for slot in slots],
            periods=[
                (period, self._span(period.slots, apps, period.family))
                for period in periods_of(self._conditions.schedule)
            ],
            app_slots=app_slots,
        )

    def _span(self, slots: IntArray, apps: IntArray, family: int) -> SpanMetrics:
        """What some apps sent in some slots. A `family` of such intervals holds together."""
        rows = apps[:, np.newaxis]
        by_app = self._totals.counts[:, rows, slots].sum(axis=2)
        counts = by_app.sum(axis=1)
        sent = counts.sum(axis=1)
        requests = sent.sum()
        if not requests:
            return SpanMetrics(
                {"response_time": Estimate(), "on_time": Estimate()}, counts.sum(axis=0)
            )
        app_requests = by_app.sum(axis=(0, 2))
        senders = apps[app_requests > 0]
        tails = list(map(self._unseen_tail, senders, app_requests[app_requests > 0]))
        episodes = self._episodes[rows, slots]
        outage = self._outage_weight(slots)
        intervals = Intervals(self._replications, family)

        # How far one unseen episode, outage or huge request could move each metric.
        in_share = min(episodes.sum(axis=0).max() / requests + outage, 1 / self._replications)
        in_share += max(tail.share_of_work for tail in tails) / UNSEEN_EVENTS
        in_share = max(in_share, 1 / (requests + 1))
        in_mean = mean_weight(self._delay[rows, slots], requests / episodes, self._replications)
        in_mean = in_mean.sum(axis=0).max() + outage * self._conditions.options.mttr / 2

        response_sums = self._totals.response_sums[:, rows, slots].sum(axis=(1, 2))
        time = intervals.mean(response_sums, self._served[:, rows, slots].sum(axis=(1, 2)), in_mean)
        on_time = intervals.share(
            counts[:, ON_TIME].astype(np.float64), sent.astype(np.float64), in_share
        )

        in_flight = by_app[..., IN_FLIGHT].sum(axis=0)
        unseen = max(tail.share_of_waiting for tail in tails)
        is_unbounded = unseen > MOST_UNSEEN or in_flight.any()
        time = time.widened(up=math.inf if is_unbounded else time.value * unseen / (1 - unseen))
        # Those that were given up early count as not on time, and may have been.
        is_cut_short = self._totals.is_cut_short[:, apps].any(axis=0)
        unsure = in_flight[is_cut_short].sum() / requests
        on_time = on_time.widened(up=float(unsure), most=1.0)
        if self._has_overflowed[apps].any():  # a queue was shorter from then on than it should be
            time = time.widened(up=math.inf)
            on_time = on_time.widened(down=1.0, most=1.0)
        if any(self._lacks_bursts(app, self._length(slots)) for app in senders):
            time = time.widened(math.inf, math.inf)
            on_time = on_time.widened(1.0, 1.0, most=1.0)
        return SpanMetrics({"response_time": time, "on_time": on_time}, counts.sum(axis=0))

    def usage_rates(self, deployed: DeployedSchedule) -> UsageRates:
        """What the servers did over the whole run. One that lives for half is at most half busy."""
        problem = deployed.whole.problem
        apps, nodes = np.nonzero(deployed.whole.plan.replicas)
        speeds = np.array([slot.service_rate[apps, nodes] for slot in deployed.slots])
        fastest = speeds.max(axis=0)
        # A request weighs most in the busy share where its replica is smallest.
        slowest = np.where(speeds > 0, speeds, fastest).min(axis=0)
        cpu_by_slot = [cpu_at_disposal(problem, plan) for plan in deployed.schedule.plans]
        node_cpu = np.average(cpu_by_slot, axis=0, weights=np.diff(deployed.schedule.edges))
        measured = self._replications * self._length(self._whole_run)
        requests = self._totals.counts.sum(axis=(0, 2, 3))
        cycles = np.array([profile.arrivals.memory for profile in self._profiles])
        large = [self._unseen_tail(app, max(n, 1)).share_of_work for app, n in enumerate(requests)]
        outage = self._outage_weight(self._whole_run)
        one_swing = np.maximum(2 * cycles / measured, outage) + np.array(large) / UNSEEN_EVENTS
        # An unseen burst or outage may come at the peak.
        loads = np.array([slot.app_load for slot in deployed.slots])
        busiest = np.minimum(loads.max(axis=0)[apps] / slowest, 1.0)
        one_request = np.where(busiest > 0, 1 / (slowest * measured), 0.0)
        loaded = _loaded_time(loads, np.diff(deployed.schedule.edges))
        lacks_bursts = np.array([self._lacks_bursts(app, loaded[app]) for app in apps.tolist()])
        lacks_warm_up = not self._conditions.is_settled
        return UsageRates(
            servers=Servers(apps, nodes, fastest, node_cpu),
            per_ms=self._totals.usage,
            event_weight=np.maximum(busiest * one_swing[apps], one_request),
            unstable=np.zeros(len(apps), np.bool_),
            uncovered=lacks_bursts | lacks_warm_up | self._has_overflowed[apps],
            node_up=self._totals.node_up,
            outage_weight=outage,
        )

    def _unseen_tail(self, app: int, requests: int) -> Tail:
        return self._profiles[app].service.tail(UNSEEN_EVENTS / requests)

    def _lacks_bursts(self, app: int, length: float) -> bool:
        profile = self._profiles[app]
        cycles = self._replications * length / (profile.arrivals.memory or 1.0)
        return has_too_few_bursts(profile, cycles)

    def _length(self, slots: IntArray) -> float:
        edges = self._conditions.schedule.edges
        return float((edges[slots + 1] - edges[slots]).sum())

    def _outage_weight(self, slots: IntArray) -> float:
        """The share of all replications' requests that one random outage could strike."""
        options = self._conditions.options
        if not options.random:
            return 0.0
        return min(2 * options.mttr / self._length(slots), 1) / self._replications


def _loaded_time(loads: FloatArray, lengths: FloatArray) -> FloatArray:
    """By app: the ms of an even load whose mean is as noisy as that of `loads`, by slot and app.

    It is the whole run if the load is even, and one slot if all of it lies in that slot.
    """
    squares = lengths @ loads**2
    whole_run = np.full(len(squares), lengths.sum())
    time: FloatArray = np.divide((lengths @ loads) ** 2, squares, out=whole_run, where=squares > 0)
    return time
