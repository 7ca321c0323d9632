"""When nodes, replicas and links are down.

A part's history is a sorted array of transitions: a failure, its repair, a failure, and so on.
One that is down from the outset has its first transition at -inf. A random history ends with the
first failure after the span asked for, which is all that requests still waiting need to know.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.model import Plan, Problem
from edgesim.simulation.options import FailureOptions


class Histories(NamedTuple):
    """The histories of several parts, end to end in one array, so that a kernel can take them."""

    first: IntArray
    """Where in `times` each part's history begins, and one more for the end."""
    times: FloatArray

    @classmethod
    def of(cls, parts: Sequence[FloatArray]) -> Self:
        return cls(np.cumsum([0, *map(len, parts)]), np.concatenate([np.empty(0), *parts]))

    def delayed(self, delay: float) -> "Histories":
        """The same transitions, each `delay` ms later."""
        return Histories(self.first, self.times + delay)


@dataclass(frozen=True)
class Timeline:
    """A timeline is one replication's failures and repairs of nodes and links."""

    nodes: list[FloatArray]
    """Each node's history."""
    forwarding: Histories
    """When each node, and then each link, stops forwarding."""
    forwarding_known: Histories
    """The same, as late as the routers learn of it."""


def time_to_failure(availability: float, mttr: float) -> float:
    """The mean time up that gives a part this availability."""
    return mttr * availability / (1 - availability) if availability < 1 else np.inf


def transition_rate(problem: Problem, plan: Plan, options: FailureOptions) -> float:
    """The random failures and repairs per ms, of all parts that matter."""
    down = float((1 - problem.nodes.availability[_mattering_nodes(plan, options)]).sum())
    down += (1 - options.link_availability) * len(problem.links)
    down += float((1 - problem.apps.availability) @ plan.replicas.sum(axis=1))
    return 2 * down / options.mttr if options.random else 0.0


def outage_rates(problem: Problem, plan: Plan, options: FailureOptions) -> FloatArray:
    """By app: about how many random outages strike its replicas in a ms."""
    up = np.outer(problem.apps.availability, problem.nodes.availability)
    down: FloatArray = (1 - up).sum(axis=1, where=plan.replicas)
    return down / options.mttr if options.random else np.zeros(len(down))


def draw_timeline(
    problem: Problem,
    plan: Plan,
    options: FailureOptions,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> Timeline:
    """The random failures between two times, with the scripted outages laid over them."""
    what = "failures and repairs in a replication (raise failures.mttr, or shorten the duration)"
    count = transition_rate(problem, plan, options) * (stop - start)
    limits.require_within(count, limits.TIMELINE, what, "the scenario")
    nodes = [np.empty(0)] * len(problem.nodes)
    for node in _mattering_nodes(plan, options).tolist():
        name = problem.nodes.names[node]
        availability = problem.nodes.availability[node]
        scripted = [np.array([o.start, o.end]) for o in options.outages if o.node == name]
        nodes[node] = _drawn(availability, options, start, stop, rng)
        for outage in scripted:
            nodes[node] = either_down(nodes[node], outage)
    links = [_drawn(options.link_availability, options, start, stop, rng) for _ in problem.links]
    forwarders = nodes if options.scope == "node" else [np.empty(0)] * len(nodes)
    forwarding = Histories.of(forwarders + links)
    return Timeline(nodes, forwarding, forwarding.delayed(options.detection_delay))


def draw_replica(
    node: FloatArray,
    availability: float,
    options: FailureOptions,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw a replica's history. It is down when its software is, or its `node`."""
    software = _drawn(availability, options, start, stop, rng)
    return either_down(during(node, start, stop), software)


def during(transitions: FloatArray, start: float, stop: float) -> FloatArray:
    """The whole outages that touch a span, and the next failure."""
    first, last = np.searchsorted(transitions, [start, stop], side="right")
    # Failures have even indices, so each end goes back to one if the part is down then.
    first -= first % 2
    last -= last % 2
    return transitions[first : last + 3]


def last_repair(transitions: FloatArray, time: float) -> float:
    """When a part last came up before `time`; `time` itself if it is down then."""
    passed = int(np.searchsorted(transitions, time, side="right"))
    is_down = passed % 2 == 1
    if is_down:
        return time
    return float(transitions[passed - 1]) if passed else -np.inf


def share_up(transitions: FloatArray, start: float, stop: float) -> float:
    """The share of the time between two moments in which a part is up."""
    spans = np.diff(transitions.clip(start, stop), prepend=start, append=stop)
    return float(spans[::2].sum() / (stop - start))


def _mattering_nodes(plan: Plan, options: FailureOptions) -> IntArray:
    """The nodes that host a replica; or all, if a node that is down forwards nothing."""
    return np.flatnonzero(plan.replicas.any(axis=0) | (options.scope == "node"))


def _drawn(
    availability: float,
    options: FailureOptions,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> FloatArray:
    """A part's random history, which is empty if failures are only scripted."""
    return random_transitions(availability if options.random else 1, options.mttr, start, stop, rng)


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
    return _alternate(is_up, float(uptime), float(mttr), float(start), float(stop), rng)


@kernel
def _alternate(
    is_up: bool, uptime: float, mttr: float, start: float, stop: float, rng: np.random.Generator
) -> FloatArray:
    now = start + uptime * rng.standard_exponential() if is_up else start
    transitions = [now if is_up else -np.inf]
    while now <= stop:
        now += mttr * rng.standard_exponential()
        transitions.append(now)
        now += uptime * rng.standard_exponential()
        transitions.append(now)
    return np.array(transitions)


@kernel
def either_down(first: FloatArray, second: FloatArray) -> FloatArray:
    """The transitions of something that needs both parts."""
    joined = np.empty(len(first) + len(second))
    i = 0
    j = 0
    count = 0
    while i < len(first) or j < len(second):
        now = min(first[i] if i < len(first) else np.inf, second[j] if j < len(second) else np.inf)
        while i < len(first) and first[i] == now:
            i += 1
        while j < len(second) and second[j] == now:
            j += 1
        is_down = i % 2 == 1 or j % 2 == 1
        was_down = count % 2 == 1
        if is_down != was_down:
            joined[count] = now
            count += 1
    return joined[:count]
