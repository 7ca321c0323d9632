"""What an algorithm is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import Objective
from edgesim.core.progress import Progress
from edgesim.model import Plan, Problem
from edgesim.placement.common.dominance import Dominance, without_noise
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.options import PlacementOptions


@dataclass(frozen=True)
class Task:
    """All that an algorithm is given for one run: the problem, its objectives and its resources."""

    problem: Problem
    options: PlacementOptions
    objectives: dict[str, Objective]
    rng: np.random.Generator
    jobs: int
    progress: Progress
    start: Plan | None = None
    """The plan in force, where one is being replaced."""

    @property
    def built_in_objectives(self) -> list[str]:
        """The names of the objectives that are no plug-in's, in order."""
        return [name for name, each in self.objectives.items() if OBJECTIVES.get(name) is each]

    @property
    def puts_failures_first(self) -> bool:
        """Whether the first objective is the built-in `late_or_lost`."""
        return next(iter(self.objectives.values())) is OBJECTIVES["late_or_lost"]

    @property
    def adds_reserves(self) -> bool:
        """Whether our search gives replicas CPU for failures. No lower bound holds for those."""
        return self.options.survive or "late_or_lost" in self.built_in_objectives

    def budget(self) -> TimeBudget:
        """The time limit, counted from now."""
        return TimeBudget(self.options.time_limit / 1000)


class Iteration(NamedTuple):
    """The best values that a search had reached at one point of its history."""

    best: dict[str, float]
    """By objective."""
    progress_estimate: float | None = None
    """How fast a genetic algorithm's front is still improving, by the MGBM rule."""


class Bound(NamedTuple):
    """A proved lower bound: no plan has less of `objective` than `value`."""

    objective: str
    value: float
    within_violation: float | None = None
    """If set, the bound holds only for the plans whose deadline violation is at most this."""


@dataclass(frozen=True)
class Solution:
    """The plans that an algorithm found, and what it knows about them."""

    front: tuple[Plan, ...]
    chosen: int = 0
    """The index in `front` of the plan to use."""
    evaluations: int = 1
    lower_bound: float | None = None
    """A proved lower bound on the deadline violation."""
    bounds: tuple[Bound, ...] = ()
    relaxed_violation: float | None = None
    note: str | None = None
    history: tuple[Iteration, ...] = ()


Algorithm = Callable[[Task], Solution]


def front_of(task: Task, plans: Sequence[Plan], is_strict: bool = False) -> Solution:
    """Return the Pareto front of `plans`, with one of the best in the first objective chosen.

    That one is a compromise in the other objectives, or with `is_strict` the best in each in turn.
    """
    objectives = task.objectives.values()
    values = [[objective(task.problem, plan) for objective in objectives] for plan in plans]
    scores = without_noise(np.array(values))
    members = Dominance().distinct_front(scores)
    preferred = Dominance(task.options.dominance_tolerance)
    front = scores[members]
    if not is_strict:
        chosen = preferred.compromise(front)
    elif next(iter(task.objectives)) == "deadline_violation":  # the tolerance is in its unit
        chosen = min(preferred.contenders(front).tolist(), key=lambda row: front[row, 1:].tolist())
    else:
        chosen = 0  # the front is sorted by the objectives in turn
    return Solution(tuple(plans[member] for member in members), chosen, len(plans))
