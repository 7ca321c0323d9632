"""From a scenario's tables, in any form, to the explicit form and its `Problem`."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pydantic import Field, field_validator

from edgesim.core import limits
from edgesim.core.arrays import IntArray, apportion
from edgesim.core.options import KeyedError, Options, describe_error
from edgesim.errors import InputError, suggestion, warn
from edgesim.model import Problem
from edgesim.model.problem import steps_for
from edgesim.scenario import defaults
from edgesim.scenario.build import build_problem, check_network
from edgesim.scenario.by_core import USUAL_CORE_SPEED
from edgesim.scenario.input_warnings import (
    impossible_delays,
    input_warnings,
    warn_of_unused_in_system,
)
from edgesim.scenario.networks.kinds import lay_out_network
from edgesim.scenario.networks.topology import FORWARDING_TIER, Topology
from edgesim.scenario.networks.users import stations_of_users
from edgesim.scenario.overrides import merged
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.readers.work_times import Timed, WorkFiles, read_work_files
from edgesim.scenario.real_servers import (
    Amounts,
    amounts_in_tables,
    default_cpu_notes,
    has_amounts_by_core,
    sets_core_speed,
    with_servers_settled,
)
from edgesim.scenario.schema import (
    AUTO,
    NETWORK,
    App,
    ModelOptions,
    Name,
    NetworkOptions,
    Service,
    System,
    Tier,
)
from edgesim.scenario.services import key_of, listed_operations, with_link_delays
from edgesim.scenario.workload import Workload, draw_apps, with_users

SPREAD_EVENLY = "Users: the network counts none, so total_rate is spread evenly over its stations"
"""A note. One user then stands in at each station, for each app."""
_FORWARDING = Tier(capacity={}, availability=1.0)


class SystemTables(Options):
    """These are a scenario's top-level tables that describe the system, as they were written.

    `network` stays a plain table, since its keys depend on its kind.
    """

    model: ModelOptions = ModelOptions()
    tiers: dict[Name, Tier] = Field(default_factory=dict, validate_default=True)
    network: dict[str, Any] = Field(default_factory=dict)
    workload: Workload | None = None
    apps: list[App] = Field(default_factory=list)
    services: dict[Name, Service] = Field(default_factory=dict)

    @field_validator("tiers", mode="before")
    @classmethod
    def _over_defaults(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for name, table in given.items():
                is_new = name not in defaults.TIERS and isinstance(table, dict)
                if is_new and not {"capacity", "availability"} <= table.keys():
                    hint = suggestion(name, defaults.TIERS)
                    raise KeyedError((name,), f"a new tier needs capacity and availability. {hint}")
        return merged(defaults.TIERS, given)

    @cached_property
    def drawn(self) -> Workload | None:
        """The workload to draw. The default one stands in where there are no apps at all."""
        if self.workload is None and not self.apps and not self.services:
            return Workload()
        return self.workload

    @property
    def app_count(self) -> int:
        return len(self.apps) + len(self.services) + (self.drawn.apps if self.drawn else 0)

    @property
    def amounts(self) -> Amounts:
        """Those of CPU and of work."""
        classes = self.drawn.classes if self.drawn else {}
        return amounts_in_tables(self.tiers, self.apps, self.services, classes)

    @property
    def ask_for_real_servers(self) -> bool:
        """Whether they do so without the nodes, which are read by that."""
        return sets_core_speed(self.model, self.tiers.values()) or has_amounts_by_core(self.amounts)


class Expansion(NamedTuple):
    """An expansion is a scenario's explicit form and its `Problem`, with how they were read."""

    system: System
    problem: Problem
    notes: tuple[str, ...]
    """For the summary."""
    account: tuple[str, ...]
    """For `edgesim check`."""
    km_per_unit: float
    """Of the nodes' x and y; NaN if it is unknown."""
    work_files: WorkFiles


def expand(
    tables: SystemTables,
    document: dict[str, Any],
    source: Path,
    rng: np.random.Generator,
    graph: nx.Graph | None = None,
) -> Expansion:
    """Lay out the network and draw the workload. `document` is what `tables` was read from."""
    apps = tables.apps
    try:
        tiers = tables.tiers | {FORWARDING_TIER: tables.tiers.get(FORWARDING_TIER, _FORWARDING)}
        for_reading = _with_core_speeds(tiers) if tables.ask_for_real_servers else tiers
        topology = lay_out_network(document, source, for_reading, tables.app_count, graph)
        if all(node.tier != FORWARDING_TIER for node in topology.network.nodes):
            tiers = tables.tiers
        check_network(topology.network, tiers)
        topology, located = _located_users(tables, topology, source, rng)
        topology, apps = _with_network_users(tables, topology, located)
        apps += _drawn_apps(tables, apps, topology, located, source, rng)
        network = topology.network.model_copy(update={"bandwidth": _bandwidth(tables)})
        if not apps:
            raise KeyedError(("apps",), "is missing. Services need an app that calls them")
        services = tables.services or None
        system = System(
            model=tables.model, tiers=tiers, network=network, apps=apps, services=services
        )
        system = with_servers_settled(with_link_delays(system), tables.amounts, document)
        work_files = read_work_files(_by_key(system, len(tables.apps)), source.parent)
        problem = build_problem(system, work_files.times)
    except KeyedError as error:
        at = error.location
        if at[0] == "apps" and isinstance(at[1], int) and at[1] >= len(tables.apps):
            at = ("workload", "classes", apps[at[1]].class_name, *at[2:])
        raise InputError(f"{source}: {describe_error(document, at, str(error))}") from None
    warn_of_unused_in_system(document, tables.workload, apps, located is not None)
    steps = steps_for(problem.actual_load, problem.load_step).sum()
    limits.require_short_chromosome(len(problem.apps), len(problem.nodes), steps, source)
    for mistake in (
        *input_warnings(system, problem),
        *impossible_delays(topology.lengths, problem),
    ):
        warn(f"{source}: {mistake}")
    # The step is stored as a number, so that a stored run does not depend on how it is chosen.
    model = system.model.model_copy(update={"load_step": problem.load_step})
    return Expansion(
        system=system.model_copy(update={"model": model}),
        problem=problem,
        notes=(*topology.notes, *default_cpu_notes(system, document, problem), *work_files.notes),
        account=(*topology.account, *work_files.account),
        km_per_unit=topology.km_per_unit,
        work_files=work_files,
    )


def _with_core_speeds(tiers: dict[str, Tier]) -> dict[str, Tier]:
    """The tiers, each with some `core_speed`. That tells a file's reader that servers are real."""
    speed = {"core_speed": USUAL_CORE_SPEED}
    return {name: tier.model_copy(update=speed) for name, tier in tiers.items()}


def _by_key(system: System, listed: int) -> dict[str, list[Timed]]:
    """All work and delays, by their key. The first `listed` apps have tables of their own."""
    by_key: dict[str, list[Timed]] = {}
    for k, app in enumerate(system.apps):
        table = f"apps.{app.name}" if k < listed else f"workload.classes.{app.class_name}"
        by_key.setdefault(f"{table}.work", []).append(Timed(app.name, app.class_name, app.work))
    for operation in listed_operations(system.services):
        for name in ("work", "delay"):
            key = key_of(operation.at, name)
            by_key[key] = [Timed(key, operation.service, getattr(operation.table, name))]
    return by_key


def _bandwidth(tables: SystemTables) -> dict[str, float]:
    """The network's bandwidths by kind of link, which every kind of network has checked."""
    return NetworkOptions(bandwidth=tables.network.get("bandwidth", {})).bandwidth


def _located_users(
    tables: SystemTables, topology: Topology, source: Path, rng: np.random.Generator
) -> tuple[Topology, IntArray | None]:
    """The topology with notes on its users, and each user's station if a file tells it.

    The users come in random order, so that each app gets a fair sample of them.
    """
    workload = tables.drawn
    if workload and not topology.stations:
        raise KeyedError(("network", "nodes"), "users need a node other than the cloud")
    are_used = workload.user_file is None if workload else any(map(_has_network_users, tables.apps))
    if topology.users and not are_used:
        instead = "workload.user_file" if workload else "each app's users"
        warn(f"{source}: the users that the network's file counts give way to {instead}.")
    if workload and workload.user_file is not None:
        file = UserFile(source.parent / workload.user_file, workload, "workload")
        located, account = stations_of_users(file, topology, workload.max_distance)
        return replace(topology, account=topology.account + account), rng.permutation(located)
    if not (workload and topology.users):
        return topology, None
    counts = np.array(list(topology.users.values()), np.float64)
    total = workload.users if "users" in workload.model_fields_set else int(counts.sum())
    limits.require_within(total, limits.USERS, "users", source)
    note = f"Users: the network's {counts.sum():,.0f}"
    if total != counts.sum():
        note += f", scaled to workload.users = {total:,}"
    located = rng.permutation(np.repeat(np.arange(len(counts)), apportion(total, counts)))
    return replace(topology, stations=tuple(topology.users), notes=(*topology.notes, note)), located


def _has_network_users(app: App) -> bool:
    return app.users == NETWORK


def _with_network_users(
    tables: SystemTables, topology: Topology, located: IntArray | None
) -> tuple[Topology, list[App]]:
    """The listed apps with `users = "network"` filled in, and the topology with any note."""
    wanting = [k for k, app in enumerate(tables.apps) if _has_network_users(app)]
    workload = tables.drawn
    if workload and not workload.apps and not wanting:
        why = f'no app has users = "{NETWORK}", so none would take those of the user_file'
        raise KeyedError(("workload", "apps"), f"must be at least 1, since {why}")
    users = topology.users
    if workload and workload.user_file is not None and located is not None:
        counts = np.bincount(located)
        users = {topology.stations[k]: int(counts[k]) for k in np.flatnonzero(counts)}
    if wanting and not users:
        stations = topology.stations
        if len(topology.network.nodes) == 1:  # as in an imported scenario, which has only the cloud
            stations = (topology.network.nodes[0].name,)
        for k in wanting:
            if tables.apps[k].total_rate is None or not stations:
                how = (
                    "Give the file a column `users`, name a workload.user_file, or give total_rate"
                )
                raise KeyedError(("apps", k, "users"), f"the network counts no users. {how}")
        users = dict.fromkeys(stations, 1)
        topology = replace(topology, notes=(*topology.notes, SPREAD_EVENLY))
    apps = list(tables.apps)
    for k in wanting:
        apps[k] = apps[k].model_copy(update={"users": dict(users)})
    return topology, apps


def _drawn_apps(
    tables: SystemTables,
    listed: list[App],
    topology: Topology,
    located: IntArray | None,
    source: Path,
    rng: np.random.Generator,
) -> list[App]:
    """The workload's apps, if there is one. Sizes are checked before anything large is drawn."""
    workload = tables.drawn
    users = workload.users if workload else 0
    if located is not None:
        users = len(located)
    nodes = len(topology.network.nodes)
    links = len(topology.network.links)
    loads = [(app.user_count, app.rate_per_user) for app in listed]
    apps = tables.app_count
    if tables.services:
        limits.require_within(apps, limits.APPS, "apps and services", source)
    limits.require_room(nodes, links, apps, users + sum(count for count, _ in loads), source)
    drawn = draw_apps(workload, users, nodes, rng) if workload and workload.apps else []
    loads += [(app.users, app.table["rate"]) for app in drawn]
    step = tables.model.load_step
    if step == AUTO or "load_step" not in tables.model.model_fields_set:
        step = math.inf  # it may yet be chosen to suit the load
    limits.require_short_chromosome(apps, nodes, sum(n * rate for n, rate in loads) / step, source)
    return with_users(drawn, workload.spread, topology, located) if workload else []
