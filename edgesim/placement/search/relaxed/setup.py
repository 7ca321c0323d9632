"""Makes what the relaxed search holds, for a problem and a goal."""

import math

import numpy as np

from edgesim.analytic.failures.backlog import empty_backlog
from edgesim.analytic.failures.environment import STREAM, empty_environment
from edgesim.analytic.failures.parts import Parts
from edgesim.analytic.failures.replicas import app_servers, replicas_as_parts
from edgesim.analytic.failures.shares import QUICK
from edgesim.analytic.objectives import replica_downtime
from edgesim.analytic.queues.law_tables import tabled_laws
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Problem
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import failure_law, message_sizes, trip_legs, work_laws
from edgesim.placement.search.relaxed import state as records
from edgesim.placement.search.relaxed.loop import MOST_FOR_A_TARGET
from edgesim.placement.search.relaxed.state import Formula, Outlook, Rules
from edgesim.placement.search.state import FORBIDDEN, Goal, Records

_LEAST_PENALTY = 0.2
"""For a parcel too many on a node: so low that the hot search passes through overfull plans."""
_PENALTY_PER_OPENING = 0.25
"""Of any price for opening a replica, on top. Or a short search would never pay to fit."""
_FIRST_PENALTY = 5
_HURRIED_PENALTY = 5000
"""In least penalties. A search without time to cool has none to mend violations either."""
_FEWEST_PARCELS = 100
"""A smaller problem gets as many moves as if it had so many, since penalties take time to adapt."""
_ADAPTATIONS = 3000
"""How often the penalties change in a search, if that leaves them time to act."""
_MOST_MOVES_PER_ADAPTATION = 400
_EXPOSURE_PRICE = 8.0
"""For a parcel that a node's loss would make late: enough to pay for a standby nearby."""
_LEAST_LOSS = 0.01
"""Where late requests have a price, exposed ones are taken to be late for this share of time."""
_UNFOLLOWED = 1e-3
_UNFOLLOWED_OF_ALLOWED = 0.01
"""Requests are followed from backup to backup until no more than this share of them is left, and
of those that a target lets be late. The rest count as lost."""
_DEEPEST = 10
"""The most replicas that a request is followed to, however often they are down."""
_REMEMBERED_SLACKS = 12
"""A grid has few lengths of route, so most of a replica's streams share their slack."""


def counts_failures(problem: Problem, goal: Goal) -> BoolArray:
    """By app: whether its share late or lost has a price or a target."""
    return np.isfinite(_allowed_shares(problem, goal)) | (goal.prices.late_or_lost > 0)


def _allowed_shares(problem: Problem, goal: Goal) -> FloatArray:
    if goal.targets is None:
        return np.full(len(problem.apps), np.inf)
    return np.nan_to_num(1 - goal.targets, nan=np.inf)


def relaxed_moves(goal: Goal, parcels: int) -> int:
    """How many moves a search makes, time permitting."""
    return goal.moves_per_parcel * max(parcels, _FEWEST_PARCELS)


def first_penalty(goal: Goal, is_hurried: bool) -> float:
    """What a parcel too many on a node costs when the search begins."""
    return _least_penalty(goal) * (_HURRIED_PENALTY if is_hurried else _FIRST_PENALTY)


def _least_penalty(goal: Goal) -> float:
    prices = goal.prices
    least = _LEAST_PENALTY + _PENALTY_PER_OPENING * prices.opening
    return least + prices.late / 2 if prices.late < FORBIDDEN else least


def new_outlook(problem: Problem, parcels: Records, goal: Goal, is_hurried: bool) -> Outlook:
    """An outlook in which no replica is listed yet."""
    shape = problem.load_steps.shape
    parts = replicas_as_parts(problem, *np.indices(shape))
    if goal.survive and not counts_failures(problem, goal).any():  # which knows no failure law
        software = problem.apps.availability[:, np.newaxis]
        parts = Parts(replica_downtime(problem.nodes.availability, software), parts.failure_rate)
    apps = _app_records(problem, parcels, goal, parts)
    apps["penalty"] = MOST_FOR_A_TARGET if is_hurried else 1.0
    depth = max(int(apps["depth"].max()), 2)
    nearest = np.zeros((*shape, depth), records.BACKUP)
    nearest["node"] = NO_NODE
    nearest["rank"] = np.inf
    progress = np.zeros(1, records.PROGRESS)
    progress["best"] = np.inf
    most_streams = int(apps["parcels"].max()) + 1
    return Outlook(
        rules=_rules(problem, len(parcels), goal),
        progress=progress,
        apps=apps,
        replicas=np.zeros(shape, records.REPLICA),
        down=parts.down,
        failure_rate=parts.failure_rate,
        hosts=np.zeros(shape, np.int64),
        nearest=nearest,
        touched=np.zeros(min(2 * len(parcels) + 2, problem.load_steps.size), records.TOUCHED),
        best=np.zeros(len(parcels), records.BEST),
        streams=np.zeros(most_streams, STREAM),
        conditions=np.zeros(most_streams * (depth + 1), np.int64),
        sources=np.zeros(most_streams, np.int64),
        donors=np.zeros(shape[1], records.DONOR),
    )


def new_formula(problem: Problem, goal: Goal) -> Formula | None:
    """Space for the formula of random failures, if the goal needs that."""
    if not counts_failures(problem, goal).any():
        return None
    return Formula(
        tables=tabled_laws(work_laws(problem))[1],
        servers=app_servers(problem),
        environment=empty_environment(len(problem.nodes), QUICK.detail),
        backlog=empty_backlog(QUICK.detail),
        slacks=np.zeros(_REMEMBERED_SLACKS),
        by_slack=np.zeros((_REMEMBERED_SLACKS, QUICK.detail.levels)),
    )


def _rules(problem: Problem, parcels: int, goal: Goal) -> Rules:
    law = failure_law(problem)
    # Looking at every node and parcel must take far less time than the moves between.
    check_every = 1 + (len(problem.nodes) + len(problem.apps) + parcels) // 32
    adapt_every = min(relaxed_moves(goal, parcels) // _ADAPTATIONS, _MOST_MOVES_PER_ADAPTATION)
    sizes = message_sizes(problem)
    traffic = sizes * problem.planned_load.sum(axis=1, keepdims=True)
    mean_residual = (traffic * sizes).sum() / (2 * traffic.sum() or 1.0)
    return Rules(
        survive=goal.survive,
        fails_over=law.fails_over or goal.survive,
        late_or_lost=goal.prices.late_or_lost / problem.load_step,
        detection_delay=float(law.detection_delay if law.fails_over else 0.0),
        legs=float(trip_legs(problem)),
        link_wait=float(mean_residual * problem.max_link_utilisation),
        link_limit=float(problem.max_link_utilisation),
        least_penalty=_least_penalty(goal),
        check_every=check_every,
        adapt_every=max(adapt_every, 1 + len(problem.nodes) // 8),
    )


def _app_records(problem: Problem, parcels: Records, goal: Goal, parts: Parts) -> Records:
    apps = problem.apps
    rows = np.zeros(len(apps), records.APP)
    rows["work"] = apps.work
    rows["load"] = problem.planned_load.sum(axis=1)
    rows["parcels"] = np.bincount(parcels["app"], minlength=len(apps))
    rows["has_fixed_size"] = apps.has_fixed_size
    rows["counts_failures"] = counts_failures(problem, goal)
    rows["allowed"] = _allowed_shares(problem, goal)
    rows["depth"] = np.where(rows["counts_failures"], _depths(problem, rows["allowed"], parts), 2)
    if goal.survive:
        loaded = np.bincount(parcels["app"][parcels["steps"] > 0], minlength=len(apps))
        rows["exposure_price"] = _exposure_prices(problem, goal, loaded)
    return rows


def _depths(problem: Problem, allowed: FloatArray, parts: Parts) -> IntArray:
    """By app: how many replicas to follow a request to."""
    typical = np.nanmedian(np.where(problem.apps.may_run_on, parts.down, np.nan), axis=1)
    left = np.minimum(_UNFOLLOWED, _UNFOLLOWED_OF_ALLOWED * allowed)
    depths = np.ceil(np.log(left) / np.log(typical.clip(1e-9, 0.9))).clip(2, _DEEPEST)
    return np.asarray(depths, np.int64)


def _exposure_prices(problem: Problem, goal: Goal, parcels: IntArray) -> FloatArray:
    """By app. Where some nodes are far dearer than those in use, a standby there must still pay."""
    nodes = problem.nodes
    each = np.arange(len(nodes))
    prices = np.zeros(len(parcels))
    for app, load in enumerate(problem.planned_load.sum(axis=1).tolist()):
        held = problem.apps.demand.at(app, load)
        by_resource = [nodes.resource_cost.at(each, amount)[:, r] for r, amount in enumerate(held)]
        dearest = (nodes.replica_cost + np.sum(by_resource, axis=0)).max()
        for_all = max(_EXPOSURE_PRICE * parcels[app], 2 * goal.prices.cost * dearest)
        prices[app] = for_all / (load or math.inf)
    return prices + _LEAST_LOSS * goal.prices.miss / problem.load_step
