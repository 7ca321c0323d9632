"""From a scenario's tables, in any form, to the explicit form and its `Problem`."""

from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pydantic import Field, field_validator

from edgesim.core import limits
from edgesim.core.options import KeyedError, Model, Options, describe_error, validated
from edgesim.errors import InputError, suggestion, warn
from edgesim.model import Problem
from edgesim.scenario import defaults
from edgesim.scenario.build import build_problem, check_network
from edgesim.scenario.input_warnings import input_warnings
from edgesim.scenario.networks.graph import FileNetwork, graph_topology
from edgesim.scenario.networks.grid import GridNetwork, grid_topology
from edgesim.scenario.networks.sites import SitesNetwork, sites_topology
from edgesim.scenario.networks.topology import Topology, topology_of
from edgesim.scenario.networks.users import stations_of_users
from edgesim.scenario.overrides import merged
from edgesim.scenario.readers.graphs import from_networkx, read_graph
from edgesim.scenario.schema import (
    App,
    ExplicitNetwork,
    ModelOptions,
    Name,
    NetworkOptions,
    System,
    Tier,
)
from edgesim.scenario.workload import Workload, draw_apps, with_users

_KINDS = ("grid", "explicit", "file", "sites")


class SystemTables(Options):
    """The top-level tables that describe the system. `network` is read by its kind."""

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

    @property
    def drawn(self) -> Workload | None:
        """Without any apps, the default workload stands in."""
        return self.workload or (None if self.apps else Workload())

    @property
    def app_count(self) -> int:
        return len(self.apps) + (self.drawn.apps if self.drawn else 0)


class Expansion(NamedTuple):
    system: System
    problem: Problem
    notes: tuple[str, ...]
    """For the summary."""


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
        topology = _topology(tables, document, source, graph)
        check_network(topology.network, tables.tiers)
        apps += _drawn_apps(tables, topology, source, rng)
        network = topology.network.model_copy(update={"bandwidth": _bandwidth(tables)})
        system = System(model=tables.model, tiers=tables.tiers, network=network, apps=apps)
        problem = build_problem(system)
    except KeyedError as error:
        at = error.location
        if at[0] == "apps" and isinstance(at[1], int) and at[1] >= len(tables.apps):
            at = ("workload", "classes", apps[at[1]].class_name, *at[2:])
        raise InputError(f"{source}: {describe_error(document, at, str(error))}") from None
    steps = problem.load_steps.sum()
    limits.require_short_chromosome(len(problem.apps), len(problem.nodes), steps, source)
    for mistake in input_warnings(system, problem):
        warn(f"{source}: {mistake}")
    return Expansion(system, problem, topology.notes)


def _topology(
    tables: SystemTables, document: dict[str, Any], source: Path, graph: nx.Graph | None
) -> Topology:
    def options(model: type[Model]) -> Model:
        return validated(model, document, source, ("network",))

    if graph is not None:
        return graph_topology(from_networkx(graph, "the graph"), options(FileNetwork), tables.tiers)
    kind = tables.network.get("kind", _implied_kind(tables.network))
    if kind == "grid":
        grid = options(GridNetwork)
        limits.require_room(*grid.size, tables.app_count, 0, source)
        return grid_topology(grid)
    if kind == "explicit":
        return topology_of(options(ExplicitNetwork))
    if kind == "sites":
        sites = options(SitesNetwork)
        return sites_topology(source.parent / sites.path, sites, tables.tiers)
    if kind == "file":
        file = options(FileNetwork)
        if file.path is None:
            raise KeyedError(("network", "path"), "is missing")
        return graph_topology(read_graph(source.parent / file.path), file, tables.tiers)
    raise KeyedError(("network", "kind"), f"unknown kind. {suggestion(str(kind), _KINDS)}")


def _bandwidth(tables: SystemTables) -> dict[str, float]:
    """Every kind of network takes it alike, and has checked it."""
    return NetworkOptions(bandwidth=tables.network.get("bandwidth", {})).bandwidth


def _implied_kind(network: dict[str, Any]) -> str:
    if "path" in network:
        return "sites" if str(network["path"]).lower().endswith((".csv", ".tsv")) else "file"
    return "explicit" if "nodes" in network else "grid"


def _drawn_apps(
    tables: SystemTables, topology: Topology, source: Path, rng: np.random.Generator
) -> list[App]:
    """The workload's apps, if there is one. Sizes are checked before anything large is drawn."""
    workload = tables.drawn
    if workload and not topology.stations:
        raise KeyedError(("network", "nodes"), "users need a node other than the cloud")
    located, users = None, workload.users if workload else 0
    if workload and workload.user_file is not None:
        path = source.parent / workload.user_file
        located = rng.permutation(stations_of_users(path, topology, workload.max_distance))
        users = len(located)
    nodes, links = len(topology.network.nodes), len(topology.network.links)
    loads = [(sum(app.users.values()), app.rate) for app in tables.apps]
    apps = tables.app_count
    limits.require_room(nodes, links, apps, users + sum(count for count, _ in loads), source)
    drawn = draw_apps(workload, users, nodes, rng) if workload else []
    loads += [(app.users, app.table["rate"]) for app in drawn]
    steps = sum(count * rate for count, rate in loads) / tables.model.load_step
    limits.require_short_chromosome(apps, nodes, steps, source)
    return with_users(drawn, workload.spread, topology, located) if workload else []
