"""The paper's decoder (Algorithm 1) and its three objectives, compiled.

Line numbers in the docstrings are those of the paper's listing, and V_a is an app's candidate
nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.objectives import replica_cost, replica_downtime, violation
from edgesim.analytic.queueing import flow_response_time, processing_delay
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits, is_stable
from edgesim.model.curves import curve_at
from edgesim.model.nearest import Members
from edgesim.model.problem import CPU
from edgesim.model.route_index import RouteIndex
from edgesim.model.routes import rounded_delay
from edgesim.placement.common.arrays import ProblemArrays, unit_route
from edgesim.placement.genetic.sorting import descending_order

NOBODY = -1


class Workspace(NamedTuple):
    """The arrays in which the decoder builds a plan. They are reused for each chromosome."""

    target: IntArray
    """By load unit: the node that serves it."""
    steps: IntArray
    """By app and node: the load units assigned."""
    delay: FloatArray
    """By app and node: the processing delay."""
    flow_count: IntArray
    flow_target: IntArray
    flow_delay: FloatArray
    """The processing part of each d that line 19 has updated; all others are still 0 (line 2).

    A source's flows are listed from its first unit's index on, so no table of apps by nodes by
    nodes is needed.
    """
    known_delay: FloatArray
    """By node: `flow_delay` of the unit in hand."""
    is_candidate: BoolArray
    """By app and node: whether it is in V_a, and may still have room."""
    cursor: IntArray
    """By app and hub: the place in its list of nodes before which none is a candidate."""
    used: FloatArray
    """By node and resource."""
    order: IntArray
    scratch: IntArray


@kernel
def decode_all(
    problem: ProblemArrays,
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
    for row in range(len(population)):
        keys = population[row]
        _clear(work)
        for app in range(apps):
            priority = keys[apps + app * nodes : apps + (app + 1) * nodes]
            descending_order(priority, work.order[:nodes], work.scratch[:nodes])
            _select_nodes(problem, by_hub, work, app, keys[app])
        count = len(work.target)
        descending_order(keys[len(keys) - count :], work.order[:count], work.scratch[:count])
        stuck[row] = _distribute_units(problem, by_hub, work)
        if stuck[row] == NOBODY:
            stuck[row] = _limit_replicas(problem, work)
        if stuck[row] == NOBODY:
            scores[row, 0] = _deadline_violation(problem, work)
            scores[row, 1], scores[row, 2] = _cost_and_unavailability(problem, work)
        else:
            scores[row, 0] = scores[row, 1] = scores[row, 2] = np.inf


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


@formula
def _select_nodes(
    problem: ProblemArrays, by_hub: Members, work: Workspace, app: int, replica_share: float
) -> None:
    """Mark the app's candidates (lines 5 to 7). `work.order` has the nodes by falling priority."""
    wanted = min(work.steps.shape[1], math.ceil(replica_share * problem.max_replicas[app]))
    for rank in range(work.steps.shape[1]):
        work.is_candidate[app, work.order[rank]] = rank < wanted
        work.cursor[app, rank] = by_hub.first[problem.routes.group[app], rank]
    work.is_candidate[app, problem.cloud] = True


@formula
def _distribute_units(problem: ProblemArrays, by_hub: Members, work: Workspace) -> Any:
    """Assign the load units in `work.order` (lines 9 to 20). Return a stuck app, or `NOBODY`."""
    for rank in range(len(work.target)):
        unit = work.order[rank]
        app = problem.unit_app[unit]
        first = problem.first_sibling[unit]
        end = first + work.flow_count[first]
        for flow in range(first, end):
            work.known_delay[work.flow_target[flow]] = work.flow_delay[flow]
        node = _assign(problem, by_hub, work, app, problem.unit_source[unit])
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
def _assign(problem: ProblemArrays, by_hub: Members, work: Workspace, app: int, source: int) -> Any:
    """Lines 12 to 18: give one load unit to the quickest candidate with room, and return it."""
    while True:
        node = _quickest_candidate(problem.routes, by_hub, work, app, source)
        if node == NOBODY or _try_load(problem, work, app, node, work.steps[app, node] + 1):
            return node
        # Nodes only fill up, so one that refuses this app now will always refuse it.
        work.is_candidate[app, node] = False


@inlined
def _quickest_candidate(
    routes: RouteIndex, by_hub: Members, work: Workspace, app: int, source: int
) -> Any:
    """Line 12. Times that differ by rounding alone are ties, and go to the lower index.

    Each of the source's hubs lists its nodes from the nearest on. Beyond the first candidate whose
    processing delay still counts as 0, none in that list can be quicker.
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
            time = rounded_delay(flow_response_time(route, work.known_delay[node]))
            if (time < best_time) | ((time == best_time) & (node < best_node)):
                best_node = node
                best_time = time
            if work.known_delay[node] == 0:
                break
    return best_node


@formula
def _try_load(problem: ProblemArrays, work: Workspace, app: int, node: int, steps: int) -> bool:
    """Raise a replica's load to `steps`, if Eq. 10 and 11 allow it."""
    load = steps * problem.load_step
    rate = service_rate(curve_at(problem.demand, app, CPU, load), problem.work[app])
    if not is_stable(load, rate):
        return False
    for resource in range(work.used.shape[1]):
        more = _growth(problem, work, app, node, resource, load)
        if not fits(work.used[node, resource] + more, problem.capacity[node, resource]):
            return False
    for resource in range(work.used.shape[1]):
        work.used[node, resource] += _growth(problem, work, app, node, resource, load)
    work.steps[app, node] = steps
    work.delay[app, node] = processing_delay(load, rate)
    return True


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
            if not _try_load(problem, work, app, problem.cloud, joined):
                return app
            work.steps[app, lightest] = 0
    for unit in range(len(work.target)):
        if work.steps[problem.unit_app[unit], work.target[unit]] == 0:
            work.target[unit] = problem.cloud
    return NOBODY


@formula
def _deadline_violation(problem: ProblemArrays, work: Workspace) -> float:
    worst = 0.0
    for unit in range(len(work.target)):
        app = problem.unit_app[unit]
        node = work.target[unit]
        time = flow_response_time(unit_route(problem, unit, node), work.delay[app, node])
        worst = max(worst, violation(time, problem.deadline[app]))
    return worst


@formula
def _cost_and_unavailability(problem: ProblemArrays, work: Workspace) -> tuple[float, float]:
    apps, nodes = work.steps.shape
    cost = 0.0
    unavailability = 0.0
    for app in range(apps):
        idle = True
        for node in range(nodes):
            idle &= work.steps[app, node] == 0
        down = 1.0
        for node in range(nodes):
            if work.steps[app, node] > 0 or (idle and node == problem.cloud):
                load = work.steps[app, node] * problem.load_step
                cost += replica_cost(
                    problem.fixed_cost, problem.resource_cost, problem.demand, app, node, load, 0.0
                )
                down *= replica_downtime(
                    problem.node_availability[node], problem.app_availability[app]
                )
        unavailability += down
    return cost, unavailability / apps
