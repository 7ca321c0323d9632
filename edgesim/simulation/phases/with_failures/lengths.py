"""How long the phase with failures runs, and how far back its history goes.

As in the fault-free phase, pilots decide that and are then thrown away.
"""

import math
from dataclasses import replace

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import FAST, warming_engine
from edgesim.simulation.failures.timeline import time_to_failure, transition_rate
from edgesim.simulation.measurement import FailureMeasurement
from edgesim.simulation.network.routes import longest_delay
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    budget_of,
    failure_duration,
)
from edgesim.simulation.phases.fault_free.experiment import SteadyQueues
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.sizing.budgets import (
    check_replications,
    for_a_check,
    max_requests_per_app,
    share_of_replications,
)
from edgesim.simulation.sizing.congestion import (
    SETTLED,
    WARM_UP_RELAXATIONS,
    relaxation_requests,
)
from edgesim.simulation.sizing.coupled_groups import groups_under_failures
from edgesim.simulation.sizing.targets import SURE, Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

_FEWEST_REPLICATIONS = 3
"""For a scripted outage that the budget cannot pay for: the fewest that give a usable interval."""
_DETOUR = 10
"""A detour is taken to be at most this many times the longest route without failures."""
_REPAIRS = 100
"""Mean repair times: the least history, and for how long changing speeds are followed."""
_RELAXATIONS = 10
"""The least history in relaxation times, and the most warm-up in lead times."""
_LIFETIMES = 7
"""In this many mean lifetimes, all but one replica in 1,000 has failed and so lost its backlog."""
_LONG_OUTAGE = 10
"""In mean repair times. The history is long enough to work off the backlog of such an outage."""
_HISTORY_WORK = 5000
"""Steps of routing that a history may always take: hundreds of outages, however rare."""
_MOST_MEMORIES = 1e5
"""A first history's cap. Further back, times would lose the digits that requests need."""
_HISTORY_GROWTH = 8
_HISTORY_ROUNDS = 3
_HISTORY_TRIALS = 4
"""Few rounds with large steps, since each trial routes the whole history."""
_OLD_BACKLOG = 0.1
"""A trial's backlog that has lasted for this share of the history asks for a longer one."""
_REQUESTS_PER_STEP = 12
"""The fast engine serves this many requests in the time of one step of routing and fluid."""
_ROUTING_ALLOWANCE = 4e7
"""In requests: about a second, which routing may take however small the budget is."""
_FLUID_SHARE = 0.5
"""The time that the fluid may take, as a share of the requests'."""
_MOST_BLOCKS = 1000
"""Beyond this, the fluid's own noise no longer counts."""
_WARM_UP_BUDGET = 0.5
"""Of the budget of the engine that runs it, which it does not count against."""
_TIMELINE_SHARE = 0.05
"""Of the limit on a timeline, for each of the history and the blocks."""
_PLAIN_MEMORIES = 25
_CONTROLLED_MEMORIES = 0.5
"""Over the tolerance squared: the most time without a control variate, and the least with."""
_PILOT_SHARE = 0.2
_PILOT_REPLICATIONS = 8
"""Of the least run. Each replication has a fixed cost, so the pilot has few."""
_ROUGH = 0.5
_FINE = 0.05
"""Of the tolerance. However plainly the model is wrong, a share is measured to ±2.5 points, and
towards ±0.25 while that is cheap."""
_CHEAP = 0.1
"""Of the largest wish."""


class FailurePlanner:
    """Makes the experiments for one deployment. Arrays are by app."""

    def __init__(
        self,
        deployment: Deployment,
        network: SteadyQueues,
        simulation: SimulationOptions,
        options: FailureOptions,
        replications: int,
        rng: np.random.Generator,
    ) -> None:
        self._deployment = deployment
        self._simulation = simulation
        self._options = options
        self._load = deployment.app_load
        apps = len(deployment.profiles)
        self._arrivals = [profile.arrivals for profile in deployment.profiles]
        self._replications = replications
        self._effort = share_of_replications(deployment.plan)
        self._check_replications = check_replications(simulation, deployment.plan)
        self._is_stationary = simulation.start == "stationary"
        self._offset = rng.random() if self._is_stationary and not options.outages else None
        rate = transition_rate(deployment.problem, deployment.plan, options)
        self._longest_span = _TIMELINE_SHARE * limits.TIMELINE / rate if rate else math.inf
        self._relaxation = np.zeros(apps)
        slowest = options.mttr
        self._coupled = groups_under_failures(deployment, options)
        settling = np.zeros(apps)
        for queue in network.queues:
            if math.isfinite(requests := relaxation_requests(queue)):
                # A random walk crosses a limited queue in the square of its length.
                burst = float(queue.profile.arrivals.dispersion(queue.load))
                requests = min(requests, max((options.queue_limit or math.inf) ** 2, burst))
                self._relaxation[queue.app] = max(
                    self._relaxation[queue.app], requests / queue.load
                )
                slowest = max(slowest, 1 / (queue.top_speed - queue.load))
                if queue.contention:
                    # The fluid stands in only for a replica with its own CPU and planned load.
                    is_own = queue.hosting.cpu_share > 0 or queue.profile.is_routed_live
                    time = max(queue.contention.episode, is_own * requests / queue.load)
                    settling[queue.app] = max(settling[queue.app], WARM_UP_RELAXATIONS * time)
        transit = self._coupled.longest(np.array([self._transit(app) for app in range(apps)]))
        scripted = max(
            (outage.end + options.detection_delay for outage in options.outages), default=0.0
        )
        memory = np.maximum(self._relaxation / 2, options.mttr * (rate > 0) + limits.SMALLEST)
        # A first experiment, without history or warm-up, shows what routing costs.
        self._draft = FailureExperiment(
            deployment=deployment,
            options=options,
            traces=TraceCoverage(self._replications, self._offset),
            duration=np.full(apps, max(_REPAIRS * self._effort**2, 1.0) * options.mttr),
            blocks=np.ones(apps, np.int64),
            history=np.zeros(apps),
            lead_time=np.zeros(apps),
            is_lead_cut=np.zeros(apps, np.bool_),
            transit=transit,
            drain=float(transit.max() + scripted + _REPAIRS * slowest),
            memory=self._coupled.longest(memory),
            coupled=self._coupled,
            settling=np.zeros(apps),
            longest_replay=np.zeros(apps),
        )
        self._routing_work = self._draft.draw(0, rng)[1].routing_work * options.random
        if self._is_stationary:
            self._draft = self._with_history(self._with_warm_ups(self._draft, settling), rng)

    @property
    def is_free(self) -> bool:
        """Whether the lengths are ours to choose, with failures at random in a steady state."""
        options = self._options
        is_given = failure_duration(self._simulation, options) or options.outages
        return options.random and self._is_stationary and not is_given

    def plain(self, engine: Engine, is_check: bool) -> FailureExperiment:
        """All apps for one time: as given, as a scripted outage takes, or as the budget allows."""
        options = self._options
        replications = self._replications
        budget: float = budget_of(options, engine.name)
        budget = for_a_check(budget, len(self._load)) if is_check else budget
        effort = replace(self._coupled, event_effort=engine.event_effort).effort
        cost = max(
            float(self._load @ effort), float(self._routing_cost(budget).sum()), limits.SMALLEST
        )
        given = failure_duration(self._simulation, options)
        if (is_check or self._deployment.sharing.plugin) and not given:
            replications = self._check_replications
        if options.outages:
            given = given or 2 * max(outage.end for outage in options.outages)
            affordable = max(int(min(budget / cost / given, replications)), _FEWEST_REPLICATIONS)
            replications = self._simulation.replications or affordable
        traces = TraceCoverage(replications, self._offset)
        if given:
            return replace(self._draft, traces=traces, duration=np.full(len(self._load), given))
        in_all = self._draft.memory.max() * _PLAIN_MEMORIES / self._simulation.tolerance**2
        enough = min(in_all / replications, self._longest_span)
        enough = max(traces.rounded_up(each, enough) for each in self._arrivals)
        factor = 1.0 if is_check else options.length_factor
        duration = factor * min(enough, budget / cost / replications)
        return self._lasting(np.full(len(self._load), duration), traces)

    def pilot(self) -> FailureExperiment | None:
        """None if the least that the apps want takes the whole budget anyway."""
        least = self._least_requests()
        budget = self._options.fast_budget
        if self._coupled.cost(least, self._cost()).sum() >= budget:
            return None
        count = min(_PILOT_REPLICATIONS, self._replications)
        requests = _PILOT_SHARE * least * self._replications / count
        experiment = self._controlled(self._whole_periods(requests))
        return replace(experiment, traces=TraceCoverage(count, self._offset))

    def for_verdicts(self, pilot: FailureMeasurement | None, targets: Targets) -> FailureExperiment:
        """Each app for as long as its shares need to be precise, and then to get their verdicts."""
        wanted = self._least_requests()
        budget = self._options.fast_budget
        wishes = np.zeros((len(wanted), 2))
        tolerance = self._simulation.tolerance
        if pilot is not None:
            spent = pilot.durations * pilot.replications * self._cost()
            for app, metrics in enumerate(pilot.groups.apps.values()):
                for k, name in enumerate(("served", "on_time") if metrics.counts.any() else ()):
                    share = metrics.estimates[name]
                    rough, fine = (
                        spent[app] * share.growth_to_fit(p * tolerance) for p in (_ROUGH, _FINE)
                    )
                    wanted[app] = max(
                        wanted[app], rough, min(fine, _CHEAP * max_requests_per_app(budget))
                    )
                    wishes[app, k] = spent[app] * targets[name][app].growth_to_settle(share, SURE)
        wishes = np.column_stack([self._whole_periods(each) for each in wishes.T])
        granted, cuts = self._coupled.allot(
            self._whole_periods(wanted), wishes, self._cost(), budget
        )
        return replace(self._controlled(granted, self._options.length_factor), cuts=cuts)

    def _cost(self) -> FloatArray:
        """Per ms, in requests. Where they are few, routing is what takes the time."""
        return np.maximum(self._load, self._routing_cost(self._options.fast_budget)).clip(
            limits.SMALLEST
        )

    def _routing_cost(self, budget: float) -> FloatArray:
        return _REQUESTS_PER_STEP * self._routing_work * min(budget / _ROUTING_ALLOWANCE, 1.0)

    def _least_requests(self) -> FloatArray:
        time = self._draft.memory * _CONTROLLED_MEMORIES / self._simulation.tolerance**2
        return self._whole_periods(time * self._cost() * (self._load > 0))

    def _whole_periods(self, requests: FloatArray) -> FloatArray:
        per_ms = self._cost() * self._replications
        durations = map(self._draft.traces.rounded_up, self._arrivals, (requests / per_ms).tolist())
        raised: FloatArray = per_ms * np.array(list(durations))
        return raised

    def _controlled(self, requests: FloatArray, factor: float = 1.0) -> FailureExperiment:
        durations = np.minimum(requests / self._cost() / self._replications, self._longest_span)
        experiment = self._lasting((factor * durations).clip(limits.SMALLEST), self._draft.traces)
        fluid_cost = _REQUESTS_PER_STEP * self._routing_work
        blocks = np.minimum(
            _FLUID_SHARE * self._load / fluid_cost.clip(limits.SMALLEST), _MOST_BLOCKS
        )
        blocks = np.minimum(blocks, self._longest_span / experiment.duration) * (fluid_cost > 0)
        if self._options.elastic:  # every app is routed for as long as the longest
            spans = (blocks * experiment.duration)[self._load > 0]
            blocks = np.minimum(blocks, np.median(spans if len(spans) else 0) / experiment.duration)
        return replace(experiment, blocks=blocks.clip(1).astype(np.int64))

    def _lasting(self, durations: FloatArray, traces: TraceCoverage) -> FailureExperiment:
        rounded = map(traces.rounded_down, self._arrivals, durations.tolist())
        return replace(
            self._draft, traces=traces, duration=self._coupled.longest(np.array(list(rounded)))
        )

    def _transit(self, app: int) -> float:
        deployment = self._deployment
        options = self._options
        sources = deployment.plan.flow_source[deployment.flows_of(app)]
        routes = deployment.routes(app)
        longest = longest_delay(deployment.problem, routes, sources)
        if options.scope == "node" or options.link_availability < 1:
            longest = min(
                _DETOUR * max(longest, routes.link_delay.max(initial=0.0)), routes.link_delay.sum()
            )
        return deployment.profiles[app].transit(longest)

    def _with_warm_ups(
        self, experiment: FailureExperiment, settling: FloatArray
    ) -> FailureExperiment:
        """The fluid knows only the variance of bursts and traces, so they are really replayed.

        So are coupled queues, for `settling` ms and as far back as the rest of the budget allows.
        """
        least = np.array([each.lead_time for each in self._arrivals]) * self._load
        wanted = least + np.minimum(self._relaxation * self._load, _RELAXATIONS * least)
        warmer = warming_engine(self._deployment.sharing.plugin)
        replications = self._replications if warmer is FAST else self._check_replications
        coupled = replace(self._coupled, event_effort=warmer.event_effort)
        budget = _WARM_UP_BUDGET * budget_of(self._options, warmer.name) / replications
        load = self._load.clip(limits.SMALLEST)
        settled = settling * self._load
        granted = coupled.share_out(wanted + settled, self._load, budget)
        left = budget - coupled.cost(granted, self._load).sum()
        replayed = coupled.share_out(np.where(coupled.is_coupled, budget, 0.0), self._load, left)
        lead = np.minimum(wanted, granted)
        return replace(
            experiment,
            lead_time=lead / load,
            is_lead_cut=granted * (1 + ROUNDING) < least + SETTLED * settled,
            settling=np.minimum(granted - lead, settled) / load,
            longest_replay=coupled.longest(replayed / load),
        )

    def _with_history(
        self, experiment: FailureExperiment, rng: np.random.Generator
    ) -> FailureExperiment:
        """Lengthen it until no trial's backlog reaches far back into it, or the budget is spent."""
        work = self._routing_work.clip(limits.SMALLEST)
        mttr = self._options.mttr
        steps = self._options.fast_budget / _REQUESTS_PER_STEP / self._replications / len(work)
        most = np.minimum(np.maximum(steps, _HISTORY_WORK) / work, self._longest_span).clip(
            _REPAIRS * mttr
        )
        lifetime, recovery = np.array(
            [self._lifetime_and_recovery(app) for app in range(len(work))]
        ).T
        history = np.maximum(np.maximum(_HISTORY_WORK / work, recovery), _REPAIRS * mttr)
        history = np.where(self._options.random, np.minimum(history, _LIFETIMES * lifetime), 0.0)
        history = np.minimum(
            np.maximum(history, _RELAXATIONS * self._relaxation).clip(_REPAIRS * mttr), most
        )
        history = np.minimum(history, _MOST_MEMORIES * experiment.memory.clip(mttr))
        # A coupled backlog that is too old to replay is not for a longer history to mend.
        apart = replace(self._coupled, is_coupled=np.zeros(len(work), np.bool_))
        trial = replace(experiment, duration=np.full(len(work), mttr), coupled=apart)
        for _ in range(_HISTORY_ROUNDS):
            may_grow = (history < _LIFETIMES * lifetime) & (history < most) & (self._load > 0)
            if not may_grow.any():
                break
            is_short = np.zeros(len(work), np.bool_)
            for number in range(math.ceil(_HISTORY_TRIALS * self._effort)):
                replication, seen = replace(trial, history=history).draw(number, rng)
                for run, age in zip(replication.runs, seen.backlog_age.tolist(), strict=True):
                    is_short[run.queue.app] |= age > _OLD_BACKLOG
            if not (is_short & may_grow).any():
                break
            history = np.where(is_short, np.minimum(_HISTORY_GROWTH * history, most), history)
        return replace(experiment, history=history)

    def _lifetime_and_recovery(self, app: int) -> tuple[float, float]:
        """The longest mean time up of an app's replicas, and to work off a long outage's load."""
        deployment = self._deployment
        mttr = self._options.mttr
        problem = deployment.problem
        hosts = deployment.plan.replicas[app]
        parts = problem.nodes.availability[hosts].max(), problem.apps.availability[app]
        rate = sum(1 / max(time_to_failure(part, mttr), limits.SMALLEST) for part in parts)
        spare = (deployment.service_rate[app] - deployment.replica_load[app])[hosts]
        recovery = (
            _LONG_OUTAGE * mttr * self._load[app] / spare.min(where=spare > 0, initial=np.inf)
        )
        return 1 / rate if rate and self._options.random else math.inf, float(recovery)
