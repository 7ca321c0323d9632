"""From the counts of a run over time to estimates. Each replication is the whole run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.measurement import ScheduleMeasurement, SpanMetrics
from edgesim.simulation.phases.over_time.experiment import ScheduleExperiment
from edgesim.simulation.phases.over_time.lengths import ReplicationCount
from edgesim.simulation.sizing.congestion import (
    MOST_UNSEEN,
    UNSEEN_EVENTS,
    has_too_few_bursts,
    mean_weight,
)
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, ON_TIME
from edgesim.simulation.statistics.intervals import Estimate, Intervals
from edgesim.simulation.traffic.work import heavy_tail


class SlotTotals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    counts: IntArray
    """By app, slot of sending time and outcome."""
    response_sums: FloatArray
    has_turned_away: BoolArray
    is_cut_short: BoolArray
    """These two are by app, as a `Ledger` has them by run."""
    by_events: IntArray
    """How many queues needed events, and how many there were."""


class SlotEstimator:
    """`episodes` says by slot and app how many requests share one episode of congestion."""

    def __init__(
        self, experiment: ScheduleExperiment, totals: SlotTotals, episodes: FloatArray
    ) -> None:
        self._experiment = experiment
        self._totals = totals
        self._episodes = episodes.T.clip(1)
        self._replications = len(totals.counts)
        self._profiles = experiment.deployed.whole.profiles
        self._served = totals.counts[..., ON_TIME] + totals.counts[..., LATE]
        self._delay = totals.response_sums.sum(axis=0) / self._served.sum(axis=0).clip(1)
        self._has_overflowed = totals.has_turned_away.max(axis=0)

    def measurement(
        self, grant: ReplicationCount, is_settled: bool, seconds: float
    ) -> ScheduleMeasurement:
        problem = self._experiment.deployed.whole.problem
        (apps, slots) = self._delay.shape
        every = np.arange(apps)
        (by_events, queues) = self._totals.by_events.sum(axis=0)
        return ScheduleMeasurement(
            phase=grant.phase,
            engine=grant.engine.name,
            replications=self._replications,
            whole=self._span(slice(0, slots), every, 1),
            groups=by_app_and_class(problem, partial(self._span, slice(0, slots))),
            slots=[self._span(slice(k, k + 1), every, slots) for k in range(slots)],
            overflowed=[problem.apps.names[app] for app in np.flatnonzero(self._has_overflowed)],
            is_settled=is_settled,
            share_by_events=float(by_events / max(queues, 1)),
            seconds=seconds,
        )

    def _span(self, slots: slice, apps: IntArray, family: int) -> SpanMetrics:
        by_app = self._totals.counts[:, apps, slots].sum(axis=2)
        counts = by_app.sum(axis=1)
        app_requests = by_app.sum(axis=(0, 2))
        sent = counts.sum(axis=1)
        in_flight = by_app[..., IN_FLIGHT].sum(axis=0)
        if not (requests := sent.sum()):
            return SpanMetrics(counts.sum(axis=0), Estimate(), Estimate())
        sizes = self._episodes[apps, slots]
        runs = self._replications
        outage = self._outage_weight(slots)
        options = self._experiment.options
        own = [(self._profiles[app], n) for app, n in zip(apps, app_requests, strict=True) if n]
        tails = [heavy_tail(profile.service, UNSEEN_EVENTS / n) for profile, n in own]
        in_share = min(sizes.sum(axis=0).max() / requests + outage, 1 / runs)
        in_share = max(
            in_share + max(t.share_of_work for t in tails) / UNSEEN_EVENTS, 1 / (requests + 1)
        )
        in_mean = mean_weight(self._delay[apps, slots], requests / sizes, runs).sum(axis=0).max()
        intervals = Intervals(runs, family)
        served = self._served[:, apps, slots].sum(axis=(1, 2))
        on_time = intervals.share(
            counts[:, ON_TIME].astype(np.float64), sent.astype(np.float64), in_share
        )
        time = intervals.mean(
            self._totals.response_sums[:, apps, slots].sum(axis=(1, 2)),
            served,
            in_mean + outage * options.mttr / 2,
        )
        tail = max(each.share_of_waiting for each in tails)
        is_unbounded = tail > MOST_UNSEEN or in_flight.any()
        time = time.widened(up=math.inf if is_unbounded else time.value * tail / (1 - tail))
        # Those that were given up early count as not on time, and may have been.
        unsure = in_flight @ self._totals.is_cut_short[:, apps].any(axis=0) / requests
        on_time = on_time.widened(up=float(unsure), most=1.0)
        if self._has_overflowed[apps].any():  # a queue was shorter from then on than it should be
            time = time.widened(up=math.inf)
            on_time = on_time.widened(down=1.0, most=1.0)
        cycles = runs * self._length(slots)
        if any(has_too_few_bursts(p, cycles / (p.arrivals.memory or 1.0)) for p, _ in own):
            time = time.widened(math.inf, math.inf)
            on_time = on_time.widened(1.0, 1.0, most=1.0)
        return SpanMetrics(counts.sum(axis=0), time, on_time)

    def _length(self, slots: slice) -> float:
        edges = self._experiment.deployed.schedule.edges
        return float(edges[slots.stop] - edges[slots.start])

    def _outage_weight(self, slots: slice) -> float:
        """The share of all replications' requests that one random outage could strike."""
        options = self._experiment.options
        return options.random * min(2 * options.mttr / self._length(slots), 1) / self._replications
