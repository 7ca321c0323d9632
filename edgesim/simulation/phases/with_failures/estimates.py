"""From the totals of the phase with failures to estimates.

Most of the noise is the luck of the timeline: which outages fell into the measured span. The fluid
shows that luck, as its own excess there over a far longer stretch. That excess has a mean of 0, so
taking it off the simulated requests removes noise and adds no bias, however wrong the fluid is.
"""

from dataclasses import replace

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.measurement import FailureMeasurement, FailureMetrics, Gap, gaps_by_name
from edgesim.simulation.phases.usage import UsageRates, estimate_usage, servers_of
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.totals import FailureTotals
from edgesim.simulation.sizing.congestion import (
    UNSEEN_EVENTS,
    effective_replications,
    has_too_few_bursts,
)
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, ON_TIME
from edgesim.simulation.statistics.intervals import Estimate, Intervals
from edgesim.simulation.traffic.work import heavy_tail

_PRIOR_EXCESS = 0.01
"""Of an app's load. Where the fluid varied less than this, it is taken at its word."""
_LARGEST_SLOPE = 1.5
"""A larger one is noise: the requests cannot swing much further than the fluid does."""
_WORTH_A_WARNING = 0.001
"""The share of an app's requests in doubt that matters: the narrowest band's."""


class FailureEstimator:
    """Apps run for different times, so everything is added up per ms."""

    def __init__(
        self, experiment: FailureExperiment, totals: FailureTotals, judged_as: int
    ) -> None:
        self._experiment = experiment
        self._totals = totals
        self._judged_as = judged_as
        deployment = experiment.deployment
        duration = experiment.duration
        self._load = deployment.app_load
        replications = len(totals.counts)
        rates = totals.counts.sum(axis=2) / duration[:, np.newaxis]
        self._sent = rates.sum(axis=2)
        self._in_flight = rates[..., IN_FLIGHT].mean(axis=0)
        served_excess, on_time_excess = np.moveaxis(totals.fluid_excess, -1, 0)
        self._served = self._controlled(rates[..., ON_TIME] + rates[..., LATE], served_excess)
        self._on_time = self._controlled(rates[..., ON_TIME], on_time_excess)
        self._doubtful = totals.doubtful.mean(axis=0) / duration[:, np.newaxis]

        samples = effective_replications(self._sent)

        def one_episode(length: FloatArray, span: FloatArray) -> FloatArray:
            episodes: FloatArray = replications * span / (2 * length).clip(1e-9)
            return 1 / np.maximum(episodes, samples)

        # A request is likelier to meet a long backlog than a short one, so they weigh by length.
        backlog = totals.backlog_squares.sum(axis=0) / totals.backlog_time.sum(axis=0).clip(1e-300)
        backlog *= experiment.options.random
        requests = (self._load * duration * replications).clip(1)
        profiles = zip(deployment.profiles, requests.tolist(), strict=True)
        large = [
            heavy_tail(p.service, UNSEEN_EVENTS / n).share_of_work / UNSEEN_EVENTS
            for p, n in profiles
        ]
        outage = one_episode(experiment.memory, duration) + large
        self._episode = np.maximum(outage, one_episode(backlog / 2, duration * experiment.blocks))
        # A long relaxation time means a queue that is nearly always busy, so it hardly moves that.
        cycles = np.array([profile.arrivals.memory for profile in deployment.profiles])
        is_trace = [
            bool(experiment.traces.period(profile.arrivals)) for profile in deployment.profiles
        ]
        swing = np.maximum(
            np.where(is_trace, 0.0, cycles), experiment.options.mttr * experiment.options.random
        )
        self._usage_episode = one_episode(np.maximum(swing, backlog / 2), duration) + large

        spans = zip(deployment.profiles, duration.tolist(), strict=True)
        is_covered = np.array([experiment.traces.covers(p.arrivals, span) for p, span in spans])
        few_bursts = list(
            map(has_too_few_bursts, deployment.profiles, 1 / one_episode(cycles, duration))
        )
        least = _WORTH_A_WARNING * self._load
        self._gaps = {
            # A scripted outage asks about its own stretch of the trace.
            Gap.TRACE: ~is_covered & (self._load > 0) & (not experiment.options.outages),
            Gap.BURSTS: np.array(few_bursts) & (self._load > 0),
            Gap.WARM_UP: experiment.is_lead_cut,
            Gap.HISTORY: self._doubtful[:, [ON_TIME, LATE]].sum(axis=1) > least,
            Gap.DRAIN: self._in_flight > least,
        }
        # What one app has missed, those that are coupled to it have missed too.
        for gap in (Gap.TRACE, Gap.BURSTS, Gap.WARM_UP):
            self._gaps[gap] = (experiment.coupled.longest(self._gaps[gap]) > 0) & (self._load > 0)
        self._is_open = self._gaps[Gap.TRACE] | self._gaps[Gap.BURSTS] | self._gaps[Gap.WARM_UP]

    def measurement(self) -> FailureMeasurement:
        problem = self._experiment.deployment.problem
        by_events, queues = self._totals.by_events.sum(axis=0)
        return FailureMeasurement(
            replications=len(self._sent),
            usage=estimate_usage(problem, self._usage_rates()),
            gaps=gaps_by_name(self._gaps, problem.apps.names),
            share_by_events=float(by_events / max(queues, 1)),
            groups=by_app_and_class(problem, self._group),
            durations=self._experiment.duration,
            cuts=self._experiment.cuts,
        )

    def _controlled(self, events: FloatArray, excess: FloatArray) -> FloatArray:
        """Each replication's slope is fitted on the others, which keeps the result unbiased."""

        def of_others(values: FloatArray) -> FloatArray:
            sums: FloatArray = values.sum(axis=0) - values
            return sums

        others = len(events) - 1
        prior = (_PRIOR_EXCESS * self._load) ** 2 + 1e-300
        covariance = of_others(events * excess) - of_others(events) * of_others(excess) / others
        variance = (of_others(excess**2) - of_others(excess) ** 2 / others).clip(0)
        slope = ((covariance + prior) / (variance + prior)).clip(0, _LARGEST_SLOPE)
        controlled: FloatArray = events - slope * excess
        return controlled

    def _group(self, apps: IntArray, family: int) -> FailureMetrics:
        counts = self._totals.counts[:, apps].sum(axis=(0, 1))
        response_sums = self._totals.response_sums[:, apps].sum(axis=(0, 1))
        if not counts.any():
            return FailureMetrics(
                {"served": Estimate(), "on_time": Estimate()}, counts, response_sums
            )
        sent = self._sent[:, apps].sum(axis=1)
        load = self._load[apps]
        # One episode takes the group's busiest node, and overloads another as busy.
        by_node = self._experiment.deployment.replica_load[apps].sum(axis=0)
        reach = min(2 * by_node.max() / by_node.sum(), 1.0)
        weight = max(
            float(reach * (load @ self._episode[apps]) / load.sum()), 1 / (int(counts.sum()) + 1)
        )
        unknown = load @ self._is_open[apps] / load.sum()
        doubtful = self._doubtful[apps].sum(axis=0) / sent.mean()
        unsure = self._totals.maybe_on_time.mean(axis=0) / self._experiment.duration

        def share(events: FloatArray, down: float, up: float) -> Estimate:
            found = Intervals(self._judged_as, family).share(
                events[:, apps].sum(axis=1), sent, weight
            )
            return found.widened(down + unknown, up + unknown, most=1.0)

        # More backlog could only have made requests late or lost.
        served = share(
            self._served,
            doubtful[ON_TIME] + doubtful[LATE],
            self._in_flight[apps].sum() / sent.mean(),
        )
        on_time = share(self._on_time, doubtful[ON_TIME], unsure[apps].sum() / sent.mean())
        if on_time.value > served.value:  # by the noise of the two corrections
            served = replace(served, value=on_time.value, high=max(served.high, on_time.value))
        return FailureMetrics({"served": served, "on_time": on_time}, counts, response_sums)

    def _usage_rates(self) -> UsageRates:
        deployment = self._experiment.deployment
        apps, nodes = np.nonzero(deployment.plan.replicas)
        speed = deployment.service_rate[apps, nodes]
        measured = len(self._sent) * self._experiment.duration[apps]
        busiest = np.minimum(self._load[apps] / speed, 1.0)
        one_request = (busiest > 0) / (speed * measured)
        outage = np.minimum(
            2 * self._experiment.options.mttr / self._experiment.duration.max(), 1.0
        )
        return UsageRates(
            servers=servers_of(deployment),
            per_ms=self._totals.usage,
            event_weight=np.maximum(busiest * self._usage_episode[apps], one_request),
            unstable=np.zeros(len(apps), np.bool_),
            uncovered=self._is_open[apps],
            node_up=self._totals.node_up,
            outage_weight=float(outage * self._experiment.options.random / len(self._sent)),
        )
