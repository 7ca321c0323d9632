"""The changes that the search tries, and its loop. All randomness comes in as rows of `lots`."""

import math
from typing import Any

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import formula, kernel
from edgesim.placement.annealing.evaluation import copy_out, price, reach, reprice_faults
from edgesim.placement.annealing.state import (
    ABSENT,
    BEST,
    FAULTS,
    OBJECTIVE,
    Draft,
    Goal,
    State,
)
from edgesim.placement.problem_arrays import Tables

_APP, _MOVE, _ORIGIN, _SORT, _NODE, _AMOUNT, _REQUEST, _PARTNER, _ACCEPT = range(9)
LOTS_PER_MOVE = 9
_MOVES_PER_REPRICING = 400


@kernel
def anneal(
    problem: Tables,
    goal: Goal,
    state: State,
    draft: Draft,
    undo: Draft,
    temperature: float,
    relief: float,
    lots: FloatArray,
) -> None:
    """Price the plan that `state` holds, then try a move for each row of `lots`."""
    for app in range(len(state.host_count)):
        copy_out(problem, state, app, draft)
        price(problem, goal, state, app, draft, True)
    _keep_if_best(state)
    for move in range(len(lots)):
        if _try_move(problem, goal, state, draft, undo, temperature, lots[move]):
            _keep_if_best(state)
        if move % _MOVES_PER_REPRICING == 0:
            reprice_faults(problem, goal, state, relief)


@formula
def _try_move(
    problem: Tables,
    goal: Goal,
    state: State,
    draft: Draft,
    undo: Draft,
    temperature: float,
    lot: FloatArray,
) -> bool:
    app, origin, node, start = _choose(problem, goal, state, lot)
    allowed = -temperature * math.log(1.0 - lot[_ACCEPT])
    copy_out(problem, state, app, draft)
    if lot[_MOVE] < 0.1:
        is_valid = _dissolve(problem, app, draft, origin, lot[_SORT] < 0.5, lot[_NODE])
    elif lot[_MOVE] < 0.15:
        is_valid = state.steps[app, node] == ABSENT
        _open(draft, node)
    else:
        is_valid = _shift(problem, goal, state, app, draft, origin, node, lot[_AMOUNT], start)
    if not is_valid or draft.host_count[0] > problem.max_replicas[app]:
        return False
    change = price(problem, goal, state, app, draft, False)
    if change <= allowed:
        price(problem, goal, state, app, draft, True)
        return True
    if lot[_MOVE] < 0.6 or node == problem.cloud:
        return False

    # Another app may make room, by sending load the other way.
    partner = _tenant(state, node, app, lot[_PARTNER])
    if partner == ABSENT:
        return False
    copy_out(problem, state, app, undo)
    price(problem, goal, state, app, draft, True)
    copy_out(problem, state, partner, draft)
    amount = lot[_PARTNER] * 1009 % 1
    if (
        _shift(problem, goal, state, partner, draft, node, origin, amount, lot[_REQUEST])
        and draft.host_count[0] <= problem.max_replicas[partner]
        and change + price(problem, goal, state, partner, draft, False) <= allowed
    ):
        price(problem, goal, state, partner, draft, True)
        return True
    price(problem, goal, state, app, undo, True)
    return False


@formula
def _pick(lot: float, count: int) -> int:
    return int(lot * count)


@formula
def _choose(problem: Tables, goal: Goal, state: State, lot: FloatArray) -> Any:
    """An app, one of its hosts, another node, and where among its requests to begin."""
    app = goal.movable[_pick(lot[_APP], len(goal.movable))]
    first, requests = (
        problem.first_request[app],
        problem.first_request[app + 1] - problem.first_request[app],
    )
    if state.app_late[app] > 0 and lot[_SORT] < 0.5:
        # On a large network, chance alone would seldom come upon the requests that are late.
        for k in range(requests):
            request = first + (k + _pick(lot[_REQUEST], requests)) % requests
            source, origin = problem.request_source[request], state.target[request]
            if problem.network_delay[app, source, origin] >= reach(
                problem, goal, app, state.steps[app, origin]
            ):
                node = goal.by_distance[source, _pick(lot[_NODE] ** 3, len(goal.by_distance))]
                return app, origin, node, (request - first + 0.5) / requests
    origin = state.hosts[app, _pick(lot[_ORIGIN], state.host_count[app])]
    return app, origin, _destination(problem, goal, state, app, origin, lot), lot[_REQUEST]


@formula
def _destination(
    problem: Tables, goal: Goal, state: State, app: int, origin: int, lot: FloatArray
) -> Any:
    """Another of the app's hosts, the cloud, a node near `origin`, or the source of a request."""
    nodes, first = len(goal.by_distance), problem.first_request[app]
    requests = problem.first_request[app + 1] - first
    if lot[_SORT] < 0.35:
        return state.hosts[app, _pick(lot[_NODE], state.host_count[app])]
    if lot[_SORT] < 0.45:
        return problem.cloud
    if lot[_SORT] < 0.6 and requests > 0:
        return problem.request_source[first + _pick(lot[_REQUEST], requests)]
    if lot[_SORT] < 0.8:
        return goal.by_distance[origin, _pick(lot[_NODE], min(nodes, 8))]
    return _pick(lot[_NODE], nodes)


@formula
def _tenant(state: State, node: int, besides: int, lot: float) -> int:
    apps = len(state.host_count)
    start = _pick(lot, apps)
    for k in range(apps):
        app = start + k if start + k < apps else start + k - apps
        if app != besides and state.steps[app, node] != ABSENT:
            return app
    return ABSENT


@formula
def _shift(
    problem: Tables,
    goal: Goal,
    state: State,
    app: int,
    draft: Draft,
    origin: int,
    node: int,
    amount: float,
    start: float,
) -> bool:
    """Move one, some or all of the requests at `origin` that `node` can reach."""
    if node == origin:
        return False
    held = state.steps[app, origin]
    wanted = (
        min(held, 1)
        if amount < 0.4
        else held
        if amount > 0.7
        else math.ceil((amount - 0.4) / 0.3 * held)
    )
    longest = reach(problem, goal, app, max(state.steps[app, node], 0) + wanted)
    first = problem.first_request[app]
    requests, moved = problem.first_request[app + 1] - first, 0
    k = _pick(start, requests)
    for _ in range(requests):
        if moved == wanted:
            break
        if draft.target[k] == origin:
            source = problem.request_source[first + k]
            route = problem.network_delay[app, source, node]
            if route < longest or route < problem.network_delay[app, source, origin]:
                draft.target[k] = node
                moved += 1
        k = k + 1 if k + 1 < requests else 0
    # An emptied replica mostly goes, and sometimes stays as a standby.
    if moved == held and (amount < 0.95 or held == 0):
        _close(draft, origin)
    _open(draft, node)
    return moved > 0 or held == 0


@formula
def _dissolve(
    problem: Tables, app: int, draft: Draft, origin: int, to_nearest: bool, lot: float
) -> bool:
    """Close a replica, and hand its requests to the app's others."""
    if draft.host_count[0] == 1:
        return False
    _close(draft, origin)
    first = problem.first_request[app]
    for k in range(problem.first_request[app + 1] - first):
        if draft.target[k] == origin:
            lot = lot * 31 % 1
            heir, source = (
                draft.hosts[_pick(lot, draft.host_count[0])],
                problem.request_source[first + k],
            )
            for place in range(draft.host_count[0] * to_nearest):
                other = draft.hosts[place]
                if (
                    problem.network_delay[app, source, other]
                    < problem.network_delay[app, source, heir]
                ):
                    heir = other
            draft.target[k] = heir
    return True


@formula
def _open(draft: Draft, node: int) -> None:
    for k in range(draft.host_count[0]):
        if draft.hosts[k] == node:
            return
    draft.hosts[draft.host_count[0]] = node
    draft.host_count[0] += 1


@formula
def _close(draft: Draft, node: int) -> None:
    for k in range(draft.host_count[0]):
        if draft.hosts[k] == node:
            draft.host_count[0] -= 1
            draft.hosts[k] = draft.hosts[draft.host_count[0]]
            return


@formula
def _keep_if_best(state: State) -> None:
    if state.totals[FAULTS] == 0 and state.totals[OBJECTIVE] < state.totals[BEST] - 1e-9:
        state.totals[BEST] = state.totals[OBJECTIVE]
        for request in range(len(state.target)):
            state.best_target[request] = state.target[request]
        for app in range(state.steps.shape[0]):
            for node in range(state.steps.shape[1]):
                state.best_steps[app, node] = state.steps[app, node]
                state.best_standby_cpu[app, node] = state.standby_cpu[app, node]
