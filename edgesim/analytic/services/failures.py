"""The shares served and on time under random failures, where apps call services.

A *part* is a node, or one replica's software. The sketch is worked out with each part down, and
with each two that back each other up. Every such state is taken to have settled, so a backlog
that outlasts a repair is left out, and so are the requests that a failure catches under way.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.services.availability import unavailability_of_apps
from edgesim.analytic.services.end_to_end import EndToEnd
from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.services.sketch import (
    Sketch,
    estimate_queues,
    estimate_times,
    places_of,
    share_on_time,
    sketch_of,
    tally_loads,
)
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel, not_inlined
from edgesim.core.references import by_reference
from edgesim.errors import InputError
from edgesim.model import Plan, Problem
from edgesim.model.failure_law import FailureLaw
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import call_graph, failure_law
from edgesim.model.route_index import route_delay
from edgesim.model.routes import rounded_delay

SERVED, ON_TIME, FLOWING = range(3)
"""The shares that are worked out for each app and station."""
_ANY_ROW = -1
_NO_PART = NO_NODE, _ANY_ROW
_RAREST_PAIR = 1e-9


class Odds(NamedTuple):
    """The failure law as kernels read it."""

    is_random: bool
    node_down: FloatArray
    software_down: FloatArray
    unnoticed: float
    """The share of an outage in which its calls are not sent elsewhere."""
    rarest_pair: float
    """Two parts that are down together for less of the time are left out."""
    deadline: FloatArray


class CallShares(NamedTuple):
    """By row of `responses`: the shares of its requests under failures."""

    responses: EndToEnd
    served: FloatArray
    on_time: FloatArray

    @property
    def whole(self) -> float:
        """The share of all requests that are on time."""
        return self.responses.mean(self.on_time)


def unknown_to_the_formula(law: FailureLaw) -> str | None:
    """A key of `[failures]` that it cannot follow, if there is one."""
    if law.queue_limit:
        return "failures.queue_limit"
    if law.breaks_routes:
        return 'failures.scope = "node"' if law.cuts_routes else "failures.link_availability"
    return None


def odds_of(problem: Problem, law: FailureLaw, rarest_pair: float = _RAREST_PAIR) -> Odds:
    """Without random failures, nothing is ever down."""
    fails = 1.0 if law.is_random else 0.0
    return Odds(
        is_random=law.is_random,
        node_down=fails * (1 - problem.nodes.availability),
        software_down=fails * (1 - problem.apps.availability),
        unnoticed=-math.expm1(-law.detection_delay / law.mttr) if law.fails_over else 1.0,
        rarest_pair=rarest_pair,
        deadline=problem.apps.deadline.copy(),
    )


def calls_under_failures(
    problem: Problem, plan: Plan, load: FloatArray | None = None
) -> CallShares:
    """Apply the formula, at the planned load or at the users' `load`."""
    law = failure_law(problem)
    if unknown := unknown_to_the_formula(law):
        why = "with services, their formula does not know it"
        raise InputError(f"{unknown} does not go with late_or_lost or on_time: {why}.")
    graph = call_graph(problem)
    load = problem.planned_load if load is None else load
    sketch = sketch_of(problem, plan, load)
    odds = odds_of(problem, law)
    factors = np.ones((graph.apps, len(problem.nodes), 2))
    for members in graph.clusters:
        weigh_failures(sketch, members, odds, sketch.split.target.copy(), factors)
    calm = solve_calls(problem, plan, load).responses
    reached, kept = factors[calm.app, calm.source].T
    if law.is_random and law.fails_over:
        reached = reached * _outlasts_several(problem, plan)[calm.app]
    on_time = reached * ((1 - calm.late_shares) * kept).clip(0, 1)
    return CallShares(calm, np.maximum(reached * calm.answered, on_time), on_time)


def _outlasts_several(problem: Problem, plan: Plan) -> FloatArray:
    """By app: its availability, given that no part is down which it cannot do without."""
    is_alone = plan.replicas.sum(axis=1) == 1
    alone_up = []
    for needs in call_graph(problem).needs & is_alone:
        nodes = problem.nodes.availability[plan.replicas[needs].any(axis=0)]
        alone_up.append(nodes.prod() * problem.apps.availability[needs].prod())
    available = 1 - unavailability_of_apps(problem, plan)
    return np.asarray((available / np.maximum(alone_up, 1e-300)).clip(max=1))


def harm_of_nodes(
    problem: Problem, plan: Plan, law: FailureLaw, nodes: list[int]
) -> list[tuple[int, float, float, float]]:
    """Each node, and the shares that its loss makes late or lost, lost, and stuck in overload."""
    graph = call_graph(problem)
    load = problem.planned_load[: graph.apps]
    sketch = sketch_of(problem, plan, load)
    usual = sketch.split.target.copy()
    odds = odds_of(problem, law._replace(detection_delay=0.0))
    shares = np.zeros((3, *load.shape))

    def totals(node: int) -> FloatArray:
        _assess_all(sketch, odds, usual, node, shares)
        if law.cuts_routes and node != NO_NODE:
            shares[:, :, node] = 0.0  # its own users are cut off
        return np.asarray((shares * load).sum(axis=(1, 2)) / (load.sum() or 1.0))

    calm = totals(NO_NODE)
    harms = []
    for node in nodes:
        less = calm - totals(node) if plan.replicas[:, node].any() or law.cuts_routes else 0 * calm
        harms.append((node, less[ON_TIME], less[SERVED], max(less[FLOWING] - less[SERVED], 0.0)))
    return harms


@kernel
def _assess_all(given: Sketch, odds: Odds, usual: IntArray, node: int, shares: FloatArray) -> None:
    members = np.arange(len(given.operations))
    sketch = by_reference(given)
    _fill_with_down(sketch, members, usual, (node, _ANY_ROW), _NO_PART, odds.unnoticed < 1)
    for app in range(shares.shape[1]):
        for source in places_of(sketch, app):
            visit = sketch.visits[app, source]
            shares[SERVED, app, source] = visit.served
            shares[FLOWING, app, source] = visit.flowing
            shares[ON_TIME, app, source] = share_on_time(visit, odds.deadline[app])


@kernel
def weigh_failures(
    given: Sketch, members: IntArray, odds: Odds, usual: IntArray, factors: FloatArray
) -> None:
    """Fill in two factors for each of a cluster's apps and stations.

    The first is the share that no single failure loses. The second is what failures leave of the
    share on time, among the served. `usual` has the split's targets. The sketch is left as it is
    when nothing is down.
    """
    sketch = by_reference(given)
    origins = [
        (app, source)
        for app in members
        for source in places_of(sketch, app)
        if sketch.operations[app].is_entry
    ]
    parts, down = _list_parts(given, members, odds)
    state = members, usual, odds.deadline, origins
    calm = np.maximum(_shares_with_down(given, state, _NO_PART, _NO_PART, True)[ON_TIME], 1e-300)
    kept = np.empty((len(parts), len(origins)))
    reached = np.ones(len(origins))
    in_time = np.ones(len(origins))
    for k, part in enumerate(parts):
        shares = _shares_with_down(given, state, part, _NO_PART, odds.unnoticed < 1)
        unnoticed = shares
        if 0 < odds.unnoticed < 1:
            unnoticed = _shares_with_down(given, state, part, _NO_PART, False)
        for j in range(len(origins)):
            served = shares[SERVED, j] + odds.unnoticed * (unnoticed[SERVED, j] - shares[SERVED, j])
            on_time = (1 - odds.unnoticed) * shares[ON_TIME, j] + odds.unnoticed * unnoticed[
                ON_TIME, j
            ]
            kept[k, j] = _kept(served, on_time, calm[j])
            survives = 1 - down[k] * (1 - served)
            reached[j] *= survives
            in_time[j] *= 1 - down[k] * served * (1 - kept[k, j]) / max(survives, 1e-300)
    for k in range(len(parts) if odds.unnoticed < 1 else 0):
        for other in range(k):
            both = down[k] * down[other]
            if both > odds.rarest_pair and _back_each_other(
                sketch, members, parts[k], parts[other]
            ):
                shares = _shares_with_down(given, state, parts[k], parts[other], True)
                for j in range(len(origins)):
                    together = _kept(shares[SERVED, j], shares[ON_TIME, j], calm[j])
                    more = together - kept[k, j] * kept[other, j]
                    in_time[j] *= 1 + both * shares[SERVED, j] * more
    for j, (app, source) in enumerate(origins):
        factors[app, source, SERVED] = reached[j]
        factors[app, source, ON_TIME] = in_time[j]
    _fill_with_down(sketch, members, usual, _NO_PART, _NO_PART, True)


@inlined
def _kept(served: float, on_time: float, calm: float) -> float:
    return min(on_time / (served * calm), 1.0) if served * calm > 0 else 1.0


@kernel
def _shares_with_down(given: Sketch, state: Any, one: Any, other: Any, fails_over: bool) -> Any:
    """The shares served and on time, by origin."""
    members, usual, deadline, origins = state
    _fill_with_down(by_reference(given), members, usual, one, other, fails_over)
    shares = np.empty((2, len(origins)))
    for j, (app, source) in enumerate(origins):
        shares[SERVED, j] = given.visits[app, source].served
        shares[ON_TIME, j] = share_on_time(given.visits[app, source], deadline[app])
    return shares


@kernel
def _list_parts(given: Sketch, members: IntArray, odds: Odds) -> Any:
    """Each part that may fail, as its node and row; and the share of time that it is down."""
    sketch = by_reference(given)
    parts = [_NO_PART][:0]
    down = [0.0][:0]
    for number in members:
        if sketch.operations[number].opens_row:
            row = sketch.operations[number].row
            for node in places_of(sketch, number):
                if odds.node_down[node] > 0 and (node, _ANY_ROW) not in parts:
                    parts.append((node, _ANY_ROW))
                    down.append(odds.node_down[node])
                if odds.software_down[row] > 0:
                    parts.append((node, row))
                    down.append(odds.software_down[row])
    return parts, down


@inlined
def _is_part_of(part: Any, row: int, node: int) -> bool:
    return bool(part[0] == node and (part[1] == _ANY_ROW or part[1] == row))


@not_inlined
def _back_each_other(sketch: Sketch, members: IntArray, one: Any, other: Any) -> bool:
    """Whether two parts take down two replicas of one service."""
    for number in members:
        operation = sketch.operations[number]
        if operation.opens_row:
            struck = 0
            for node in places_of(sketch, number):
                if _is_part_of(one, operation.row, node) or _is_part_of(other, operation.row, node):
                    struck += 1
            if struck > 1:
                return True
    return False


@not_inlined
def _fill_with_down(
    sketch: Sketch, members: IntArray, usual: IntArray, one: Any, other: Any, fails_over: bool
) -> None:
    """Fill the sketch for a time in which up to two parts are down."""
    split = sketch.split
    for number in members:
        operation = sketch.operations[number]
        for call in sketch.calls[operation.first_call : operation.end_call]:
            for node in places_of(sketch, number):
                for entry in range(split.first[call.row, node], split.end[call.row, node]):
                    target = usual[entry]
                    if _is_part_of(one, call.row, target) or _is_part_of(other, call.row, target):
                        target = _backup(sketch, call, node, one, other) if fails_over else NO_NODE
                    split.target[entry] = target
    tally_loads(sketch, members)
    estimate_queues(sketch, members)
    estimate_times(sketch, members)


@inlined
def _backup(sketch: Sketch, call: Any, source: int, one: Any, other: Any) -> int:
    nearest = NO_NODE
    least = math.inf
    for node in places_of(sketch, call.operation):
        if _is_part_of(one, call.row, node) or _is_part_of(other, call.row, node):
            continue
        delay = rounded_delay(route_delay(sketch.routes, call.row, source, node))
        if delay < least or (delay == least and node < nearest):
            least = delay
            nearest = node
    return nearest
