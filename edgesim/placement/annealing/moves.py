"""The changes that the search tries, and its loop."""

import math
from typing import Any

from numpy.random import Generator

from edgesim.core.compiled import formula, inlined, kernel
from edgesim.placement.annealing import tuning
from edgesim.placement.annealing.evaluation import adapt_penalties, copy_out, evaluate, reach
from edgesim.placement.annealing.failover import nearest_backup
from edgesim.placement.annealing.state import ABSENT, Candidate, Neighbourhood, Penalties, State
from edgesim.placement.common.arrays import ProblemArrays, allowed_near, unit_route, units_of

_NO_APP = -1
_LEAST_GAIN = 1e-9
"""A smaller one is rounding."""


@kernel
def anneal(
    problem: ProblemArrays,
    penalties: Penalties,
    moves: Neighbourhood,
    state: State,
    candidate: Candidate,
    undo: Candidate,
    temperature: float,
    decay: float,
    first: int,
    count: int,
    rng: Generator,
) -> None:
    """Try `count` moves, from number `first` on. The first ones only evaluate an app each."""
    apps = len(state.host_count)
    for move in range(first, first + count):
        if move < apps:
            copy_out(problem, state, move, candidate)
            evaluate(problem, penalties, state, move, candidate, True)
            is_new = move == apps - 1
        else:
            is_new = _try_move(problem, penalties, moves, state, candidate, undo, temperature, rng)
        if is_new:
            _keep_if_best(state)
        if (move - apps) % tuning.MOVES_PER_ADAPTATION == 0:
            adapt_penalties(problem, penalties, state, decay)


@inlined
def _try_move(
    problem: ProblemArrays,
    penalties: Penalties,
    moves: Neighbourhood,
    state: State,
    candidate: Candidate,
    undo: Candidate,
    temperature: float,
    rng: Generator,
) -> bool:
    """Propose a change to one app, and adopt it by Metropolis's rule.

    Were it not inlined, passing its arguments would take longer than the move.
    """
    app, origin, node, first = _choose(problem, penalties, moves, state, rng)
    node = allowed_near(problem.stand_ins, app, node)
    allowed = -temperature * math.log(1.0 - rng.random())
    kind = rng.random()
    copy_out(problem, state, app, candidate)
    if kind < tuning.CLOSE_BELOW:
        is_valid = _close_replica(problem, app, candidate, origin, rng)
    elif kind < tuning.OPEN_BELOW:
        is_valid = state.steps[app, node] == ABSENT
        _open(candidate, node)
    else:
        is_valid = _shift(
            problem, penalties, state, app, candidate, origin, node, rng.random(), first
        )
    if not is_valid or candidate.host_count[0] > problem.max_replicas[app]:
        return False
    change = evaluate(problem, penalties, state, app, candidate, False)
    if change <= allowed:
        evaluate(problem, penalties, state, app, candidate, True)
        return True
    if kind < tuning.SWAP_FROM or node == problem.cloud:
        return False

    # Another app may make room, by sending load the other way.
    partner = _other_app_on(state, node, app, rng.random())
    if partner == _NO_APP or allowed_near(problem.stand_ins, partner, origin) != origin:
        return False
    copy_out(problem, state, app, undo)
    evaluate(problem, penalties, state, app, candidate, True)
    copy_out(problem, state, partner, candidate)
    amount = rng.random()
    first = _pick(rng.random(), units_of(problem, partner))
    if (
        _shift(problem, penalties, state, partner, candidate, node, origin, amount, first)
        and candidate.host_count[0] <= problem.max_replicas[partner]
        and change + evaluate(problem, penalties, state, partner, candidate, False) <= allowed
    ):
        evaluate(problem, penalties, state, partner, candidate, True)
        return True
    evaluate(problem, penalties, state, app, undo, True)
    return False


@formula
def _pick(uniform: float, count: int) -> int:
    return int(uniform * count)


@formula
def _choose(
    problem: ProblemArrays,
    penalties: Penalties,
    moves: Neighbourhood,
    state: State,
    rng: Generator,
) -> Any:
    """An app, one of its hosts, another node, and which of its load units to look at first."""
    app = moves.movable[_pick(rng.random(), len(moves.movable))]
    units = units_of(problem, app)
    first = _pick(rng.random(), units)
    if state.app_late[app] > 0 and rng.random() < tuning.MEND_LATE_SHARE:
        for step in range(units):
            k = (first + step) % units
            unit = problem.first_unit[app] + k
            source = problem.unit_source[unit]
            origin = state.target[unit]
            longest = reach(problem, penalties, app, origin, state.steps[app, origin])
            if unit_route(problem, unit, origin) >= longest:
                rank = _pick(rng.random() ** tuning.NEARNESS_EXPONENT, moves.by_distance.shape[1])
                return app, origin, moves.by_distance[source, rank], k
    origin = state.hosts[app, _pick(rng.random(), state.host_count[app])]
    return app, origin, _destination(problem, moves, state, app, origin, first, rng), first


@formula
def _destination(
    problem: ProblemArrays,
    moves: Neighbourhood,
    state: State,
    app: int,
    origin: int,
    unit: int,
    rng: Generator,
) -> Any:
    """Another of the app's hosts, the cloud, the source of `unit`, a node near `origin`, or any."""
    nodes = len(moves.by_distance)
    kind = rng.random()
    which = rng.random()
    if kind < tuning.TO_HOST_BELOW:
        return state.hosts[app, _pick(which, state.host_count[app])]
    if kind < tuning.TO_CLOUD_BELOW:
        return problem.cloud
    if kind < tuning.TO_SOURCE_BELOW and units_of(problem, app) > 0:
        return problem.unit_source[problem.first_unit[app] + unit]
    if kind < tuning.TO_NEIGHBOUR_BELOW:
        return moves.by_distance[origin, _pick(which, min(nodes, tuning.NEIGHBOURS))]
    return _pick(which, nodes)


@formula
def _other_app_on(state: State, node: int, besides: int, uniform: float) -> int:
    """Some other app with a replica on `node`."""
    apps = len(state.host_count)
    start = _pick(uniform, apps)
    for k in range(apps):
        app = start + k if start + k < apps else start + k - apps
        if app != besides and state.steps[app, node] != ABSENT:
            return app
    return _NO_APP


@formula
def _units_to_shift(held: int, amount: float) -> int:
    """One, some or all of those held, by the uniform draw `amount`."""
    if amount < tuning.ONE_UNIT_BELOW:
        return min(held, 1)
    if amount > tuning.ALL_UNITS_FROM:
        return held
    part = (amount - tuning.ONE_UNIT_BELOW) / (tuning.ALL_UNITS_FROM - tuning.ONE_UNIT_BELOW)
    return math.ceil(part * held)


@formula
def _shift(
    problem: ProblemArrays,
    penalties: Penalties,
    state: State,
    app: int,
    candidate: Candidate,
    origin: int,
    node: int,
    amount: float,
    first: int,
) -> bool:
    """Move load units from `origin` to `node`, if they are on time there or at least nearer."""
    if node == origin:
        return False
    held = state.steps[app, origin]
    wanted = _units_to_shift(held, amount)
    there = 0 if state.steps[app, node] == ABSENT else state.steps[app, node]
    longest = reach(problem, penalties, app, node, there + wanted)
    units = units_of(problem, app)
    moved = 0
    k = first
    for _ in range(units):
        if moved >= wanted:
            break
        if candidate.target[k] == origin:
            unit = problem.first_unit[app] + k
            route = unit_route(problem, unit, node)
            if route < longest or route < unit_route(problem, unit, origin):
                candidate.target[k] = node
                moved += problem.unit_steps[unit]
        k = k + 1 if k + 1 < units else 0
    if moved == held and (amount < tuning.STANDBY_FROM or held == 0):
        _close(candidate, origin)
    _open(candidate, node)
    return moved > 0 or held == 0


@formula
def _close_replica(
    problem: ProblemArrays, app: int, candidate: Candidate, origin: int, rng: Generator
) -> bool:
    """Close a replica, and hand its load units to the app's others."""
    if candidate.host_count[0] == 1:
        return False
    _close(candidate, origin)
    hosts = candidate.hosts[: candidate.host_count[0]]
    to_nearest = rng.random() < tuning.TO_NEAREST_SHARE
    for k in range(units_of(problem, app)):
        if candidate.target[k] == origin:
            if to_nearest:
                unit = problem.first_unit[app] + k
                candidate.target[k] = nearest_backup(problem, unit, hosts, origin)[0]
            else:
                candidate.target[k] = hosts[_pick(rng.random(), len(hosts))]
    return True


@formula
def _open(candidate: Candidate, node: int) -> None:
    for k in range(candidate.host_count[0]):
        if candidate.hosts[k] == node:
            return
    candidate.hosts[candidate.host_count[0]] = node
    candidate.host_count[0] += 1


@formula
def _close(candidate: Candidate, node: int) -> None:
    for k in range(candidate.host_count[0]):
        if candidate.hosts[k] == node:
            candidate.host_count[0] -= 1
            candidate.hosts[k] = candidate.hosts[candidate.host_count[0]]
            return


@formula
def _keep_if_best(state: State) -> None:
    if state.violations[0] == 0 and state.objective[0] < state.best_objective[0] - _LEAST_GAIN:
        state.best_objective[0] = state.objective[0]
        for unit in range(len(state.target)):
            state.best_target[unit] = state.target[unit]
        for app in range(state.steps.shape[0]):
            for node in range(state.steps.shape[1]):
                state.best_steps[app, node] = state.steps[app, node]
                state.best_standby_cpu[app, node] = state.standby_cpu[app, node]
