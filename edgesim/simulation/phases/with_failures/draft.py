"""What all experiments with failures share: their warm-ups, and how far back the history goes.

The package's docstring defines the history and the fluid. An app's *memory* is for about how long
one of its outages or episodes of congestion lasts.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.registry import FAST, warming_engine
from edgesim.simulation.failures.timeline import time_to_failure, transition_rate
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.network.routes import longest_delay
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    budget_of,
)
from edgesim.simulation.phases.fault_free.experiment import SteadyQueues
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.sizing.budgets import (
    check_replications,
    share_of_replications,
)
from edgesim.simulation.sizing.congestion import (
    SETTLED,
    WARM_UP_RELAXATIONS,
    relaxation_requests,
)
from edgesim.simulation.sizing.coupled_groups import groups_under_failures
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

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
"""A first history's cap, in memories. Further back, times lose the digits that requests need."""
_HISTORY_GROWTH = 8
"""The factor by which a history grows in a round. It is large, so that few rounds will do."""
_HISTORY_ROUNDS = 3
"""Few, since each trial routes the whole history."""
_HISTORY_TRIALS = 4
"""The timelines drawn in a round, since a single one may happen to have no old backlog."""
_OLD_BACKLOG = 0.1
"""A trial's backlog that has lasted for this share of the history asks for a longer one."""
REQUESTS_PER_STEP = 7
"""The fast engine serves this many requests in the time of one step of routing and fluid."""
_WARM_UP_BUDGET = 0.5
"""The most that warm-ups take, as a share of their engine's budget. It comes on top of that."""
TIMELINE_SHARE = 0.05
"""The share of the limit on a timeline that the history may take, and the blocks too."""


class Draft(NamedTuple):
    """An experiment with all but its durations, and what bounds those."""

    experiment: FailureExperiment
    routing_work: FloatArray
    """By app: the steps of routing per ms."""
    longest_span: float
    """The ms that the history may take, and the blocks too."""


class Drafter:
    """Makes the `Draft` of one deployment. Arrays go by app."""

    def __init__(
        self,
        deployment: Deployment,
        simulation: SimulationOptions,
        options: FailureOptions,
        replications: int,
    ) -> None:
        self._deployment = deployment
        self._options = options
        self._load = deployment.app_load
        self._coupled = groups_under_failures(deployment, options)
        self._replications = replications
        self._check_replications = check_replications(simulation, deployment.plan)
        self._effort = share_of_replications(deployment.plan)
        self._is_stationary = simulation.start == "stationary"
        self._transition_rate = transition_rate(deployment.problem, deployment.plan, options)

    def draft(self, network: SteadyQueues, rng: np.random.Generator) -> Draft:
        """Settle the warm-ups and the history, by trials that send no requests."""
        offset = rng.random() if self._is_stationary and not self._options.outages else None
        stable = [queue for queue in network.queues if math.isfinite(relaxation_requests(queue))]
        relaxation, settling = self._relaxation_and_settling(stable)
        experiment = self._first_draft(stable, relaxation, offset)
        rate = self._transition_rate
        longest_span = TIMELINE_SHARE * limits.TIMELINE / rate if rate else math.inf
        draft = Draft(experiment, self._measure_routing_work(experiment, rng), longest_span)
        if not self._is_stationary:
            return draft
        draft = draft._replace(experiment=self._with_warm_ups(experiment, settling))
        return draft._replace(experiment=self._with_history(draft, rng))

    def _relaxation_and_settling(self, stable: list[Queue]) -> tuple[FloatArray, FloatArray]:
        """Each app's longest relaxation time, and the warm-up that must use real requests."""
        relaxation = np.zeros(len(self._load))
        settling = np.zeros(len(self._load))
        for queue in stable:
            # A random walk crosses a limited queue in the square of its length.
            crossing = (self._options.queue_limit or math.inf) ** 2
            burst = float(queue.profile.arrivals.dispersion(queue.load))
            time = min(relaxation_requests(queue), max(crossing, burst)) / queue.load
            relaxation[queue.app] = max(relaxation[queue.app], time)
            if queue.contention:
                replayed = queue.contention.episode
                # The fluid stands in only for a replica with its own CPU and planned load.
                if queue.hosting.cpu_share > 0 or queue.profile.is_routed_live:
                    replayed = max(replayed, time)
                settling[queue.app] = max(settling[queue.app], WARM_UP_RELAXATIONS * replayed)
        return relaxation, settling

    def _first_draft(
        self, stable: list[Queue], relaxation: FloatArray, offset: float | None
    ) -> FailureExperiment:
        """An experiment without history or warm-up, just long enough to show what routing costs."""
        options = self._options
        apps = len(self._load)
        transit = self._coupled.longest(np.array([self._transit(app) for app in range(apps)]))
        scripted_until = max(
            (outage.end + options.detection_delay for outage in options.outages), default=0.0
        )
        mean_delays = [1 / (queue.top_speed - queue.load) for queue in stable]
        slowest = max([options.mttr, *mean_delays])
        outage_length = options.mttr if self._transition_rate > 0 else 0.0
        memory = np.maximum(relaxation / 2, outage_length + limits.SMALLEST)
        return FailureExperiment(
            deployment=self._deployment,
            options=options,
            traces=TraceCoverage(self._replications, offset),
            duration=np.full(apps, max(_REPAIRS * self._effort**2, 1.0) * options.mttr),
            blocks=np.ones(apps, np.int64),
            history=np.zeros(apps),
            lead_time=np.zeros(apps),
            is_lead_cut=np.zeros(apps, np.bool_),
            transit=transit,
            drain=float(transit.max() + scripted_until + _REPAIRS * slowest),
            memory=self._coupled.longest(memory),
            coupled=self._coupled,
            settling=np.zeros(apps),
            longest_replay=np.zeros(apps),
            is_weighed=np.zeros(apps, np.bool_),
            relaxation=relaxation,
        )

    def _measure_routing_work(
        self, experiment: FailureExperiment, rng: np.random.Generator
    ) -> FloatArray:
        """The steps of routing per ms. Those for scripted outages do not grow with the run."""
        _, surroundings = experiment.draw(0, rng)
        return surroundings.routing_work if self._options.random else np.zeros(len(self._load))

    def _transit(self, app: int) -> float:
        """A time within which practically all of an app's requests arrive, by a detour too."""
        deployment = self._deployment
        sources = deployment.plan.flow_source[deployment.flows_of(app)]
        routes = deployment.routes(app)
        longest = longest_delay(deployment.problem, routes, sources)
        if self._options.breaks_routes:
            longest = min(
                _DETOUR * max(longest, routes.link_delay.max(initial=0.0)), routes.link_delay.sum()
            )
        return deployment.profiles[app].transit(longest)

    def _with_warm_ups(
        self, experiment: FailureExperiment, settling: FloatArray
    ) -> FailureExperiment:
        """The experiment with the warm-ups that must use real requests, as the budget allows.

        The fluid knows only the variance of bursts and traces, so they are really replayed. So are
        coupled queues, for `settling` ms and as far back as the rest of the budget allows.
        """
        lead_times = np.array([each.arrivals.lead_time for each in self._deployment.profiles])
        least = lead_times * self._load
        wanted = least + np.minimum(experiment.relaxation * self._load, _RELAXATIONS * least)
        warmer = warming_engine(self._deployment.sharing.plugin)
        replications = self._replications if warmer is FAST else self._check_replications
        coupled = replace(self._coupled, event_effort=warmer.event_effort)
        budget = _WARM_UP_BUDGET * budget_of(self._options, warmer.name) / replications
        load = self._load.clip(limits.SMALLEST)
        settled = settling * self._load
        funded = coupled.share_out(wanted + settled, self._load, budget)
        left = budget - coupled.cost(funded, self._load).sum()
        replayed = coupled.share_out(np.where(coupled.is_coupled, budget, 0.0), self._load, left)
        lead = np.minimum(wanted, funded)
        return replace(
            experiment,
            lead_time=lead / load,
            is_lead_cut=funded * (1 + ROUNDING) < least + SETTLED * settled,
            settling=np.minimum(funded - lead, settled) / load,
            longest_replay=coupled.longest(replayed / load),
        )

    def _with_history(self, draft: Draft, rng: np.random.Generator) -> FailureExperiment:
        """The experiment with a history so long that no trial's backlog reaches far back into it.

        It stays shorter if the budget is spent first.
        """
        experiment = draft.experiment
        apps = len(self._load)
        lifetime = np.array([self._lifetime(app) for app in range(apps)])
        most = self._longest_history(draft)
        history = np.minimum(self._first_history(draft, lifetime), most)
        history = np.minimum(history, _MOST_MEMORIES * experiment.memory.clip(self._options.mttr))
        # A coupled backlog that is too old to replay is not for a longer history to mend.
        apart = replace(self._coupled, is_coupled=np.zeros(apps, np.bool_))
        trial = replace(experiment, duration=np.full(apps, self._options.mttr), coupled=apart)
        for _ in range(_HISTORY_ROUNDS):
            may_grow = (history < _LIFETIMES * lifetime) & (history < most) & (self._load > 0)
            if not may_grow.any():
                break
            is_short = self._has_old_backlog(replace(trial, history=history), rng)
            if not (is_short & may_grow).any():
                break
            history = np.where(is_short, np.minimum(_HISTORY_GROWTH * history, most), history)
        return replace(experiment, history=history)

    def _longest_history(self, draft: Draft) -> FloatArray:
        """The longest that each app's part of the budget can route."""
        apps = len(self._load)
        steps = self._options.fast_budget / REQUESTS_PER_STEP / self._replications / apps
        affordable = np.maximum(steps, _HISTORY_WORK) / draft.routing_work.clip(limits.SMALLEST)
        most: FloatArray = np.minimum(affordable, draft.longest_span)
        return most.clip(_REPAIRS * self._options.mttr)

    def _first_history(self, draft: Draft, lifetime: FloatArray) -> FloatArray:
        """A guess before any trial: time for many outages, and for the queues to relax."""
        least = _REPAIRS * self._options.mttr
        history = np.zeros(len(lifetime))
        if self._options.random:
            many_outages = _HISTORY_WORK / draft.routing_work.clip(limits.SMALLEST)
            recovery = np.array([self._recovery_time(app) for app in range(len(lifetime))])
            history = np.minimum(np.maximum(many_outages, recovery), _LIFETIMES * lifetime)
        return np.maximum(history, _RELAXATIONS * draft.experiment.relaxation).clip(least)

    def _has_old_backlog(self, trial: FailureExperiment, rng: np.random.Generator) -> BoolArray:
        """Which apps have a backlog that reaches far into the history, in any of a few draws."""
        is_old = np.zeros(len(self._load), np.bool_)
        for number in range(math.ceil(_HISTORY_TRIALS * self._effort)):
            (sample,), _ = trial.draw(number, rng)
            is_old[sample.replication.app_of_run[sample.backlog_age > _OLD_BACKLOG]] = True
        return is_old

    def _lifetime(self, app: int) -> float:
        """The longest mean time up of an app's replicas."""
        problem = self._deployment.problem
        hosts = self._deployment.plan.replicas[app]
        parts = (problem.nodes.availability[hosts].max(), problem.apps.availability[app])
        uptimes = [time_to_failure(part, self._options.mttr) for part in parts]
        rate = sum(1 / max(uptime, limits.SMALLEST) for uptime in uptimes)
        return 1 / rate if rate and self._options.random else math.inf

    def _recovery_time(self, app: int) -> float:
        """How long the app's tightest replica would take to work off a long outage's load."""
        deployment = self._deployment
        hosts = deployment.plan.replicas[app]
        spare = (deployment.service_rate[app] - deployment.replica_load[app])[hosts]
        least_spare = spare.min(where=spare > 0, initial=np.inf)
        return float(_LONG_OUTAGE * self._options.mttr * self._load[app] / least_spare)
