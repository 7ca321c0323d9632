"""What a candidate would change in the search's objective."""

from typing import Any

import numpy as np

from edgesim.analytic.objectives import replica_cost, replica_downtime
from edgesim.core.compiled import formula
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU, ROUNDING
from edgesim.placement.annealing import tuning
from edgesim.placement.annealing.failover import doubly_exposed, size_for_failover
from edgesim.placement.annealing.link_loads import reroute
from edgesim.placement.annealing.state import ABSENT, Candidate, Penalties, State
from edgesim.placement.common.arrays import ProblemArrays, unit_route, units_of
from edgesim.placement.common.link_limits import LEAST_OVERFILL, link_overfill


@formula
def evaluate(
    problem: ProblemArrays,
    penalties: Penalties,
    state: State,
    app: int,
    candidate: Candidate,
    adopt: bool,
) -> Any:
    """The change in objective and penalties if `app` took `candidate`. With `adopt`, it does."""
    for k in range(state.host_count[app]):
        candidate.steps[state.hosts[app, k]] = ABSENT
    penalty = _count_units(problem, penalties, app, candidate)
    late = 0
    if penalties.survive:
        late_after_a_loss = size_for_failover(problem, app, candidate)
        exposed = late_after_a_loss + tuning.SECOND_LOSS_WEIGHT * doubly_exposed(
            problem, app, candidate
        )
        penalty += penalties.failover_penalty * exposed
        if candidate.host_count[0] == 1 and problem.max_replicas[app] > 1:
            late += late_after_a_loss  # without the backup that they could have
    change = 0.0
    down = 1.0
    if len(state.link_traffic):
        change += reroute(problem, penalties.links, state, app, candidate, adopt)
    for k in range(state.host_count[app]):
        if candidate.steps[state.hosts[app, k]] == ABSENT:
            change += _resize(
                problem, penalties, state, app, state.hosts[app, k], ABSENT, 0.0, adopt
            )
    for k in range(candidate.host_count[0]):
        node = candidate.hosts[k]
        steps = candidate.steps[node]
        headroom = _headroom(problem, penalties, app, candidate, node)
        if steps != state.steps[app, node] or headroom != state.headroom[app, node]:
            change += _resize(problem, penalties, state, app, node, steps, headroom, adopt)
        down *= replica_downtime(problem.node_availability[node], problem.app_availability[app])
        penalty += penalties.opening_penalty[app, node]
        forbidden, price = _lateness(problem, penalties, app, candidate, node)
        late = late + forbidden
        penalty = penalty + price
    penalty += penalties.unavailability_penalty * down
    more_penalty = penalty - state.app_penalty[app]
    more_late = late - state.app_late[app]
    if adopt:
        state.objective[0] += more_penalty
        state.violations[0] += more_late
        state.app_penalty[app] = penalty
        state.app_late[app] = late
        _copy_in(problem, state, app, candidate)
    return change + more_penalty + more_late * state.late_penalty[0]


@formula
def _count_units(
    problem: ProblemArrays, penalties: Penalties, app: int, candidate: Candidate
) -> float:
    """Fill in each host's load and longest route. Returns the penalty for routes and moves."""
    for k in range(candidate.host_count[0]):
        candidate.steps[candidate.hosts[k]] = 0
        candidate.farthest[candidate.hosts[k]] = -np.inf
    first = problem.first_unit[app]
    total = 0.0
    for k in range(units_of(problem, app)):
        node = candidate.target[k]
        route = unit_route(problem, first + k, node)
        candidate.steps[node] += problem.unit_steps[first + k]
        candidate.farthest[node] = max(candidate.farthest[node], route)
        has_moved = node != penalties.first_target[first + k]
        moving_penalty = penalties.moving_penalty if has_moved else 0.0
        total += penalties.route_penalty * route + moving_penalty
    return total


@formula
def reach(problem: ProblemArrays, penalties: Penalties, app: int, node: int, steps: int) -> Any:
    """The longest route that a replica with this load serves within the threshold."""
    load = steps * problem.load_step
    demand = curve_at(problem.demand, app, CPU, load)
    return problem.queues.reach(app, node, load, demand, penalties.threshold)


@formula
def _headroom(
    problem: ProblemArrays, penalties: Penalties, app: int, candidate: Candidate, node: int
) -> Any:
    """The CPU that a replica holds beyond its demand."""
    if not (penalties.survive or problem.queues.is_sized[app] or problem.has_real_servers):
        return 0.0
    load = candidate.steps[node] * problem.load_step
    demand = curve_at(problem.demand, app, CPU, load)
    route = candidate.farthest[node]
    headroom = problem.queues.beyond_demand(app, node, load, demand, route, penalties.threshold)
    return max(headroom, candidate.standby_cpu[node] - demand)


@formula
def _late_units(
    problem: ProblemArrays, penalties: Penalties, app: int, candidate: Candidate, node: int
) -> int:
    """An unstable replica counts even when it is idle."""
    longest = reach(problem, penalties, app, node, candidate.steps[node])
    if candidate.farthest[node] < longest:
        return 0
    first = problem.first_unit[app]
    late = 0
    for k in range(units_of(problem, app)):
        route = unit_route(problem, first + k, node)
        late += 1 if (candidate.target[k] == node) & (route >= longest) else 0
    return max(late, 1)


@formula
def _lateness(
    problem: ProblemArrays, penalties: Penalties, app: int, candidate: Candidate, node: int
) -> Any:
    """A replica's violations, and the price of what is tolerated. Being unstable never is."""
    late = _late_units(problem, penalties, app, candidate, node)
    if (
        late
        and penalties.late_price
        and reach(problem, penalties, app, node, candidate.steps[node]) > -np.inf
    ):
        return 0, penalties.late_price * _late_weight(problem, penalties, app, candidate, node)
    return late, 0.0


@formula
def _late_weight(
    problem: ProblemArrays, penalties: Penalties, app: int, candidate: Candidate, node: int
) -> Any:
    """A replica's late load units. Each counts 1/2 to 1, by its share of late requests."""
    steps = candidate.steps[node]
    first = problem.first_unit[app]
    weight = 0.0
    longest = reach(problem, penalties, app, node, steps)
    load = steps * problem.load_step
    cpu = curve_at(problem.demand, app, CPU, load)
    if problem.has_real_servers:  # whose demand is no size that a replica could have
        cpu += _headroom(problem, penalties, app, candidate, node)
    queue = problem.queues.queue_at(app, node, load, cpu)
    for k in range(units_of(problem, app)):
        route = unit_route(problem, first + k, node)
        if candidate.target[k] == node and route >= longest:
            weight += (1 + problem.queues.share_slower(queue, problem.deadline[app], route)) / 2
    return weight


@formula
def _resize(
    problem: ProblemArrays,
    penalties: Penalties,
    state: State,
    app: int,
    node: int,
    steps: int,
    headroom: float,
    adopt: bool,
) -> Any:
    """The change in cost and in the penalty for overfilling when one replica changes."""
    before = state.steps[app, node]
    had = state.headroom[app, node]
    overfill = 0.0
    dearer = _cost(problem, app, node, steps, headroom) - _cost(problem, app, node, before, had)
    for resource in range(state.used.shape[1]):
        was = state.used[node, resource]
        now = was + _held(problem, app, resource, steps) - _held(problem, app, resource, before)
        now += headroom - had if resource == CPU else 0.0
        was_over = _overfill(was, problem.capacity[node, resource], penalties.unit_size[resource])
        now_over = _overfill(now, problem.capacity[node, resource], penalties.unit_size[resource])
        overfill += now_over - was_over
        if adopt:
            state.used[node, resource] = now
            state.violations[0] += int(now_over > 0) - int(was_over > 0)
    if adopt:
        state.steps[app, node] = steps
        state.headroom[app, node] = headroom
        state.objective[0] += dearer
    return dearer + overfill * state.overfill_penalty[node]


@formula
def _cost(problem: ProblemArrays, app: int, node: int, steps: int, headroom: float) -> Any:
    if steps == ABSENT:
        return 0.0
    load = steps * problem.load_step
    return replica_cost(
        problem.fixed_cost, problem.resource_cost, problem.demand, app, node, load, headroom
    )


@formula
def _held(problem: ProblemArrays, app: int, resource: int, steps: int) -> Any:
    load = steps * problem.load_step
    return 0.0 if steps == ABSENT else curve_at(problem.demand, app, resource, load)


@formula
def _overfill(used: float, capacity: float, unit_size: float) -> float:
    """In load units."""
    if fits(used, capacity) or used < ROUNDING * unit_size:
        return 0.0
    return LEAST_OVERFILL + (used - capacity) / unit_size


@formula
def adapt_penalties(
    problem: ProblemArrays, penalties: Penalties, state: State, decay: float
) -> None:
    """Raise the penalty of each violation that lasts, and lower the others by `decay`."""
    nodes, resources = state.used.shape
    for node in range(nodes):
        is_overfull = False
        for r in range(resources):
            is_overfull |= (
                _overfill(state.used[node, r], problem.capacity[node, r], penalties.unit_size[r])
                > 0
            )
        state.overfill_penalty[node] = _adapted(
            penalties, state.overfill_penalty[node], is_overfull, decay
        )
    for k in range(len(state.link_traffic)):
        is_overfull = link_overfill(penalties.links, state.link_traffic[k], k) > 0
        state.link_penalty[k] = _adapted(penalties, state.link_penalty[k], is_overfull, decay)
    is_late = False
    for late in state.app_late:
        is_late |= late > 0
    state.late_penalty[0] = _adapted(penalties, state.late_penalty[0], is_late, decay)


@formula
def _adapted(penalties: Penalties, penalty: float, is_violated: bool, decay: float) -> float:
    least = penalties.least_violation_penalty
    changed = penalty * (tuning.PENALTY_GROWTH if is_violated else decay)
    return min(max(changed, least), tuning.LARGEST_PENALTY_FACTOR * least)


@formula
def _copy_in(problem: ProblemArrays, state: State, app: int, candidate: Candidate) -> None:
    first = problem.first_unit[app]
    for k in range(units_of(problem, app)):
        state.target[first + k] = candidate.target[k]
    state.host_count[app] = candidate.host_count[0]
    for k in range(candidate.host_count[0]):
        state.hosts[app, k] = candidate.hosts[k]
        state.standby_cpu[app, candidate.hosts[k]] = candidate.standby_cpu[candidate.hosts[k]]


@formula
def copy_out(problem: ProblemArrays, state: State, app: int, candidate: Candidate) -> None:
    """Make `candidate` the app's current part."""
    first = problem.first_unit[app]
    for k in range(units_of(problem, app)):
        candidate.target[k] = state.target[first + k]
    candidate.host_count[0] = state.host_count[app]
    for k in range(state.host_count[app]):
        candidate.hosts[k] = state.hosts[app, k]
