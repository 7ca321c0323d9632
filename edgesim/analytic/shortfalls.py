"""Where a plan falls short of what was asked, and why, in words."""

from collections.abc import Iterator

import numpy as np

from edgesim.analytic.losses import node_losses
from edgesim.analytic.objectives import flow_network_delays, violations_by_flow
from edgesim.core.arrays import BoolArray, IntArray
from edgesim.errors import listing
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import free_room
from edgesim.model.constraints import is_stable
from edgesim.model.links import crossings, direction_ends, is_over_the_limit, link_utilisation
from edgesim.model.nearest import NO_NODE, nearest_hosts
from edgesim.model.problem import network_delays, route_index

_NOISE = 1e-6
"""A violation in ms, or an amount of CPU, that is so small comes from a solver's tolerance."""
_NODES_TO_BLAME = 32
"""Only so many nodes nearest to a late flow are looked at, to stay quick on a large network."""


def percentile_shortfall(problem: Problem, plan: Plan) -> Iterator[str]:
    """The apps that miss their percentile deadline, and the nodes that bind."""
    apps = problem.apps
    nodes = problem.nodes
    excess = violations_by_flow(problem, plan)
    short = np.flatnonzero(apps.has_percentile[plan.flow_app] & (excess > _NOISE))
    if not len(short):
        return
    worst_first = short[np.argsort(-excess[short], kind="stable")]
    by_app: dict[int, float] = {}
    for flow in worst_first:
        by_app.setdefault(plan.flow_app[flow], excess[flow])
    named = listing(f"{apps.names[app]} (by {late:.3g} ms)" for app, late in by_app.items())
    yield f"These apps fall short of their percentile deadline: {named}."

    app = plan.flow_app[short]
    binds = _binding_flows(problem, plan, short)
    if binds.any():
        full = (nodes.names[v] for v in np.argsort(-binds, kind="stable") if binds[v])
        yield f"The nodes that bind, for lack of CPU: {listing(full)}."
    is_far = flow_network_delays(problem, plan)[short] >= apps.deadline[app]
    at_limit = plan.replicas.sum(axis=1) >= apps.max_replicas
    if capped := [apps.names[a] for a in np.unique(app[is_far]) if at_limit[a]]:
        yield f"No more replicas are allowed nearer the users of {listing(capped)} (max_replicas)."


def _binding_flows(problem: Problem, plan: Plan, short: IntArray) -> IntArray:
    """By node: the `short` flows that could be on time there, given more CPU than is free."""
    apps = problem.apps
    free = free_room(problem, plan)[:, CPU]
    app = plan.flow_app[short]
    source = plan.flow_source[short]
    is_edge = np.broadcast_to(np.isfinite(free), plan.replicas.shape)
    near = nearest_hosts(route_index(problem), is_edge, app, source, _NODES_TO_BLAME)
    flow, place = np.nonzero(near != NO_NODE)
    app = app[flow]
    node = near[flow, place]
    slack = apps.deadline[app] - network_delays(problem, app, source[flow], node)
    with np.errstate(divide="ignore"):
        rate = problem.load_step + apps.tail_factor[app] / slack
    wanted = np.where(plan.flow_target[short[flow]] == node, _NOISE, apps.work[app] * rate)
    return np.bincount(node[(slack > 0) & (wanted > free[node])], minlength=len(free))


def link_shortfall(problem: Problem, plan: Plan) -> Iterator[str]:
    """The links that the plan overloads, or fills beyond `max_link_utilisation`, and by whom."""
    crossed = crossings(problem, plan)
    ends = direction_ends(problem)
    used = link_utilisation(problem, crossed, plan.flow_rate)

    def describe(direction: int) -> str:
        crosses = crossed.direction == direction
        flow = crossed.flow[crosses]
        asked = plan.flow_rate[flow] * crossed.transmission[crosses]
        share = np.bincount(plan.flow_app[flow], asked)
        apps = sorted(set(plan.flow_app[flow].tolist()), key=lambda app: -share[app])
        source, target = (problem.nodes.names[end] for end in ends[direction])
        users = listing(problem.apps.names[app] for app in apps)
        return f"{source} → {target} ({used[direction]:.0%} of its bandwidth, with {users})"

    def list_fullest_first(is_chosen: BoolArray) -> str:
        directions = sorted(np.flatnonzero(is_chosen).tolist(), key=lambda d: -used[d])
        return listing(map(describe, directions))

    is_overloaded = ~is_stable(used, 1.0)
    if is_overloaded.any():
        links = list_fullest_first(is_overloaded)
        yield f"The plan overloads {links}. The queue of such a link grows without end."
    is_too_full = is_over_the_limit(problem, used) & ~is_overloaded
    if is_too_full.any():
        limit = f"{100 * problem.max_link_utilisation:g}%"
        yield f"Above model.max_link_utilisation of {limit}: {list_fullest_first(is_too_full)}."


def survival_shortfall(problem: Problem, plan: Plan) -> Iterator[str]:
    """The apps that the loss of some edge node would stop or overload."""
    losses = node_losses(problem, plan)
    names = problem.apps.names
    if stranded := sorted({app for loss in losses for app in loss.stranded_apps}):
        yield (
            f"These apps have one replica, on the edge, and do not survive its loss: "
            f"{listing(names[app] for app in stranded)}. Raise their max_replicas."
        )
    if overloaded := sorted({app for loss in losses for app in loss.overloaded_apps}):
        yield f"A loss would overload the survivors of {listing(names[app] for app in overloaded)}."
