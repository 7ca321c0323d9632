"""Keeping the links below their limit: what a candidate would add to them."""

from typing import Any

from edgesim.core.compiled import formula
from edgesim.model.routes import opposite
from edgesim.placement.annealing.state import Candidate, State
from edgesim.placement.common.arrays import ProblemArrays, units_of
from edgesim.placement.common.link_limits import LinkLimits, link_overfill, list_route


@formula
def reroute(
    problem: ProblemArrays,
    links: LinkLimits,
    state: State,
    app: int,
    candidate: Candidate,
    adopt: bool,
) -> float:
    """The change in the penalty for overfilled links, if the app's load units moved."""
    change = _move_units(problem, links, state, app, candidate, 1)
    if not adopt:
        _move_units(problem, links, state, app, candidate, -1)
    return change


@formula
def _move_units(
    problem: ProblemArrays,
    links: LinkLimits,
    state: State,
    app: int,
    candidate: Candidate,
    sign: int,
) -> float:
    """Move the app's traffic to the candidate's routes, or with a `sign` of -1 back again."""
    first = problem.first_unit[app]
    change = 0.0
    for k in range(units_of(problem, app)):
        source = problem.unit_source[first + k]
        old = state.target[first + k]
        if candidate.target[k] != old:
            steps = sign * problem.unit_steps[first + k]
            more = _carry(problem, links, state, app, source, old, -steps)
            more += _carry(problem, links, state, app, source, candidate.target[k], steps)
            change += more
    return change


@formula
def _carry(
    problem: ProblemArrays,
    links: LinkLimits,
    state: State,
    app: int,
    source: int,
    target: int,
    steps: int,
) -> float:
    change = 0.0
    for k in range(list_route(problem.routes, links, app, source, target, state.route)):
        direction = state.route[k]
        change += _add(links, state, direction, steps * links.unit_traffic[app, 0])
        change += _add(links, state, opposite(direction), steps * links.unit_traffic[app, 1])
    return change


@formula
def _add(links: LinkLimits, state: State, direction: int, traffic: float) -> Any:
    before = link_overfill(links, state.link_traffic[direction], direction)
    state.link_traffic[direction] += traffic
    after = link_overfill(links, state.link_traffic[direction], direction)
    state.violations[0] += int(after > 0) - int(before > 0)
    return (after - before) * state.link_penalty[direction]
