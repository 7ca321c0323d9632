"""How long the phase with failures runs, and how far back its history goes.

The package's docstring defines the history, the blocks and the fluid. As in the fault-free phase,
pilots decide the lengths and are then thrown away. An app's *memory* is for about how long one of
its outages or episodes of congestion lasts.
"""

import math
from dataclasses import replace

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import FAST, warming_engine
from edgesim.simulation.failures.timeline import outage_rates, time_to_failure, transition_rate
from edgesim.simulation.measurement import FailureMeasurement
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.network.routes import longest_delay
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    budget_of,
    failure_duration,
)
from edgesim.simulation.phases.fault_free.experiment import SteadyQueues
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.strata import WINDOWS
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
from edgesim.simulation.statistics.intervals import Estimate

FEWEST_REPLICATIONS = 3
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
"""A first history's cap, in memories. Further back, times lose the digits that requests need."""
_HISTORY_GROWTH = 8
"""The factor by which a history grows in a round. It is large, so that few rounds will do."""
_HISTORY_ROUNDS = 3
"""Few, since each trial routes the whole history."""
_HISTORY_TRIALS = 4
"""The timelines drawn in a round, since a single one may happen to have no old backlog."""
_OLD_BACKLOG = 0.1
"""A trial's backlog that has lasted for this share of the history asks for a longer one."""
_REQUESTS_PER_STEP = 7
"""The fast engine serves this many requests in the time of one step of routing and fluid."""
_ROUTING_ALLOWANCE = 4e7
"""In requests: about a second, which routing may take however small the budget is."""
_FLUID_SHARE = 1.0
"""The time that the fluid may take, as a share of the requests'."""
_MOST_BLOCKS = 1000
"""Beyond this, the fluid's own noise no longer counts."""
_WARM_UP_BUDGET = 0.5
"""The most that warm-ups take, as a share of their engine's budget. It comes on top of that."""
TIMELINE_SHARE = 0.05
"""The share of the limit on a timeline that the history may take, and the blocks too."""
PLAIN_MEMORIES = 25
"""Without a control variate, all replications last at most memory × this / tolerance²."""
_CONTROLLED_MEMORIES = 0.5
"""With one, they last at least memory × this / tolerance²."""
_FOLLOWING_MEMORIES = 0.075
"""The same for an app that follows the fluid."""
_OUTAGES_IN_BLOCKS = 15
"""Yet it runs for so many outages, unless that is longer than any other app would."""
_WITHOUT_PILOT = 30_000_000
"""From so many requests in their least runs, the refined formula sizes them and not a pilot."""
_FOR_PRECISION = 0.6
"""Each then takes at most this share of its even part of the budget."""
_SUPPOSED_NOISE_LEFT = 0.06
"""Without a pilot, the control is supposed to leave this share of a standard error."""
_SUPPOSED_WIDTH = 4.0
"""And an interval to reach so many standard errors from its value."""
_RARE = 10
"""An app that would see fewer outages in a run of blocks is weighed instead."""
_FEWEST_WEIGHED = 500_000
"""Requests for such an app, so that its pilot's windows have some."""
_OUTAGES_ON_A_TIMELINE = 200
"""For a weighed app. In all replications, so many give its disturbed time to about 2%."""
_LONGEST_TIMELINE = 1e14
"""In ms. Further out, times lose the digits that a window needs."""
_COUNTABLE = 1e15
"""So many blocks can still be told apart in floating point."""
_REQUESTS_PER_WINDOW = 20_000
"""At one replica. They take about as long as preparing the window does."""
_MOST_WINDOWS = 256
"""In a stratum. A still longer run has longer ones."""
_PILOT_SHARE = 0.2
"""A pilot's length, as a share of that least run. It is waste, and need only be rough."""
_THOROUGH = 2_000_000
"""In requests. A pilot is sized as for an app without the fluid's help, up to so many."""
_MANY_REPLICAS = 100
"""With more, preparing the replicas makes a pilot as dear as a run of as many replications."""
_PILOT_REPLICATIONS = 8
"""Each replication has a fixed cost, so the pilot has few."""
_ROUGH = 0.5
"""A share of the tolerance. However plainly the model is wrong, a share is measured this well: to
±2.5 points by default."""
_FINE = 0.05
"""It is measured to this share of the tolerance, ±0.25 points by default, while that is cheap."""
_FINEST = 0.01
"""And to this share, ±0.05 points, where outages are rare. There the nines matter."""
_CHEAP = 0.1
"""A run is cheap up to this share of `max_requests_per_app`."""
_SHARES = ("served", "on_time")


class FailurePlanner:
    """The planner of the phase with failures: it makes the experiments for one deployment.

    It first settles what they all share, the warm-ups and the history, in a *draft*. Each public
    method then gives that draft its durations. Arrays go by app.
    """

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
        self._tolerance = simulation.tolerance
        self._options = options
        self._load = deployment.app_load
        self._arrivals = [profile.arrivals for profile in deployment.profiles]
        self._coupled = groups_under_failures(deployment, options)

        self._replications = replications
        self._check_replications = check_replications(simulation, deployment.plan)
        self._effort = share_of_replications(deployment.plan)
        self._is_stationary = simulation.start == "stationary"
        self._offset = rng.random() if self._is_stationary and not options.outages else None
        rate = transition_rate(deployment.problem, deployment.plan, options)
        self._longest_span = TIMELINE_SHARE * limits.TIMELINE / rate if rate else math.inf

        stable = [queue for queue in network.queues if math.isfinite(relaxation_requests(queue))]
        self._relaxation, settling = self._relaxation_and_settling(stable)
        self._draft = self._first_draft(stable, fails_at_random=rate > 0)
        self._routing_work = self._measure_routing_work(rng)
        if self._is_stationary:
            self._draft = self._with_history(self._with_warm_ups(self._draft, settling), rng)
        self._outage_rate = outage_rates(deployment.problem, deployment.plan, options)
        self._is_weighed = self._has_rare_outages()

    def _has_rare_outages(self) -> BoolArray:
        """Which apps are better weighed than measured in blocks."""
        wanted = self._time_for(_CONTROLLED_MEMORIES) * self._load
        affordable = self._coupled.share_out(wanted, self._load, self._options.fast_budget)
        time = affordable / self._load.clip(limits.SMALLEST)
        rate = self._disturbance_rate()
        is_rare = (rate > 0) & (rate * time < _RARE)
        return np.asarray(self._draft.follows_the_fluid & (self._load > 0) & is_rare)

    def _disturbance_rate(self) -> FloatArray:
        """By app: the outages per ms of its replicas, and of all parts that its routes may need."""
        options = self._options
        if options.scope == "compute" and options.link_availability == 1:
            return self._outage_rate
        deployment = self._deployment
        return self._outage_rate + transition_rate(deployment.problem, deployment.plan, options) / 2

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

    def _first_draft(self, stable: list[Queue], fails_at_random: bool) -> FailureExperiment:
        """An experiment without history or warm-up, just long enough to show what routing costs."""
        options = self._options
        apps = len(self._load)
        transit = self._coupled.longest(np.array([self._transit(app) for app in range(apps)]))
        scripted_until = max(
            (outage.end + options.detection_delay for outage in options.outages), default=0.0
        )
        mean_delays = [1 / (queue.top_speed - queue.load) for queue in stable]
        slowest = max([options.mttr, *mean_delays])
        outage_length = options.mttr if fails_at_random else 0.0
        memory = np.maximum(self._relaxation / 2, outage_length + limits.SMALLEST)
        return FailureExperiment(
            deployment=self._deployment,
            options=options,
            traces=TraceCoverage(self._replications, self._offset),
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
            relaxation=self._relaxation,
        )

    def _measure_routing_work(self, rng: np.random.Generator) -> FloatArray:
        """The steps of routing per ms. Those for scripted outages do not grow with the run."""
        _, surroundings = self._draft.draw(0, rng)
        return surroundings.routing_work if self._options.random else np.zeros(len(self._load))

    @property
    def is_free(self) -> bool:
        """Whether the lengths are ours to choose, with failures at random in a steady state."""
        options = self._options
        is_given = failure_duration(self._simulation, options) or options.outages
        return options.random and self._is_stationary and not is_given

    def plain(self, engine: Engine, is_check: bool) -> FailureExperiment:
        """An experiment without a control variate, in which all apps run for the same time.

        That time is as given, as a scripted outage takes, or as the budget allows.
        """
        options = self._options
        replications = self._replications
        budget: float = budget_of(options, engine.name)
        if is_check:
            budget = for_a_check(budget, len(self._load))
        effort = replace(self._coupled, event_effort=engine.event_effort).effort
        cost = max(
            float(self._load @ effort), float(self._routing_cost(budget).sum()), limits.SMALLEST
        )
        given = failure_duration(self._simulation, options)
        if (is_check or self._deployment.sharing.plugin) and not given:
            replications = self._check_replications
        if options.outages:
            given = given or 2 * max(outage.end for outage in options.outages)
            affordable = max(int(min(budget / cost / given, replications)), FEWEST_REPLICATIONS)
            replications = self._simulation.replications or affordable
        traces = TraceCoverage(replications, self._offset)
        if given:
            return replace(self._draft, traces=traces, duration=np.full(len(self._load), given))
        in_all = self._time_for(PLAIN_MEMORIES).max()
        enough = min(in_all / replications, self._longest_span)
        enough = max(traces.rounded_up(each, enough) for each in self._arrivals)
        factor = 1.0 if is_check else options.length_factor
        duration = factor * min(enough, budget / cost / replications)
        return self._lasting(np.full(len(self._load), duration), traces)

    def pilot(self) -> FailureExperiment | None:
        """A short run that shows each app's noise; None where it would not pay."""
        least = self._least_requests()
        budget = self._options.fast_budget
        has_many_replicas = self._deployment.plan.replicas.sum() > _MANY_REPLICAS
        is_as_dear = has_many_replicas and self._replications <= _PILOT_REPLICATIONS
        if self._draft.follows_the_fluid.all() and is_as_dear:
            return None
        if self._draft.follows_the_fluid.all() and not self._is_weighed.any():
            budget = min(budget, _WITHOUT_PILOT)
        if self._coupled.cost(least, self._cost_per_ms()).sum() >= budget:
            return None
        count = min(_PILOT_REPLICATIONS, self._replications)
        # A pilot that is too short misses the long backlogs, and so most of the noise.
        thorough = self._time_for(_CONTROLLED_MEMORIES) * self._load
        affordable = min(self._options.fast_budget / len(least), _THOROUGH)
        least = np.where(self._is_weighed, least, least.clip(np.minimum(thorough, affordable)))
        requests = _PILOT_SHARE * least * self._replications / count
        experiment = self._controlled(self._whole_periods(requests))
        return replace(experiment, traces=TraceCoverage(count, self._offset))

    def for_verdicts(self, pilot: FailureMeasurement | None, targets: Targets) -> FailureExperiment:
        """Each app for as long as its shares need to be precise, and then to get their verdicts."""
        wanted = self._least_requests()
        budget = self._options.fast_budget
        for_verdict = np.zeros((len(wanted), len(_SHARES)))
        spent = wanted.copy()
        if pilot is not None:
            spent = pilot.durations * pilot.replications * self._cost_per_ms()
            seen = [metrics.estimates for metrics in pilot.groups.apps.values()]
        else:
            seen = [self._supposed(app, targets, spent[app]) for app in range(len(spent))]
        for app, shares in enumerate(seen):
            for k, name in enumerate(_SHARES):
                share = shares[name]
                if not math.isnan(share.value):
                    precise = self._for_precision(app, share, spent[app], is_supposed=pilot is None)
                    wanted[app] = max(wanted[app], precise)
                    growth = targets[name][app].growth_to_settle(share, SURE)
                    for_verdict[app, k] = spent[app] * growth
        if pilot is None:  # a need that only a formula shows is worth no more than an even part
            for_verdict[for_verdict > _FOR_PRECISION * budget / len(wanted)] = 0.0
        wanted = self._whole_periods(wanted)
        for_verdict = np.column_stack([self._whole_periods(need) for need in for_verdict.T])
        requests, cuts = self._coupled.allot(wanted, for_verdict, self._cost_per_ms(), budget)
        return replace(self._controlled(requests, self._options.length_factor), cuts=cuts)

    def _supposed(self, app: int, targets: Targets, spent: float) -> dict[str, Estimate]:
        """What a pilot of `spent` requests should show, if the formulas are right."""
        if not (spent and self._draft.follows_the_fluid[app]) or self._is_weighed[app]:
            return dict.fromkeys(_SHARES, Estimate())
        time = spent / self._cost_per_ms()[app]
        outages = time / (2 * self._draft.memory[app])
        late = targets["miss_ratio"][app].predicted
        by_congestion = late * (1 - late) * self._relaxation[app] / time
        shares = {}
        for name in _SHARES:
            share = targets[name][app].expected
            variance = _SUPPOSED_NOISE_LEFT**2 * max(share * (1 - share), 1 / outages) / outages
            if name == "on_time":
                variance += by_congestion
            error = math.sqrt(variance)
            spread = _SUPPOSED_WIDTH * error
            shares[name] = Estimate(share, share - spread, share + spread, error, spread)
        return shares

    def _for_precision(self, app: int, share: Estimate, spent: float, is_supposed: bool) -> float:
        """The requests that make a share precise, whatever its verdict, if `spent` gave this."""
        budget = self._options.fast_budget

        def needed(precision: float) -> float:
            return spent * share.growth_to_fit(precision * self._tolerance)

        if is_supposed:
            even_part = budget / len(self._load)
            return min(max(needed(_ROUGH), _CHEAP * even_part), _FOR_PRECISION * even_part)
        wanted = max(needed(_ROUGH), min(needed(_FINE), _CHEAP * max_requests_per_app(budget)))
        if self._is_weighed[app]:
            affordable = max_requests_per_app(budget) / self._coupled.effort[app]
            return max(wanted, min(needed(_FINEST), affordable))
        return wanted

    def _cost_per_ms(self) -> FloatArray:
        """What a ms takes of the budget. Where requests are few, routing takes the time."""
        routing = self._routing_cost(self._options.fast_budget)
        return np.maximum(self._load, routing).clip(limits.SMALLEST)

    def _routing_cost(self, budget: float) -> FloatArray:
        """What routing a ms takes of a budget, in requests. A small budget is charged less."""
        return _REQUESTS_PER_STEP * self._routing_work * min(budget / _ROUTING_ALLOWANCE, 1.0)

    def _least_requests(self) -> FloatArray:
        """What each app needs before any pilot: enough for many of its memories."""
        follows = self._draft.follows_the_fluid
        time = self._time_for(np.where(follows, _FOLLOWING_MEMORIES, _CONTROLLED_MEMORIES))
        # The fluid is trusted only as far as outages have tested it.
        for_outages = _OUTAGES_IN_BLOCKS / self._outage_rate.clip(limits.SMALLEST)
        time = np.maximum(time, np.minimum(for_outages, self._time_for(_CONTROLLED_MEMORIES)))
        requests = np.where(self._load > 0, time * self._cost_per_ms(), 0.0)
        # A weighed app need not wait for outages, only for its queues.
        in_calm = self._relaxation * self._load * _CONTROLLED_MEMORIES / self._tolerance**2
        cheap = _CHEAP * max_requests_per_app(self._options.fast_budget)
        weighed = in_calm.clip(min(_FEWEST_WEIGHED, cheap), cheap)
        return self._whole_periods(np.where(self._is_weighed, weighed, requests))

    def _time_for(self, memories: FloatArray | float) -> FloatArray:
        """By app: so many of its memories, over the tolerance squared."""
        return self._draft.memory * memories / self._tolerance**2

    def _whole_periods(self, requests: FloatArray) -> FloatArray:
        """The requests, raised so that each replication replays a trace a whole number of times."""
        per_ms = self._cost_per_ms() * self._replications
        durations = map(self._draft.traces.rounded_up, self._arrivals, (requests / per_ms).tolist())
        raised: FloatArray = per_ms * np.array(list(durations))
        return raised

    def _controlled(self, requests: FloatArray, factor: float = 1.0) -> FailureExperiment:
        """An experiment with a control variate, and as many blocks as the fluid can afford."""
        durations = np.minimum(
            requests / self._cost_per_ms() / self._replications, self._longest_span
        )
        experiment = self._lasting((factor * durations).clip(limits.SMALLEST), self._draft.traces)
        fluid_cost = _REQUESTS_PER_STEP * self._routing_work
        blocks = np.minimum(
            _FLUID_SHARE * self._load / fluid_cost.clip(limits.SMALLEST), _MOST_BLOCKS
        )
        blocks = np.where(fluid_cost > 0, blocks, 0.0)
        for_strata = self._span_for_strata(factor) / experiment.duration
        blocks = np.where(self._is_weighed, for_strata, blocks)
        blocks = np.minimum(blocks, self._longest_span / experiment.duration)
        if self._options.elastic:  # every app is routed for as long as the longest
            spans = (blocks * experiment.duration)[self._load > 0]
            blocks = np.minimum(blocks, np.median(spans if len(spans) else 0) / experiment.duration)
        return replace(
            experiment,
            blocks=blocks.clip(1, _COUNTABLE).astype(np.int64),
            is_weighed=self._is_weighed,
            windows=self._windows(experiment.duration, factor),
        )

    def _span_for_strata(self, factor: float) -> FloatArray:
        """By app: the time that has `factor` times its `_OUTAGES_ON_A_TIMELINE`."""
        outages = factor * _OUTAGES_ON_A_TIMELINE * self._effort
        span = outages / self._disturbance_rate().clip(limits.SMALLEST)
        return np.asarray(np.minimum(span, _LONGEST_TIMELINE))

    def _windows(self, durations: FloatArray, factor: float) -> int:
        """How many each stratum gets. A run has more as far as it has the requests for them."""
        replicas = max(int(self._deployment.plan.replicas[self._is_weighed].sum()), 1)
        requests = float((durations * self._load)[self._is_weighed].sum())
        affordable = requests / (2 * replicas * _REQUESTS_PER_WINDOW)
        return min(math.ceil(max(factor * WINDOWS, affordable)), _MOST_WINDOWS)

    def _lasting(self, durations: FloatArray, traces: TraceCoverage) -> FailureExperiment:
        """The draft with these durations, rounded to cover traces and to suit coupled groups."""
        rounded = map(traces.rounded_down, self._arrivals, durations.tolist())
        return replace(
            self._draft, traces=traces, duration=self._coupled.longest(np.array(list(rounded)))
        )

    def _transit(self, app: int) -> float:
        """A time within which practically all of an app's requests arrive, by a detour too."""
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
        """The experiment with the warm-ups that must use real requests, as the budget allows.

        The fluid knows only the variance of bursts and traces, so they are really replayed. So are
        coupled queues, for `settling` ms and as far back as the rest of the budget allows.
        """
        least = np.array([each.lead_time for each in self._arrivals]) * self._load
        wanted = least + np.minimum(self._relaxation * self._load, _RELAXATIONS * least)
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

    def _with_history(
        self, experiment: FailureExperiment, rng: np.random.Generator
    ) -> FailureExperiment:
        """The experiment with a history so long that no trial's backlog reaches far back into it.

        It stays shorter if the budget is spent first.
        """
        apps = len(self._load)
        lifetime = np.array([self._lifetime(app) for app in range(apps)])
        most = self._longest_history()
        history = np.minimum(self._first_history(lifetime), most)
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

    def _longest_history(self) -> FloatArray:
        """The longest that each app's part of the budget can route."""
        apps = len(self._load)
        steps = self._options.fast_budget / _REQUESTS_PER_STEP / self._replications / apps
        affordable = np.maximum(steps, _HISTORY_WORK) / self._routing_work.clip(limits.SMALLEST)
        most: FloatArray = np.minimum(affordable, self._longest_span)
        return most.clip(_REPAIRS * self._options.mttr)

    def _first_history(self, lifetime: FloatArray) -> FloatArray:
        """A guess before any trial: time for many outages, and for the queues to relax."""
        least = _REPAIRS * self._options.mttr
        history = np.zeros(len(lifetime))
        if self._options.random:
            many_outages = _HISTORY_WORK / self._routing_work.clip(limits.SMALLEST)
            recovery = np.array([self._recovery_time(app) for app in range(len(lifetime))])
            history = np.minimum(np.maximum(many_outages, recovery), _LIFETIMES * lifetime)
        return np.maximum(history, _RELAXATIONS * self._relaxation).clip(least)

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
