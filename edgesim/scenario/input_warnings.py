"""Values that are allowed, but look like a mistake of units or spelling."""

from collections.abc import Iterator
from difflib import get_close_matches
from itertools import compress
from typing import Any

import numpy as np

from edgesim.analytic.shortfalls import work_shortfall
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import listing, warn_of_unused
from edgesim.model import CPU, Problem
from edgesim.model.allocation import least_holdings
from edgesim.model.constraints import fits
from edgesim.model.links import links_can_queue
from edgesim.model.problem import ROUNDING, call_graph, legs_by_app, message_sizes
from edgesim.scenario import defaults
from edgesim.scenario.by_core import Cores
from edgesim.scenario.load_step import MOST_ADDED, added_by_rounding
from edgesim.scenario.networks.geography import faster_than_light
from edgesim.scenario.schema import AUTO, NO_USERS, App, Node, System, Tier
from edgesim.scenario.services import calls_in, listed_operations
from edgesim.scenario.workload import Workload

_HUGE_CPU = 5000
"""In MI/ms. A capacity this large was more likely meant in MIPS."""
_TINY_DEADLINE = 0.1
"""In ms. A shorter deadline was more likely meant in seconds."""
_HUGE_RATE = 10
"""Requests per ms of one user. A rate this high was more likely meant per second."""
_HUGE_TOTAL_RATE = 100
"""The same, of all of an app's users."""
_MUCH_ADDED = 0.1
"""A step that adds more than this share to a load buys cores that nobody needs."""
_HUGE_CORE_SPEED = 100
"""In MI/ms. A core this fast was more likely meant in MIPS."""


def input_warnings(system: System, problem: Problem) -> Iterator[str]:
    """A sentence for each value that looks like a mistake."""
    apps = problem.apps
    nodes = problem.nodes
    edge = np.arange(len(nodes)) != problem.cloud
    each_app = np.arange(len(apps))[:, np.newaxis]
    least = apps.demand.at(each_app, problem.load_step)
    if problem.has_real_servers:
        least = least_holdings(problem, each_app, np.flatnonzero(edge), problem.load_step)
    fitting = fits(least, nodes.capacity[edge])
    is_allowed = apps.may_run_on[:, edge]
    homeless = ~(fitting.all(axis=2) & is_allowed).any(axis=1) & is_allowed.any(axis=1)
    lacking = [r for k, r in enumerate(problem.resources) if not fitting[homeless, :, k].all()]
    cpu = nodes.capacity[:, CPU]
    cpu_example = "16 cores" if problem.has_real_servers else "40000 MIPS"
    is_per_user = np.array([getattr(row, "rate", None) is not None for row in system.rows.values()])
    suspects: list[tuple[tuple[str, ...], BoolArray, str]] = [
        (
            apps.names,
            homeless,
            f"no edge node can hold a replica, for lack of {listing(lacking)}. Bare amounts are "
            f'MI/ms and MB: write "{cpu_example}" or "4 GB" for other units',
        ),
        (
            nodes.names,
            (cpu >= _HUGE_CPU) & np.isfinite(cpu) & ~_is_in_cores(system),
            'the CPU capacity is millions of MIPS. A bare number is MI/ms: write "40000 MIPS"',
        ),
        (
            nodes.names,
            (nodes.core_speed >= _HUGE_CORE_SPEED) & np.isfinite(nodes.core_speed),
            'a core does 100,000 MIPS or more. A bare number is MI/ms: write "2500 MIPS"',
        ),
        (
            apps.names,
            apps.deadline < _TINY_DEADLINE,
            f'the deadline is under {_TINY_DEADLINE} ms. A bare number is ms: write "0.05 s"',
        ),
        (
            apps.names,
            (apps.rate >= _HUGE_RATE) & is_per_user,
            'each user sends 10,000 requests a second or more. A bare rate is per ms: write "10/s"',
        ),
        (
            apps.names,
            (problem.actual_load.sum(axis=1) >= _HUGE_TOTAL_RATE) & ~is_per_user,
            'total_rate is 100,000 requests a second or more. A bare rate is per ms: write "300/s"',
        ),
    ]
    for names, is_suspect, why in suspects:
        if is_suspect.any():
            yield f"{listing(names[k] for k in np.flatnonzero(is_suspect))}: {why}."
    yield from _unused_services(problem) if problem.has_calls else work_shortfall(problem)
    yield from _idle_keys_of_calls(system)
    yield from _added_load(system, problem)
    yield from _missing_users(system, problem)
    yield from _idle_sizes(problem)
    yield from _misspelt_resources(system, problem)


def impossible_delays(lengths: FloatArray | None, problem: Problem) -> Iterator[str]:
    """A sentence if links between sites are faster than light over their `lengths` in km."""
    delays = problem.apps.link_delay.min(axis=0)
    if lengths is not None and (too_fast := faster_than_light(delays, lengths)):
        yield f'{too_fast} Set network.delays = "distance".'


def warn_of_unused_in_system(
    document: dict[str, Any], workload: Workload | None, apps: list[App], are_located: bool
) -> None:
    """Warn of unused keys of network and workload. Users `are_located` if a file places them."""
    for table in ("tiers", "network", "workload"):
        _warn_of_lines_beside_points(table, document.get(table))
    if workload is None:
        return
    if workload.max_distance is not None and workload.user_file is None:
        warn_of_unused("workload.max_distance", "there is no workload.user_file")
    if "spread" in workload.model_fields_set and are_located:
        warn_of_unused("workload.spread", "a file says where the users are")
    with_apps = {app.class_name for app in apps}
    for name, table in document["workload"].get("classes", {}).items():
        keys = [f"workload.classes.{name}.{key}" for key in table if not key.endswith("_share")]
        if keys and name not in with_apps:
            warn_of_unused(listing(keys), "that class gets no app")


def _warn_of_lines_beside_points(key: str, value: Any) -> None:
    if isinstance(value, list):
        value = {k: entry for k, entry in enumerate(value) if isinstance(entry, dict)}
    if not isinstance(value, dict):
        return
    for name, below in value.items():
        if name in ("per_load", "base", "per_unit") and below and value.get("points"):
            warn_of_unused(f"{key}.{name}", "points take its place")
        _warn_of_lines_beside_points(f"{key}.{name}", below)


def _is_in_cores(system: System) -> BoolArray:
    """By node: whether its CPU is written in cores."""
    capacities = (node.settled(system.tiers[node.tier]).capacity for node in system.network.nodes)
    return np.array([isinstance(capacity.get("cpu"), Cores) for capacity in capacities])


def _added_load(system: System, problem: Problem) -> Iterator[str]:
    """Where `load_step = "auto"` cannot keep its promise, or real servers get a coarse step."""
    is_automatic = system.model.load_step == AUTO
    added = added_by_rounding(problem.actual_load, problem.load_step)
    too_much = np.flatnonzero(added > (MOST_ADDED + ROUNDING if is_automatic else _MUCH_ADDED))
    if len(too_much) and (is_automatic or problem.has_real_servers):
        named = listing(f"{problem.apps.names[app]} ({added[app]:.0%})" for app in too_much)
        advice = "A smaller step would exceed the size limits"
        if not is_automatic:
            advice = 'Set model.load_step = "auto"'
        yield f"rounding up to model.load_step adds to the load of {named}. {advice}."


def _missing_users(system: System, problem: Problem) -> Iterator[str]:
    if names := system.apps_without_users:
        yield f"{listing(names)}: {NO_USERS}."
    elif not problem.actual_load.any():
        yield "no user sends any request, so there is nothing to be late or on time."


def _unused_services(problem: Problem) -> Iterator[str]:
    graph = call_graph(problem)
    is_called = graph.visits_with(np.ones(len(graph.call_table))).any(axis=0)
    unused = [
        ".".join(filter(None, [problem.apps.names[operation.row], operation.name]))
        for operation in compress(graph.operations, np.logical_not(is_called))
    ]
    if unused:
        yield f"no app's calls lead to {listing(unused)}."
    apps = problem.apps
    if hasty := list(compress(apps.names, graph.needs.sum(axis=1) == 0)):
        yield f"{listing(hasty)}: waits for no call, so its response time is 0."
    if idle := list(compress(apps.names, (apps.work == 0) & (apps.cores > 0))):
        yield f"{listing(idle)}: holds its cores, but has no work for them."


def _idle_keys_of_calls(system: System) -> Iterator[str]:
    """These are no errors, since a sweep may well pass through them."""
    calls = [call for app in system.apps for _, call in calls_in(app, ())]
    for operation in listed_operations(system.services):
        calls += [call for _, call in calls_in(operation.table, ())]
    if names := sorted({call.to for call in calls if call.parallel and call.count <= 1}):
        yield f"the call to {listing(names)} is made once at most, so `parallel` changes nothing."
    patient = [(call.to, call) for call in calls] + [(app.name, app) for app in system.apps]
    for key in ("backoff", "retry_budget"):
        names = sorted({name for name, it in patient if it.retries == 0 and key in it.patience})
        if names:
            yield f"{listing(names)}: retries is 0, so `{key}` changes nothing."


def _idle_sizes(problem: Problem) -> Iterator[str]:
    apps = problem.apps
    is_idle = (apps.response_size > 0) & (legs_by_app(problem) == 1)
    if (is_idle & ~apps.is_service).any():
        yield "response_size counts only with model.round_trip = true."
    if services := list(compress(apps.names, is_idle & apps.is_service)):
        yield f"{listing(services)}: response_size counts only for a call that returns."
    if message_sizes(problem).any() and not links_can_queue(problem):
        yield "no link has a bandwidth, so the sizes of messages change nothing."


def _misspelt_resources(system: System, problem: Problem) -> Iterator[str]:
    owners: list[Tier | Node] = [*system.tiers.values(), *system.network.nodes]
    named: set[str] = set()
    for owner in owners:
        named.update(owner.capacity or (), owner.unit_cost or ())
    known = {*problem.resources, *defaults.TIERS["bs"]["capacity"]}
    for name in sorted(named - known):
        near = get_close_matches(name.lower(), sorted(known), n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        yield f"no app needs the resource {name!r}.{hint}"
