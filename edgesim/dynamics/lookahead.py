"""Our controller: mend the current plan for the coming slots, and pay for each new replica.

Replicas are placed for the highest load of the next few slots, and then sized for the coming slot
alone, since resizing is free. One that is no longer needed stays idle until that has cost as much
as starting it again would, which is the ski-rental rule.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.failures.shares import on_time_by_app, shares_under_failures
from edgesim.analytic.objectives import replica_costs
from edgesim.analytic.slots import predict_slot
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.dynamics.control import Situation
from edgesim.dynamics.options import DynamicsOptions
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, free_room, with_cpu
from edgesim.model.constraints import breaches_for_own_flows
from edgesim.model.links import keeps_link_limit
from edgesim.model.schedule import route_load
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.common.stability import require_stable_plan
from edgesim.placement.genetic.algorithms import cluster_dl
from edgesim.placement.interface import Task
from edgesim.placement.options import PlacementOptions, targets_of
from edgesim.placement.search.goals import (
    LATE_PRICE,
    RELAXED_TEMPERATURES,
    cheapest,
    fewest_late_or_lost,
    tolerating_lateness,
    weights_after_late_or_lost,
    within,
)
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Goal, Prices
from edgesim.placement.search.survival.link_room import with_room_on_links
from edgesim.placement.search.targets import TargetSearch

_FIRST_MOVES_PER_PARCEL = 2500
"""The moves of the search for the first plan, for each parcel."""
_MOVES_PER_PARCEL = 50
"""The same for a later plan. Mending a good plan takes far fewer than making the first."""
_MOVES_FOR_FAILURES = 150
"""Likewise, where standbys and reserves must be mended too."""
_MOVES_TO_SCOUT = 100
_FOR_SCOUTING = 0.3
"""The moves per parcel and the share of the time for a first descent, where failures count."""
PAYBACK = 12
"""In slots: how soon a new replica must earn its price, if it is not needed for a deadline."""
_LATE_PER_OPENING = 0.25
"""A tolerated late parcel is dearer by this share of a new replica's price, so that one pays."""
_CORRECTIONS = 2
"""The most further searches for a slot, where the first has missed a target."""
_ENOUGH_ON_TIME = 0.95
"""For `late_or_lost`: if every app has this share on time, the edge is not short of room."""
_TOKEN = 1e-12
"""A token flow is this share of a load step: it fixes a station's replica, and takes no room."""
_LATELY = 300
"""In slots: a station that has sent within so many may send again, and gets a token flow."""
_MARGIN_IS_NEEDED = 0.15
"""The chance that is given to the whole margin, where a plan with it is set against one without."""


class Lookahead:
    """The lookahead controller plans for the forecast load, starting from the current plan.

    It tries three things in turn: to meet every deadline at the peak of the next few slots, to meet
    them in the coming slot alone, and to have as few late requests as it can. A target, or
    `late_or_lost` as the first objective, takes the deadlines' place. `task` has the scenario's
    placement options, and the random numbers.
    """

    def __init__(self, task: Task, options: DynamicsOptions) -> None:
        # Near ties matter only to the plan that a search starts from, which it soon leaves.
        usual = {"dominance_tolerance": PlacementOptions().dominance_tolerance}
        self._task = replace(task, options=task.options.model_copy(update=usual))
        self._options = options
        self._targets = targets_of(task.problem, task.options)
        self._counts_failures = self._targets is not None or task.puts_failures_first
        self._paid_for_idling = np.zeros(task.problem.actual_load.shape)

    def __call__(self, situation: Situation) -> Plan:
        loads = [situation.forecast(ahead) for ahead in range(self._options.horizon)]
        peak = np.max(loads, axis=0)
        safe = loads[0]  # the coming slot's forecast, with its margin
        if self._counts_failures:
            return self._plan_for_failures(situation, peak, safe)
        plan = self._plan_on_time(situation, peak, safe)
        if plan is None and (peak > safe).any():
            plan = self._plan_on_time(situation, safe, safe)
        if plan is None:
            plan = self._plan_least_late(situation, safe)
        if self._task.options.survive:
            # An idle replica would be the nearest backup, without the reserves for that.
            return plan
        return self._with_idle_replicas(situation, plan)

    def _plan_for_failures(self, situation: Situation, peak: FloatArray, safe: FloatArray) -> Plan:
        """A plan for the peak. If that falls short, one for less load may promise better."""
        problem = situation.problem
        likely = situation.forecast(margin=False)
        enough = _ENOUGH_ON_TIME if self._targets is None else self._targets
        plans = []
        for load in {each.tobytes(): each for each in (peak, safe, likely)}.values():
            for_it = situation.problem_for(load)
            plan = self._search(for_it, situation.plan, tolerates_lateness=True)
            plans.append(plan or _plan_afresh(replace(self._task, problem=for_it)))
            if not misses_target(on_time_by_app(problem, plans[-1]), enough).any():
                break
        return _most_promising(plans, partial(_on_time_under_failures, problem), likely, safe)

    def _plan_on_time(
        self, situation: Situation, placed_for: FloatArray, load: FloatArray
    ) -> Plan | None:
        """A plan for `load` that meets every deadline, if one is found."""
        problem = situation.problem_for(placed_for)
        placed = self._search(problem, situation.plan, tolerates_lateness=False)
        return self._resize(problem, placed, load) if placed else None

    def _plan_least_late(self, situation: Situation, safe: FloatArray) -> Plan:
        """A plan that lets some load be late, or one without the margin if that promises better."""
        problem = situation.problem_for(safe)
        likely = situation.forecast(margin=False)
        placed = self._search(problem, situation.plan, tolerates_lateness=True)
        if placed is None:
            placed = _plan_afresh(replace(self._task, problem=problem))
        plans = [self._resize(problem, placed, safe)]
        if (likely < safe).any():
            without_margin = self._plan_on_time(situation, likely, likely)
            if without_margin:
                plans.append(without_margin)
        return _most_promising(plans, partial(_on_time_without_failures, problem), likely, safe)

    def _search(
        self, problem: Problem, current: Plan | None, tolerates_lateness: bool
    ) -> Plan | None:
        """Anneal from the `current` plan, at a price for each replica that it does not have."""
        task = replace(self._task, problem=problem)
        start = _in_whole_steps(problem, current) if current else _plan_afresh(task)
        search = ParcelSearch(problem, keeps_links=True)
        budget = task.budget()
        if current and self._counts_failures:
            start = with_cpu(problem, start, allocation(problem, current)[:, :, CPU])
        goal = self._goal(search, problem, start, current, tolerates_lateness)
        if self._counts_failures:
            # Prices are scaled to a plan, so it must be one that suits the new load.
            _, cold = goal.temperatures
            descent = goal._replace(temperatures=(cold, cold), moves_per_parcel=_MOVES_TO_SCOUT)
            start = search.improve(start, descent, budget.part(_FOR_SCOUTING), task.rng) or start
            goal = self._goal(search, problem, start, current, tolerates_lateness)
        plan = search.improve(start, goal, budget, task.rng)
        if plan and self._targets is not None:
            for_targets = TargetSearch(problem, search, self._targets, goal.survive)
            plan = for_targets.correct(plan, goal, _CORRECTIONS, budget, task.rng)[-1]
        return plan if plan and keeps_link_limit(problem, plan) else None

    def _goal(
        self,
        search: ParcelSearch,
        problem: Problem,
        start: Plan,
        current: Plan | None,
        tolerates_lateness: bool,
    ) -> Goal:
        """What the search from `start` is after."""
        if self._targets is not None:
            prices = TargetSearch(problem, search, self._targets, False).goal_for(start).prices
        elif self._counts_failures:
            weights = weights_after_late_or_lost(self._task.built_in_objectives)
            prices = fewest_late_or_lost(problem, start, search.size, weights, Prices()).prices
        else:
            prices = cheapest(problem, start, search.size, within(0.0))
        opening = prices.cost * self._migration_price(problem, current) / PAYBACK if current else 0
        if tolerates_lateness and not self._counts_failures:
            lenient = tolerating_lateness(problem, LATE_PRICE * (1 + _LATE_PER_OPENING * opening))
            prices = prices._replace(late=lenient.late, violation=lenient.violation)
        has_reserves = self._counts_failures or self._task.options.survive
        to_mend = _MOVES_FOR_FAILURES if has_reserves else _MOVES_PER_PARCEL
        return Goal(
            prices._replace(opening=opening),
            RELAXED_TEMPERATURES,
            to_mend if current else _FIRST_MOVES_PER_PARCEL,
            survive=self._task.options.survive,
            targets=self._targets,
            running=(current or start).replicas,
        )

    def _resize(self, problem: Problem, placed: Plan, load: FloatArray) -> Plan:
        """The replicas of `placed`, sized for `load` if that is feasible."""
        if self._task.options.survive:  # the reserves were sized with the placement
            return placed
        sized = with_headroom(problem, route_load(problem, placed, load))
        return placed if breaches_for_own_flows(problem, sized) else sized

    def _migration_price(self, problem: Problem, plan: Plan) -> float:
        """The price of starting one replica, in cost × slots."""
        working = replica_costs(problem, plan)[plan.load > 0]
        return self._options.migration_price * float(working.mean()) if len(working) else 0.0

    def _with_idle_replicas(self, situation: Situation, plan: Plan) -> Plan:
        """The plan, with those replicas of the last one that are still worth keeping idle."""
        problem = situation.problem
        if situation.plan is None:
            return plan
        dropped = situation.plan.replicas & ~plan.replicas
        no_flows = np.empty(0, np.int64)
        idle = Plan.from_arrays(dropped, no_flows, no_flows, no_flows, np.empty(0))
        idle = with_headroom(problem, idle)
        idle_costs = replica_costs(problem, idle)
        self._paid_for_idling = np.where(dropped, self._paid_for_idling + idle_costs, 0.0)
        is_worth_it = dropped & (self._paid_for_idling <= self._migration_price(problem, plan))

        room = free_room(problem, plan)
        held = allocation(problem, idle)
        replicas = plan.replicas.copy()
        headroom = plan.headroom.copy()
        for app, node in np.argwhere(is_worth_it & (held[:, :, CPU] > 0)).tolist():
            is_allowed = replicas[app].sum() < problem.apps.max_replicas[app]
            if is_allowed and (held[app, node] <= room[node]).all():
                replicas[app, node] = True
                headroom[app, node] = idle.headroom[app, node]
                room[node] -= held[app, node]
        sent_lately = situation.past[-_LATELY:].sum(axis=0) > 0
        return replace(_add_token_flows(problem, plan, replicas, sent_lately), headroom=headroom)


def _most_promising(
    plans: list[Plan],
    on_time: Callable[[Plan, FloatArray], float],
    likely: FloatArray,
    safe: FloatArray,
) -> Plan:
    """The plan with the most `on_time`, whether the `likely` load comes or the `safe` one."""

    def expected_on_time(plan: Plan) -> float:
        shares = [on_time(plan, likely), on_time(plan, safe)]
        return float(np.dot(shares, [1 - _MARGIN_IS_NEEDED, _MARGIN_IS_NEEDED]))

    return max(plans, key=expected_on_time) if len(plans) > 1 else plans[0]


def _on_time_without_failures(problem: Problem, plan: Plan, load: FloatArray) -> float:
    return float(predict_slot(problem, plan, load, 1.0).on_time.sum() / (load.sum() or 1.0))


def _on_time_under_failures(problem: Problem, plan: Plan, load: FloatArray) -> float:
    """The share of a `load` that is on time, of those stations for which the plan has flows."""
    planned = np.zeros(load.shape)
    origin = plan.flow_app, plan.flow_source
    np.add.at(planned, origin, plan.flow_rate)
    rate = plan.flow_rate * load[origin] / planned[origin]
    return float(rate @ shares_under_failures(problem, plan, rate).on_time / (rate.sum() or 1.0))


def _add_token_flows(
    problem: Problem, plan: Plan, replicas: BoolArray, may_send: BoolArray
) -> Plan:
    """The plan's flows on more `replicas`, which are idle, and further flows that keep them so.

    A station without a flow uses the nearest replica, and an idle one has no CPU to spare. So each
    such station that `may_send` gets a token flow to a working replica.
    """
    has_flow = np.zeros(may_send.shape, np.bool_)
    has_flow[plan.flow_app, plan.flow_source] = True
    token_load = np.where(may_send & ~has_flow, _TOKEN * problem.load_step, 0.0)
    tokens = route_load(problem, plan, token_load)
    return Plan.from_arrays(
        replicas,
        np.concatenate([plan.flow_app, tokens.flow_app]),
        np.concatenate([plan.flow_source, tokens.flow_source]),
        np.concatenate([plan.flow_target, tokens.flow_target]),
        np.concatenate([plan.flow_rate, tokens.flow_rate]),
    )


def _plan_afresh(task: Task) -> Plan:
    """A quick plan by a heuristic, for a search to start from."""
    require_stable_plan(task.problem)
    plan = cluster_dl(task).front[0]
    if keeps_link_limit(task.problem, plan):
        return plan
    return with_room_on_links(task, plan, task.budget())[1]


def _in_whole_steps(problem: Problem, plan: Plan) -> Plan:
    """The plan's shares of the problem's load. It may overfill nodes."""
    real = route_load(problem, plan, problem.planned_load)
    # Rounding the running sum, and not each flow, keeps every station's total.
    steps = np.diff(np.rint(np.cumsum(real.flow_rate) / problem.load_step), prepend=0.0)
    flows = real.flow_app, real.flow_source, real.flow_target
    return Plan.from_steps(problem, plan.replicas, *flows, steps.astype(np.int64))
