"""From the totals of the phase with failures to estimates.

Most of the noise is the luck of the timeline: which outages fell into the measured span. The fluid
shows that luck, as its own excess there over a far longer stretch. That excess is a control
variate: it has a mean of 0, so taking it off the simulated requests removes noise and adds no
bias, however wrong the fluid is.
"""

from dataclasses import replace

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.failures.timeline import outage_rates
from edgesim.simulation.measurement import FailureMeasurement, FailureMetrics, Gap, gaps_by_name
from edgesim.simulation.phases.usage import UsageRates, estimate_usage, servers_of
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.strata import MOST_EFFORT
from edgesim.simulation.phases.with_failures.totals import FailureTotals
from edgesim.simulation.sizing.congestion import (
    UNSEEN_EVENTS,
    effective_replications,
    has_too_few_bursts,
)
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, ON_TIME
from edgesim.simulation.statistics.intervals import Estimate, Intervals, noise_left

_PRIOR_EXCESS = 0.01
"""A share of an app's load. Where the fluid varied less than this, it is taken at its word."""
_LARGEST_SLOPE = 1.5
"""Of the requests against the fluid. A larger one is noise: they cannot swing much further."""
_LEAST_LEFT = 0.1
"""The share of an unseen outage that the control is always supposed to miss."""
_OUTAGES_TO_TRUST = 2
"""With n outages in the measured time, it is also supposed to miss this many nths of one."""
WORTH_A_WARNING = 0.001
"""The share of an app's requests in doubt that matters: the narrowest band's."""


class FailureEstimator:
    """The estimator of the phase with failures: the shares served and on time, and the usage.

    Apps run for different times, so everything is added up per ms. Intervals are those of a run
    with `judged_as` replications, since a pilot has fewer than the run that it sizes.
    """

    def __init__(
        self, experiment: FailureExperiment, totals: FailureTotals, judged_as: int
    ) -> None:
        self._experiment = experiment
        self._totals = totals
        self._judged_as = judged_as
        self._load = experiment.deployment.app_load

        # In requests per ms, by replication and app.
        duration = experiment.duration[:, np.newaxis]
        rates = totals.counts.sum(axis=2) / duration
        served_excess, on_time_excess = np.moveaxis(totals.fluid_excess, -1, 0)
        self._sent = rates.sum(axis=2)
        served = rates[..., ON_TIME] + rates[..., LATE]
        self._served = self._controlled(served, served_excess)
        self._on_time = self._controlled(rates[..., ON_TIME], on_time_excess)
        self._raw = served + rates[..., ON_TIME]
        """Those two together, without the control."""
        self._counts, self._response_sums = self._whole_counts()

        # Their means over the replications.
        self._in_flight = rates[..., IN_FLIGHT].mean(axis=0)
        self._doubtful = totals.doubtful.mean(axis=0) / duration

        # By app: what its run may have missed.
        self._burst_cycle = np.array([p.arrivals.memory for p in experiment.deployment.profiles])
        self._share_weight = self._weight_in_shares()
        self._gaps = self._find_gaps()
        self._is_unknown = self._gaps[Gap.TRACE] | self._gaps[Gap.BURSTS] | self._gaps[Gap.WARM_UP]

    def _whole_counts(self) -> tuple[IntArray, FloatArray]:
        """By app: the counts and response times of all replications, for its real requests."""
        counts = self._totals.counts.sum(axis=0)
        per_request = self._totals.requests.sum(axis=0) / counts.sum(axis=(1, 2)).clip(1e-300)
        response_sums = self._totals.response_sums.sum(axis=0) * per_request[:, np.newaxis]
        whole = np.rint(counts * per_request[:, np.newaxis, np.newaxis]).astype(np.int64)
        return whole, response_sums

    def _one_episode(self, length: FloatArray, span: FloatArray) -> FloatArray:
        """By app: what one episode of this `length` weighs, if each replication sees `span`."""
        episodes: FloatArray = len(self._sent) * span / (2 * length).clip(1e-9)
        return 1 / np.maximum(episodes, effective_replications(self._sent))

    def _backlog_length(self) -> FloatArray:
        """By app: the mean length of the long backlogs that random failures leave."""
        if not self._experiment.options.random:
            return np.zeros(len(self._load))
        # A request is likelier to meet a long backlog than a short one, so they weigh by length.
        time = self._totals.backlog_time.sum(axis=0).clip(1e-300)
        length: FloatArray = self._totals.backlog_squares.sum(axis=0) / time
        return length

    def _one_large_request(self) -> FloatArray:
        """By app: the share of all its work in one request too large and rare to be seen."""
        deployment = self._experiment.deployment
        duration = self._experiment.duration
        replications = len(self._sent)
        requests = (self._load * duration * replications).clip(1)
        profiles = zip(deployment.profiles, requests.tolist(), strict=True)
        large = [
            p.service.tail(UNSEEN_EVENTS / n).share_of_work / UNSEEN_EVENTS for p, n in profiles
        ]
        return np.array(large)

    def _weight_in_shares(self) -> FloatArray:
        """By app: how far one unseen outage or backlog could move a share of its requests."""
        experiment = self._experiment
        in_a_block = self._one_episode(experiment.memory, experiment.duration) * self._left_of_one()
        outage = np.where(experiment.is_weighed, self._weight_in_windows(), in_a_block)
        all_blocks = experiment.duration * experiment.blocks
        backlog = self._one_episode(self._backlog_length() / 2, all_blocks)
        return np.maximum(outage + self._one_large_request(), backlog)

    def _left_of_one(self) -> FloatArray:
        """By app: the share of an outage's effect that the control leaves, as far as is known."""
        experiment = self._experiment
        by_app = zip(self._raw.T, (self._served + self._on_time).T, self._sent.T, strict=True)
        measured = np.array([noise_left(*each) for each in by_app])
        deployment = experiment.deployment
        rate = outage_rates(deployment.problem, deployment.plan, experiment.options)
        outages = (rate * experiment.duration * len(self._sent)).clip(_OUTAGES_TO_TRUST)
        left = np.maximum(measured, _OUTAGES_TO_TRUST / outages).clip(_LEAST_LEFT)
        return np.where(experiment.follows_the_fluid, left, 1.0)

    def _weight_in_windows(self) -> FloatArray:
        """By app: one episode of the calm time, one window of the rest, and one more outage."""
        experiment = self._experiment
        # Windows may be shorter than planned, so the time goes by the requests.
        measured = self._totals.requests.mean(axis=0) / self._load.clip(1e-300)
        disturbed = self._totals.disturbed.mean(axis=0)
        episode = self._one_episode(experiment.relaxation / 2, measured * MOST_EFFORT)
        window = disturbed / (len(self._sent) * experiment.windows)
        outage = self._one_episode(experiment.memory, experiment.duration * experiment.blocks)
        weight: FloatArray = episode + window + outage
        return weight

    def _weight_in_usage(self) -> FloatArray:
        """By app: how far one unseen burst, outage or backlog could move a busy share."""
        experiment = self._experiment
        # A long relaxation time means a queue that is nearly always busy, so it hardly moves that.
        profiles = experiment.deployment.profiles
        periods = np.array([experiment.traces.period(profile.arrivals) for profile in profiles])
        burst = np.where(periods > 0, 0.0, self._burst_cycle)
        outage = experiment.options.mttr if experiment.options.random else 0.0
        longest = np.maximum(np.maximum(burst, outage), self._backlog_length() / 2)
        in_a_block = self._one_episode(longest, experiment.duration) + self._one_large_request()
        return np.where(experiment.is_weighed, self._share_weight, in_a_block)

    def _find_gaps(self) -> dict[Gap, BoolArray]:
        """Which apps have each gap."""
        experiment = self._experiment
        profiles = experiment.deployment.profiles
        has_load = self._load > 0
        spans = zip(profiles, experiment.duration.tolist(), strict=True)
        is_covered = np.array([experiment.traces.covers(p.arrivals, span) for p, span in spans])
        if experiment.options.outages:  # a scripted outage asks about its own stretch of the trace
            is_covered[:] = True
        bursts = 1 / self._one_episode(self._burst_cycle, experiment.duration)
        lacks_bursts = np.array(list(map(has_too_few_bursts, profiles, bursts)))

        def with_coupled(has_gap: BoolArray) -> BoolArray:
            """What one app has missed, those that are coupled to it have missed too."""
            return (experiment.coupled.longest(has_gap) > 0) & has_load

        least = WORTH_A_WARNING * self._load
        return {
            Gap.TRACE: with_coupled(~is_covered & has_load),
            Gap.BURSTS: with_coupled(lacks_bursts & has_load),
            Gap.WARM_UP: with_coupled(experiment.is_lead_cut),
            Gap.HISTORY: self._doubtful[:, [ON_TIME, LATE]].sum(axis=1) > least,
            Gap.DRAIN: self._in_flight > least,
        }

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
            weighed=[
                problem.apps.names[app] for app in np.flatnonzero(self._experiment.is_weighed)
            ],
        )

    def _controlled(self, events: FloatArray, excess: FloatArray) -> FloatArray:
        """Take the fluid's `excess` off the `events`, times the slope of a regression on it.

        Each replication's slope is fitted on the others, which keeps the result unbiased.
        """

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
        """The metrics of an app or a class. The intervals of a `family` of such hold together."""
        counts = self._counts[apps].sum(axis=0)
        response_sums = self._response_sums[apps].sum(axis=0)
        if not counts.any():
            return FailureMetrics(
                {"served": Estimate(), "on_time": Estimate()}, counts, response_sums
            )
        sent = self._sent[:, apps].sum(axis=1)
        load = self._load[apps]
        # One episode takes the group's busiest node, and overloads another as busy.
        by_node = self._experiment.deployment.replica_load[apps].sum(axis=0)
        reach = min(2 * by_node.max() / by_node.sum(), 1.0)
        one_episode = float(reach * (load @ self._share_weight[apps]) / load.sum())
        one_request = 1 / (int(counts.sum()) + 1)
        weight = max(one_episode, one_request)
        unknown_by_app = np.where(self._is_unknown[apps], 1.0, 0.0)
        unknown = load @ unknown_by_app / load.sum()
        doubtful = self._doubtful[apps].sum(axis=0) / sent.mean()
        unsure = self._totals.maybe_on_time.mean(axis=0) / self._experiment.duration

        def share(events: FloatArray, down: float, up: float) -> Estimate:
            intervals = Intervals(self._judged_as, family)
            estimate = intervals.share(events[:, apps].sum(axis=1), sent, weight)
            return estimate.widened(down + unknown, up + unknown, most=1.0)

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
        one_request = np.where(busiest > 0, 1 / (speed * measured), 0.0)
        experiment = self._experiment
        options = experiment.options
        one_outage = 0.0
        if options.random:
            blocks = experiment.blocks if experiment.is_weighed.any() else 1
            one_outage = min(2 * options.mttr / (blocks * experiment.duration).max(), 1.0)
        return UsageRates(
            servers=servers_of(deployment),
            per_ms=self._totals.usage,
            event_weight=np.maximum(busiest * self._weight_in_usage()[apps], one_request),
            unstable=np.zeros(len(apps), np.bool_),
            uncovered=self._is_unknown[apps],
            node_up=self._totals.node_up,
            outage_weight=float(one_outage / len(self._sent)),
            may_grow=options.elastic,
        )
