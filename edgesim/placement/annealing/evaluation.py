"""What a draft would change in the search's objective."""

from typing import Any

import numpy as np

from edgesim.analytic.objectives import replica_cost, replica_downtime
from edgesim.analytic.queueing import processing_delay
from edgesim.core.compiled import formula
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU, ROUNDING
from edgesim.placement.annealing.failover import doubly_exposed, size_for_failover
from edgesim.placement.annealing.state import ABSENT, FAULTS, OBJECTIVE, Draft, Goal, State
from edgesim.placement.problem_arrays import Tables
from edgesim.placement.resilience.headroom import LEAST_SLACK, cpu_to_meet

_SECOND_LOSS = 25.0
"""Nothing is reserved for a second loss, and its backlog lasts: reliable nodes are worth more."""


@formula
def price(problem: Tables, goal: Goal, state: State, app: int, draft: Draft, adopt: bool) -> Any:
    """The change in objective and penalties if `app` took `draft`. With `adopt`, it does."""
    for k in range(state.host_count[app]):
        draft.steps[state.hosts[app, k]] = ABSENT
    charge, late = _count_requests(problem, goal, app, draft), 0
    if goal.survive:
        late_after_a_loss = size_for_failover(problem, app, draft)
        exposed = late_after_a_loss + _SECOND_LOSS * doubly_exposed(problem, app, draft)
        charge += goal.failover_price * exposed
        if draft.host_count[0] == 1 and problem.max_replicas[app] > 1:
            late += late_after_a_loss  # without the heir that they could have
    change, down = 0.0, 1.0
    for k in range(state.host_count[app]):
        if draft.steps[state.hosts[app, k]] == ABSENT:
            change += _resize(problem, goal, state, app, state.hosts[app, k], ABSENT, 0.0, adopt)
    for k in range(draft.host_count[0]):
        node = draft.hosts[k]
        steps, headroom = draft.steps[node], _headroom(problem, goal, app, draft, node)
        if steps != state.steps[app, node] or headroom != state.headroom[app, node]:
            change += _resize(problem, goal, state, app, node, steps, headroom, adopt)
        down *= replica_downtime(problem.node_availability[node], problem.app_availability[app])
        late += _late_requests(problem, goal, app, draft, node)
    charge += goal.unavailability_price * down
    more_charge, more_late = charge - state.app_charge[app], late - state.app_late[app]
    if adopt:
        state.totals[OBJECTIVE] += more_charge
        state.totals[FAULTS] += more_late
        state.app_charge[app], state.app_late[app] = charge, late
        _copy_in(problem, state, app, draft)
    return change + more_charge + more_late * _late_price(state)


@formula
def _late_price(state: State) -> Any:
    return state.fault_prices[len(state.fault_prices) - 1]


@formula
def _count_requests(problem: Tables, goal: Goal, app: int, draft: Draft) -> float:
    """Fill in each host's load and longest route. Returns the charge for routes and moves."""
    for k in range(draft.host_count[0]):
        draft.steps[draft.hosts[k]] = 0
        draft.farthest[draft.hosts[k]] = -np.inf
    first, total = problem.first_request[app], 0.0
    for k in range(problem.first_request[app + 1] - first):
        node = draft.target[k]
        route = problem.network_delay[app, problem.request_source[first + k], node]
        draft.steps[node] += 1
        draft.farthest[node] = max(draft.farthest[node], route)
        total += goal.delay_price * route + goal.moving_price * (
            node != goal.first_target[first + k]
        )
    return total


@formula
def reach(problem: Tables, goal: Goal, app: int, steps: int) -> Any:
    """The longest route that a replica with this load serves within the threshold."""
    load = steps * problem.load_step
    rate = service_rate(curve_at(problem.demand, app, CPU, load), problem.work[app])
    stay = problem.tail_factor[app] * processing_delay(load, rate)
    if problem.has_percentile[app] and steps > 0:
        stay = min(stay, LEAST_SLACK * problem.deadline[app])
    return problem.deadline[app] + goal.threshold + ROUNDING - stay


@formula
def _headroom(problem: Tables, goal: Goal, app: int, draft: Draft, node: int) -> Any:
    if not (goal.survive or problem.has_percentile[app]):
        return 0.0
    load, cpu = draft.steps[node] * problem.load_step, draft.standby_cpu[node]
    if problem.has_percentile[app] and load > 0:
        work, factor, deadline = problem.work[app], problem.tail_factor[app], problem.deadline[app]
        cpu = max(
            cpu, cpu_to_meet(load, work, factor, deadline, draft.farthest[node], goal.threshold)
        )
    return max(cpu - curve_at(problem.demand, app, CPU, load), 0.0)


@formula
def _late_requests(problem: Tables, goal: Goal, app: int, draft: Draft, node: int) -> int:
    """An unstable replica counts even when it is idle."""
    longest = reach(problem, goal, app, draft.steps[node])
    if draft.farthest[node] < longest:
        return 0
    first, late = problem.first_request[app], 0
    for k in range(problem.first_request[app + 1] - first):
        route = problem.network_delay[app, problem.request_source[first + k], node]
        late += (draft.target[k] == node) & (route >= longest)
    return max(late, 1)


@formula
def _resize(
    problem: Tables,
    goal: Goal,
    state: State,
    app: int,
    node: int,
    steps: int,
    headroom: float,
    adopt: bool,
) -> Any:
    """The change in cost and in the price of overfilling when one replica changes."""
    before, had, overfill = state.steps[app, node], state.headroom[app, node], 0.0
    dearer = _cost(problem, app, node, steps, headroom) - _cost(problem, app, node, before, had)
    for resource in range(state.used.shape[1]):
        was = state.used[node, resource]
        now = was + _held(problem, app, resource, steps) - _held(problem, app, resource, before)
        now += (headroom - had) * (resource == CPU)
        was_over = _overfill(was, problem.capacity[node, resource], goal.request_size[resource])
        now_over = _overfill(now, problem.capacity[node, resource], goal.request_size[resource])
        overfill += now_over - was_over
        if adopt:
            state.used[node, resource] = now
            state.totals[FAULTS] += int(now_over > 0) - int(was_over > 0)
    if adopt:
        state.steps[app, node], state.headroom[app, node] = steps, headroom
        state.totals[OBJECTIVE] += dearer
    return dearer + overfill * state.fault_prices[node]


@formula
def _cost(problem: Tables, app: int, node: int, steps: int, headroom: float) -> Any:
    if steps == ABSENT:
        return 0.0
    load = steps * problem.load_step
    return replica_cost(
        problem.fixed_cost, problem.resource_cost, problem.demand, app, node, load, headroom
    )


@formula
def _held(problem: Tables, app: int, resource: int, steps: int) -> Any:
    load = steps * problem.load_step
    return 0.0 if steps == ABSENT else curve_at(problem.demand, app, resource, load)


@formula
def _overfill(used: float, capacity: float, request_size: float) -> float:
    """In requests. Even a sliver counts for a fifth of one, or it would never be worth mending."""
    if fits(used, capacity) or used < ROUNDING * request_size:
        return 0.0
    return 0.2 + (used - capacity) / request_size


@formula
def reprice_faults(problem: Tables, goal: Goal, state: State, relief: float) -> None:
    """Raise the price of each fault that persists, and lower the others by `relief`."""
    nodes, resources = state.used.shape
    for place in range(nodes + 1):
        is_faulty = False
        if place == nodes:
            for app in range(len(state.app_late)):
                is_faulty |= state.app_late[app] > 0
        else:
            for r in range(resources):
                over = _overfill(
                    state.used[place, r], problem.capacity[place, r], goal.request_size[r]
                )
                is_faulty |= over > 0
        changed = state.fault_prices[place] * (1.05 if is_faulty else relief)
        state.fault_prices[place] = min(max(changed, goal.fault_price), 1e9 * goal.fault_price)


@formula
def _copy_in(problem: Tables, state: State, app: int, draft: Draft) -> None:
    first = problem.first_request[app]
    for k in range(problem.first_request[app + 1] - first):
        state.target[first + k] = draft.target[k]
    state.host_count[app] = draft.host_count[0]
    for k in range(draft.host_count[0]):
        state.hosts[app, k] = draft.hosts[k]
        state.standby_cpu[app, draft.hosts[k]] = draft.standby_cpu[draft.hosts[k]]


@formula
def copy_out(problem: Tables, state: State, app: int, draft: Draft) -> None:
    """Make `draft` the app's current part."""
    first = problem.first_request[app]
    for k in range(problem.first_request[app + 1] - first):
        draft.target[k] = state.target[first + k]
    draft.host_count[0] = state.host_count[app]
    for k in range(state.host_count[app]):
        draft.hosts[k] = state.hosts[app, k]
