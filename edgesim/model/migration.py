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


class MigrationRules(NamedTuple):
    startup: float
    is_warm: bool


class Handover(NamedTuple):
    """How one slot's plan comes into force. Times may lie beyond the slot."""

    is_started: BoolArray
    ready: FloatArray
    """These two are by app and node. `ready` is infinite where there is no replica."""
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
    """To the last of `plans`, whose slot starts at `time`. The first plan of all is in place."""
    wanted = plans[-1].replicas
    apps = len(problem.apps)
    if before is None:
        ready = np.where(wanted, -np.inf, np.inf)
        return Handover(np.zeros_like(wanted), ready, np.full(apps, time), np.zeros(apps, np.int64))
    age = np.where(before.switch <= time, 1, before.former_age + 1)
    in_force = np.array([plans[-1 - own].replicas[app] for app, own in enumerate(age.tolist())])
    exists = in_force | plans[-2].replicas
    is_started = wanted & ~exists
    ready = np.where(exists, before.ready, np.inf)
    copying = _copy_times(problem, plans[-1], is_started, ready <= time)
    ready[is_started] = time + rules.startup + copying
    last_ready = ready.max(axis=1, where=wanted & rules.is_warm, initial=time)
    return Handover(is_started, np.where(wanted | in_force, ready, np.inf), last_ready, age)


def _copy_times(
    problem: Problem, plan: Plan, is_started: BoolArray, is_ready: BoolArray
) -> FloatArray:
    """For each that `is_started`: from the nearest ready replica, or a nearer cloud."""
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
