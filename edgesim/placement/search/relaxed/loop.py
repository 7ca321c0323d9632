"""The loop of the relaxed search, with its penalties and its best plan."""

import math
from typing import Any

from numpy.random import Generator

from edgesim.core.compiled import inlined, kernel, not_inlined
from edgesim.core.references import by_reference
from edgesim.placement.search.relaxed.backups import touch, update_lists
from edgesim.placement.search.relaxed.moves import propose
from edgesim.placement.search.relaxed.settling import keep_move, settle, shortfall, take_back
from edgesim.placement.search.relaxed.state import Formula, Outlook
from edgesim.placement.search.state import FORBIDDEN, Model, State
from edgesim.placement.search.transfer import overfill

_GROWTH = 1.05
_DECAY = 0.99
"""For the penalty of a violation that lasts, and of one that has gone. Growth is quicker, so that
most of the plans visited have none."""
_CLOSING_GROWTH = 1.02
"""In place of the decay, towards the end. Or a node that was seldom full might be so at last."""
_MOST_FOR_A_NODE = 100 * FORBIDDEN
"""No plan may overfill a node, so in the end that outweighs all else."""
_LEAST_FOR_A_TARGET = 0.02
MOST_FOR_A_TARGET = 100.0
"""A target may be out of reach. Then 1% fewer late requests is worth about the app's cost."""


@kernel
def anneal_relaxed(
    model: Model,
    state: State,
    outlook: Outlook,
    formula: Formula | None,
    temperature: float,
    count: int,
    is_closing: bool,
    is_stale: bool,
    rng: Generator,
) -> None:
    """Try `count` moves at one temperature. When the search `is_closing`, penalties only rise.

    If the outlook `is_stale`, every replica is settled first. It is at the start, and it grows so
    since a move does not settle all that share a link with it.
    """
    model = by_reference(model)
    state = by_reference(state)
    outlook = by_reference(outlook)
    move = state.move[0]
    progress = outlook.progress[0]
    rules = outlook.rules
    for number in range(-1 if is_stale else 0, count):
        move.transfers = 0
        move.change = 0.0
        allowed = math.inf
        if number < 0:
            _touch_all(model, state, outlook)
        else:
            allowed = -temperature * math.log(1.0 - rng.random())
        is_kept = number < 0 or propose(model, state, outlook, rng)
        if is_kept:
            move.change += settle(model, state, outlook, by_reference(formula))
            is_kept = move.change <= allowed
        if is_kept:
            progress.total += move.change
            keep_move(outlook)
        else:
            take_back(model, state, outlook)
        progress.moves += 1
        if number in (-1, count - 1) or progress.moves % rules.check_every == 0:
            _keep_if_best(model, state, outlook)
        if progress.moves % rules.adapt_every == 0:
            decay = _CLOSING_GROWTH if is_closing else _DECAY
            progress.total += _adapt_penalties(model, state, outlook, decay)


@inlined
def _touch_all(model: Model, state: State, outlook: Outlook) -> None:
    """List and touch every replica, for a settling that leaves their sizes alone."""
    progress = outlook.progress[0]
    progress.follows_load = 0.0
    progress.follows_surge = 0.0
    progress.rounding = 0.0
    for parcel in state.parcels:
        touch(state, outlook, parcel.app, parcel.node)
        update_lists(model, state, outlook, parcel.app, parcel.node)


@not_inlined
def _keep_if_best(model: Model, state: State, outlook: Outlook) -> None:
    """Keep the plan if it fits and is the best so far. A missed target counts in full."""
    progress = outlook.progress[0]
    total = progress.total
    for app in outlook.apps:
        total += (MOST_FOR_A_TARGET - app.penalty) * shortfall(app)
    if total >= progress.best:
        return
    for node in range(len(state.nodes)):
        if overfill(model, state, node) > 0:
            return
    progress.best = total
    for k, parcel in enumerate(state.parcels):
        outlook.best[k].node = parcel.node
        outlook.best[k].reserve = state.replicas[parcel.app, parcel.node].reserve


@not_inlined
def _adapt_penalties(model: Model, state: State, outlook: Outlook, decay: float) -> float:
    """Raise the penalty of each violation that lasts, and lower the others. Return the change."""
    least = outlook.rules.least_penalty
    change = 0.0
    for k, node in enumerate(state.nodes):
        change += _adapt(node, overfill(model, state, k), decay, least, _MOST_FOR_A_NODE)
    for app in outlook.apps:
        change += _adapt(app, shortfall(app), decay, _LEAST_FOR_A_TARGET, MOST_FOR_A_TARGET)
    return change


@inlined
def _adapt(record: Any, violation: float, decay: float, least: float, most: float) -> Any:
    before = record.penalty
    record.penalty = min(max(before * (_GROWTH if violation else decay), least), most)
    return (record.penalty - before) * violation
