"""The best that edgesim can do: the least violation first, then a front by local search."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np

from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan
from edgesim.model.links import keeps_link_limit
from edgesim.placement.annealing.annealer import Annealer, AnnealingObjective
from edgesim.placement.cloud_plan import cloud_plan
from edgesim.placement.exact.bisection import least_violation
from edgesim.placement.exact.transport import with_nearest_flows
from edgesim.placement.interface import Solution, Task, front_of
from edgesim.placement.resilience.link_room import with_room_on_links
from edgesim.placement.resilience.survival import surviving
from edgesim.placement.resilience.thinning import thinned

_FOR_THE_VIOLATION = 0.45
"""The share of the time that may go to the least violation. The front needs about as much."""
_FOR_THE_FRONT = 0.9
"""Of the time that is then left. The rest is for thinning and ranking the plans."""
_FOR_THE_LINKS = 0.25
"""Of the whole time, whatever compiling took, if the first plan fills a link beyond its limit."""
_FOR_SURVIVAL = 0.5
"""Of the time left, for a first plan that survives."""
_MOVES_PER_UNIT = 2500
"""Moves per load unit. All the searches then take about 20 s on the paper's central case."""
_UNAVAILABILITY_PENALTIES = (0, 5, 12, 25, 50, 100, 250, 700, 2500, 12_000, 100_000, 3_000_000)
"""One search each, in units of what a load unit costs. They grow ever faster, since each further
standby divides the unavailability and only adds to the cost."""
_CONCESSIONS = (1 / 3, 2 / 3, 1)
"""Further thresholds, as shares of the way from the least violation to the cloud's."""
_PENALTIES_WITH_CONCESSION = (0, 25, 250, 12_000)
"""Fewer, since these plans are seldom the chosen one."""


def hybrid(task: Task) -> Solution:
    """As exact, then a front over cost and unavailability."""
    budget = task.budget()
    first = least_violation(task, budget.part(_FOR_THE_VIOLATION))
    task, start = with_room_on_links(task, first.front[0], _FOR_THE_LINKS * budget.seconds)
    problem, survive = task.problem, task.options.survive
    if survive:
        start = surviving(task, start, budget.part(_FOR_SURVIVAL), is_afterthought=False)
    plans, least = [start], deadline_violation(problem, start)
    # Searches that reserve for failures are slower, so there are fewer.
    step = 2 if survive else 1
    objectives = [
        AnnealingObjective(least, penalty, survive) for penalty in _UNAVAILABILITY_PENALTIES[::step]
    ]
    if cloud := cloud_plan(problem):
        plans += [cloud] if keeps_link_limit(problem, cloud) else []
        if (gap := deadline_violation(problem, cloud) - least) > task.options.dominance_tolerance:
            thresholds = [least + share * gap for share in _CONCESSIONS[::step]]
            objectives += [
                AnnealingObjective(t, p, survive)
                for t in thresholds
                for p in _PENALTIES_WITH_CONCESSION[::step]
            ]

    annealer = Annealer(problem, start, keeps_links=True)
    annealer.warm_up(start)
    budget, started = budget.part(_FOR_THE_FRONT), count()

    def search(objective: AnnealingObjective, rng: np.random.Generator) -> Plan | None:
        rounds_left = -((next(started) - len(objectives)) // task.jobs)
        own = budget.part(1 / rounds_left)
        if not own.left:
            return None
        plan = annealer.improve(start, objective, _MOVES_PER_UNIT, own, rng)
        # Other flows would fail over to other replicas.
        if plan is None or survive or not budget.left:
            return plan
        nearer = with_nearest_flows(problem, plan)
        return nearer if keeps_link_limit(problem, nearer) else plan

    with ThreadPoolExecutor(task.jobs) as threads:
        try:
            for done, plan in enumerate(
                threads.map(search, objectives, task.rng.spawn(len(objectives))), start=1
            ):
                task.progress("cost and unavailability", done, len(objectives))
                plans += [plan] if plan else []
        except KeyboardInterrupt:
            budget.cancelled.set()  # or leaving the pool would wait for the searches under way
            raise
    if not survive:  # there the idle replicas are the standbys
        plans += [variant for plan in plans if budget.left for variant in thinned(problem, plan)]
    evaluations = first.evaluations + len(objectives)
    return replace(front_of(task, plans), evaluations=evaluations, lower_bound=first.lower_bound)
