"""How many requests each replica gets in the fault-free phase.

A pilot run measures each app's variance, and is then thrown away. The run that is reported has its
length fixed beforehand, so no stopping rule can favour a lucky interval.
"""

import math
from dataclasses import replace

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.simulation.engines.interface import Engine, QueueRun
from edgesim.simulation.engines.registry import warming_engine
from edgesim.simulation.measurement import SteadyMeasurement, SteadyMetrics
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.options import SimulationOptions, budget_of
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment, SteadyQueues
from edgesim.simulation.sizing.budgets import (
    for_a_check,
    max_requests_per_app,
)
from edgesim.simulation.sizing.congestion import (
    SETTLED,
    WARM_UP_RELAXATIONS,
    episode_requests,
    relaxation_requests,
    unseen_tail,
    utilisation,
)
from edgesim.simulation.sizing.targets import LIKELY, SURE, Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_WARM_UP_BUDGET = 0.3
"""Of the budget of the engine that runs it, which it does not count against."""
_PILOT_ERROR = 0.015
"""A relative standard error that shows on which side of a 5% band a mean lies."""
_PILOT_BUDGET = 0.05
_PILOT_PER_APP = 0.1
"""Of the whole budget, and of the largest wish. A pilot is waste, and need only be rough."""
_MOST_UNDERSTATED = 4.0
"""How far the formula may overrule a pilot's variance, since it does not fit every queue."""
_MARGIN = 1.25
"""A pilot's variances are themselves noisy, so runs are this much longer if the budget allows."""
_CHEAP = 0.05
_CHEAP_MARGIN = 3.5
"""A run that costs less than this share of the largest wish gets this wider margin."""
_EVEN_PART = 0.15
"""The part of an app's requests that goes by load alone, so that calm replicas are seen too."""
_FEWEST_PER_APP = 20_000
"""Leaves 200 requests beyond the 99th percentile."""
_LONGEST_FILLING = 1e6
"""The most requests in the warm-up of an overloaded replica."""
_UNFORESEEN_DRAIN = 2
_UNFORESEEN_EPISODES = 20
"""Where only the run can tell if a queue is stable, a request counts as unfinished after this many
times the whole run, and this many episodes."""
_FURTHER_METRICS = ("processing_delay", "p99", "miss_ratio")


class RunLengthPlanner:
    """Chooses the warm-up and the measured span of each queue."""

    def __init__(
        self,
        network: SteadyQueues,
        options: SimulationOptions,
        traces: TraceCoverage,
        engine: Engine,
        check_replications: int,
    ) -> None:
        self._check_replications = check_replications
        queues = network.queues
        apps = len(network.coupled.label)
        self._network = network
        self._queues = queues
        self._options = options
        self._traces = traces
        self._engine = engine
        self._replications = traces.replications
        self._app = np.array([queue.app for queue in queues], np.int64)
        self._arrivals = {queue.app: queue.profile.arrivals for queue in queues}
        self._coupled_apps = replace(network.coupled, event_effort=engine.event_effort)
        self._coupled = self._coupled_apps.of_queues(self._app)
        self._load = np.array([queue.load for queue in queues])
        relaxation = np.array([relaxation_requests(queue) for queue in queues])
        self._stable = np.isfinite(relaxation)
        self._relaxation = np.where(self._stable, relaxation, 0.0)
        # An overloaded queue is simulated for the sake of those that are coupled to it.
        simulated = self._load * (self._stable | self._coupled.is_coupled)
        self._app_load = np.bincount(self._app, simulated, apps).astype(np.float64)

        def of_its_app(values: FloatArray) -> FloatArray:
            totals = np.bincount(self._app, values, apps)[self._app]
            return np.divide(values, totals, out=np.zeros(len(values)), where=totals > 0)

        # Neyman's allocation: by a replica's part in its app's mean, times its standard deviation.
        spare = np.array([queue.top_speed for queue in queues]) - self._load
        waiting = self._stable * self._load / np.where(self._stable, spare, 1.0)
        deviation = of_its_app(waiting) * np.sqrt(self._relaxation)
        self._app_deviation = np.bincount(self._app, deviation, apps)
        even = of_its_app(simulated)
        # The replicas of a traced app must all see the whole trace.
        is_traced = np.array([traces.period(q.profile.arrivals) > 0 for q in queues], np.bool_)
        even_part = np.where(is_traced | self._coupled.is_coupled, 1.0, _EVEN_PART)
        self._part = (1 - even_part) * of_its_app(deviation) + even_part * even

    def for_duration(self, duration: float) -> FaultFreeExperiment:
        """Every replica for the same time, an overloaded one too."""
        return self._experiment(np.full(len(self._queues), duration))

    def pilot(self) -> FaultFreeExperiment:
        """A short run, just to see how noisy each app is."""
        budget = self._options.fast_budget
        wanted = np.minimum(
            (self._app_deviation / _PILOT_ERROR) ** 2, _PILOT_PER_APP * max_requests_per_app(budget)
        )
        # One clock's pilot is no longer than one app's.
        most = _PILOT_PER_APP * max_requests_per_app(budget) * self._app_load
        most /= self._coupled_apps.total(self._app_load).clip(limits.SMALLEST)
        wanted = np.maximum(wanted, _FEWEST_PER_APP)
        wanted = np.where(self._coupled_apps.is_coupled, np.minimum(wanted, most), wanted)
        requests = self._share_out(wanted, _PILOT_BUDGET * budget)
        experiment = self._by(self._share_out(self._whole_periods(requests), budget))
        # Half of the warm-up tells the variance well enough, unless a trace needs it all.
        lead = self._coupled.longest(np.array([q.profile.arrivals.lead_time for q in self._queues]))
        runs = [
            run._replace(warm_up=max(run.warm_up / 2, min(run.warm_up, own)))
            for run, own in zip(experiment.runs, lead.tolist(), strict=True)
        ]
        return replace(experiment, runs=runs, unsettled=frozenset())

    def without_pilot(self, budget: float) -> FaultFreeExperiment:
        """Where no quick engine can run one, the budget is shared evenly."""
        requests = self._share_out(np.where(self._app_load > 0, budget, 0.0), budget)
        return self._by(requests * self._options.length_factor)

    def for_verdicts(
        self, pilot: SteadyMeasurement, targets: Targets, budget: float, is_check: bool
    ) -> FaultFreeExperiment:
        """Enough to settle each mean response time first, then the other metrics that it can.

        `is_check` says that a quicker engine runs too.
        """
        apps = enumerate(pilot.groups.apps.values())
        needs = np.array([self._needs(app, metrics, targets) for app, metrics in apps])
        needs = np.where(self._app_load[:, np.newaxis] > 0, needs.clip(_FEWEST_PER_APP), 0.0)
        mean = needs[:, 0]
        further = needs[:, 1:]
        cheap = np.minimum(_CHEAP_MARGIN * mean, _CHEAP * max_requests_per_app(budget))
        wanted = self._whole_periods(np.maximum(_MARGIN * mean, cheap))
        if is_check and self._coupled_apps.cost(wanted, self._app_load).sum() > budget:
            count = self._check_replications
            traces = replace(self._traces, replications=count)
            fewer = RunLengthPlanner(self._network, self._options, traces, self._engine, count)
            return fewer._by(self._share_out(wanted, for_a_check(budget, len(wanted))))
        further = np.column_stack([self._whole_periods(each) for each in further.T])
        granted, cuts = self._coupled_apps.allot(wanted, further, self._app_load, budget)
        return replace(
            self._by(granted * (1.0 if is_check else self._options.length_factor)), cuts=cuts
        )

    def _needs(self, app: int, metrics: SteadyMetrics, targets: Targets) -> list[float]:
        """The requests that would settle the mean response time, and each further metric."""
        # A pilot that happened to see little congestion understates every variance.
        delay = metrics.estimate("processing_delay")
        mean = metrics.estimate("response_time")
        understated = 1.0
        if delay.error > 0:
            expected = self._app_deviation[app] * delay.value / math.sqrt(metrics.requests)
            understated = min(max((expected / delay.error) ** 2, 1.0), _MOST_UNDERSTATED)
        if math.isnan(mean.value):
            return [0.0] * (1 + len(_FURTHER_METRICS))
        # However plainly the model is wrong, the mean is worth knowing to within the tolerance.
        precise = mean.growth_to_fit(self._options.tolerance * mean.value)
        growths = [max(targets["response_time"][app].growth_to_settle(mean, SURE), precise)]
        growths += [
            targets[k][app].growth_to_settle(metrics.estimate(k), LIKELY) for k in _FURTHER_METRICS
        ]
        return [metrics.requests * understated * growth for growth in growths]

    def _share_out(self, app_requests: FloatArray, budget: float) -> FloatArray:
        return self._coupled_apps.share_out(app_requests, self._app_load, budget)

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
        durations = self._coupled.longest(durations)
        if self._options.start == "stationary":
            for k in np.flatnonzero(self._stable | (durations > 0)).tolist():
                queue = self._queues[k]
                lead[k] = queue.load * queue.profile.arrivals.lead_time
                settling[k] = _settling_requests(
                    queue, queue.load * durations[k] * self._replications
                )
        # At a utilisation of exactly 1, a queue would take the whole budget and still not settle.
        most = np.where(self._stable, np.inf, _LONGEST_FILLING)
        warmer = warming_engine(self._queues[0].sharing.plugin if self._queues else None)
        granted = replace(self._coupled, event_effort=warmer.event_effort).share_out(
            lead + np.minimum(settling, most),
            self._load,
            _WARM_UP_BUDGET * budget_of(self._options, warmer.name) / self._replications,
        )
        warm_ups = self._coupled.longest(granted / self._load)
        runs = [
            QueueRun(queue, warm_up, duration, drain=_drain(queue, warm_up + duration))
            for queue, warm_up, duration in zip(
                self._queues, warm_ups.tolist(), durations.tolist(), strict=True
            )
        ]
        return FaultFreeExperiment(
            runs=runs,
            apps=len(self._app_load),
            traces=self._traces,
            links=self._network.links,
            coupled=self._coupled,
            unsettled=frozenset(np.flatnonzero(granted < lead + SETTLED * settling).tolist()),
        )


def _drain(queue: Queue, length: float) -> float:
    """A stable queue's requests are followed to the end, and another's until they are late."""
    if queue.contention is None:
        return 0.0
    if not math.isfinite(relaxation_requests(queue)):
        return queue.profile.deadline
    if queue.contention.is_foreseen:
        return math.inf
    unusual = _UNFORESEEN_DRAIN * length + _UNFORESEEN_EPISODES * queue.contention.episode
    return queue.profile.deadline + unusual


def _settling_requests(queue: Queue, measured: float) -> float:
    """For a stable queue, to forget that it was empty. For another, to be late for good."""
    busy = utilisation(queue)
    if is_stable(queue.load, queue.top_speed):
        work = unseen_tail(queue, measured).least_work
    else:
        work = queue.profile.deadline * queue.top_speed
    return WARM_UP_RELAXATIONS * (
        episode_requests(queue) + work * busy / max(abs(1 - busy), ROUNDING)
    )
