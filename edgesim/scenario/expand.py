"""From a scenario's tables, in any form, to the explicit form and its `Problem`."""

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
from edgesim.scenario import defaults
from edgesim.scenario.build import build_problem, check_network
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
from edgesim.scenario.schema import (
    App,
    ModelOptions,
    Name,
    NetworkOptions,
    System,
    Tier,
)
from edgesim.scenario.workload import Workload, draw_apps, with_users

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
        if self.workload is None and not self.apps:
            return Workload()
        return self.workload

    @property
    def app_count(self) -> int:
        return len(self.apps) + (self.drawn.apps if self.drawn else 0)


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


def expand(
    tables: SystemTables,
    document: dict[str, Any],
    source: Path,
    rng: np.random.Generator,
    graph: nx.Graph | None = None,
) -> Expansion:
    """Lay out the network and draw the workload. `document` is what `tables` was read from."""
    apps = list(tables.apps)
    try:
        tiers = tables.tiers | {FORWARDING_TIER: tables.tiers.get(FORWARDING_TIER, _FORWARDING)}
        topology = lay_out_network(document, source, tiers, tables.app_count, graph)
        if all(node.tier != FORWARDING_TIER for node in topology.network.nodes):
            tiers = tables.tiers
        check_network(topology.network, tiers)
        topology, located = _located_users(tables, topology, source, rng)
        apps += _drawn_apps(tables, topology, located, source, rng)
        network = topology.network.model_copy(update={"bandwidth": _bandwidth(tables)})
        system = System(model=tables.model, tiers=tiers, network=network, apps=apps)
        problem = build_problem(system)
    except KeyedError as error:
        at = error.location
        if at[0] == "apps" and isinstance(at[1], int) and at[1] >= len(tables.apps):
            at = ("workload", "classes", apps[at[1]].class_name, *at[2:])
        raise InputError(f"{source}: {describe_error(document, at, str(error))}") from None
    warn_of_unused_in_system(document, tables.workload, apps, located is not None)
    steps = int(problem.load_steps.sum())
    limits.require_short_chromosome(len(problem.apps), len(problem.nodes), steps, source)
    for mistake in (
        *input_warnings(system, problem),
        *impossible_delays(topology.lengths, problem),
    ):
        warn(f"{source}: {mistake}")
    return Expansion(system, problem, topology.notes, topology.account, topology.km_per_unit)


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
    if topology.users and (workload is None or workload.user_file is not None):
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


def _drawn_apps(
    tables: SystemTables,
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
    loads = [(sum(app.users.values()), app.rate) for app in tables.apps]
    apps = tables.app_count
    limits.require_room(nodes, links, apps, users + sum(count for count, _ in loads), source)
    drawn = draw_apps(workload, users, nodes, rng) if workload else []
    loads += [(app.users, app.table["rate"]) for app in drawn]
    steps = sum(count * rate for count, rate in loads) / tables.model.load_step
    limits.require_short_chromosome(apps, nodes, steps, source)
    return with_users(drawn, workload.spread, topology, located) if workload else []
