"""Simulated annealing on the hosts of services.

A move opens, closes or shifts replicas: of one service, of a service with all that it calls, or of
all that run together on a node. So services that talk a lot can stay together while they move.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.services.sketch import Sketch, places_of
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel, not_inlined, pasted
from edgesim.core.references import by_reference
from edgesim.model.nearest import NO_NODE
from edgesim.model.route_index import route_delay
from edgesim.placement.services.board import Board, Choices
from edgesim.placement.services.scoring import total_scores
from edgesim.placement.services.settling import NOBODY, count_usage, settle
from edgesim.placement.services.sizing import QUICK

_TIGHTEST = 0.02
_NEXT_GOAL = 1e-3
"""How much the goal after the current one counts, each in its own scale. It breaks ties."""


class Walk(NamedTuple):
    """What a search keeps beside its board."""

    goals: IntArray
    """In order. The search lowers the one at `phase`, and keeps the earlier ones."""
    ceilings: FloatArray
    slack: FloatArray
    """By goal, these two: the most that an earlier one may be, and by what share it may rise."""
    scales: FloatArray
    """By goal: about what one replica makes of it."""
    below: BoolArray
    """By row and row: whether the first is the second, or calls it in the end."""
    may_tighten: bool
    kept: Choices
    kept_usage: FloatArray
    kept_scores: FloatArray
    """These three are the board's, as of the last move that was taken."""


@kernel
def anneal(
    given_sketch: Sketch,
    given_board: Board,
    walk: Walk,
    phase: int,
    moves: int,
    temperature: float,
    rng: np.random.Generator,
) -> None:
    """Try so many moves. The sketch is left as the last one tried has it."""
    sketch = by_reference(given_sketch)
    board = by_reference(given_board)
    now = np.zeros(board.scores.shape[1])
    then = np.zeros(board.scores.shape[1])
    total_scores(board, now)
    clusters = np.zeros(2, np.int64)
    for _ in range(moves):
        number = _any_of(len(sketch.operations), rng)
        clusters[1] = board.rows[sketch.operations[number].row].cluster
        clusters[0] = _propose(sketch, board, walk, number, rng)
        changed = clusters[1:] if clusters[0] == NOBODY else clusters
        is_taken = settle(given_sketch, given_board, changed, True, QUICK) == NOBODY
        if is_taken:
            total_scores(board, then)
            is_taken = _is_taken(walk, phase, now, then, temperature * rng.standard_exponential())
        for cluster in changed:
            _keep_or_undo(sketch, board, walk, cluster, is_taken)
        if is_taken:
            now[:] = then


@inlined
def _is_taken(walk: Walk, phase: int, now: FloatArray, then: FloatArray, allowance: float) -> bool:
    for place, goal in enumerate(walk.goals[:phase]):
        if then[goal] > walk.ceilings[goal]:
            return False
        if (
            then[goal] * (1 + walk.slack[goal]) ** 2
            < walk.ceilings[goal] - 1e-6 * walk.scales[goal]
        ):
            # An earlier goal gains after all, so the ones after it start anew.
            for later in walk.goals[place:phase]:
                walk.ceilings[later] = ceiling_for(walk, later, then[later])
            return True
    goal = walk.goals[phase]
    worse_by = (then[goal] - now[goal]) / walk.scales[goal]
    for later in walk.goals[phase + 1 : phase + 2]:
        worse_by += _NEXT_GOAL * (then[later] - now[later]) / walk.scales[later]
    return bool(worse_by <= allowance)


@inlined
def ceiling_for(walk: Walk, goal: int, value: float) -> float:
    """The most that a goal may rise to, once it has reached `value`."""
    return float(value * (1 + walk.slack[goal]) + 1e-9 * walk.scales[goal])


@not_inlined
def _keep_or_undo(sketch: Sketch, board: Board, walk: Walk, cluster: int, keeps: bool) -> None:
    source, copy = (board.choices, walk.kept) if keeps else (walk.kept, board.choices)
    for number in _members(board, cluster):
        operation = sketch.operations[number]
        row = operation.row
        if operation.is_entry:
            copy.tightness[row] = source.tightness[row]
        if operation.opens_row:
            if keeps:  # hosts that got no load are forgotten
                source.is_wanted[row, :] = False
                for node in places_of(sketch, number):
                    source.is_wanted[row, node] = True
            _copy(source.is_wanted[row], copy.is_wanted[row])
            copy.reserve[row] = source.reserve[row]
    if keeps:
        _copy(board.usage[cluster], walk.kept_usage[cluster])
        _copy(board.scores[cluster], walk.kept_scores[cluster])
    else:
        count_usage(board, cluster, -1.0)
        _copy(walk.kept_usage[cluster], board.usage[cluster])
        _copy(walk.kept_scores[cluster], board.scores[cluster])
        count_usage(board, cluster, 1.0)


@inlined
def _copy(source: Any, copy: Any) -> None:
    for k in range(len(source)):
        copy[k] = source[k]


@pasted
def _members(board: Board, cluster: int) -> Any:
    return board.members[board.first_member[cluster] : board.first_member[cluster + 1]]


@inlined
def _any_of(count: int, rng: np.random.Generator) -> int:
    return int(rng.random() * count)


@not_inlined
def _propose(
    sketch: Sketch, board: Board, walk: Walk, number: int, rng: np.random.Generator
) -> int:
    """Change the choices around an operation. Returns another cluster that makes room, if any."""
    row = sketch.operations[number].row
    members = _members(board, board.rows[row].cluster)
    if walk.may_tighten and rng.random() < 0.25:
        _change_margins(sketch, board, walk, members, number, rng)
        return NOBODY
    lead = _called_row(sketch, walk, members, row, rng)
    if lead == NOBODY:
        return NOBODY
    leaves = _wanted_host(board, lead, rng)
    joins = _new_host(sketch, board, members, lead, leaves, rng)
    action = rng.random()
    closes_all = action < 0.05
    if action > 0.7:
        leaves = NO_NODE
    elif action > 0.5:
        joins = NO_NODE
    company = rng.random()
    for other in members:
        its_row = sketch.operations[other].row
        comes_along = its_row == lead
        if company < 0.4:
            comes_along = walk.below[row, its_row]
        elif company < 0.6:
            comes_along |= leaves != NO_NODE and board.choices.is_wanted[its_row, leaves]
        if sketch.operations[other].opens_row and comes_along:
            _shift(board, its_row, leaves, joins, closes_all)
    if joins != NO_NODE and rng.random() < 0.2:
        return _make_room(board, board.rows[row].cluster, joins, leaves, rng)
    return NOBODY


@inlined
def _shift(board: Board, row: int, leaves: int, joins: int, closes_all: bool) -> None:
    if joins != NO_NODE and not board.may_run_on[row, joins]:
        return
    if closes_all or (joins != NO_NODE and board.rows[row].max_replicas == 1):
        board.choices.is_wanted[row, :] = False
    if leaves != NO_NODE:
        board.choices.is_wanted[row, leaves] = False
    if joins != NO_NODE:
        board.choices.is_wanted[row, joins] = True


@not_inlined
def _change_margins(
    sketch: Sketch,
    board: Board,
    walk: Walk,
    members: IntArray,
    number: int,
    rng: np.random.Generator,
) -> None:
    row = sketch.operations[number].row
    if sketch.operations[number].is_entry and (rng.random() < 0.7 or not board.weighs_failures):
        factor = math.exp((rng.random() - 0.5) * (2.0 if rng.random() < 0.5 else 0.3))
        board.choices.tightness[row] = min(max(board.choices.tightness[row] * factor, _TIGHTEST), 1)
    elif board.weighs_failures:
        reserve = _any_of(5, rng) / 4
        with_callees = sketch.operations[number].is_entry or rng.random() < 0.5
        for other in members:
            its_row = sketch.operations[other].row
            if its_row == row or (with_callees and walk.below[row, its_row]):
                board.choices.reserve[its_row] = reserve


@not_inlined
def _called_row(
    sketch: Sketch, walk: Walk, members: IntArray, row: int, rng: np.random.Generator
) -> int:
    """The row itself if it has replicas, or else any that it calls."""
    chosen = NOBODY
    seen = 0
    for number in members:
        operation = sketch.operations[number]
        if operation.opens_row and operation.row == row:
            return row
        if operation.opens_row and walk.below[row, operation.row]:
            seen += 1
            chosen = operation.row if _any_of(seen, rng) == 0 else chosen
    return chosen


@not_inlined
def _wanted_host(board: Board, row: int, rng: np.random.Generator) -> int:
    chosen = NO_NODE
    seen = 0
    for node in range(len(board.nodes)):
        if board.choices.is_wanted[row, node]:
            seen += 1
            chosen = node if _any_of(seen, rng) == 0 else chosen
    return chosen


@not_inlined
def _new_host(
    sketch: Sketch, board: Board, members: IntArray, row: int, leaves: int, rng: np.random.Generator
) -> int:
    """A node at or near the one that it leaves, or any of the cluster's users or replicas."""
    if rng.random() < 0.05:
        return int(board.rows[row].home)
    anchor = leaves
    number = members[0] if rng.random() < 0.3 else members[_any_of(len(members), rng)]
    places = places_of(sketch, number)
    if len(places) and (rng.random() < 0.7 or leaves == NO_NODE):
        anchor = places[_any_of(len(places), rng)]
    passes_over = (0.0, 0.0, 0.6, 0.9)[_any_of(4, rng)]
    nearest = NO_NODE
    least = math.inf
    for node in range(len(board.nodes)):
        if board.may_run_on[row, node] and node != leaves and rng.random() >= passes_over:
            delay = route_delay(sketch.routes, row, max(anchor, 0), node) + 1e-9 * rng.random()
            if delay < least:
                least = delay
                nearest = node
    return nearest


@not_inlined
def _make_room(board: Board, cluster: int, node: int, free: int, rng: np.random.Generator) -> int:
    """Send one or all of another cluster's replicas from `node` to the one that is `free`."""
    chosen = NOBODY
    seen = 0
    for row in range(len(board.rows)):
        if board.choices.is_wanted[row, node] and board.rows[row].cluster != cluster:
            seen += 1
            chosen = row if _any_of(seen, rng) == 0 else chosen
    if chosen == NOBODY:
        return NOBODY
    other = board.rows[chosen].cluster
    takes_all = rng.random() < 0.5
    for row in range(len(board.rows)):
        goes = row == chosen or (takes_all and board.rows[row].cluster == other)
        if goes and board.choices.is_wanted[row, node]:
            _shift(board, row, node, free, False)
    return int(other)
