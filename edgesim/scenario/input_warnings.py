"""Values that are allowed, but look like a mistake of units or spelling."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import listing, warn_of_unused
from edgesim.model import CPU, Problem
from edgesim.model.constraints import fits
from edgesim.model.links import links_can_queue
from edgesim.model.problem import message_sizes
from edgesim.scenario import defaults
from edgesim.scenario.networks.geography import faster_than_light
from edgesim.scenario.schema import NO_USERS, App, Node, System, Tier
from edgesim.scenario.workload import Workload

_HUGE_CPU = 5000
"""In MI/ms. A capacity this large was more likely meant in MIPS."""
_TINY_DEADLINE = 0.1
"""In ms. A shorter deadline was more likely meant in seconds."""
_HUGE_RATE = 10
"""Requests per ms of one user. A rate this high was more likely meant per second."""


def input_warnings(system: System, problem: Problem) -> Iterator[str]:
    """A sentence for each value that looks like a mistake."""
    apps = problem.apps
    nodes = problem.nodes
    edge = np.arange(len(nodes)) != problem.cloud
    least = apps.demand.at(np.arange(len(apps)), problem.load_step)
    fitting = fits(least[:, np.newaxis], nodes.capacity[edge])
    homeless = ~fitting.all(axis=2).any(axis=1) & edge.any()
    lacking = [r for k, r in enumerate(problem.resources) if not fitting[homeless, :, k].all()]
    cpu = nodes.capacity[:, CPU]
    suspects: list[tuple[tuple[str, ...], BoolArray, str]] = [
        (
            apps.names,
            homeless,
            f"no edge node can hold a replica, for lack of {listing(lacking)}. Bare amounts are "
            'MI/ms and MB: write "40000 MIPS" or "4 GB" for other units',
        ),
        (
            nodes.names,
            (cpu >= _HUGE_CPU) & np.isfinite(cpu),
            'the CPU capacity is millions of MIPS. A bare number is MI/ms: write "40000 MIPS"',
        ),
        (
            apps.names,
            apps.deadline < _TINY_DEADLINE,
            f'the deadline is under {_TINY_DEADLINE} ms. A bare number is ms: write "0.05 s"',
        ),
        (
            apps.names,
            apps.rate >= _HUGE_RATE,
            'each user sends 10,000 requests a second or more. A bare rate is per ms: write "10/s"',
        ),
    ]
    for names, is_suspect, why in suspects:
        if is_suspect.any():
            yield f"{listing(names[k] for k in np.flatnonzero(is_suspect))}: {why}."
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


def _missing_users(system: System, problem: Problem) -> Iterator[str]:
    if names := system.apps_without_users:
        yield f"{listing(names)}: {NO_USERS}."
    elif not problem.actual_load.any():
        yield "no user sends any request, so there is nothing to be late or on time."


def _idle_sizes(problem: Problem) -> Iterator[str]:
    apps = problem.apps
    if apps.response_size.any() and not problem.round_trip:
        yield "response_size counts only with model.round_trip = true."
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
