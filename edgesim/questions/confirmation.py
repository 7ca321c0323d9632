"""Simulations around a guess at the growth that a plan takes.

They go outwards from the guess until their intervals show the targets met below it, and missed
above. If they refute the guess, they bisect for a better one.
"""

import math
from typing import Literal

from edgesim.errors import InputError
from edgesim.model import Plan
from edgesim.pipeline import measure_outcomes
from edgesim.questions.breaking_points import LEAST_FACTOR
from edgesim.questions.common import for_a_trial
from edgesim.results.answers import GrowthTrial
from edgesim.results.targets import app_targets, is_shown_above, is_shown_within
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import at_own_load, with_simulation
from edgesim.simulation.phases.workers import Workers

_STEPS = (1.02, 1.05, 1.2, 2.0)
"""The guess is multiplied and divided by these in turn, until a simulation settles that side."""
_FURTHER_STEPS = (5.0, 20.0, 100.0)
"""These are taken only while the measurements are on the wrong side."""
_PRECISION = 1.01
_TOLERANCE = 0.002
"""So strict that each simulation takes its whole budget."""


class Confirmation:
    """The simulations of one plan at several loads, and what they tell together."""

    def __init__(self, scenario: Scenario, plan: Plan, workers: Workers) -> None:
        self._targets = app_targets(scenario)
        needs_fault_free = any(target.kind != "on_time" for target in self._targets.values())
        scenario = with_simulation(scenario, tolerance=_TOLERANCE)
        self._scenario = for_a_trial(scenario, needs_fault_free)
        self._plan = plan
        self._workers = workers
        self.trials: list[GrowthTrial] = []

    def check(self, guess: float, is_trusted: bool) -> float:
        """Return the guess if it `is_trusted` and is not refuted, or else a better one."""
        if guess == 0:
            if _seems_missed(self._simulate(LEAST_FACTOR)):
                return 0.0
            guess = 1.0
            is_trusted = False
        self._go_outwards(guess, upwards=False)
        self._go_outwards(guess, upwards=True)
        if is_trusted and self.low <= guess <= (self.high or math.inf):
            return guess
        return self._bisect()

    @property
    def low(self) -> float:
        """The greatest factor at which every target is shown to be met."""
        return max((trial.factor for trial in self.trials if trial.shown == "met"), default=0.0)

    @property
    def high(self) -> float | None:
        """The least at which one is shown to be missed."""
        return min((trial.factor for trial in self.trials if trial.shown == "missed"), default=None)

    def _go_outwards(self, guess: float, upwards: bool) -> None:
        for step in (*_STEPS, *_FURTHER_STEPS):
            is_settled = self.high is not None if upwards else self.low > 0
            has_the_right_side = any(_seems_missed(trial) == upwards for trial in self.trials)
            if is_settled or (step in _FURTHER_STEPS and has_the_right_side):
                return
            self._simulate(guess * step if upwards else guess / step)

    def _bisect(self) -> float:
        """By the measured values, wherever their intervals reach."""
        missed = [trial.factor for trial in self.trials if _seems_missed(trial)]
        high = min(missed, default=math.inf)
        low = max((trial.factor for trial in self.trials if trial.factor < high), default=0.0)
        if low == 0:
            if high <= LEAST_FACTOR or _seems_missed(self._simulate(LEAST_FACTOR)):
                return 0.0
            low = LEAST_FACTOR
        while math.isfinite(high) and high > low * _PRECISION:
            middle = math.sqrt(low * high)
            if _seems_missed(self._simulate(middle)):
                high = middle
            else:
                low = middle
        return math.sqrt(low * high)

    def _simulate(self, factor: float) -> GrowthTrial:
        stage = f"simulating {factor:.3g} times the load"
        scenario = at_own_load(self._scenario, float(factor))
        outcomes = measure_outcomes(scenario, self._plan, self._workers, stage)
        excess = {}
        is_met = True
        is_missed = False
        for name, outcome in outcomes.apps.items():
            target = self._targets[name]
            measured = target.bound_metric(outcome)
            excess[name] = math.inf if measured is None else measured.value / target.limit
            is_met &= is_shown_within(measured, target.limit)
            is_missed |= is_shown_above(measured, target.limit)
        if not excess:
            raise InputError(f"{stage}: no request was measured. Raise simulation.duration.")
        worst = max(excess, key=excess.__getitem__)
        shown: Literal["met", "missed"] | None = "met" if is_met else None
        trial = GrowthTrial(
            factor=factor,
            worst_app=worst,
            excess=excess[worst] if math.isfinite(excess[worst]) else None,
            shown="missed" if is_missed else shown,
        )
        self.trials.append(trial)
        return trial


def _seems_missed(trial: GrowthTrial) -> bool:
    return trial.excess is None or trial.excess > 1
