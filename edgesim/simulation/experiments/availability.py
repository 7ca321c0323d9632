"""Availability, measured on a long timeline of failures without requests."""

import math
from functools import partial

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.model import Plan, Problem
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.experiments.workers import Workers
from edgesim.simulation.failures.timeline import random_transitions
from edgesim.simulation.measurement import AvailabilityMeasurement
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_TRANSITIONS_AT_ONCE = 1_000_000
"""Keeps the memory flat."""
_MOST_PER_PART = 4_000_000
"""So that a small plan does not spend the whole budget."""
_PARALLEL_FROM = 4e7
"""Fewer transitions are done sooner than a process starts."""


def measure_availability(
    problem: Problem,
    plan: Plan,
    options: FailureOptions,
    generators: list[np.random.Generator],
    workers: Workers,
) -> AvailabilityMeasurement:
    """The share of time in which each app has a live replica, under random failures alone."""
    hosts, apps = problem.nodes.availability, problem.apps.availability
    parts = np.concatenate([hosts[plan.replicas.any(axis=0)], apps[np.nonzero(plan.replicas)[0]]])
    transitions = min(options.timeline_budget, _MOST_PER_PART * len(parts))
    # In mean repair times, which availability does not depend on.
    span = transitions / max(2 * (1 - parts).sum(), 1e-9) / len(generators)
    stretches = math.ceil(transitions / len(generators) / _TRANSITIONS_AT_ONCE)
    replication = partial(_downtime_shares, problem, plan, span / stretches, stretches)
    down = np.array(
        list(
            workers.replicate(
                "availability", replication, generators, transitions >= _PARALLEL_FROM
            )
        )
    )
    event_weight = 1 / (len(generators) * max(span / 2, 1.0))

    def availability(members: IntArray, family: int) -> Estimate:
        shares, intervals = down[:, members].mean(axis=1), Intervals(len(down), family)
        return intervals.share(shares, np.ones(len(down)), event_weight).complement()

    mean = availability(np.arange(len(apps)), 1)
    return AvailabilityMeasurement(mean, by_app_and_class(problem, availability))


def _downtime_shares(
    problem: Problem, plan: Plan, span: float, stretches: int, rng: np.random.Generator
) -> FloatArray:
    draw = partial(random_transitions, mttr=1.0, start=0.0, stop=span, rng=rng)
    down = np.zeros(len(problem.apps))
    for _ in range(stretches):
        hosts = np.flatnonzero(plan.replicas.any(axis=0))
        nodes = {node: draw(problem.nodes.availability[node]) for node in hosts}
        for app, availability in enumerate(problem.apps.availability):
            own = np.flatnonzero(plan.replicas[app])
            parts = [part for node in own for part in (nodes[node], draw(availability))]
            ends = np.cumsum([len(part) + 1 for part in parts])
            joined = np.concatenate([piece for part in parts for piece in (part, [np.inf])])
            down[app] += _time_without_replica(joined, np.concatenate([[0], ends[:-1]]), span)
    return down / (span * stretches)


@kernel
def _time_without_replica(transitions: FloatArray, firsts: IntArray, span: float) -> float:
    """Parts come in pairs, a node and its replica. Each part's transitions end with infinity."""
    upcoming = firsts.copy()
    now = down = 0.0
    while now < span:
        covered_until, next_change = now, span
        for node in range(0, len(firsts), 2):
            is_up, change = True, span
            for part in (node, node + 1):
                while transitions[upcoming[part]] <= now:
                    upcoming[part] += 1
                is_up &= (upcoming[part] - firsts[part]) % 2 == 0
                change = min(change, transitions[upcoming[part]])
            next_change = min(next_change, change)
            if is_up:
                covered_until = max(covered_until, change)
        if covered_until > now:
            now = covered_until
        else:
            down += next_change - now
            now = next_change
    return down
