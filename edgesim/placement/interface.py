"""What an algorithm is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.analytic.objectives import Objective
from edgesim.core.progress import Progress
from edgesim.model import Plan, Problem
from edgesim.placement.dominance import Dominance, without_noise
from edgesim.placement.options import PlacementOptions
from edgesim.placement.time_budget import TimeBudget


@dataclass(frozen=True)
class Task:
    """One run of one algorithm."""

    problem: Problem
    options: PlacementOptions
    objectives: dict[str, Objective]
    rng: np.random.Generator
    jobs: int
    progress: Progress
    start: Plan | None = None
    """The plan in force, where one is being replaced."""

    def budget(self) -> TimeBudget:
        """The time limit, counted from now."""
        return TimeBudget(self.options.time_limit / 1000)


class Iteration(NamedTuple):
    """Where a search stood at one time."""

    best: dict[str, float]
    """By objective."""
    progress_estimate: float | None = None
    """A genetic algorithm's, by MGBM."""


@dataclass(frozen=True)
class Solution:
    """The plans that an algorithm found, and what it knows about them."""

    front: tuple[Plan, ...]
    chosen: int = 0
    evaluations: int = 1
    lower_bound: float | None = None
    relaxed_violation: float | None = None
    note: str | None = None
    history: tuple[Iteration, ...] = ()


Algorithm = Callable[[Task], Solution]


def front_of(task: Task, plans: Sequence[Plan]) -> Solution:
    """The Pareto front of `plans`. The chosen one is among the best in the first objective."""
    objectives = task.objectives.values()
    scores = without_noise(np.array([[f(task.problem, p) for f in objectives] for p in plans]))
    members = Dominance().distinct_front(scores)
    chosen = Dominance(task.options.dominance_tolerance).compromise(scores[members])
    return Solution(tuple(plans[member] for member in members), chosen, len(plans))
