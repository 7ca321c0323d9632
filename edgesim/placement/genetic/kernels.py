"""The paper's decoder (Algorithm 1), compiled.

Line numbers in the docstrings are those of the paper's listing, and V_a is an app's candidate
nodes. `extensions` describes what it does beyond the paper.
"""

import math
from typing import Any

import numpy as np

from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.interface import mean_time
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.nearest import Members
from edgesim.model.problem import CPU
from edgesim.model.route_index import RouteIndex
from edgesim.model.routes import rounded_delay
from edgesim.placement.common.arrays import ProblemArrays, unit_route
from edgesim.placement.genetic.extensions import VIOLATIONS, Extensions
from edgesim.placement.genetic.scoring import cost_and_unavailability, deadline_violation
from edgesim.placement.genetic.sorting import descending_order
from edgesim.placement.genetic.workspace import Workspace

NOBODY = -1
_ALL_AT_ONCE = -1
"""In place of a turn."""


@kernel
def decode_all(
    problem: ProblemArrays,
    more: Extensions,
    by_hub: Members,
    population: FloatArray,
    work: Workspace,
    scores: FloatArray,
    stuck: IntArray,
) -> None:
    """Decode and score each row. `work` is left holding the last row's solution.

    Where a chromosome gives no feasible plan, `stuck` names the app and the scores are infinite.
    """
    apps, nodes = work.steps.shape
    count = len(work.target)
    for row in range(len(population)):
        keys = population[row]
        work.attempt[:] = 0
        turns = range(_ALL_AT_ONCE, _ALL_AT_ONCE + 1)
        while True:
            _clear(work)
            for app in range(apps):
                first = apps + app * nodes
                priority = keys[first : first + nodes]
                if work.attempt[app] > 0 and work.attempt[app] % 2 == 0:
                    priority = more.size_keys[app]
                descending_order(priority, work.order[:nodes], work.scratch[:nodes])
                _select_nodes(problem, more, by_hub, work, app, keys[app])
            descending_order(keys[len(keys) - count :], work.order[:count], work.scratch[:count])
            stuck[row] = _place_units(problem, more, by_hub, work, turns)
            if stuck[row] == NOBODY or not _concede(more, work, stuck[row]):
                break
            turns = range(more.turn.max() + 1)
        if stuck[row] == NOBODY:
            scores[row, 0] = deadline_violation(problem, work)
            scores[row, 1], scores[row, 2] = cost_and_unavailability(problem, work, more.home)
        else:
            scores[row, 0] = scores[row, 1] = scores[row, 2] = np.inf


@inlined
def _place_units(
    problem: ProblemArrays, more: Extensions, by_hub: Members, work: Workspace, turns: range
) -> Any:
    """Lines 9 to 24, for one turn after another. Return a stuck app, or `NOBODY`."""
    for turn in turns:
        stuck = _distribute_units(problem, more, by_hub, work, turn)
        if stuck != NOBODY:
            return stuck
    return _limit_replicas(problem, work)


@inlined
def _concede(more: Extensions, work: Workspace, stuck: int) -> bool:
    """Take the stuck app to its next attempt, or after its last, all that may be in its way.

    Return whether there was any attempt left.
    """
    last = len(VIOLATIONS) - 1
    if not more.has_refuge[stuck] and work.attempt[stuck] < last:
        work.attempt[stuck] += 1
        return True
    has_conceded = False
    for app in range(len(work.attempt)):
        if not more.has_refuge[app] and work.attempt[app] < last:
            work.attempt[app] = max(work.attempt[app] + 1, last - 1)
            has_conceded = True
    return has_conceded


@formula
def _clear(work: Workspace) -> None:
    """Empty the workspace (lines 1 and 2)."""
    for node in range(work.steps.shape[1]):
        for resource in range(work.used.shape[1]):
            work.used[node, resource] = 0.0
        work.known_delay[node] = 0.0
    for unit in range(len(work.target)):
        work.flow_count[unit] = 0
    for app in range(work.steps.shape[0]):
        for node in range(work.steps.shape[1]):
            work.steps[app, node] = 0
    for app in range(len(work.farthest)):
        for node in range(work.steps.shape[1]):
            work.farthest[app, node] = 0.0
            work.headroom[app, node] = 0.0


@formula
def _select_nodes(
    problem: ProblemArrays,
    more: Extensions,
    by_hub: Members,
    work: Workspace,
    app: int,
    replica_share: float,
) -> None:
    """Mark the app's candidates (lines 5 to 7). `work.order` has the nodes by falling priority."""
    is_first_attempt = work.attempt[app] == 0
    wanted = problem.max_replicas[app]
    if is_first_attempt:
        wanted = math.ceil(replica_share * wanted)
    for rank in range(work.steps.shape[1]):
        node = work.order[rank]
        is_allowed = more.may_run_on[app, node]
        work.is_candidate[app, node] = is_allowed & (wanted > 0)
        wanted -= 1 if is_allowed else 0
        work.cursor[app, rank] = by_hub.first[problem.routes.group[app], rank]
    if is_first_attempt:
        work.is_candidate[app, problem.cloud] = more.may_run_on[app, problem.cloud]


@formula
def _distribute_units(
    problem: ProblemArrays, more: Extensions, by_hub: Members, work: Workspace, turn: int
) -> Any:
    """Assign the load units in `work.order` (lines 9 to 20). Return a stuck app, or `NOBODY`.

    It takes only the apps whose `turn` it is.
    """
    for rank in range(len(work.target)):
        unit = work.order[rank]
        app = problem.unit_app[unit]
        if turn != _ALL_AT_ONCE and more.turn[app] != turn:
            continue
        first = problem.first_sibling[unit]
        end = first + work.flow_count[first]
        for flow in range(first, end):
            work.known_delay[work.flow_target[flow]] = work.flow_delay[flow]
        node = _assign(problem, more, by_hub, work, app, unit)
        if node == NOBODY:
            return app
        unit_flow = end
        for flow in range(first, end):
            work.known_delay[work.flow_target[flow]] = 0.0
            if work.flow_target[flow] == node:
                unit_flow = flow
        if unit_flow == end:  # the source's first unit on that node
            work.flow_count[first] += 1
        work.target[unit] = node
        work.flow_target[unit_flow] = node
        work.flow_delay[unit_flow] = work.delay[app, node]
    return NOBODY


@inlined
def _assign(
    problem: ProblemArrays, more: Extensions, by_hub: Members, work: Workspace, app: int, unit: int
) -> Any:
    """Lines 12 to 18: give one load unit to the quickest candidate with room, and return it."""
    source = problem.unit_source[unit]
    while True:
        node = _quickest_candidate(problem.routes, more, by_hub, work, app, source)
        if node == NOBODY:
            return node
        route = unit_route(problem, unit, node) if more.are_used else 0.0
        steps = work.steps[app, node] + problem.unit_steps[unit]
        if _try_load(problem, work, app, node, steps, route):
            return node
        # Nodes only fill up, so one that refuses this app now will always refuse it.
        work.is_candidate[app, node] = False


@inlined
def _quickest_candidate(
    routes: RouteIndex, more: Extensions, by_hub: Members, work: Workspace, app: int, source: int
) -> Any:
    """Line 12. Times that differ by rounding alone are ties, and go to the lower index.

    Each of the source's hubs lists its nodes from the nearest on. Beyond the first candidate whose
    processing delay still counts as 0, none in that list can be quicker. A real replica is sized
    for its deadline, so only the speed of its cores counts there.
    """
    group = routes.group[app]
    best_node = NOBODY
    best_time = np.inf
    for entry in range(routes.first[group, source], routes.first[group, source + 1]):
        hub = routes.hub[entry]
        for place in range(work.cursor[app, hub], by_hub.first[group, hub + 1]):
            node = by_hub.node[place]
            if not work.is_candidate[app, node]:
                work.cursor[app, hub] += 1 if place == work.cursor[app, hub] else 0
                continue
            route = routes.delay[entry] + by_hub.delay[place]
            delay = more.slowness[app, node] if len(more.slowness) else work.known_delay[node]
            time = rounded_delay(flow_response_time(route, delay))
            if (time < best_time) | ((time == best_time) & (node < best_node)):
                best_node = node
                best_time = time
            if delay == 0:
                break
    return best_node


@inlined
def _try_load(
    problem: ProblemArrays, work: Workspace, app: int, node: int, steps: int, route: float
) -> bool:
    """Raise a replica's load to `steps`, some of it over `route`, if Eq. 10 and 11 allow it."""
    load = steps * problem.load_step
    demand = curve_at(problem.demand, app, CPU, load)
    is_sized = len(work.headroom) > 0
    headroom = 0.0
    more_headroom = 0.0
    if is_sized:
        route = max(route, work.farthest[app, node])
        headroom = _headroom(problem, work, app, node, load, demand, route)
        more_headroom = headroom - work.headroom[app, node]
    queue = problem.queues.queue_at(app, node, load, demand + headroom)
    if math.isinf(headroom) or math.isinf(queue.service):
        return False
    for resource in range(work.used.shape[1]):
        growth = _growth(problem, work, app, node, resource, load)
        growth += more_headroom if resource == CPU else 0.0
        if not fits(work.used[node, resource] + growth, problem.capacity[node, resource]):
            return False

    for resource in range(work.used.shape[1]):
        work.used[node, resource] += _growth(problem, work, app, node, resource, load)
    work.steps[app, node] = steps
    work.delay[app, node] = mean_time(queue)
    if is_sized:
        work.used[node, CPU] += more_headroom
        work.headroom[app, node] = headroom
        work.farthest[app, node] = route
    return True


@inlined
def _headroom(
    problem: ProblemArrays,
    work: Workspace,
    app: int,
    node: int,
    load: float,
    demand: float,
    route: float,
) -> Any:
    """The CPU that a replica holds beyond its demand; infinite if its fixed size is too small."""
    queues = problem.queues
    threshold = VIOLATIONS[work.attempt[app]] * problem.deadline[app]
    headroom = queues.beyond_demand(app, node, load, demand, route, threshold)
    if not problem.has_fixed_size[app]:
        return headroom
    needed = queues.cpu_to_meet(app, node, load, route, threshold)
    return headroom if fits(needed, demand + headroom) else np.inf


@formula
def _growth(
    problem: ProblemArrays, work: Workspace, app: int, node: int, resource: int, load: float
) -> Any:
    """How much more of a resource a replica needs at `load` than it holds now."""
    steps = work.steps[app, node]
    held = curve_at(problem.demand, app, resource, steps * problem.load_step)
    return curve_at(problem.demand, app, resource, load) - (held if steps > 0 else 0.0)


@formula
def _limit_replicas(problem: ProblemArrays, work: Workspace) -> Any:
    """Move a replica too many to the cloud (lines 21 to 24). Return a stuck app, or `NOBODY`.

    An app's candidates are at most `max_replicas` nodes and the cloud, so one move is enough.
    """
    apps, nodes = work.steps.shape
    for app in range(apps):
        count = 0
        lightest = NOBODY
        for node in range(nodes):
            if work.steps[app, node] > 0:
                count += 1
                if node != problem.cloud and (
                    lightest == NOBODY or work.steps[app, node] < work.steps[app, lightest]
                ):
                    lightest = node
        if count > problem.max_replicas[app]:
            joined = work.steps[app, problem.cloud] + work.steps[app, lightest]
            if not _try_load(problem, work, app, problem.cloud, joined, 0.0):
                return app
            work.steps[app, lightest] = 0
    for unit in range(len(work.target)):
        if work.steps[problem.unit_app[unit], work.target[unit]] == 0:
            work.target[unit] = problem.cloud
    return NOBODY
