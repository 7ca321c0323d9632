"""Headroom: CPU beyond a replica's demand, so that a percentile meets the deadline.

`cpu_to_meet` is the formula, and `with_headroom` sizes a finished plan by it. For algorithms that
know no headroom, `with_reserved_headroom` builds some into the problem's demand.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.objectives import flow_network_delays, longest_routes, violations_by_flow
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model import CPU, Curves, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.curves import VALUE
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import network_delays, on_the_same_routes, route_index

LEAST_SLACK = 0.05
"""Headroom never cuts a replica's part below this share of the deadline. Without such a floor, a
replica on the cloud that is too far away would buy CPU without end."""
_USABLE_HOP = 0.6
"""A hop that takes more of the deadline than this leaves so little that reserving for it would
fill the nodes."""
_HALVINGS = 60
"""Enough for a bisection to reach a float's precision."""


@formula
def cpu_to_meet(
    load: Any, work: Any, tail_factor: Any, deadline: Any, route: Any, threshold: Any
) -> Any:
    """The CPU at which a flow with this route exceeds its deadline by `threshold`, and no more."""
    slack = np.maximum(deadline + threshold - route, LEAST_SLACK * deadline)
    return work * (load + tail_factor / slack) * (1 + 1e-13)


def least_sojourn_times(problem: Problem, app: int, sojourn_times: FloatArray) -> FloatArray:
    """Return how far headroom could bring down these mean times at a replica."""
    apps = problem.apps
    floor = LEAST_SLACK * apps.deadline[app] / apps.tail_factor[app]
    return np.minimum(sojourn_times, floor) if apps.has_percentile[app] else sojourn_times


class _Replicas(NamedTuple):
    """The replicas that have load and a percentile to meet, sorted by node."""

    load: FloatArray
    work: FloatArray
    tail_factor: FloatArray
    deadline: FloatArray
    route: FloatArray
    cpu: FloatArray
    """What each holds; sizing raises it."""


def with_headroom(problem: Problem, plan: Plan) -> Plan:
    """Add the least headroom that meets every percentile deadline, as far as nodes have room.

    Where they have not, the largest violation is made least. What room is left then brings as
    many replicas as possible to their deadline, and the rest as near to it as it can.
    """
    apps = problem.apps
    node, app = np.nonzero(((plan.load > 0) & apps.has_percentile[:, np.newaxis]).T)
    if not len(app):
        return plan
    cpu = allocation(problem, plan)[:, :, CPU]
    room = (problem.nodes.capacity[:, CPU] - cpu.sum(axis=0)).clip(0)
    replicas = _Replicas(
        load=plan.load[app, node],
        work=apps.work[app],
        tail_factor=apps.tail_factor[app],
        deadline=apps.deadline[app],
        route=longest_routes(problem, plan)[app, node],
        cpu=cpu[app, node],
    )
    # No headroom can mend these, so none is spent to get below them.
    too_far = flow_network_delays(problem, plan) - (1 - LEAST_SLACK) * apps.deadline[plan.flow_app]
    with np.errstate(divide="ignore"):
        as_it_is = violations_by_flow(problem, plan)
    unavoidable = np.where(
        apps.has_percentile[plan.flow_app], np.minimum(too_far, as_it_is), as_it_is
    )
    firsts = np.searchsorted(node, np.arange(len(room) + 1))
    _size_replicas(replicas, firsts, room, float(unavoidable.max(initial=0.0)))

    headroom = plan.headroom.copy()
    more = replicas.cpu - cpu[app, node]
    headroom[app, node] += np.where(more > 1e-14 * replicas.cpu, more, 0.0)
    return replace(plan, headroom=headroom)


def sized_unless_given(problem: Problem, plan: Plan) -> Plan:
    """Return a plug-in's plan with headroom added, unless it has set any itself."""
    return plan if plan.headroom.any() else with_headroom(problem, plan)


@kernel
def _size_replicas(
    replicas: _Replicas, firsts: IntArray, room: FloatArray, threshold: float
) -> None:
    """Raise `replicas.cpu` as `with_headroom` describes. `firsts` has each node's first replica.

    A *level* is a deadline violation, in ms, down to which replicas are brought.
    """
    for node in range(len(room)):
        level = _least_level(replicas, firsts[node], firsts[node + 1], room[node], False)
        threshold = max(threshold, level)
    for node in range(len(room)):
        first = firsts[node]
        end = firsts[node + 1]
        left = room[node]
        left -= _raise_to(replicas, first, end, threshold, False, True)
        for _ in range(first, end):
            k = _cheapest_to_mend(replicas, first, end)
            if k == end or _extra_cpu(replicas, k, 0.0) > left:
                break
            left -= _raise_to(replicas, k, k + 1, 0.0, True, True)
        level = _least_level(replicas, first, end, max(left, 0.0), True)
        _raise_to(replicas, first, end, level, True, True)


@formula
def _extra_cpu(replicas: _Replicas, k: int, level: float) -> Any:
    """Return the CPU that replica `k` lacks for a violation of at most `level`."""
    load, work, factor, deadline, route, cpu = replicas
    return max(cpu_to_meet(load[k], work[k], factor[k], deadline[k], route[k], level) - cpu[k], 0.0)


@formula
def _is_in_reach(replicas: _Replicas, k: int) -> Any:
    """Return whether headroom can bring replica `k` to its deadline at all."""
    return replicas.route[k] <= (1 - LEAST_SLACK) * replicas.deadline[k]


@formula
def _raise_to(
    replicas: _Replicas, first: int, end: int, level: float, in_reach_only: bool, apply: bool
) -> float:
    """Return the CPU that brings some replicas down to `level`. With `apply`, give it to them."""
    total = 0.0
    for k in range(first, end):
        if _is_in_reach(replicas, k) or not in_reach_only:
            more = _extra_cpu(replicas, k, level)
            total += more
            if apply:
                replicas.cpu[k] += more
    return total


@formula
def _least_level(
    replicas: _Replicas, first: int, end: int, room: float, in_reach_only: bool
) -> float:
    """Return the least violation to which `room` can bring some replicas, by bisection."""
    if _raise_to(replicas, first, end, 0.0, in_reach_only, False) <= room:
        return 0.0
    low = 0.0
    high = 1.0
    while _raise_to(replicas, first, end, high, in_reach_only, False) > room and high < 1e15:
        low = high
        high = 2 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _raise_to(replicas, first, end, middle, in_reach_only, False) > room:
            low = middle
        else:
            high = middle
    return high


@formula
def _cheapest_to_mend(replicas: _Replicas, first: int, end: int) -> int:
    """Return the late replica that needs the least CPU to be on time, or `end` if none is left."""
    cheapest = end
    least = np.inf
    for k in range(first, end):
        more = _extra_cpu(replicas, k, 0.0)
        if _is_in_reach(replicas, k) and 1e-14 * replicas.cpu[k] < more < least:
            cheapest = k
            least = more
    return cheapest


def with_reserved_headroom(problem: Problem) -> Problem:
    """Return the problem with headroom in its demand, for algorithms that know no headroom.

    Each replica reserves enough for a flow from one hop away, or else for a local one.
    """
    apps = problem.apps
    if not apps.has_percentile.any():
        return problem
    segments = apps.demand.segments.copy()
    for app in np.flatnonzero(apps.has_percentile & problem.load_steps.any(axis=1)).tolist():
        sources = np.flatnonzero(problem.load_steps[app])
        nodes = len(problem.nodes)
        nearest = nearest_among(
            route_index(problem), app, np.ones(nodes, np.bool_), sources, min(nodes, 2)
        )
        hop = float(np.median(network_delays(problem, app, sources, nearest[:, -1])))
        if hop > _USABLE_HOP * apps.deadline[app]:
            hop = 0.0
        load = np.arange(1, problem.load_steps[app].sum() + 1) * problem.load_step
        need = cpu_to_meet(
            load, apps.work[app], apps.tail_factor[app], apps.deadline[app], hop, 0.0
        )
        segments[app, CPU, :, VALUE] += (need - apps.demand.at(app, load)[:, CPU]).max(initial=0.0)
    return on_the_same_routes(problem, apps=replace(apps, demand=Curves(segments)))
