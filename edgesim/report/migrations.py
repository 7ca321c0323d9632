"""What changes from slot to slot: replicas that start or retire, and the load that moves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray
from edgesim.model import Plan
from edgesim.model.load_moves import flow_rates, load_moves
from edgesim.model.migration import handover_to
from edgesim.model.nearest import nearest_hosts
from edgesim.model.problem import route_index
from edgesim.model.schedule import route_load
from edgesim.report.once import once
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of


class ReplicaChange(NamedTuple):
    """A migration, which starts a replica, or else the retirement of one. Nodes go by name."""

    slot: int
    app: str
    origin: str
    """The replica that a new one takes most load from, or else the nearest; or the retired one."""
    target: str | None
    """Where the replica is started. None for a retirement alone."""
    is_retired: bool
    """Whether the replica at the origin stops in this slot."""


def moved_load(results: Results, slot: int) -> dict[tuple[str, str, str], float]:
    """The part of a slot's load that the plan before would have sent elsewhere.

    It goes by app, the former replica and the present one.
    """
    if slot == 0:
        return {}
    problem = results.scenario.problem
    load = over_time_of(results.scenario).time_series.load[slot]
    plans = results.schedule[slot - 1 : slot + 1]
    before, after = (flow_rates(problem, route_load(problem, plan, load)) for plan in plans)
    moved: dict[tuple[str, str, str], float] = defaultdict(float)
    for move in load_moves(before, after):
        if move.before and move.after:
            moved[move.app, move.before, move.after] += move.rate
    return moved


@once
def replica_changes(results: Results) -> list[ReplicaChange]:
    """In the order of time. There is one with a target for each migration that the run counts."""
    options = over_time_of(results.scenario).time_series.options
    edges = options.edges
    plans: list[Plan] = []
    handover = None
    changes: list[ReplicaChange] = []
    for slot, plan in enumerate(results.schedule):
        plans.append(plan)
        handover = handover_to(
            results.scenario.problem, options.rules, edges[slot], plans, handover
        )
        if slot > 0:
            changes += _changes_in(results, slot, handover.is_started)
    return changes


def _changes_in(results: Results, slot: int, is_started: BoolArray) -> Iterator[ReplicaChange]:
    problem = results.scenario.problem
    apps = problem.apps.names
    nodes = problem.nodes.names
    former = results.schedule[slot - 1].replicas
    stopped = np.argwhere(former & ~results.schedule[slot].replicas).tolist()
    retired = [(apps[app], nodes[node]) for app, node in stopped]
    origins = set()
    if is_started.any():
        moved = moved_load(results, slot)
        started_apps, started_nodes = np.nonzero(is_started)
        nearest = nearest_hosts(route_index(problem), former, started_apps, started_nodes, 1)[:, 0]
        for app, node, neighbour in zip(started_apps, started_nodes, nearest, strict=True):
            taken = {
                origin: rate
                for (name, origin, target), rate in moved.items()
                if (name, target) == (apps[app], nodes[node])
            }
            origin = max(taken, key=taken.__getitem__, default=nodes[neighbour])
            origins.add((apps[app], origin))
            yield ReplicaChange(
                slot, apps[app], origin, nodes[node], (apps[app], origin) in retired
            )
    for name, origin in retired:
        if (name, origin) not in origins:
            yield ReplicaChange(slot, name, origin, None, True)
