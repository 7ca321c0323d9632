"""Where a plan falls short of what was asked, and why, in words."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from edgesim.analytic.losses import node_losses
from edgesim.analytic.objectives import flow_network_delays, violations_by_flow
from edgesim.analytic.queues.asking import (
    bare_times,
    cpus_to_meet,
    queue_model,
    quickest_bare_times,
)
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.errors import listing
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import free_room
from edgesim.model.constraints import is_stable
from edgesim.model.links import crossings, direction_ends, is_over_the_limit, link_utilisation
from edgesim.model.nearest import NO_NODE, nearest_hosts
from edgesim.model.problem import ROUNDING, network_delays, route_index

_NOISE = 1e-6
"""A violation in ms, or an amount of CPU, that is so small comes from a solver's tolerance."""
_MUCH_DAMAGE = 0.05
"""A plan that is to survive deserves a warning if a loss makes so many more requests late."""
_NODES_TO_BLAME = 32
"""Only so many nodes nearest to a late flow are looked at, to stay quick on a large network."""


def work_shortfall(problem: Problem) -> Iterator[str]:
    """The apps whose deadline is shorter than their work, even on their quickest core."""
    apps = problem.apps
    least_times = _least_times(problem)
    for app in np.flatnonzero(_is_hopeless(problem)).tolist():
        time = f"{least_times[app]:.4g} ms"
        takes = f"A request takes {time} on average"
        if apps.has_percentile[app]:
            takes = f"{100 * (1 - apps.percentile[app]):.4g}% of its requests take {time} or more"
        deadline = f"{apps.deadline[app]:.4g} ms"
        why = (
            "on one core, without any waiting, and more cores cannot shorten that. It takes a "
            "longer deadline, less work, or a tier with a core_speed above the model's"
        )
        if apps.cores[app] < 1:
            why = f"with cores = {apps.cores[app]:g}, without any waiting. Raise that"
        yield (
            f"The deadline of {apps.names[app]}, {deadline}, is shorter than the work itself. "
            f"{takes} {why}."
        )


def _least_times(problem: Problem) -> FloatArray:
    """By app: the time of its work alone, on its quickest core or its fixed fraction of that."""
    return np.asarray(quickest_bare_times(problem) / np.fmin(problem.apps.cores, 1.0))


def _is_hopeless(problem: Problem) -> BoolArray:
    """By app: whether its work alone takes longer than its deadline."""
    return _least_times(problem) > problem.apps.deadline * (1 + ROUNDING)


def deadline_shortfall(problem: Problem, plan: Plan, is_held: BoolArray) -> Iterator[str]:
    """The apps that miss a deadline which their replicas are sized for, and why.

    Only those count that `is_held` to their deadline, and not to a share on time under failures.
    """
    apps = problem.apps
    nodes = problem.nodes
    model = queue_model(problem)
    excess = violations_by_flow(problem, plan)
    is_told = (apps.has_percentile | problem.has_real_servers) & ~_is_hopeless(problem) & is_held
    short = np.flatnonzero(is_told[plan.flow_app] & (excess > _NOISE))
    if not len(short):
        return
    worst_first = short[np.argsort(-excess[short], kind="stable")]
    by_app: dict[int, float] = {}
    for flow in worst_first:
        by_app.setdefault(plan.flow_app[flow], excess[flow])
    named = listing(f"{apps.names[app]} (by {late:.3g} ms)" for app, late in by_app.items())
    kind = "percentile deadline" if apps.has_percentile[list(by_app)].all() else "deadline"
    yield f"These apps fall short of their {kind}: {named}."

    app = plan.flow_app[short]
    work_alone = bare_times(model, app, plan.flow_target[short])
    is_far = flow_network_delays(problem, plan)[short] + work_alone >= apps.deadline[app]
    binds = _binding_flows(problem, plan, short[model.is_sized[app]])
    if binds.any():
        full = (nodes.names[v] for v in np.argsort(-binds, kind="stable") if binds[v])
        yield f"The nodes that bind, for lack of CPU: {listing(full)}."
    if fixed := [apps.names[a] for a in np.unique(app[~is_far]) if apps.has_fixed_size[a]]:
        yield f"Requests wait too long at the replicas of {listing(fixed)}, whose size is fixed."
    far = np.unique(app[is_far])
    at_limit = plan.replicas.sum(axis=1) >= apps.max_replicas
    if capped := [apps.names[a] for a in far if at_limit[a]]:
        yield f"No more replicas are allowed nearer the users of {listing(capped)} (max_replicas)."
    if problem.has_real_servers and len(far):
        names = listing(apps.names[a] for a in far)
        yield f"For some users of {names}, the route and the work alone exceed the deadline."


def _binding_flows(problem: Problem, plan: Plan, short: IntArray) -> IntArray:
    """By node: the `short` flows that could be on time there, given more CPU than is free."""
    apps = problem.apps
    model = queue_model(problem)
    free = free_room(problem, plan)[:, CPU]
    app = plan.flow_app[short]
    source = plan.flow_source[short]
    is_on_the_edge = apps.may_run_on & np.isfinite(free)
    near = nearest_hosts(route_index(problem), is_on_the_edge, app, source, _NODES_TO_BLAME)
    flow, place = np.nonzero(near != NO_NODE)
    app = app[flow]
    node = near[flow, place]
    route = network_delays(problem, app, source[flow], node)
    is_in_reach = route + bare_times(model, app, node) < apps.deadline[app]
    for_one_unit = cpus_to_meet(model, app, node, problem.load_step, route, 0.0)
    # At its own replica, any more CPU would have helped. Real servers have it by the core.
    any_more: FloatArray | float = _NOISE
    if problem.has_real_servers:
        any_more = problem.nodes.core_speed[node] * (1 - _NOISE)
    wanted = np.where(plan.flow_target[short[flow]] == node, any_more, for_one_unit)
    return np.bincount(node[is_in_reach & (wanted > free[node])], minlength=len(free))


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
    """The apps and links that the loss of some edge node would stop or overload, or make late."""
    losses = node_losses(problem, plan)
    names = problem.apps.names
    nodes = problem.nodes.names
    stranded = defaultdict(list)
    for app in sorted({app for loss in losses for app in loss.stranded_apps}):
        stranded[_advice_for_a_lone_replica(problem, app)].append(names[app])
    for advice, apps in stranded.items():
        yield (
            f"These apps have one replica, on the edge, and do not survive its loss: "
            f"{listing(apps)}. {advice}."
        )
    if overloaded := sorted({app for loss in losses for app in loss.overloaded_apps}):
        yield f"A loss would overload the survivors of {listing(names[app] for app in overloaded)}."
    ends = direction_ends(problem)
    links = [
        f"{nodes[source]} → {nodes[target]} (when {nodes[loss.node]} is lost)"
        for loss in losses
        for source, target in ends[list(loss.overloaded_directions)]
    ]
    if links:
        yield f"Failover would overload these links: {listing(links)}."
    late = [
        f"{nodes[loss.node]} ({loss.damage - loss.lost:.1%})"
        for loss in losses
        if loss.damage - loss.lost > _MUCH_DAMAGE
        and not (loss.overloaded_apps or loss.overloaded_directions)
    ]
    if late:
        yield (
            "The survivors keep up, but are too far away or too small for the deadline. So many "
            f"more of all requests are late after the loss of {listing(late, 3)}."
        )


def _advice_for_a_lone_replica(problem: Problem, app: int) -> str:
    if problem.apps.may_run_on[app].sum() == 1:
        return "Allow them more `nodes`"
    if problem.apps.max_replicas[app] == 1:
        return "Raise their max_replicas"
    return "They may have more, but this plan has no standby for them"
