"""How long the phase with failures runs, and whether in blocks or in windows.

As in the fault-free phase, pilots decide the lengths and are then thrown away.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.failures.timeline import outage_rates, transition_rate
from edgesim.simulation.measurement import FailureMeasurement
from edgesim.simulation.options import (
    SimulationOptions,
    budget_of,
    failure_duration,
)
from edgesim.simulation.phases.with_failures.draft import REQUESTS_PER_STEP, Draft
from edgesim.simulation.phases.with_failures.experiment import FailureExperiment
from edgesim.simulation.phases.with_failures.noise import Noise, supposed_shares
from edgesim.simulation.phases.with_failures.strata import STRATA, WINDOWS
from edgesim.simulation.sizing.budgets import (
    check_replications,
    for_a_check,
    max_requests_per_app,
    share_of_replications,
)
from edgesim.simulation.sizing.targets import Targets
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

FEWEST_REPLICATIONS = 3
"""For a scripted outage that the budget cannot pay for: the fewest that give a usable interval."""
_ROUTING_ALLOWANCE = 4e7
"""In requests: about a second, which routing may take however small the budget is."""
_FLUID_SHARE = 1.0
"""The time that the fluid may take, as a share of the requests'."""
_MOST_BLOCKS = 1000
"""Beyond this, the fluid's own noise no longer counts."""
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
_FINEST_MARGIN = 4
"""Such a pilot is so short that it misses most of the noise from congestion."""
_CHEAP = 0.1
"""A run is cheap up to this share of `max_requests_per_app`."""


class _Needs(NamedTuple):
    """The requests that each app needs."""

    for_precision: FloatArray
    for_verdict: FloatArray
    """By app and share."""


class FailurePlanner:
    """The planner of the phase with failures: it makes the experiments for one deployment.

    Each public method gives one draft its durations. Arrays go by app.
    """

    def __init__(self, draft: Draft, simulation: SimulationOptions) -> None:
        self._draft, self._routing_work, self._longest_span = draft
        deployment = self._deployment = self._draft.deployment
        options = self._options = self._draft.options
        self._simulation = simulation
        self._tolerance = simulation.tolerance
        self._load = deployment.app_load
        self._arrivals = [profile.arrivals for profile in deployment.profiles]
        self._coupled = self._draft.coupled
        self._replications = self._draft.replications
        self._even_part = options.fast_budget / len(self._load)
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
        if not options.breaks_routes:
            return self._outage_rate
        deployment = self._deployment
        return self._outage_rate + transition_rate(deployment.problem, deployment.plan, options) / 2

    @property
    def is_free(self) -> bool:
        """Whether the lengths are ours to choose, with failures at random in a steady state."""
        options = self._options
        is_given = failure_duration(self._simulation, options) or options.outages
        is_stationary = self._simulation.start == "stationary"
        return options.random and is_stationary and not is_given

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
            replications = check_replications(self._simulation, self._deployment.plan)
        if options.outages:
            given = given or 2 * max(outage.end for outage in options.outages)
            affordable = max(int(min(budget / cost / given, replications)), FEWEST_REPLICATIONS)
            replications = self._simulation.replications or affordable
        traces = TraceCoverage(replications, self._draft.traces.offset)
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
        if not self._is_worth_a_pilot(least):
            return None
        count = min(_PILOT_REPLICATIONS, self._replications)
        # A pilot that is too short misses the long backlogs, and so most of the noise.
        thorough = self._time_for(_CONTROLLED_MEMORIES) * self._load
        affordable = min(self._even_part, _THOROUGH)
        least = np.where(self._is_weighed, least, least.clip(np.minimum(thorough, affordable)))
        requests = _PILOT_SHARE * least * self._replications / count
        experiment = self._controlled(self._whole_periods(requests))
        return replace(experiment, traces=TraceCoverage(count, self._draft.traces.offset))

    def _is_worth_a_pilot(self, least: FloatArray) -> bool:
        """Whether it would leave budget to share out, and tell more than the formula for less."""
        cost = self._coupled.cost(least, self._cost_per_ms()).sum()
        if cost >= self._options.fast_budget:
            return False
        if not self._draft.follows_the_fluid.all():
            return True
        has_many_replicas = self._deployment.plan.replicas.sum() > _MANY_REPLICAS
        if has_many_replicas and self._replications <= _PILOT_REPLICATIONS:
            return False
        return bool(self._is_weighed.any() or cost < _WITHOUT_PILOT)

    def for_verdicts(self, pilot: FailureMeasurement | None, targets: Targets) -> FailureExperiment:
        """Each app for as long as its shares need to be precise, and then to get their verdicts."""
        least = self._least_requests()
        if pilot is None:
            for_precision, for_verdict = self._needs_by_formula(least, targets)
        else:
            for_precision, for_verdict = self._needs_by_pilot(pilot, targets)
        wanted = self._whole_periods(np.maximum(least, for_precision))
        for_verdict = np.column_stack([self._whole_periods(need) for need in for_verdict.T])
        budget = self._options.fast_budget
        requests, cuts = self._coupled.allot(wanted, for_verdict, self._cost_per_ms(), budget)
        return replace(self._controlled(requests, self._options.length_factor), cuts=cuts)

    def _needs_by_pilot(self, pilot: FailureMeasurement, targets: Targets) -> _Needs:
        spent = pilot.durations * pilot.replications * self._cost_per_ms()
        seen = Noise([app.estimates for app in pilot.groups.apps.values()], spent)
        most = max_requests_per_app(self._options.fast_budget)
        rough = seen.requests_to_fit(_ROUGH * self._tolerance)
        fine = np.minimum(seen.requests_to_fit(_FINE * self._tolerance), _CHEAP * most)
        finest = _FINEST_MARGIN * seen.requests_to_fit(_FINEST * self._tolerance)
        finest = np.where(self._is_weighed, np.minimum(finest, self._usual_cap()), 0.0)
        return _Needs(np.max([rough, fine, finest], axis=0), seen.requests_to_settle(targets))

    def _needs_by_formula(self, least: FloatArray, targets: Targets) -> _Needs:
        """A need that only a formula shows is worth no more than an even part of the budget."""
        is_known = self._draft.follows_the_fluid & ~self._is_weighed & (least > 0)
        times = np.where(is_known, least / self._cost_per_ms(), 0.0)
        supposed = Noise(supposed_shares(self._draft, targets, times), least)
        most = _FOR_PRECISION * self._even_part
        rough = supposed.requests_to_fit(_ROUGH * self._tolerance)
        rough = rough.clip(_CHEAP * self._even_part, most)
        for_verdict = supposed.requests_to_settle(targets)
        for_verdict[for_verdict > most] = 0.0
        rough[~is_known] = 0.0
        # No formula tells the noise of a weighed app.
        rough = np.where(self._is_weighed, np.minimum(most, self._usual_cap()), rough)
        return _Needs(rough, for_verdict)

    def _usual_cap(self) -> FloatArray:
        """By app: the most requests that it gets for precision alone, if it is weighed."""
        return np.asarray(max_requests_per_app(self._options.fast_budget) / self._coupled.effort)

    def _cost_per_ms(self) -> FloatArray:
        """What a ms takes of the budget. Where requests are few, routing takes the time."""
        routing = self._routing_cost(self._options.fast_budget)
        return np.maximum(self._load, routing).clip(limits.SMALLEST)

    def _routing_cost(self, budget: float) -> FloatArray:
        """What routing a ms takes of a budget, in requests. A small budget is charged less."""
        return REQUESTS_PER_STEP * self._routing_work * min(budget / _ROUTING_ALLOWANCE, 1.0)

    def _least_requests(self) -> FloatArray:
        """What each app needs before any pilot: enough for many of its memories."""
        follows = self._draft.follows_the_fluid
        time = self._time_for(np.where(follows, _FOLLOWING_MEMORIES, _CONTROLLED_MEMORIES))
        # The fluid is trusted only as far as outages have tested it.
        for_outages = _OUTAGES_IN_BLOCKS / self._outage_rate.clip(limits.SMALLEST)
        time = np.maximum(time, np.minimum(for_outages, self._time_for(_CONTROLLED_MEMORIES)))
        requests = np.where(self._load > 0, time * self._cost_per_ms(), 0.0)
        # A weighed app need not wait for outages, only for its queues.
        in_calm = self._draft.relaxation * self._load * _CONTROLLED_MEMORIES / self._tolerance**2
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
        fluid_cost = REQUESTS_PER_STEP * self._routing_work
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
        outages = factor * _OUTAGES_ON_A_TIMELINE * share_of_replications(self._deployment.plan)
        span = outages / self._disturbance_rate().clip(limits.SMALLEST)
        return np.asarray(np.minimum(span, _LONGEST_TIMELINE))

    def _windows(self, durations: FloatArray, factor: float) -> int:
        """How many each stratum gets. A run has more as far as it has the requests for them."""
        replicas = max(int(self._deployment.plan.replicas[self._is_weighed].sum()), 1)
        requests = float((durations * self._load)[self._is_weighed].sum())
        affordable = requests / (STRATA * replicas * _REQUESTS_PER_WINDOW)
        return min(math.ceil(max(factor * WINDOWS, affordable)), _MOST_WINDOWS)

    def _lasting(self, durations: FloatArray, traces: TraceCoverage) -> FailureExperiment:
        """The draft with these durations, rounded to cover traces and to suit coupled groups."""
        rounded = map(traces.rounded_down, self._arrivals, durations.tolist())
        return replace(
            self._draft, traces=traces, duration=self._coupled.longest(np.array(list(rounded)))
        )
