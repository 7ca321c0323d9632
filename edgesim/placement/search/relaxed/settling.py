"""Brings up to date every replica that a move concerns, or puts them all back as they were."""

from typing import Any

import numpy as np

from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU
from edgesim.placement.common.link_limits import LEAST_OVERFILL
from edgesim.placement.search.moves import undo_move
from edgesim.placement.search.relaxed.backups import (
    add_up_donors,
    copy_outcome,
    list_streams,
    touch,
    touch_backups,
    update_lists,
)
from edgesim.placement.search.relaxed.reserves import size_for_a_loss
from edgesim.placement.search.relaxed.sizes import choose_size, count_on_time
from edgesim.placement.search.relaxed.state import Formula, Outlook
from edgesim.placement.search.state import Model, State
from edgesim.placement.search.transfer import set_reserve

_FEW_ON_TIME = 0.02
"""Is added to a share on time, so that one of 0 has a logarithm."""


@inlined
def log_odds_above(late: Any, allowed: Any) -> Any:
    """How far a share late is above what is allowed. By the odds, giving up on an app is dear."""
    fewer_on_time = (1 - allowed + _FEW_ON_TIME) / (1 - late + _FEW_ON_TIME)
    return np.log(late / allowed * fewer_on_time)


@inlined
def shortfall(app: Any) -> float:
    """By how much an app misses its target, or 0. 1% too many is about 1% of its parcels."""
    late = 1 - app.on_time / app.load if app.load else 0.0
    if late <= app.allowed:
        return 0.0
    return float(LEAST_OVERFILL + app.parcels * log_odds_above(late, app.allowed))


@not_inlined
def follow_transfers(model: Model, state: State, outlook: Outlook, first: int) -> None:
    """Update the lists for the move's transfers from the `first` on, and touch the replicas."""
    for step in range(first, state.move[0].transfers):
        parcel = state.parcels[state.moved[step, 0]]
        for node in (parcel.node, state.moved[step, 1]):
            touch(state, outlook, parcel.app, node)
            update_lists(model, state, outlook, parcel.app, node)
        if parcel.steps:
            touch_backups(state, outlook, parcel.app, parcel.source, 0)


@not_inlined
def settle(model: Model, state: State, outlook: Outlook, formula: Formula | None) -> float:
    """Size and price all touched replicas anew. Return the change in the sum of the prices."""
    change = 0.0
    for before in outlook.touched[: outlook.progress[0].touched]:
        a = before.app
        node = before.node
        app = outlook.apps[a]
        replica = outlook.replicas[a, node]
        if not (outlook.rules.survive or app.counts_failures):
            continue
        reserve = 0.0
        count = 0
        replica.exposure = 0.0
        if replica.is_listed:
            count = list_streams(model, state, outlook, a, node)
            add_up_donors(outlook, count)
            if formula is not None and app.counts_failures:
                reserve = choose_size(model, state, outlook, formula, a, node, count)
            if outlook.rules.survive:
                for_a_loss, replica.exposure = size_for_a_loss(
                    model, state, outlook, a, node, count
                )
                reserve = max(reserve, for_a_loss)
        change += set_reserve(model, state, a, node, reserve) + replica.exposure - before.exposure

        on_time = 0.0
        if formula is not None and app.counts_failures and count:
            cpu = held_cpu(model, state, a, node)
            on_time = count_on_time(model, state, outlook, formula, a, node, count, cpu)
        change += _add_on_time(outlook, app, on_time - replica.on_time)
        replica.on_time = on_time
    return change


@inlined
def held_cpu(model: Model, state: State, a: int, node: int) -> Any:
    """All the CPU of a replica."""
    replica = state.replicas[a, node]
    return curve_at(model.demand, a, CPU, replica.steps * model.load_step) + replica.headroom


@inlined
def _add_on_time(outlook: Outlook, app: Any, more: float) -> Any:
    """Count `more` of an app's requests per ms as on time. Return the change in price."""
    before = shortfall(app)
    app.on_time += more
    return app.penalty * (shortfall(app) - before) - outlook.rules.late_or_lost * more


@inlined
def keep_move(outlook: Outlook) -> None:
    """End the move under way."""
    progress = outlook.progress[0]
    for before in outlook.touched[: progress.touched]:
        outlook.replicas[before.app, before.node].is_touched = False
    progress.touched = 0


@not_inlined
def take_back(model: Model, state: State, outlook: Outlook) -> None:
    """Undo the move under way, and all that settling has changed."""
    undo_move(model, state)
    touched = outlook.touched[: outlook.progress[0].touched]
    for before in touched:
        update_lists(model, state, outlook, before.app, before.node)
    for before in touched:
        replica = outlook.replicas[before.app, before.node]
        outlook.apps[before.app].on_time += before.on_time - replica.on_time
        copy_outcome(before, replica)
        set_reserve(model, state, before.app, before.node, before.reserve)
    keep_move(outlook)
