"""Which apps miss their target for the share on time, and what stands in their way, in words.

An obstacle is found by taking away all others, and asking the formula again.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgesim.analytic.failures.parts import parts_of
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import listing
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import free_room
from edgesim.model.links import links_can_queue
from edgesim.model.nearest import NO_NODE, nearest_hosts
from edgesim.model.problem import (
    ROUNDING,
    failure_law,
    on_the_same_routes,
    route_index,
    with_failure_law,
)

_NEAR_NODES = 8
"""An ideal plan has a replica on each of so many nodes nearest to any users."""
_TRICKLE = 1e-9
"""At this share of the load, no request waits."""
_AMPLE_SPARE = 1e4
"""In requests per deadline: a spare rate at which the paper's servers take no time."""
_NEARLY_FULL = 0.95
"""A node whose replicas hold more of its CPU has none to give."""


def misses_target(on_time: FloatArray | float, targets: FloatArray | float) -> BoolArray:
    """By app: whether its share is below its target. A target of NaN is none."""
    return np.asarray(1 - on_time > (1 - targets) * (1 + ROUNDING))


def target_shortfall(problem: Problem, plan: Plan, targets: FloatArray) -> Iterator[str]:
    """The apps that miss their target under random failures, their shares, and the causes."""
    on_time = on_time_by_app(problem, plan)
    missing = np.flatnonzero(misses_target(on_time, targets)).tolist()
    if not missing:
        return
    names = problem.apps.names
    shares = (
        f"{names[app]} ({_rounded_down(on_time[app])} of {100 * targets[app]:.10g}%)"
        for app in sorted(missing, key=lambda app: on_time[app] - targets[app])
    )
    yield f"With failures, these apps miss their target for on_time: {listing(shares)}."
    obstacles = _Obstacles(problem, plan, targets)
    apps_by_obstacle = defaultdict(list)
    for app in missing:
        name = names[app]
        if misses_target(obstacles.ceiling[app], targets[app]):
            name += f" (at best {_rounded_down(obstacles.ceiling[app])})"
        apps_by_obstacle[obstacles.describe(app)].append(name)
    for obstacle, apps in apps_by_obstacle.items():
        yield f"What stops {listing(apps)} is {obstacle}."


def _rounded_down(share: float) -> str:
    """As a percentage that never looks as if it had reached a target."""
    decimals = int(np.clip(1 - np.log10(1 - share + 1e-12), 3, 9)) + 1
    return f"{np.floor(share * 10**decimals) / 10 ** (decimals - 2):.10g}%"


class _Obstacles:
    """Tells for each app which of several idealised plans would still miss its target."""

    def __init__(self, problem: Problem, plan: Plan, targets: FloatArray) -> None:
        self._problem = problem
        self._plan = plan
        self._ideal = _everywhere(problem, plan)
        sound = with_failure_law(problem, failure_law(problem)._replace(is_random=False))

        def misses(problem: Problem, plan: Plan, load: float) -> BoolArray:
            return misses_target(on_time_by_app(*_unhindered(problem, plan, load)), targets)

        self._even_if_nothing_fails = misses(sound, self._ideal, _TRICKLE)
        self.ceiling = on_time_by_app(*_unhindered(problem, self._ideal, _TRICKLE))
        """By app: its share with a replica on every nearby node, and no waiting."""
        self._even_with_all_nodes = misses_target(self.ceiling, targets)
        self._even_without_waiting = misses(problem, plan, _TRICKLE)
        self._even_with_ample_cpu = misses(problem, plan, 1.0) & links_can_queue(problem)

    def describe(self, app: int) -> str:
        """What stops one app."""
        apps = self._problem.apps
        if self._even_if_nothing_fails[app]:
            return (
                "distance: even if nothing failed or waited, the route to the nearest node and the "
                "work would take too long"
            )
        if self._even_with_all_nodes[app]:
            part = self._weakest_part(app)
            return f"the availability of {part}: too few nodes are near enough to stand in"
        is_capped = self._plan.replicas[app].sum() >= apps.max_replicas[app]
        if self._even_without_waiting[app] and is_capped:
            return "max_replicas, which leaves some users too far from a live replica"
        if not self._even_without_waiting[app] and self._even_with_ample_cpu[app]:
            return "the capacity of the links"
        if not self._even_without_waiting[app] and apps.has_fixed_size[app]:
            return "the capacity of its replicas, whose size is fixed"
        return self._describe_capacity(app)

    def _weakest_part(self, app: int) -> str:
        """Of the parts that the app's users depend on most, the kind that is down the most."""
        problem = self._problem
        law = failure_law(problem)
        down = parts_of(problem.nodes.availability, law).down
        load = self._ideal.load[app]
        worst = [
            node for node in np.argsort(-load * down, kind="stable") if load[node] * down[node]
        ]
        kinds = {
            listing((problem.nodes.names[node] for node in worst), 3): load @ down / load.sum(),
            "its software": 1 - problem.apps.availability[app],
            "the links": 1 - law.link_availability,
        }
        return max(kinds, key=lambda kind: kinds[kind])

    def _describe_capacity(self, app: int) -> str:
        problem = self._problem
        capacity = problem.nodes.capacity[:, CPU]
        is_full = free_room(problem, self._plan)[:, CPU] < (1 - _NEARLY_FULL) * capacity
        is_full &= np.isfinite(capacity)
        if problem.has_real_servers:
            is_full |= free_room(problem, self._plan)[:, CPU] < problem.nodes.core_speed
        is_near = self._ideal.replicas[app] | self._plan.replicas[app]
        full = sorted(np.flatnonzero(is_full & is_near), key=lambda v: -self._plan.load[app, v])
        if not full:
            return "capacity: it needs more or larger replicas than this plan has"
        names = listing((problem.nodes.names[node] for node in full), 3)
        return f"capacity: there is no CPU left on {names}"


def _everywhere(problem: Problem, plan: Plan) -> Plan:
    """The plan's load at its nearest allowed nodes, with standbys on the next nearest."""
    may_host = problem.apps.may_run_on & (problem.nodes.capacity[:, CPU] > 0)
    app = plan.flow_app
    near = nearest_hosts(route_index(problem), may_host, app, plan.flow_source, _NEAR_NODES)
    replicas = plan.replicas.copy()
    flow, place = np.nonzero(near != NO_NODE)
    replicas[app[flow], near[flow, place]] = True
    return Plan.from_arrays(replicas, app, plan.flow_source, near[:, 0], plan.flow_rate)


def _unhindered(problem: Problem, plan: Plan, load: float) -> tuple[Problem, Plan]:
    """The plan with a share of its `load`, and so much CPU that no request waits for it."""
    apps = problem.apps
    rate = plan.flow_rate * load
    total = np.bincount(plan.flow_app, rate, len(apps))
    ample = 2 * apps.work * total
    if problem.has_real_servers:
        ample = ample[:, np.newaxis] + _NEAR_NODES * problem.nodes.core_speed
        apps = replace(apps, cores=np.where(apps.cores < 1, apps.cores, np.nan))
    else:
        ample = (ample + apps.work * _AMPLE_SPARE / apps.deadline)[:, np.newaxis]
    headroom = np.where(plan.replicas, ample, 0.0)
    return on_the_same_routes(problem, apps=apps), replace(plan, flow_rate=rate, headroom=headroom)
