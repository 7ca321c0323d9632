"""Headroom: CPU beyond a replica's demand, so that it meets its deadline.

The paper's demand suits a deadline on the mean, so there only a percentile needs any. On real
servers the demand only keeps a replica stable. `with_headroom` sizes a finished plan by the queue
model. For algorithms that know no headroom, `with_reserved_headroom` builds some into the demand.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.objectives import flow_network_delays, longest_routes, violations_by_flow
from edgesim.analytic.queues.asking import cpus_to_meet, longest_routes_to, queue_model
from edgesim.analytic.queues.interface import QueueModel
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.model import CPU, Curves, Plan, Problem
from edgesim.model.allocation import allocation, with_cpu
from edgesim.model.curves import VALUE
from edgesim.model.nearest import nearest_among
from edgesim.model.plan import is_sized
from edgesim.model.problem import ROUNDING, network_delays, on_the_same_routes, route_index

_USABLE_HOP = 0.6
"""A hop that takes more of the deadline than this leaves so little that reserving for it would
fill the nodes."""
_HALVINGS = 60
"""Enough for a bisection to reach a float's precision."""


class _Replicas(NamedTuple):
    """The replicas to size, sorted by node."""

    model: QueueModel
    app: IntArray
    node: IntArray
    load: FloatArray
    route: FloatArray
    """The longest that each serves."""
    cpu: FloatArray
    """What each holds; sizing raises it."""


def with_headroom(problem: Problem, plan: Plan, apps: BoolArray | None = None) -> Plan:
    """Add the least headroom that meets every deadline that needs any, as far as nodes have room.

    Where they have not, the largest violation is made least. What room is left then brings as
    many replicas as possible to their deadline, and the rest as near to it as it can. If `apps` is
    given, the others stay as they are.
    """
    model = queue_model(problem)
    is_real = problem.has_real_servers
    needs_sizing = model.is_sized if apps is None else model.is_sized & apps
    # The paper's standbys have their demand, but a real one would hold next to nothing.
    needs_cpu = plan.replicas if is_real else plan.load > 0
    node, app = np.nonzero((needs_cpu & needs_sizing[:, np.newaxis]).T)
    if not len(app):
        return plan
    cpu = allocation(problem, plan)[:, :, CPU]
    room = (problem.nodes.capacity[:, CPU] - cpu.sum(axis=0)).clip(0)
    if is_real:  # a rounding error must not cost a whole core
        room += problem.nodes.capacity[:, CPU] * ROUNDING / 2
    route = longest_routes(problem, plan)[app, node].clip(0)
    replicas = _Replicas(
        model, app.copy(), node.copy(), plan.load[app, node], route, cpu[app, node]
    )
    firsts = np.searchsorted(node, np.arange(len(room) + 1))
    _size_replicas(replicas, firsts, room, _unavoidable_violation(problem, plan, apps), is_real)

    if is_real:
        cpu[app, node] = replicas.cpu
        return with_cpu(problem, plan, cpu)
    headroom = plan.headroom.copy()
    more = replicas.cpu - cpu[app, node]
    headroom[app, node] += np.where(more > 1e-14 * replicas.cpu, more, 0.0)
    return replace(plan, headroom=headroom)


def _unavoidable_violation(problem: Problem, plan: Plan, apps: BoolArray | None) -> float:
    """Return the violation that no headroom can mend, so that none is spent to get below it."""
    model = queue_model(problem)
    in_reach = longest_routes_to(model, plan.flow_app, plan.flow_target)
    too_far = flow_network_delays(problem, plan) - in_reach
    as_it_is = violations_by_flow(problem, plan)
    unavoidable = np.where(model.is_sized[plan.flow_app], np.minimum(too_far, as_it_is), as_it_is)
    return float(unavoidable.max(initial=0.0, where=apps is None or apps[plan.flow_app]))


def sized_unless_given(problem: Problem, plan: Plan) -> Plan:
    """Return a plug-in's plan with headroom added, unless it has set any itself."""
    if problem.has_calls:  # `services.planner.completed` has seen to it
        return plan
    return plan if is_sized(plan) else with_headroom(problem, plan)


@kernel
def _size_replicas(
    replicas: _Replicas, firsts: IntArray, room: FloatArray, threshold: float, helps_all: bool
) -> None:
    """Raise `replicas.cpu` as `with_headroom` describes. `firsts` has each node's first replica.

    A *level* is a deadline violation, in ms, down to which replicas are brought. With `helps_all`,
    the last of the room goes to any replica that is still late, in reach or not.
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
        left -= _raise_to(replicas, first, end, level, True, True)
        # Cores come whole, so one replica may still get some where a common level cannot.
        for k in range(first, end if helps_all else first):
            level = _least_level(replicas, k, k + 1, max(left, 0.0), False)
            left -= _raise_to(replicas, k, k + 1, level, False, True)


@formula
def _extra_cpu(replicas: _Replicas, k: int, level: float) -> Any:
    """Return the CPU that replica `k` lacks for a violation of at most `level`."""
    model, app, node, load, route, cpu = replicas
    return max(model.cpu_to_meet(app[k], node[k], load[k], route[k], level) - cpu[k], 0.0)


@formula
def _is_in_reach(replicas: _Replicas, k: int) -> Any:
    """Return whether headroom can bring replica `k` to its deadline at all."""
    return replicas.route[k] <= replicas.model.longest_route(replicas.app[k], replicas.node[k])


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

    Each replica reserves enough for a flow from one hop away, or else for a local one. Whole
    cores make no such demand, so real servers stay as they are.
    """
    apps = problem.apps
    if problem.has_real_servers or not apps.has_percentile.any():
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
        need = cpus_to_meet(queue_model(problem), app, problem.cloud, load, hop, 0.0)
        segments[app, CPU, :, VALUE] += (need - apps.demand.at(app, load)[:, CPU]).max(initial=0.0)
    return on_the_same_routes(problem, apps=replace(apps, demand=Curves(segments)))
