"""The best that edgesim can do: the least violation first, then a front by local search."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.placement.annealing.annealer import Aim, Annealer
from edgesim.placement.exact.bisection import least_violation
from edgesim.placement.exact.transport import with_nearest_flows
from edgesim.placement.initial_plans import cloud_plan
from edgesim.placement.interface import Outcome, Task, front_of
from edgesim.placement.resilience.survival import surviving
from edgesim.placement.resilience.thinning import thinned

_FOR_THE_VIOLATION = 0.45
_FOR_THE_FRONT = 0.9
"""Shares of the time left. The rest is for finishing."""
_SWEEPS = 2500
_PRICES = (0, 5, 12, 25, 50, 100, 250, 700, 2500, 12_000, 100_000, 3_000_000)
"""What an app's unavailability is worth, in units of what a request costs."""
_CONCESSIONS = (1 / 3, 2 / 3, 1)
"""Further thresholds, as shares of the way from the least violation to the cloud's."""
_PRICES_WITH_CONCESSION = (0, 25, 250, 12_000)


def hybrid(task: Task) -> Outcome:
    """As exact, then a front over cost and unavailability."""
    problem, clock = task.problem, task.clock()
    first = least_violation(task, clock.part(_FOR_THE_VIOLATION))
    survive, start = task.options.survive, first.front[0]
    if survive:
        start = surviving(task, start, clock.part(0.5), loyal=False)
    plans, least = [start], deadline_violation(problem, start)
    # Searches that reserve for failures are slower, so there are fewer.
    step = 2 if survive else 1
    goals = [Aim(least, price, survive) for price in _PRICES[::step]]
    if cloud := cloud_plan(problem):
        plans.append(cloud)
        if (gap := deadline_violation(problem, cloud) - least) > task.options.dominance_tolerance:
            thresholds = [least + share * gap for share in _CONCESSIONS[::step]]
            goals += [
                Aim(t, p, survive) for t in thresholds for p in _PRICES_WITH_CONCESSION[::step]
            ]

    annealer = Annealer(problem, start)
    annealer.warm_up(start)
    clock, started = clock.part(_FOR_THE_FRONT), count()

    def search(goal: Aim, rng: np.random.Generator) -> Plan | None:
        rounds_left = -((next(started) - len(goals)) // task.jobs)
        own = clock.part(1 / rounds_left)
        if not own.left:
            return None
        plan = annealer.improve(start, goal, _SWEEPS, own, rng)
        # Other flows would fail over to other replicas.
        return with_nearest_flows(problem, plan) if plan and clock.left and not survive else plan

    with ThreadPoolExecutor(task.jobs) as threads:
        for done, plan in enumerate(
            threads.map(search, goals, task.rng.spawn(len(goals))), start=1
        ):
            task.progress("cost and unavailability", done, len(goals))
            plans += [plan] if plan else []
    if not survive:  # there the idle replicas are the standbys
        plans += [variant for plan in plans if clock.left for variant in thinned(problem, plan)]
    evaluations = first.evaluations + len(goals)
    return replace(front_of(task, plans), evaluations=evaluations, lower_bound=first.lower_bound)
