"""From one plan to the next: when new replicas are ready, and when the new plan takes over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.allocation import allocation
from edgesim.model.links import direction_bandwidths, direction_ends, next_directions
from edgesim.model.nearest import nearest_hosts
from edgesim.model.plan import Plan
from edgesim.model.problem import Problem, hop_delays, route_index

COPIED = "disk"
"""The resource whose amount must be copied to a node before a replica can start there."""


class MigrationRules(NamedTuple):
    """The rules say how long a new replica takes to start, and what its app does meanwhile."""

    startup: float
    """The ms that it takes, apart from the time to copy it."""
    is_warm: bool
    """Whether an app keeps its former plan until all its new replicas are ready."""


class Handover(NamedTuple):
    """A handover is the change to one slot's plan from the plan before.

    New replicas take time to start, so each app switches to the new plan at a time of its own. That
    may lie beyond the slot, and then an older plan stays in force.
    """

    is_started: BoolArray
    """By app and node: whether a replica is started in this slot."""
    ready: FloatArray
    """By app and node: from when the replica can serve. Infinite where there is none."""
    switch: FloatArray
    """By app: when the plan takes over."""
    former_age: IntArray
    """By app: how many slots earlier the plan was made that holds until then."""


def handover_to(
    problem: Problem,
    rules: MigrationRules,
    time: float,
    plans: Sequence[Plan],
    before: Handover | None,
) -> Handover:
    """The handover to the last of `plans`, whose slot starts at `time`.

    `before` is the handover of the slot before. The first slot has none: its replicas are in place.
    A start may outlast its slot. It goes on if the next plan wants that replica, or is dropped.
    """
    wanted = plans[-1].replicas
    apps = len(problem.apps)
    if before is None:
        ready = np.where(wanted, -np.inf, np.inf)
        return Handover(np.zeros_like(wanted), ready, np.full(apps, time), np.zeros(apps, np.int64))

    ages = np.where(before.switch <= time, 1, before.former_age + 1)
    in_force = np.array([plans[-1 - age].replicas[app] for app, age in enumerate(ages.tolist())])
    exists = in_force | plans[-2].replicas
    is_started = wanted & ~exists
    ready = np.where(exists, before.ready, np.inf)
    copying = _copy_times(problem, plans[-1], is_started, ready <= time)
    ready[is_started] = time + rules.startup + copying

    if rules.is_warm:
        switch = ready.max(axis=1, where=wanted, initial=time)
    else:
        switch = np.full(apps, time, np.float64)
    return Handover(is_started, np.where(wanted | in_force, ready, np.inf), switch, ages)


def _copy_times(
    problem: Problem, plan: Plan, is_started: BoolArray, is_ready: BoolArray
) -> FloatArray:
    """The ms to copy each replica that `is_started`, at the pace of the slowest link on the way.

    It is copied from the nearest ready replica, or from the cloud if that is nearer. The copy
    holds up no message.
    """
    times = np.zeros(is_started.sum())
    if not (len(times) and COPIED in problem.resources and np.isfinite(problem.bandwidth).any()):
        return times
    size = allocation(problem, plan)[..., problem.resources.index(COPIED)]
    has_copy = is_ready | (np.arange(len(problem.nodes)) == problem.cloud)
    bandwidth = direction_bandwidths(problem)
    reached = direction_ends(problem)[:, 1]
    apps, targets = np.nonzero(is_started)
    origins = nearest_hosts(route_index(problem), has_copy, apps, targets, 1)[:, 0]
    for k, (app, target, node) in enumerate(zip(apps, targets, origins, strict=True)):
        leaving = next_directions(problem, hop_delays(problem)[app], np.array([target]))[0]
        while node != target:
            times[k] = max(times[k], size[app, target] / bandwidth[leaving[node]])
            node = reached[leaving[node]]
    return times
