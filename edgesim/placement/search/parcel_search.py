"""Runs the local search: cuts a plan into parcels, anneals them, and builds a plan again.

A `Goal` says what one run is after, and `ParcelSearch.improve` is that run.
"""

import numpy as np

from edgesim.analytic.objectives import deadline_violation
from edgesim.core.arrays import FloatArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, with_cpu
from edgesim.model.links import keeps_link_limit
from edgesim.model.problem import ROUNDING, most_replicas
from edgesim.placement.common.cooling import batches
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.search.layout import Layout
from edgesim.placement.search.moves import anneal, place_parcels
from edgesim.placement.search.relaxed.loop import anneal_relaxed
from edgesim.placement.search.relaxed.setup import (
    counts_failures,
    first_penalty,
    new_formula,
    new_outlook,
    relaxed_moves,
)
from edgesim.placement.search.relaxed.state import Formula, Outlook
from edgesim.placement.search.state import FORBIDDEN, Goal, Model, State

MOVES_PER_SECOND = 3e5
"""A cautious guess at the search's speed, used only to tell whether there is time to cool."""
RELAXED_MOVES_PER_SECOND = 5e4
"""The same under the relaxed rules, where a move settles several replicas."""
FEWEST_MOVES_PER_PARCEL = 200
"""With fewer moves, full heat spoils more than the cooling can mend, so the search starts
cooler."""
_HURRIED = 0.25
"""A relaxed search with less than this share of its heat avoids all violations from the start."""
_REFRESHES = 50
"""How often a relaxed search settles all replicas anew, where links couple them."""
_CLOSING_PHASE = 0.85
"""From this share of the cooling on, penalties only rise, so that a relaxed search ends well."""


class ParcelSearch:
    """A local search that improves plans for one problem, by simulated annealing.

    It keeps nothing from one run to the next, so several threads may call `improve` at once.
    """

    def __init__(self, problem: Problem, keeps_links: bool = False) -> None:
        """With `keeps_links`, traffic beyond `max_link_utilisation` has a price."""
        self._problem = problem
        self._keeps_links = keeps_links
        self._layout = Layout(problem, keeps_links)
        self.size = self._layout.size
        """About how many parcels a plan has."""

    def improve(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """Return the best plan for `goal` met on the way from `plan`; None if it is infeasible."""
        if goal.is_relaxed:
            return self._improve_relaxed(plan, goal, budget, rng)
        parcels = self._layout.cut_into_parcels(plan, adds_standbys=goal.prices.unavailability > 0)
        model = self._layout.build_model(parcels, goal)
        # No move overfills a node, but the first plan may want more cores than there are.
        penalty = goal.prices.full_link if self._problem.has_real_servers else 0.0
        state = self._layout.empty_state(parcels, goal, penalty)
        total_price = place_parcels(model, state)
        best_price = total_price
        best_nodes = parcels["node"].copy()

        first, last = _affordable_temperatures(goal, len(model.leaders), budget)
        for batch in batches(goal.moves_per_parcel * len(model.leaders), budget):
            if total_price <= goal.enough:
                break
            temperature = first * (last / first) ** batch.phase
            enough_change = goal.enough - total_price
            total_price += anneal(model, state, temperature, batch.moves, enough_change, rng)
            if batch.ends_stage and total_price < best_price:
                best_price = total_price
                best_nodes = parcels["node"].copy()

        if total_price < best_price:
            best_nodes = parcels["node"]
        return self._layout.finish(self._layout.build_plan(parcels, best_nodes), goal)

    def _improve_relaxed(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """`improve` under the relaxed rules."""
        first, last = _affordable_temperatures(goal, self.size, budget)
        is_hurried = _share_of_heat(goal, self.size, budget) < _HURRIED
        model, state, outlook, formula = self._start_relaxed(plan, goal, is_hurried, rng)
        stage = 0
        for batch in batches(relaxed_moves(goal, len(state.parcels)), budget):
            temperature = first * (last / first) ** batch.phase
            is_closing = is_hurried or batch.phase >= _CLOSING_PHASE
            is_stale = len(state.link_traffic) > 0 and int(batch.phase * _REFRESHES) > stage
            stage = int(batch.phase * _REFRESHES)
            anneal_relaxed(
                model, state, outlook, formula, temperature, batch.moves, is_closing, is_stale, rng
            )
        if np.isinf(outlook.progress["best"][0]):
            return None
        best = outlook.best
        reserves = np.zeros(plan.replicas.shape)
        reserves[state.parcels["app"], best["node"]] = best["reserve"]
        unsized = self._layout.build_plan(state.parcels, best["node"])
        found = self._layout.finish(with_cpu(self._problem, unsized, reserves), goal)
        return found if found and self._keeps_the_rules(plan, found, goal) else None

    def _keeps_the_rules(self, start: Plan, plan: Plan, goal: Goal) -> bool:
        """Whether a plan does without all that is forbidden. Full links may stay so."""
        problem = self._problem
        must_keep_links = self._keeps_links and keeps_link_limit(problem, start)
        if must_keep_links and not keeps_link_limit(problem, plan):
            return False
        if goal.survive:
            is_alone = (plan.replicas.sum(axis=1) == 1) & ~plan.replicas[:, problem.cloud]
            if (is_alone & plan.load.any(axis=1) & (most_replicas(problem) > 1)).any():
                return False
        if goal.prices.late < FORBIDDEN:
            return True
        return deadline_violation(problem, plan) <= goal.prices.threshold + 2 * ROUNDING

    def estimate_on_time(self, plan: Plan, goal: Goal, rng: np.random.Generator) -> FloatArray:
        """By app: the share on time under random failures, as a search for `goal` sees it."""
        _, _, outlook, _ = self._start_relaxed(plan, goal, False, rng)
        load = outlook.apps["load"]
        return np.where(load > 0, outlook.apps["on_time"] / np.where(load > 0, load, 1.0), 1.0)

    def _start_relaxed(
        self, plan: Plan, goal: Goal, is_hurried: bool, rng: np.random.Generator
    ) -> tuple[Model, State, Outlook, Formula | None]:
        """Return all that a relaxed search works on, at `plan`."""
        problem = self._problem
        counts = counts_failures(problem, goal)
        needs_standbys = goal.survive or bool(counts.any()) or goal.prices.unavailability > 0
        parcels = self._layout.cut_into_parcels(plan, needs_standbys)
        model = self._layout.build_model(parcels, goal)
        state = self._layout.empty_state(parcels, goal, first_penalty(goal, is_hurried))
        is_chosen = counts & ~problem.apps.has_fixed_size
        state.replicas["reserve"][is_chosen] = allocation(problem, plan)[is_chosen, :, CPU]
        outlook = new_outlook(problem, parcels, goal, is_hurried)
        formula = new_formula(problem, goal)
        outlook.progress["total"] = place_parcels(model, state)
        anneal_relaxed(model, state, outlook, formula, 0.0, 0, False, True, rng)
        return model, state, outlook, formula


def _affordable_temperatures(goal: Goal, leaders: int, budget: TimeBudget) -> tuple[float, float]:
    """Return the goal's first and last temperature, the first lowered if time is short."""
    first, last = goal.temperatures
    return max(first * _share_of_heat(goal, leaders, budget), last), last


def _share_of_heat(goal: Goal, leaders: int, budget: TimeBudget) -> float:
    speed = RELAXED_MOVES_PER_SECOND if goal.is_relaxed else MOVES_PER_SECOND
    moves_per_parcel = speed * budget.left / max(leaders, 1)
    return min(moves_per_parcel / FEWEST_MOVES_PER_PARCEL, 1.0)
