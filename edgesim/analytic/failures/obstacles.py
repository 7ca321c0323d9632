"""Which apps miss their target for the share on time, and what stands in their way, in words.

An obstacle is found by taking away all others, and asking the formula again.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgesim.analytic.failures.parts import parts_of
from edgesim.analytic.failures.shares import mean_by_app, shares_under_failures
from edgesim.analytic.services.shortfalls import obstacles_of_calls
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
_LEAST_LATE = 1e-9
"""A share is shown with no more nines than this has."""
_NEARLY_FULL = 0.95
"""A node whose replicas hold more of its CPU has none to give."""


def misses_target(on_time: FloatArray | float, targets: FloatArray | float) -> BoolArray:
    """By app: whether its share is below its target. A target of NaN is none."""
    return np.asarray(1 - on_time > (1 - targets) * (1 + ROUNDING))


def target_shortfall(
    problem: Problem, plan: Plan, on_time: FloatArray, targets: FloatArray
) -> Iterator[str]:
    """The apps whose share `on_time` under random failures misses their target, and the causes."""
    missing = np.flatnonzero(misses_target(on_time, targets)).tolist()
    if not missing:
        return
    names = problem.apps.names
    shares = (
        f"{names[app]} ({_rounded_down(on_time[app])} of {100 * targets[app]:.10g}%)"
        for app in sorted(missing, key=lambda app: on_time[app] - targets[app])
    )
    yield f"With failures, these apps miss their target for on_time: {listing(shares)}."
    if problem.has_calls:
        yield from obstacles_of_calls(problem, plan, missing, targets)
        return
    obstacles = _Obstacles(problem, plan, targets)
    apps_by_obstacle = defaultdict(list)
    nodes_by_obstacle: dict[str, Counter[int]] = defaultdict(Counter)
    for app in missing:
        name = names[app]
        if misses_target(obstacles.ceiling[app], targets[app]):
            name += f" (at best {_rounded_down(obstacles.ceiling[app])})"
        obstacle, nodes = obstacles.describe(app)
        apps_by_obstacle[obstacle].append(name)
        nodes_by_obstacle[obstacle].update(nodes)
    for obstacle, apps in apps_by_obstacle.items():
        to_blame = (problem.nodes.names[v] for v, _ in nodes_by_obstacle[obstacle].most_common())
        yield f"What stops {listing(apps, 3)} is {obstacle.format(nodes=listing(to_blame, 3))}."


def _rounded_down(share: float) -> str:
    """As a percentage with two decimals or more, that never seems to reach a target."""
    nines = -math.log10(max(1 - share, _LEAST_LATE))
    decimals = max(math.floor(nines), 2)
    percent = math.floor(100 * share * 10**decimals) / 10**decimals
    return f"{percent:.10g}%"


class _Obstacles:
    """Tells for each app which of several idealised plans would still miss its target."""

    def __init__(self, problem: Problem, plan: Plan, targets: FloatArray) -> None:
        self._problem = problem
        self._plan = plan
        self._ideals = _ideal_plans(problem, plan)
        sound = with_failure_law(problem, failure_law(problem)._replace(is_random=False))
        self.ceiling = _best_shares(problem, self._ideals, _TRICKLE)
        """By app: its share with a replica on every nearby node, and no waiting."""

        def misses(problem: Problem, plans: list[Plan], load: float) -> BoolArray:
            return misses_target(_best_shares(problem, plans, load), targets)

        self._even_if_nothing_fails = misses(sound, self._ideals, _TRICKLE)
        self._even_with_all_nodes = misses_target(self.ceiling, targets)
        self._even_without_waiting = misses(problem, [plan], _TRICKLE)
        self._even_with_ample_cpu = misses(problem, [plan], 1.0) & links_can_queue(problem)

    def describe(self, app: int) -> tuple[str, list[int]]:
        """What stops one app, and the nodes to put in that text."""
        apps = self._problem.apps
        if self._even_if_nothing_fails[app]:
            why = "even if nothing failed or waited, the route and the work would take too long"
            return f"distance: {why}", []
        if self._even_with_all_nodes[app]:
            return self._describe_availability(app)
        if self._even_without_waiting[app]:
            if self._plan.replicas[app].sum() >= apps.max_replicas[app]:
                return "max_replicas, which leaves some users too far from a live replica", []
        elif self._even_with_ample_cpu[app]:
            return "the capacity of the links", []
        elif apps.has_fixed_size[app]:
            return "the capacity of replicas whose size is fixed", []
        return self._describe_capacity(app)

    def _describe_availability(self, app: int) -> tuple[str, list[int]]:
        """Of the parts that the app's users depend on most, name the kind that is down the most."""
        problem = self._problem
        law = failure_law(problem)
        load = self._ideals[0].load[app]
        lost = load * parts_of(problem.nodes.availability, law).down
        down_by_kind = {
            "{nodes}": lost.sum() / load.sum(),
            "the software": 1 - problem.apps.availability[app],
            "the links": 1 - law.link_availability,
        }
        part = max(down_by_kind, key=lambda kind: down_by_kind[kind])
        why = "too few nodes are near enough to stand in"
        if not law.fails_over:
            why = 'with failover = "none", nothing stands in'
        elif law.cuts_routes:
            why = f'with scope = "node" a lost node cuts off its users, or {why}'
        elif law.detection_delay:
            why = f"requests are lost during the detection_delay, or {why}"
        worst_first = np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]
        return f"the availability of {part}: {why}", worst_first.tolist()

    def _describe_capacity(self, app: int) -> tuple[str, list[int]]:
        problem = self._problem
        free = free_room(problem, self._plan)[:, CPU]
        is_full = free < (1 - _NEARLY_FULL) * problem.nodes.capacity[:, CPU]
        if problem.has_real_servers:
            is_full |= free < problem.nodes.core_speed
        full = np.flatnonzero(is_full & self._ideals[0].replicas[app]).tolist()
        if not full:
            return "capacity: it takes more or larger replicas than this plan has", []
        full.sort(key=lambda node: -self._plan.load[app, node])
        return "capacity: there is no CPU left on {nodes}", full


def _ideal_plans(problem: Problem, plan: Plan) -> list[Plan]:
    """Plans with a replica on every node near any users, which differ in where each flow goes.

    In the first it goes to the nearest. A farther node may be better: quicker, or more reliable.
    """
    may_host = problem.apps.may_run_on & (problem.nodes.capacity[:, CPU] > 0)
    app = plan.flow_app
    near = nearest_hosts(route_index(problem), may_host, app, plan.flow_source, _NEAR_NODES)
    near = np.where(near == NO_NODE, near[:, :1], near)
    choices = [near[:, 0], plan.flow_target]
    for merit in (problem.nodes.availability, problem.nodes.core_speed):
        for count in (2, _NEAR_NODES):
            choices.append(near[np.arange(len(near)), merit[near[:, :count]].argmax(axis=1)])
    replicas = plan.replicas.copy()
    replicas[app[:, np.newaxis], near] = True
    distinct = {target.tobytes(): target for target in choices}
    return [replace(plan, replicas=replicas, flow_target=target) for target in distinct.values()]


def _best_shares(problem: Problem, plans: list[Plan], load: float) -> FloatArray:
    """By app: its share on time if each flow takes the best of the plans, `_unhindered`."""
    shares = [shares_under_failures(*_unhindered(problem, plan, load)).on_time for plan in plans]
    return mean_by_app(problem, plans[0], np.max(shares, axis=0))


def _unhindered(problem: Problem, plan: Plan, load: float) -> tuple[Problem, Plan]:
    """The plan with a share of its `load`, and so much CPU that no request waits for it."""
    apps = problem.apps
    rate = plan.flow_rate * load
    total = np.bincount(plan.flow_app, rate, len(apps))
    ample = 2 * apps.work * total
    if problem.has_real_servers:
        ample = ample[:, np.newaxis] + _NEAR_NODES * problem.nodes.core_speed
        apps = replace(apps, cores=np.full(len(apps), np.nan))
    else:
        ample = (ample + apps.work * _AMPLE_SPARE / apps.deadline)[:, np.newaxis]
    headroom = np.where(plan.replicas, ample, 0.0)
    return on_the_same_routes(problem, apps=apps), replace(plan, flow_rate=rate, headroom=headroom)
