"""From a scenario's tables, in any form, to the explicit form and its `Problem`."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from edgesim.errors import InputError, suggestion
from edgesim.model import Problem
from edgesim.options import KeyedError, Options, fault, validated
from edgesim.scenario import table4
from edgesim.scenario.build import build_problem, check_network
from edgesim.scenario.grid import GridNetwork, grid_topology
from edgesim.scenario.overrides import merged
from edgesim.scenario.schema import App, ExplicitNetwork, ModelOptions, Name, System, Tier
from edgesim.scenario.topology import Topology, topology_of
from edgesim.scenario.workload import Workload, draw_apps

_KINDS = ("grid", "explicit")


class SystemTables(Options):
    """The top-level tables that describe the system. `network` is read by its kind."""

    model: ModelOptions = ModelOptions()
    tiers: dict[Name, Tier] = Field(default_factory=dict, validate_default=True)
    network: dict[str, Any] = Field(default_factory=dict)
    workload: Workload | None = None
    apps: list[App] = Field(default_factory=list)

    @field_validator("tiers", mode="before")
    @classmethod
    def _over_table4(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for name, table in given.items():
                is_new = name not in table4.TIERS and isinstance(table, dict)
                if is_new and not {"capacity", "availability"} <= table.keys():
                    hint = suggestion(name, table4.TIERS)
                    raise KeyedError((name,), f"a new tier needs capacity and availability. {hint}")
        return merged(table4.TIERS, given)


def expand(
    tables: SystemTables, document: dict[str, Any], source: Path, rng: np.random.Generator
) -> tuple[System, Problem]:
    """Lay out the network and draw the workload. `document` is what `tables` was read from."""
    apps = list(tables.apps)
    try:
        topology = _topology(tables, document, source)
        check_network(topology.network, tables.tiers)
        if tables.workload is not None or not apps:
            if not topology.stations:
                raise KeyedError(("network", "nodes"), "users need a node other than the cloud")
            apps += draw_apps(tables.workload or Workload(), topology, rng)
        system = System(model=tables.model, tiers=tables.tiers, network=topology.network, apps=apps)
        return system, build_problem(system)
    except KeyedError as error:
        at = error.location
        if at[0] == "apps" and isinstance(at[1], int) and at[1] >= len(tables.apps):
            at = ("workload", "classes", apps[at[1]].class_name, *at[2:])
        raise InputError(f"{source}: {fault(document, at, str(error))}") from None


def _topology(tables: SystemTables, document: dict[str, Any], source: Path) -> Topology:
    kind = tables.network.get("kind", "explicit" if "nodes" in tables.network else "grid")
    if kind == "grid":
        return grid_topology(validated(GridNetwork, document, source, ("network",)))
    if kind == "explicit":
        return topology_of(validated(ExplicitNetwork, document, source, ("network",)))
    raise KeyedError(("network", "kind"), f"unknown kind. {suggestion(str(kind), _KINDS)}")
