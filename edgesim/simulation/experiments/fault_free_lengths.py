"""How many requests each replica gets in the fault-free phase.

A pilot run measures each app's variance, and is then thrown away. The run that is reported has its
length fixed beforehand, so no stopping rule can favour a lucky interval.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model.problem import ROUNDING
from edgesim.simulation.engines.interface import QueueRun
from edgesim.simulation.experiments.budgets import (
    allot,
    check_replications,
    for_a_check,
    largest_wish,
    share_out,
)
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.experiments.trace_coverage import TraceCoverage
from edgesim.simulation.measurement import SteadyMeasurement, SteadyMetrics
from edgesim.simulation.options import SimulationOptions
from edgesim.simulation.statistics.congestion import (
    episode_requests,
    relaxation_requests,
    unseen_tail,
    utilisation,
)
from edgesim.simulation.statistics.targets import LIKELY, SURE, Targets
from edgesim.simulation.workload.queues import Queue, coupled_groups

_WARM_UP_RELAXATIONS = 3.0
"""After this many, the mean of a queue that started empty is within 0.3% of its steady value."""
_WARM_UP_BUDGET = 0.3
"""Of `fast_budget`, which it does not count against."""
_SETTLED = 2 / 3
"""Of the relaxation times wanted: with two, the mean is still within 1%."""
_PILOT_ERROR = 0.015
"""A relative standard error that shows on which side of a 5% band a mean lies."""
_PILOT_BUDGET = 0.05
_PILOT_PER_APP = 0.1
"""Of the whole budget, and of the largest wish. A pilot is waste, and need only be rough."""
_MOST_UNDERSTATED = 4.0
"""How far the formula may overrule a pilot's variance, since it does not fit every queue."""
_MARGIN = 1.25
"""A pilot's variances are themselves noisy, so runs are this much longer if the budget allows."""
_CHEAP, _CHEAP_MARGIN = 0.05, 3.5
"""A run that costs less than this share of the largest wish gets this wider margin."""
_EVEN_PART = 0.15
"""The part of an app's requests that goes by load alone, so that calm replicas are seen too."""
_FEWEST_PER_APP = 20_000
"""Leaves 200 requests beyond the 99th percentile."""
_LONGEST_FILLING = 1e6
"""The most requests in the warm-up of an overloaded replica."""
_FURTHER_METRICS = ("processing_delay", "p99", "miss_ratio")


class RunLengthPlanner:
    """Chooses the warm-up and the measured span of each queue."""

    def __init__(
        self, queues: Sequence[Queue], apps: int, options: SimulationOptions, traces: TraceCoverage
    ) -> None:
        self._queues, self._options, self._traces = queues, options, traces
        self._replications = traces.replications
        self._app = np.array([queue.app for queue in queues], np.int64)
        self._arrivals = {queue.app: queue.profile.arrivals for queue in queues}
        self._group = coupled_groups(queues)
        self._load = np.array([queue.load for queue in queues])
        relaxation = np.array([relaxation_requests(queue) for queue in queues])
        self._stable = np.isfinite(relaxation)
        self._relaxation = np.where(self._stable, relaxation, 0.0)
        self._app_load = np.bincount(self._app, self._load * self._stable, apps)

        def of_its_app(values: FloatArray) -> FloatArray:
            totals = np.bincount(self._app, values, apps)[self._app]
            return np.divide(values, totals, out=np.zeros(len(values)), where=totals > 0)

        # Neyman's allocation: by a replica's part in its app's mean, times its standard deviation.
        spare = np.array([queue.speed.rates[0] for queue in queues]) - self._load
        waiting = self._stable * self._load / np.where(self._stable, spare, 1.0)
        deviation = of_its_app(waiting) * np.sqrt(self._relaxation)
        self._app_deviation = np.bincount(self._app, deviation, apps)
        even = of_its_app(self._load * self._stable)
        # The replicas of a traced app must all see the whole trace.
        even_part = np.array(
            [1.0 if traces.period(q.profile.arrivals) else _EVEN_PART for q in queues]
        )
        self._part = (1 - even_part) * of_its_app(deviation) + even_part * even

    def for_duration(self, duration: float) -> FaultFreeExperiment:
        """Every replica for the same time, an overloaded one too."""
        return self._experiment(np.full(len(self._queues), duration))

    def pilot(self) -> FaultFreeExperiment:
        """A short run, just to see how noisy each app is."""
        budget = self._options.fast_budget
        wanted = np.minimum(
            (self._app_deviation / _PILOT_ERROR) ** 2, _PILOT_PER_APP * largest_wish(budget)
        )
        requests = share_out(np.maximum(wanted, _FEWEST_PER_APP), _PILOT_BUDGET * budget)
        experiment = self._by(share_out(self._whole_periods(requests), budget))
        # Half of the warm-up tells the variance well enough, unless a trace needs it all.
        runs = [
            run._replace(
                warm_up=max(run.warm_up / 2, min(run.warm_up, run.queue.profile.arrivals.lead_time))
            )
            for run in experiment.runs
        ]
        return replace(experiment, runs=runs, unsettled=frozenset())

    def for_verdicts(
        self, pilot: SteadyMeasurement, targets: Targets, budget: float, is_check: bool
    ) -> FaultFreeExperiment:
        """Enough to settle each mean response time first, then the other metrics that it can.

        `is_check` says that a quicker engine runs too.
        """
        apps = enumerate(pilot.groups.apps.values())
        needs = np.array([self._needs(app, metrics, targets) for app, metrics in apps])
        needs = np.where(self._app_load[:, np.newaxis] > 0, needs.clip(_FEWEST_PER_APP), 0.0)
        mean, further = needs[:, 0], needs[:, 1:]
        cheap = np.minimum(_CHEAP_MARGIN * mean, _CHEAP * largest_wish(budget))
        wanted = self._whole_periods(np.maximum(_MARGIN * mean, cheap))
        if is_check and wanted.sum() > budget:
            traces = replace(self._traces, replications=check_replications(self._options))
            fewer = RunLengthPlanner(self._queues, len(wanted), self._options, traces)
            return fewer._by(share_out(wanted, for_a_check(budget, len(wanted))))
        further = np.column_stack([self._whole_periods(each) for each in further.T])
        granted, cuts = allot(wanted, further, budget)
        return replace(
            self._by(granted * (1.0 if is_check else self._options.length_factor)), cuts=cuts
        )

    def _needs(self, app: int, metrics: SteadyMetrics, targets: Targets) -> list[float]:
        """The requests that would settle the mean response time, and each further metric."""
        # A pilot that happened to see little congestion understates every variance.
        delay, mean, understated = metrics.processing_delay, metrics.response_time, 1.0
        if delay.error > 0:
            expected = self._app_deviation[app] * delay.value / math.sqrt(metrics.requests)
            understated = min(max((expected / delay.error) ** 2, 1.0), _MOST_UNDERSTATED)
        if math.isnan(mean.value):
            return [0.0] * (1 + len(_FURTHER_METRICS))
        # However plainly the model is wrong, the mean is worth knowing to within the tolerance.
        precise = mean.growth_to_fit(self._options.tolerance * mean.value)
        growths = [max(targets["response_time"][app].growth_to_settle(mean, SURE), precise)]
        growths += [
            targets[k][app].growth_to_settle(getattr(metrics, k), LIKELY) for k in _FURTHER_METRICS
        ]
        return [metrics.requests * understated * growth for growth in growths]

    def _whole_periods(self, app_requests: FloatArray) -> FloatArray:
        """Raised so that every replication replays each trace a whole number of times."""
        raised = app_requests.copy()
        for app, arrivals in self._arrivals.items():
            if per_ms := self._app_load[app] * self._replications:
                raised[app] = per_ms * self._traces.rounded_up(arrivals, raised[app] / per_ms)
        return raised

    def _by(self, app_requests: FloatArray) -> FaultFreeExperiment:
        durations = app_requests[self._app] * self._part / self._load / self._replications
        pairs = zip(self._queues, durations.tolist(), strict=True)
        return self._experiment(
            np.array([self._traces.rounded_down(q.profile.arrivals, t) for q, t in pairs])
        )

    def _experiment(self, durations: FloatArray) -> FaultFreeExperiment:
        lead, settling = np.zeros((2, len(durations)))
        if self._options.start == "stationary":
            for k in np.flatnonzero(self._stable | (durations > 0)).tolist():
                queue = self._queues[k]
                lead[k] = queue.load * queue.profile.arrivals.lead_time
                settling[k] = _settling_requests(
                    queue, queue.load * durations[k] * self._replications
                )
        # At a utilisation of exactly 1, a queue would take the whole budget and still not settle.
        most = np.where(self._stable, np.inf, _LONGEST_FILLING)
        granted = share_out(
            lead + np.minimum(settling, most),
            _WARM_UP_BUDGET * self._options.fast_budget / self._replications,
        )
        warm_ups, durations = (self._longest_in_group(t) for t in (granted / self._load, durations))
        runs = [
            QueueRun(queue, warm_up=float(warm_ups[k]), duration=float(durations[k]))
            for k, queue in enumerate(self._queues)
        ]
        unsettled = np.flatnonzero(granted < lead + _SETTLED * settling)
        return FaultFreeExperiment(runs, self._traces, frozenset(unsettled.tolist()))

    def _longest_in_group(self, times: FloatArray) -> FloatArray:
        """Coupled queues run on one clock, so each runs for as long as any of them needs."""
        longest = np.zeros(len(times))
        np.maximum.at(longest, self._group, times)
        return longest[self._group]


def _settling_requests(queue: Queue, measured: float) -> float:
    """For a stable queue, to forget that it was empty. For another, to be late for good."""
    busy = utilisation(queue)
    if math.isfinite(relaxation_requests(queue)):
        work = unseen_tail(queue, measured).least_work
    else:
        work = queue.profile.deadline * queue.speed.rates[0]
    return _WARM_UP_RELAXATIONS * (
        episode_requests(queue) + work * busy / max(abs(1 - busy), ROUNDING)
    )
