"""Choosing the kind of a `[network]`, and laying it out."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx

from edgesim.core import limits
from edgesim.core.options import KeyedError, Model, validated
from edgesim.errors import suggestion
from edgesim.scenario.networks.graph import FileNetwork, graph_file, graph_topology
from edgesim.scenario.networks.grid import GridNetwork, grid_topology
from edgesim.scenario.networks.sites import SitesNetwork, sites_topology
from edgesim.scenario.networks.topology import Topology, topology_of
from edgesim.scenario.readers.graphs.formats import read_graph
from edgesim.scenario.readers.graphs.link_tables import END_COLUMNS, LINK_COLUMNS
from edgesim.scenario.readers.graphs.raw import from_networkx
from edgesim.scenario.readers.sheets import NoSuchTableError
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import ExplicitNetwork, Tier

_KINDS = ("grid", "explicit", "file", "sites")
_TABLES = (".csv", ".tsv", ".xlsx", ".geojson")


def lay_out_network(
    document: dict[str, Any],
    source: Path,
    tiers: Mapping[str, Tier],
    app_count: int,
    graph: nx.Graph | None = None,
) -> Topology:
    """The network of a scenario's `document`, or the `graph` that takes the place of its file."""

    def options(model: type[Model]) -> Model:
        return validated(model, document, source, ("network",))

    def from_a_graph() -> Topology:
        keys = options(FileNetwork)
        if graph is not None:
            raw = from_networkx(graph, graph_file(Path("the graph"), keys, tiers))
        elif keys.path is None:
            raise KeyedError(("network", "path"), "is missing")
        else:
            raw = read_graph(graph_file(source.parent / keys.path, keys, tiers))
        return graph_topology(raw, keys, tiers)

    def from_sites() -> Topology:
        keys = options(SitesNetwork)
        return sites_topology(UserFile(source.parent / keys.path, keys, "network"), keys, tiers)

    table = document.get("network", {})
    kind = "file" if graph is not None else table.get("kind", _implied_kind(table))
    if kind == "grid":
        grid = options(GridNetwork)
        limits.require_room(*grid.size, app_count, 0, source)
        return grid_topology(grid)
    if kind == "explicit":
        return topology_of(options(ExplicitNetwork))
    if kind == "sites":
        may_be_links = "kind" not in table and table.keys() <= set(FileNetwork.known_keys())
        return _either(from_sites, from_a_graph) if may_be_links else from_sites()
    if kind == "file":
        return from_a_graph()
    raise KeyedError(("network", "kind"), f"unknown kind. {suggestion(str(kind), _KINDS)}")


def _implied_kind(table: dict[str, Any]) -> str:
    """The kind of a `[network]` table that names none, by its keys and its file's name."""
    if "path" not in table:
        return "explicit" if "nodes" in table else "grid"
    named: set[str] = set()
    for key in ("columns", "units"):
        if isinstance(table.get(key), dict):
            named.update(table[key])
    of_a_graph = set(FileNetwork.known_keys()) - set(SitesNetwork.known_keys())
    is_graph = table.keys() & of_a_graph or named & (END_COLUMNS | LINK_COLUMNS).keys()
    is_table = str(table["path"]).lower().removesuffix(".gz").endswith(_TABLES)
    return "sites" if is_table and not is_graph else "file"


def _either(first: Callable[[], Topology], second: Callable[[], Topology]) -> Topology:
    """Try `second` if the file lacks the columns for `first`. If both do, raise the first error."""
    try:
        return first()
    except NoSuchTableError:
        with suppress(NoSuchTableError):
            return second()
        raise
