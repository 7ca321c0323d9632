"""The load at which each app misses its target under one plan, by the refined formulas."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesim.analytic.failures.shares import shares_under_failures
from edgesim.analytic.link_waiting import LinkWaiting
from edgesim.analytic.prediction import Flows, flows_and_links, predict
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import Plan
from edgesim.model.links import direction_ends, links_can_queue
from edgesim.model.problem import ROUNDING
from edgesim.results.answers import WeakPoint
from edgesim.results.targets import app_targets
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import at_own_load, deployed
from edgesim.simulation.deployment import Deployment
from edgesim.validation.refinement import refine

LEAST_FACTOR = 1e-3
"""An app that misses its target at this share of the load is taken to miss it at any."""
_GREATEST_FACTOR = 1e6
_PRECISION = 1.001
_JUST_BEYOND = 1.01
"""What gives way is looked for at so many times an app's breaking point."""


class _State(NamedTuple):
    """What the formulas say at one load."""

    flows: Flows
    links: LinkWaiting
    """These two are the paper's model at that load, which always has a value."""
    bound: FloatArray
    """By flow: the metric that its app's target binds."""
    is_refined: BoolArray
    """By flow: whether that is the refined formula's, and not the model's."""


class BreakingPoints:
    """An app's breaking point is the factor on all users' load at which it misses its target.

    Where no refined formula applies, the paper's model stands in, for a first guess.
    """

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._scenario = scenario
        self._plan = plan
        self._prediction = predict(scenario.problem, plan)
        self._targets = list(app_targets(scenario).values())
        self._limits = np.array([target.limit for target in self._targets])
        self._kind = np.array([target.kind for target in self._targets])[plan.flow_app]
        self._idle = self._state_at(np.full(len(self._targets), LEAST_FACTOR))
        lacking = np.bincount(plan.flow_app, ~self._idle.is_refined, len(self._targets))
        self.has_formula: BoolArray = lacking == 0
        """By app."""
        self.factors = self._bisect()
        """By app: 0 if no load is small enough, and infinite if none is too large."""

    def _state_at(self, factors: FloatArray) -> _State:
        problem = self._scenario.problem
        plan = self._plan
        deployment = deployed(at_own_load(self._scenario, factors.tolist()), plan)
        assert isinstance(deployment, Deployment), "growth refuses services"
        flows, links = flows_and_links(problem, plan, replace(plan, flow_rate=deployment.flow_rate))
        with np.errstate(divide="ignore", invalid="ignore"):  # a replica may be overloaded
            refined = refine(self._prediction, deployment, self._scenario.failures.in_effect())
            late = np.where(refined.keeps_shape[plan.flow_app], refined.flows.late_shares, np.nan)
        kinds = [self._kind == "mean", self._kind == "percentile"]
        bound = np.select(kinds, [refined.flows.response_times, late], 1 - refined.shares.on_time)
        is_refined = ~np.isnan(bound)
        late_or_lost = np.zeros(len(bound))
        if not is_refined[self._kind == "on_time"].all():
            late_or_lost = 1 - shares_under_failures(problem, plan, deployment.flow_rate).on_time
        guess = np.select(kinds, [flows.response_times, flows.late_shares], late_or_lost)
        return _State(flows, links, np.where(is_refined, bound, guess), is_refined)

    def _mean_by_app(self, state: _State, values: FloatArray) -> FloatArray:
        """0 for an app without requests."""
        rate = state.flows.rate
        totals = np.bincount(
            state.flows.app, rate * np.where(rate > 0, values, 0), len(self._limits)
        )
        load = np.bincount(state.flows.app, rate, len(self._limits))
        return np.asarray(totals / np.where(load > 0, load, 1.0))

    def _misses(self, state: _State) -> BoolArray:
        return np.asarray(self._mean_by_app(state, state.bound) > self._limits * (1 + ROUNDING))

    def _bisect(self) -> FloatArray:
        apps = len(self._limits)
        low = np.full(apps, LEAST_FACTOR)
        high = np.full(apps, _GREATEST_FACTOR)
        always = self._misses(self._idle)
        high[always] = LEAST_FACTOR
        while (is_open := high > low * _PRECISION).any():
            trial = np.sqrt(low * high)
            if links_can_queue(self._scenario.problem):  # then apps hold each other up
                trial[:] = trial[is_open.argmax()]
            misses = self._misses(self._state_at(trial))
            is_inside = (low < trial) & (trial < high)
            high = np.where(is_inside & misses, trial, high)
            low = np.where(is_inside & ~misses, trial, low)
        return np.select([always, high == _GREATEST_FACTOR], [0.0, math.inf], np.sqrt(low * high))

    def weak_point(self, app: int) -> tuple[WeakPoint, str | None]:
        """What makes an app miss its target just beyond its breaking point, and where that is."""
        idle = self._idle
        has_on_time = self._targets[app].kind == "on_time"
        late_when_idle = self._mean_by_app(idle, idle.flows.late_shares)[app]
        if self.factors[app] == 0:
            is_by_failures = has_on_time and late_when_idle <= self._limits[app]
            return "failures" if is_by_failures else "distance", None

        state = self._state_at(np.full(len(self._limits), _JUST_BEYOND * self.factors[app]))
        more_late = self._mean_by_app(state, state.flows.late_shares)[app] - late_when_idle
        more_bound = self._mean_by_app(state, state.bound - idle.bound)[app]
        if has_on_time and more_late < more_bound / 2:
            return "failover", None
        names = self._scenario.problem.nodes.names
        is_its_flow = (self._plan.flow_app == app) & (state.flows.rate > 0)
        queueing = state.flows.processing - idle.flows.processing
        if (
            self._mean_by_app(state, state.flows.waiting)[app]
            > self._mean_by_app(state, queueing)[app]
        ):
            flow, direction, _ = state.links.crossed
            crossed = direction[is_its_flow[flow]]
            ends = direction_ends(self._scenario.problem)[
                crossed[state.links.utilisation[crossed].argmax()]
            ]
            return "link", " to ".join(names[end] for end in ends)
        harm = state.flows.rate[is_its_flow] * (state.bound - idle.bound)[is_its_flow]
        return "replica", names[np.bincount(self._plan.flow_target[is_its_flow], harm).argmax()]
