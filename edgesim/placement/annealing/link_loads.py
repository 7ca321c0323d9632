"""Keeping the links below their limit: what a candidate would add to them."""

from typing import Any

import numpy as np

from edgesim.core.compiled import formula
from edgesim.model import Problem
from edgesim.model.links import (
    direction_bandwidths,
    direction_ends,
    links_can_queue,
    next_directions,
    opposite,
)
from edgesim.model.problem import ROUNDING, hop_delays, message_sizes
from edgesim.placement.annealing import tuning
from edgesim.placement.annealing.state import Candidate, LinkLimits, State
from edgesim.placement.problem_arrays import ProblemArrays, units_of


def link_limits(problem: Problem, are_kept: bool) -> LinkLimits:
    """Without any direction, unless they `are_kept` and can queue."""
    nodes, is_needed = np.arange(len(problem.nodes)), are_kept and links_can_queue(problem)
    leaving = np.empty((len(problem.apps) * is_needed, len(nodes), len(nodes)), np.int32)
    for app, delays in enumerate(hop_delays(problem) if is_needed else ()):
        leaving[app] = next_directions(problem, delays, nodes)
    traffic = message_sizes(problem) * problem.load_step
    room = direction_bandwidths(problem) * problem.max_link_utilisation
    return LinkLimits(
        leaving=leaving,
        reached=direction_ends(problem)[:, 1].copy(),
        unit_traffic=traffic,
        room=room if is_needed else np.empty(0),
        unit_size=float(traffic[traffic > 0].mean()) if is_needed else 1.0,
    )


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
    first, change = problem.first_unit[app], 0.0
    for sign in range(1, 0 if adopt else -2, -2):  # there, and unless adopted, back again
        for k in range(units_of(problem, app)):
            source, old = problem.unit_source[first + k], state.target[first + k]
            if candidate.target[k] != old:
                more = _carry(links, state, app, source, old, -sign)
                more += _carry(links, state, app, source, candidate.target[k], sign)
                change += more * (sign > 0)
    return change


@formula
def _carry(links: LinkLimits, state: State, app: int, node: int, target: int, units: int) -> float:
    change = 0.0
    while node != target:
        direction = links.leaving[app, target, node]
        change += _add(links, state, direction, units * links.unit_traffic[app, 0])
        change += _add(links, state, opposite(direction), units * links.unit_traffic[app, 1])
        node = links.reached[direction]
    return change


@formula
def _add(links: LinkLimits, state: State, direction: int, traffic: float) -> Any:
    before = link_overfill(links, state.link_traffic[direction], direction)
    state.link_traffic[direction] += traffic
    after = link_overfill(links, state.link_traffic[direction], direction)
    state.violations[0] += int(after > 0) - int(before > 0)
    return (after - before) * state.link_penalty[direction]


@formula
def link_overfill(links: LinkLimits, traffic: float, direction: int) -> Any:
    """In load units."""
    if traffic <= links.room[direction] * (1 + ROUNDING / 2):
        return 0.0
    return tuning.LEAST_OVERFILL + (traffic - links.room[direction]) / links.unit_size
