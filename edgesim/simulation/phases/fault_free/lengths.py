"""How many requests each replica gets in the fault-free phase.

A pilot run measures each app's variance, and is then thrown away. The run that is reported has its
length fixed beforehand, so no stopping rule can favour a lucky interval.
"""

import math
from dataclasses import replace

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.simulation.engines.interface import Engine, QueueRun
from edgesim.simulation.engines.registry import warming_engine
from edgesim.simulation.measurement import SteadyMetrics
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.options import SimulationOptions, budget_of
from edgesim.simulation.phases.fault_free.control import can_be_controlled
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment, SteadyQueues
from edgesim.simulation.sizing.budgets import for_a_check, max_requests_per_app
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
"""The most that warm-ups take, as a share of their engine's budget. It comes on top of that."""
_PILOT_ERROR = 0.015
"""A relative standard error that shows on which side of a 5% band a mean lies."""
PILOT_BUDGET = 0.05
"""The share of the budget that a pilot may take. It is waste, and need only be rough."""
PILOT_PER_APP = 0.1
"""Likewise for one app, as a share of `max_requests_per_app`."""
_MOST_UNDERSTATED = 4.0
"""How far the formula may overrule a pilot's variance, since it does not fit every queue."""
MARGIN = 1.25
"""A pilot's variances are themselves noisy, so runs are this much longer if the budget allows."""
_CHEAP_MARGIN = 3.5
"""The margin of a cheap run, where a verdict is worth more than the requests saved."""
_CHEAP = 0.05
"""A run is cheap up to this share of `max_requests_per_app`."""
_EVEN_PART = 0.15
"""The part of an app's requests that goes by load alone, so that calm replicas are seen too."""
FEWEST_PER_APP = 20_000
"""Leaves 200 requests beyond the 99th percentile."""
_EPISODES_WITH_CONTROL = 150
"""A control would do with a few. With so many, the raw requests reach the tail, and check it."""
_FEWEST_WITH_CONTROL = 30
"""A run that has fewer episodes could not, and goes without."""
_PILOT_WITH_CONTROL = 0.1
"""A pilot's share of those episodes."""
_PILOT_REPLICATIONS = 12
"""Where queues have controls. Such a pilot is so short that starting its replications counts."""
_FEWEST_PER_REPLICA = 30_000
"""So that an app's busy replicas leave its calm ones enough for verdicts of their own."""
_USUAL_GROWTH = 10
"""About how many times longer a run is than its pilot."""
_CONTROLLED_EPISODE = 6.0
_CONTROLLED_SHARE = 1 / 2000
"""A control leaves the noise of an episode of about so many requests, plus this share of it."""
_WARM_UP_WITH_CONTROL = 0.5
"""A share of the usual warm-up. A control also takes off how full the queue was at the start."""
_LONGEST_FILLING = 1e6
"""The most requests in the warm-up of an overloaded replica, which may never settle."""
_UNFORESEEN_DRAIN = 2
"""Where only the run can tell if a queue is stable, its requests are given up at last: after their
deadline, and this many times the whole run."""
_UNFORESEEN_EPISODES = 20
"""They get this many episodes more, since a short run may be shorter than one."""
_SECONDARY_METRICS = ("processing_delay", "p99", "miss_ratio")
"""Beside the mean, a run is lengthened to settle these. Any other metric takes the run as it is."""


class RunLengthPlanner:
    """The planner of the fault-free phase: it chooses each queue's warm-up and measured span.

    Each public method gives an experiment. All but `for_duration` first choose each app's
    requests, and then divide them among its replicas.
    """

    def __init__(
        self,
        network: SteadyQueues,
        options: SimulationOptions,
        traces: TraceCoverage,
        engine: Engine,
        check_replications: int,
    ) -> None:
        self._network = network
        self._options = options
        self._traces = traces
        self._engine = engine
        self._replications = traces.replications
        self._check_replications = check_replications

        # By queue.
        self._queues = network.queues
        self._app = np.array([queue.app for queue in self._queues], np.int64)
        self._load = np.array([queue.load for queue in self._queues])
        relaxation = np.array([relaxation_requests(queue) for queue in self._queues])
        self._stable = np.isfinite(relaxation)

        self._arrivals = {queue.app: queue.profile.arrivals for queue in self._queues}
        self._coupled_apps = replace(network.coupled, event_effort=engine.event_effort)
        self._coupled = self._coupled_apps.of_queues(self._app)

        # An overloaded queue is simulated only for the sake of those that are coupled to it.
        simulated_load = np.where(self._stable | self._coupled.is_coupled, self._load, 0.0)
        self._app_load = self._sum_by_app(simulated_load)
        self._may_control = can_be_controlled(self._queues) & ~self._coupled.is_coupled
        if not engine.keeps_order or options.start != "stationary":
            self._may_control[:] = False
        self._episode = np.where(self._may_control, relaxation, 0.0)
        """In requests, for the queues that may have a control variate."""
        shortened = _CONTROLLED_EPISODE + _CONTROLLED_SHARE * self._episode
        deviation = self._deviations(np.where(self._may_control, shortened, relaxation))
        self._app_deviation = self._sum_by_app(deviation)
        self._part = self._parts_of_requests(simulated_load, deviation)
        self._least_with_control = np.zeros(len(self._app_load))
        """By app: the requests with which each such queue has its episodes."""
        for_queue = _EPISODES_WITH_CONTROL * self._episode / self._part.clip(limits.SMALLEST)
        np.maximum.at(self._least_with_control, self._app, for_queue)

    def _deviations(self, relaxation: FloatArray) -> FloatArray:
        """By queue: what it adds to the relative standard deviation of its app's mean delay."""
        spare = np.array([queue.top_speed for queue in self._queues]) - self._load
        waiting = np.divide(self._load, spare, out=np.zeros(len(spare)), where=self._stable)
        return self._share_of_app(waiting) * np.sqrt(np.where(self._stable, relaxation, 0.0))

    def _parts_of_requests(self, load: FloatArray, deviation: FloatArray) -> FloatArray:
        """By queue: its part of its app's requests. Most go by `deviation` (Neyman's rule)."""
        # The replicas of a traced app must all see the whole trace, and coupled ones run together.
        periods = np.array([self._traces.period(queue.profile.arrivals) for queue in self._queues])
        even_part = np.where((periods > 0) | self._coupled.is_coupled, 1.0, _EVEN_PART)
        by_deviation = self._share_of_app(deviation)
        parts: FloatArray = (1 - even_part) * by_deviation + even_part * self._share_of_app(load)
        usual = _USUAL_GROWTH * self._pilot_requests()[self._app] * parts
        least = np.maximum(_EPISODES_WITH_CONTROL * self._episode, _FEWEST_PER_REPLICA * (load > 0))
        raised = self._share_of_app(np.maximum(usual, least))
        return np.where(self._sum_by_app(self._episode)[self._app] > 0, raised, parts)

    def _pilot_requests(self) -> FloatArray:
        """By app: about what gives its mean delay the `_PILOT_ERROR`."""
        return (self._app_deviation / _PILOT_ERROR) ** 2

    def _sum_by_app(self, values: FloatArray) -> FloatArray:
        apps = len(self._coupled_apps.label)
        return np.bincount(self._app, values, apps).astype(np.float64)

    def _share_of_app(self, values: FloatArray) -> FloatArray:
        """Each queue's value over the sum of its app's."""
        totals = self._sum_by_app(values)[self._app]
        return np.divide(values, totals, out=np.zeros(len(values)), where=totals > 0)

    def for_duration(self, duration: float) -> FaultFreeExperiment:
        """Every replica for the same time, an overloaded one too."""
        return self._experiment(np.full(len(self._queues), duration))

    def pilot(self) -> FaultFreeExperiment:
        """A short run, just to see how noisy each app is."""
        if self._may_control.any() and self._replications > _PILOT_REPLICATIONS:
            return self._with_replications(_PILOT_REPLICATIONS).pilot()
        budget = self._options.fast_budget
        most_per_app = PILOT_PER_APP * max_requests_per_app(budget)
        wanted = np.maximum(self._pilot_requests(), _PILOT_WITH_CONTROL * self._least_with_control)
        wanted = np.maximum(np.minimum(wanted, most_per_app), FEWEST_PER_APP)
        # A coupled group's pilot is no longer than one app's.
        group_load = self._coupled_apps.total(self._app_load).clip(limits.SMALLEST)
        most_in_group = most_per_app * self._app_load / group_load
        wanted = np.where(self._coupled_apps.is_coupled, np.minimum(wanted, most_in_group), wanted)
        requests = self._share_out(wanted, PILOT_BUDGET * budget)
        requests = self._share_out(self._whole_periods(requests), budget)
        experiment = self._for_requests(requests, _PILOT_WITH_CONTROL * _FEWEST_WITH_CONTROL)

        # Half of the warm-up tells the variance well enough, unless a trace needs it all.
        lead_times = np.array([queue.profile.arrivals.lead_time for queue in self._queues])
        lead_times = self._coupled.longest(lead_times)
        runs = [
            run._replace(warm_up=max(run.warm_up / 2, min(run.warm_up, lead_time)))
            for run, lead_time in zip(experiment.runs, lead_times.tolist(), strict=True)
        ]
        return replace(experiment, runs=runs, unsettled=frozenset())

    def without_pilot(self, budget: float) -> FaultFreeExperiment:
        """Where no quick engine can run one, the budget is shared evenly."""
        requests = self._share_out(np.where(self._app_load > 0, budget, 0.0), budget)
        return self._for_requests(requests * self._options.length_factor)

    def for_verdicts(
        self, pilot: list[SteadyMetrics], targets: Targets, budget: float, is_check: bool
    ) -> FaultFreeExperiment:
        """Enough to settle each mean response time first, then the other metrics that it can.

        `is_check` says that a quicker engine runs too.
        """
        apps = enumerate(pilot)
        needs = np.array([self._needs(app, metrics, targets) for app, metrics in apps])
        needs = np.where(self._app_load[:, np.newaxis] > 0, needs.clip(FEWEST_PER_APP), 0.0)
        mean = needs[:, 0]
        secondary = needs[:, 1:]
        cheap = np.minimum(_CHEAP_MARGIN * mean, _CHEAP * max_requests_per_app(budget))
        wanted = np.max([MARGIN * mean, cheap, self._least_with_control], axis=0)
        wanted = self._whole_periods(wanted)
        if is_check and self._coupled_apps.cost(wanted, self._app_load).sum() > budget:
            fewer = self._with_replications(self._check_replications)
            return fewer._for_requests(self._share_out(wanted, for_a_check(budget, len(wanted))))
        secondary = np.column_stack([self._whole_periods(need) for need in secondary.T])
        requests, cuts = self._coupled_apps.allot(wanted, secondary, self._app_load, budget)
        factor = 1.0 if is_check else self._options.length_factor
        return replace(self._for_requests(requests * factor), cuts=cuts)

    def _with_replications(self, count: int) -> "RunLengthPlanner":
        traces = replace(self._traces, replications=count)
        return RunLengthPlanner(
            self._network, self._options, traces, self._engine, self._check_replications
        )

    def _needs(self, app: int, metrics: SteadyMetrics, targets: Targets) -> list[float]:
        """The requests that would settle the mean response time, and each secondary metric."""
        # A pilot that happened to see little congestion understates every variance.
        delay = metrics.estimate("processing_delay")
        mean = metrics.estimate("response_time")
        understated = 1.0
        if delay.error > 0:
            expected = self._app_deviation[app] * delay.value / math.sqrt(metrics.requests)
            understated = min(max((expected / delay.error) ** 2, 1.0), _MOST_UNDERSTATED)
        if math.isnan(mean.value):
            return [0.0] * (1 + len(_SECONDARY_METRICS))
        growths = growths_to_settle(app, metrics, targets, self._options.tolerance)
        for_mean, *for_others = (metrics.requests * growth for growth in growths)
        # With a control, the other metrics wait for episodes, which no luck of the pilot changes.
        if not self._least_with_control[app]:
            for_others = [understated * need for need in for_others]
        return [understated * for_mean, *for_others]

    def _share_out(self, app_requests: FloatArray, budget: float) -> FloatArray:
        return self._coupled_apps.share_out(app_requests, self._app_load, budget)

    def _whole_periods(self, app_requests: FloatArray) -> FloatArray:
        """The requests, raised so that each replication replays a trace a whole number of times."""
        raised = app_requests.copy()
        for app, arrivals in self._arrivals.items():
            if per_ms := self._app_load[app] * self._replications:
                raised[app] = per_ms * self._traces.rounded_up(arrivals, raised[app] / per_ms)
        return raised

    def _for_requests(
        self, app_requests: FloatArray, fewest_episodes: float = _FEWEST_WITH_CONTROL
    ) -> FaultFreeExperiment:
        """The experiment that measures so many requests of each app, over all replications."""
        durations = app_requests[self._app] * self._part / self._load / self._replications
        rounded = [
            self._traces.rounded_down(queue.profile.arrivals, duration)
            for queue, duration in zip(self._queues, durations.tolist(), strict=True)
        ]
        return self._experiment(np.array(rounded), fewest_episodes)

    def _experiment(
        self, durations: FloatArray, fewest_episodes: float = _FEWEST_WITH_CONTROL
    ) -> FaultFreeExperiment:
        """The experiment that measures each queue for so long, or as long as its coupled group."""
        durations = self._coupled.longest(durations)
        requests = self._load * durations * self._replications
        is_controlled = self._may_control & (requests >= fewest_episodes * self._episode)
        warm_ups, is_unsettled = self._warm_ups(durations, is_controlled)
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
            unsettled=frozenset(np.flatnonzero(is_unsettled).tolist()),
            controlled=tuple(np.flatnonzero(is_controlled & ~is_unsettled).tolist()),
        )

    def _warm_ups(
        self, durations: FloatArray, is_controlled: BoolArray
    ) -> tuple[FloatArray, BoolArray]:
        """By queue: its warm-up in ms, and whether the budget left that too short."""
        # In requests: for bursts or a trace to get under way, and for the queue to settle.
        lead = np.zeros(len(durations))
        settling = np.zeros(len(durations))
        if self._options.start == "stationary":
            for k in np.flatnonzero(self._stable | (durations > 0)).tolist():
                queue = self._queues[k]
                measured = queue.load * durations[k] * self._replications
                lead[k] = queue.load * queue.profile.arrivals.lead_time
                settling[k] = _settling_requests(queue, measured)
        settling[is_controlled] *= _WARM_UP_WITH_CONTROL
        # At a utilisation of exactly 1, a queue would take the whole budget and still not settle.
        most = np.where(self._stable, np.inf, _LONGEST_FILLING)
        warmer = warming_engine(self._queues[0].sharing.plugin if self._queues else None)
        budget = _WARM_UP_BUDGET * budget_of(self._options, warmer.name) / self._replications
        coupled = replace(self._coupled, event_effort=warmer.event_effort)
        funded = coupled.share_out(lead + np.minimum(settling, most), self._load, budget)
        return coupled.longest(funded / self._load), funded < lead + SETTLED * settling


def growths_to_settle(
    app: int, pilot: SteadyMetrics, targets: Targets, tolerance: float
) -> list[float]:
    """How many times as long a run must be to settle the mean, and each secondary metric."""
    mean = pilot.estimate("response_time")
    # However plainly the model is wrong, the mean is worth knowing to within the tolerance.
    precise = mean.growth_to_fit(tolerance * mean.value)
    growths = [max(targets["response_time"][app].growth_to_settle(mean, SURE), precise)]
    for metric in _SECONDARY_METRICS:
        growths.append(targets[metric][app].growth_to_settle(pilot.estimate(metric), LIKELY))
    return growths


def _drain(queue: Queue, length: float) -> float:
    """For how long traffic may go on after a run of this `length`, for the requests under way.

    A stable queue's requests are followed to the end, and another's until they are late.
    """
    if queue.contention is None:
        return 0.0
    if not math.isfinite(relaxation_requests(queue)):
        return queue.profile.deadline
    if queue.contention.is_foreseen:
        return math.inf
    unusual = _UNFORESEEN_DRAIN * length + _UNFORESEEN_EPISODES * queue.contention.episode
    return queue.profile.deadline + unusual


def _settling_requests(queue: Queue, measured: float) -> float:
    """The requests that a queue's warm-up needs, if `measured` ones follow.

    A stable queue must forget that it was empty. Another must fill until it is late for good.
    """
    busy = utilisation(queue)
    if is_stable(queue.load, queue.top_speed):
        work = unseen_tail(queue, measured).least_work
    else:
        work = queue.profile.deadline * queue.top_speed
    return WARM_UP_RELAXATIONS * (
        episode_requests(queue) + work * busy / max(abs(1 - busy), ROUNDING)
    )
