"""What an algorithm is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.analytic.objectives import Objective
from edgesim.core.progress import Progress
from edgesim.model import Plan, Problem
from edgesim.placement.common.dominance import Dominance, without_noise
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.options import PlacementOptions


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


class Bound(NamedTuple):
    """No plan has less of an objective."""

    objective: str
    value: float
    within_violation: float | None = None
    """If it holds only for the plans whose deadline violation is at most this."""


@dataclass(frozen=True)
class Solution:
    """The plans that an algorithm found, and what it knows about them."""

    front: tuple[Plan, ...]
    chosen: int = 0
    evaluations: int = 1
    lower_bound: float | None = None
    """On the deadline violation."""
    bounds: tuple[Bound, ...] = ()
    relaxed_violation: float | None = None
    note: str | None = None
    history: tuple[Iteration, ...] = ()


Algorithm = Callable[[Task], Solution]


def front_of(task: Task, plans: Sequence[Plan], is_strict: bool = False) -> Solution:
    """The Pareto front of `plans`. The chosen one is among the best in the first objective.

    It is a compromise in the others, or if it `is_strict`, the best in each of them in turn.
    """
    objectives = task.objectives.values()
    scores = without_noise(np.array([[f(task.problem, p) for f in objectives] for p in plans]))
    members = Dominance().distinct_front(scores)
    preferred = Dominance(task.options.dominance_tolerance)
    front = scores[members]
    chosen = 0 if is_strict else preferred.compromise(front)
    if is_strict and next(iter(task.objectives)) == "deadline_violation":  # ξ is in its unit
        chosen = min(preferred.contenders(front).tolist(), key=lambda row: front[row, 1:].tolist())
    return Solution(tuple(plans[member] for member in members), chosen, len(plans))
