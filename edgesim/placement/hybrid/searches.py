"""Running several searches side by side, within one time limit."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count

import numpy as np

from edgesim.analytic.failures.shares import late_or_lost
from edgesim.core.compiled import working_time
from edgesim.model import Plan, Problem
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.search.parcel_search import (
    FEWEST_MOVES_PER_PARCEL,
    MOVES_PER_SECOND,
    RELAXED_MOVES_PER_SECOND,
)

Search = Callable[[TimeBudget, np.random.Generator], Plan | None]

_SECONDS_PER_REPORT = 0.5
"""How often progress is reported: enough for a display to look alive."""
_MOVES_PER_PAIR_OF_PARCELS = 50
"""A small problem has few plans, so it needs fewer moves even for each parcel."""


def effort(moves_per_parcel: int, parcels: int) -> int:
    """The moves for each parcel that are worth making."""
    return min(moves_per_parcel, _MOVES_PER_PAIR_OF_PARCELS * parcels)


def affordable(
    task: Task, searches: list[Search], parcels: int, budget: TimeBudget, is_relaxed: bool
) -> list[Search]:
    """Return the searches that there is time to cool: all, or an even choice from the first on."""
    speed = RELAXED_MOVES_PER_SECOND if is_relaxed else MOVES_PER_SECOND
    rounds = budget.left * speed / (FEWEST_MOVES_PER_PARCEL * parcels)
    most = task.jobs * max(int(min(rounds, len(searches))), 1)
    stride = math.ceil(len(searches) / most)
    return searches[::stride]


def leave_time_to_score(problem: Problem, plan: Plan, times: int, budget: TimeBudget) -> TimeBudget:
    """Return the budget, less the time for so many evaluations of `late_or_lost`, up to half."""
    began = working_time()
    late_or_lost(problem, plan)
    needed = times * (working_time() - began)
    return budget.at_most(max(budget.left - needed, budget.left / 2))


def run_searches(
    task: Task, searches: Sequence[Search], budget: TimeBudget, stage: str
) -> list[Plan]:
    """Run the searches on threads, and return the plans that they find.

    Each gets an equal part of the time that is left when it begins.
    """
    started = count()

    def run(search: Search, rng: np.random.Generator) -> Plan | None:
        rounds_left = math.ceil((len(searches) - next(started)) / task.jobs)
        return search(budget.part(1 / rounds_left), rng) if budget.left else None

    with ThreadPoolExecutor(task.jobs) as threads:
        rngs = task.rng.spawn(len(searches))
        futures = [
            threads.submit(run, search, rng) for search, rng in zip(searches, rngs, strict=True)
        ]
        try:
            while running := wait(futures, _SECONDS_PER_REPORT).not_done:
                task.progress(stage, max(1 - len(running) / len(futures), budget.used), 1)
        except KeyboardInterrupt:
            budget.cancelled.set()  # or leaving the pool would wait for the searches under way
            raise
    task.progress(stage, 1, 1)
    plans = [future.result() for future in futures]
    return [plan for plan in plans if plan is not None]
