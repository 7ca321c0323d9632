"""The load that moves from replica to replica between two plans."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgesim.model.plan import Plan
from edgesim.model.problem import ROUNDING, Problem

FlowRates = Mapping[tuple[str, str, str], float]
"""Requests per ms, by the names of the app, the source and the target."""


class LoadMove(NamedTuple):
    """Some of the load of one app's users at one node, which goes to another replica now."""

    app: str
    source: str
    before: str | None
    """The node that served it. None for load that is new."""
    after: str | None
    """The node that serves it. None for load that is gone."""
    rate: float


def flow_rates(problem: Problem, plan: Plan) -> FlowRates:
    """A plan's flows by name, so that they can be compared with those of another problem."""
    apps = problem.apps.names
    nodes = problem.nodes.names
    flows = zip(plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate, strict=True)
    return {(apps[a], nodes[s], nodes[t]): float(rate) for a, s, t, rate in flows}


def load_moves(before: FlowRates, after: FlowRates) -> Iterator[LoadMove]:
    """Moves that turn the first flows into the second, with no more load than must move."""
    changes: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for flow in {**before, **after}:
        old = before.get(flow, 0.0)
        new = after.get(flow, 0.0)
        if abs(new - old) > ROUNDING * max(old, new):
            app, source, target = flow
            changes[app, source][target] = new - old
    for (app, source), by_target in changes.items():
        for move in _pair_up(by_target):
            yield LoadMove(app, source, *move)


def _pair_up(changes: dict[str, float]) -> Iterator[tuple[str | None, str | None, float]]:
    """Give what some nodes lose to those that gain, in turn. What is left over has no partner."""
    noise = ROUNDING * max(map(abs, changes.values()))
    gains = {node: change for node, change in changes.items() if change > 0}
    for origin, change in changes.items():
        left = -change
        for target, wanted in gains.items():
            if (rate := min(left, wanted)) > noise:
                yield origin, target, rate
                gains[target] -= rate
                left -= rate
        if left > noise:
            yield origin, None, left
    for target, wanted in gains.items():
        if wanted > noise:
            yield None, target, wanted
