"""What changes in one replication apart from its requests: failures, repairs and new plans."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Plan
from edgesim.simulation.failures.timeline import draw_replica, draw_timeline
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.phases.over_time.experiment import (
    NO_FAILURES,
    hosting_spans,
    shares_powered,
)
from edgesim.simulation.services.setup import Setup

IS_DOWN, SEEMS_DOWN, IS_CUT, SEEMS_CUT, TAKES_PLAN, TAKES_SIZE = range(6)
"""The kinds of change. The first two are of a replica, and the next two of a node or a link, as it
is and as callers know it; their value is 1 or 0. The last two are of a row and of a replica; their
value is a plan's number, or for a replica that is still starting `STARTING`."""
STARTING = -1
CHANGE = np.dtype([("time", "f8"), ("kind", "i8"), ("index", "i8"), ("value", "i8")])


def _changes(times: Any, kind: int, index: int, values: Any) -> Any:
    changes = np.zeros(len(times), CHANGE)
    changes["time"] = times
    changes["kind"] = kind
    changes["index"] = index
    changes["value"] = values
    return changes


def draw_changes(
    setup: Setup,
    failures: FailureOptions | None,
    span: tuple[float, float, float],
    rng: np.random.Generator,
) -> tuple[Any, FloatArray]:
    """In order of time, with one at infinity for the end; and the share that each node is on.

    `span` is when the warm-up begins, when measuring ends, and when the traffic ends at the latest.
    """
    parts = [*_handovers(setup), _changes([math.inf], IS_DOWN, 0, 0)]
    failures = failures or NO_FAILURES
    start, duration, stop = span
    start -= failures.detection_delay
    problem = setup.problem
    tables = setup.tables
    none = np.empty(0, np.int64)
    ever = np.any([plan.replicas for plan in setup.plans], axis=0)
    hosts = Plan.from_arrays(ever, none, none, none, np.empty(0))
    timeline = draw_timeline(problem, hosts, failures, start, stop, rng)
    for replica, (row, node) in enumerate(zip(tables.row, tables.node, strict=True)):
        software = problem.apps.availability[row]
        history = draw_replica(timeline.nodes[node], software, failures, start, stop, rng)
        parts += _as_it_is_and_seems(history, IS_DOWN, replica, failures.detection_delay)
    first, times = timeline.forwarding
    for part in np.flatnonzero(np.diff(first)).tolist():
        history = times[first[part] : first[part + 1]]
        parts += _as_it_is_and_seems(history, IS_CUT, part, failures.detection_delay)
    spans = [(node, 0.0, duration) for node in range(len(problem.nodes))]
    if setup.schedule is not None:
        spans = list(hosting_spans(setup.schedule))
    node_up = shares_powered(spans, timeline, duration)
    changes = np.concatenate(parts)
    return changes[np.lexsort((-changes["kind"], changes["time"]))], node_up


def _as_it_is_and_seems(history: FloatArray, kind: int, index: int, delay: float) -> list[Any]:
    is_down = 1 - np.arange(len(history)) % 2
    return [
        _changes(history, kind, index, is_down),
        _changes(history + delay, kind + 1, index, is_down),
    ]


def _handovers(setup: Setup) -> Iterator[Any]:
    tables = setup.tables
    schedule = setup.schedule
    if schedule is None:
        return
    for row in np.unique(tables.row).tolist():
        # Each plan with the time from which the row follows it. The first is in force anyway.
        starts: dict[int, float] = {}
        for stage in schedule.stages(row):
            starts.setdefault(stage.plan, stage.start)
        starts.pop(0, None)
        for plan, start in starts.items():
            yield _changes([start], TAKES_PLAN, row, plan)
        for replica in np.flatnonzero(tables.row == row).tolist():
            plans = [plan for plan in starts if tables.is_planned[plan, replica]]
            times = [*(starts[plan] for plan in plans), math.inf]
            for plan, (start, next_start) in zip(plans, pairwise(times), strict=True):
                ready = schedule.handovers[plan].ready[row, tables.node[replica]]
                if ready > start:
                    yield _changes([start], TAKES_SIZE, replica, STARTING)
                # A later plan that has the replica too finishes its start, or begins it anew.
                if ready < next_start:
                    yield _changes([max(ready, start)], TAKES_SIZE, replica, plan)
