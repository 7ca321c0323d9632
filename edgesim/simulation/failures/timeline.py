"""When nodes, replicas and links are down.

A part's history is a sorted array of transitions: a failure, its repair, a failure, and so on.
One that is down from the outset has its first transition at -inf.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.workload.arrivals import switch_times

Transitions = list[float]


@dataclass(frozen=True)
class Timeline:
    """One replication's failures."""

    replicas: dict[tuple[int, int], FloatArray]
    """By app and node. A replica is down when its node is."""
    forwarding: dict[int, Transitions]
    """By part of a route, for those that can stop forwarding."""
    forwarding_known: dict[int, Transitions]
    """The same, as late as the routers learn of it."""


def time_to_failure(availability: float, mttr: float) -> float:
    """The mean time up that gives a part this availability."""
    return mttr * availability / (1 - availability)


def random_transitions(
    availability: float, mttr: float, start: float, stop: float, rng: np.random.Generator
) -> FloatArray:
    """A part that fails and is repaired at random, and is in its stationary state at `start`."""
    if availability == 1:
        return np.empty(0)
    if availability == 0:
        return np.array([-np.inf])
    is_up = bool(rng.random() < availability)
    uptime = time_to_failure(availability, mttr)
    transitions = start + switch_times(stop - start, uptime, mttr, is_up, rng)
    return transitions if is_up else np.concatenate([[-np.inf], transitions])


def either_down(first: FloatArray, second: FloatArray) -> FloatArray:
    """The transitions of something that needs both parts."""
    times = np.concatenate([first, second])
    change = 1 - 2 * (np.concatenate([np.arange(len(first)), np.arange(len(second))]) % 2)
    order = np.lexsort((-change, times))
    is_down = np.cumsum(change[order]) > 0
    transitions: FloatArray = times[order][is_down != np.concatenate([[False], is_down[:-1]])]
    return transitions


def draw_timeline(
    problem: Problem,
    plan: Plan,
    options: FailureOptions,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> Timeline:
    """The random failures between two times, with the scripted outages laid over them."""

    if options.random:
        down = (1 - problem.nodes.availability).sum() + (1 - options.link_availability) * len(
            problem.links
        )
        down += (1 - problem.apps.availability) @ plan.replicas.sum(axis=1)
        what = (
            "failures and repairs in a replication (raise failures.mttr, or shorten the duration)"
        )
        limits.require_within(
            2 * down * (stop - start) / options.mttr, limits.TIMELINE, what, "the scenario"
        )

    def transitions(availability: float) -> FloatArray:
        return random_transitions(
            availability if options.random else 1, options.mttr, start, stop, rng
        )

    nodes = []
    for name, availability in zip(problem.nodes.names, problem.nodes.availability, strict=True):
        scripted = [np.array([o.start, o.end]) for o in options.outages if o.node == name]
        nodes.append(reduce(either_down, scripted, transitions(availability)))
    replicas = {
        (app, node): either_down(nodes[node], transitions(problem.apps.availability[app]))
        for app, node in np.argwhere(plan.replicas).tolist()
    }
    links = (transitions(options.link_availability) for _ in problem.links)
    parts = dict(enumerate(nodes if options.scope == "node" else []))
    parts.update(enumerate(links, start=len(nodes)))
    failing = {part: times for part, times in parts.items() if len(times)}
    return Timeline(
        replicas,
        {part: times.tolist() for part, times in failing.items()},
        {part: (times + options.detection_delay).tolist() for part, times in failing.items()},
    )
