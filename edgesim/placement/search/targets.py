"""Searching for the cheapest plan that keeps each app's target for its share on time.

The search estimates those shares by a coarser formula than the one that judges its plan. So its
aims are corrected by the gap between the two, and it searches again.
"""

from dataclasses import dataclass

import numpy as np

from edgesim.analytic.failures.shares import Effort, on_time_by_app
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.search.goals import (
    LATE_PRICE,
    RELAXED_TEMPERATURES,
    add_prices,
    tolerating_lateness,
)
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.relaxed.settling import log_odds_above
from edgesim.placement.search.state import Goal, Prices

_MARGIN = 0.002
"""The first correction aims at so much less than the share that may be late. Each doubles it."""
_CLOSE_ENOUGH = 0.01
"""A plan that meets its targets needs no correction if the estimate is this near the truth."""
_SLACK_OUT_OF_REACH = 1.002
"""An app that misses its target is held to this many times the least share late that it reached."""
_HEAT_TO_CORRECT = 0.1
"""Of the first search's."""
_LEAST_LATE = 1e-15
"""Stands in for a share of 0, which cannot be divided by."""


@dataclass(frozen=True)
class TargetSearch:
    """The local search, for some targets. An app whose target is NaN is held to its deadline."""

    problem: Problem
    parcels: ParcelSearch
    targets: FloatArray
    survive: bool

    def goal_for(self, example: Plan, objective: str = "cost") -> Goal:
        """The goal of the least `objective` within the targets, without a number of moves."""
        base = Prices()
        if np.isnan(self.targets).any():
            base = tolerating_lateness(self.problem, LATE_PRICE)
        prices = add_prices(self.problem, example, {objective: self.parcels.size}, base)
        return Goal(prices, RELAXED_TEMPERATURES, 0, survive=self.survive, targets=self.targets)

    def shortfalls(self, plan: Plan, effort: Effort) -> FloatArray:
        """By app: the logarithm of its odds to be late over what they may be, or 0 if less."""
        late = (1 - on_time_by_app(self.problem, plan, effort)).clip(_LEAST_LATE)
        return np.asarray(np.nan_to_num(log_odds_above(late, 1 - self.targets)).clip(0))

    def correct(
        self, plan: Plan, goal: Goal, rounds: int, budget: TimeBudget, rng: np.random.Generator
    ) -> list[Plan]:
        """Return `plan`, and those that up to so many corrected searches lead to from it."""
        plans = [plan]
        allowed = 1 - self.targets
        aim = allowed
        hot, cold = goal.temperatures
        goal = goal._replace(temperatures=(_HEAT_TO_CORRECT * hot, cold))
        for done in range(rounds):
            if not budget.left:
                break
            late = (1 - on_time_by_app(self.problem, plan)).clip(_LEAST_LATE)
            estimate = (1 - self.parcels.estimate_on_time(plan, goal, rng)).clip(_LEAST_LATE)
            # What the estimate leaves out may grow with it, or stay as it is.
            in_proportion = allowed * estimate / late
            corrected = (allowed + estimate - late).clip(in_proportion / 2, in_proportion)
            corrected *= 1 - _MARGIN * 2**done
            is_too_strict = corrected > aim * (1 + _CLOSE_ENOUGH)
            if not (late > allowed).any() and (done or not is_too_strict.any()):
                break
            # The search has paid dearly for the last little gain towards an aim that it missed.
            is_out_of_reach = (estimate > aim) & (late > allowed) & (done == rounds - 1)
            aim = np.where(is_out_of_reach, estimate * _SLACK_OUT_OF_REACH, corrected)
            its_budget = budget.part(1 / min(rounds - done, 2))
            plan = (
                self.parcels.improve(plan, goal._replace(targets=1 - aim), its_budget, rng) or plan
            )
            plans.append(plan)
        return plans
