"""`kind = "file"`: a graph's nodes as stations, with a core and a cloud."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.options import KeyedError
from edgesim.core.units import BANDWIDTH, Time
from edgesim.errors import InputError, suggestion, warn, warn_of_unused
from edgesim.model.problem import CLOUD_TIER
from edgesim.model.routes import delays_in_blocks, link_graph
from edgesim.scenario.build import describe_components
from edgesim.scenario.networks.bandwidths import joint_bandwidths
from edgesim.scenario.networks.conventions import (
    conventions_of,
    is_in_mercator,
    with_the_zoos_speeds,
    without_mercator,
)
from edgesim.scenario.networks.geography import km_in
from edgesim.scenario.networks.graph_links import (
    LinkValues,
    contradictions,
    delays_by_distance,
    spans_of,
)
from edgesim.scenario.networks.graph_nodes import graph_node_columns, read_nodes
from edgesim.scenario.networks.imported import ImportedNetwork, as_tier, free_name, users_by_node
from edgesim.scenario.networks.topology import CORE_TIER, FORWARDING_TIER, Topology, topology_of
from edgesim.scenario.readers.columns import check_keys, header_key
from edgesim.scenario.readers.graphs.link_tables import END_COLUMNS, LINK_COLUMNS
from edgesim.scenario.readers.graphs.raw import RawGraph
from edgesim.scenario.readers.readings import Reading
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import ExplicitNetwork, Link, Node, Tier

# Where a link's delay comes from, the best source first.
_FROM_ATTRIBUTE = 0
_FROM_DISTANCE = 1
_BY_DEFAULT = 2


class FileNetwork(ImportedNetwork):
    """A file network is a `[network]` table that takes its nodes and links from a graph."""

    kind: Literal["file"] = "file"
    path: str | None = None
    largest_component: bool = False
    core: str | None = None
    cloud: str | None = None
    cloud_delay: Time | None = None
    default_delay: Time = 1.0
    delay_attribute: str | None = None
    """Short for `columns.delay`."""


def graph_file(path: Path, options: FileNetwork, tiers: Mapping[str, Tier]) -> UserFile:
    """The graph's file, with the keys that say how to read it checked."""
    if options.delay_attribute and "delay" in (options.columns or {}):
        warn_of_unused("network.delay_attribute", "network.columns.delay goes before it")
    delay = {"delay": options.delay_attribute} if options.delay_attribute else {}
    keys = options.model_copy(update={"columns": delay | (options.columns or {})})
    file = UserFile(path, keys, "network")
    check_keys(file, END_COLUMNS | LINK_COLUMNS | graph_node_columns(tiers))
    return file


def graph_topology(raw: RawGraph, options: FileNetwork, tiers: Mapping[str, Tier]) -> Topology:
    """The network that a graph stands for."""
    is_restated = is_in_mercator(raw)
    raw = without_mercator(with_the_zoos_speeds(raw))
    usual = conventions_of(raw)
    values = LinkValues(raw, usual.length_unit)
    unit: str | None = options.coordinates
    if is_restated:
        unit = "degrees"
    elif unit is None and np.isnan(values.delay).any():
        unit = usual.coordinates
    graph_nodes = read_nodes(raw, options, tiers, unit, values.needs_places)
    nodes = graph_nodes.by_id
    spans = spans_of(raw, graph_nodes)
    for contradiction in contradictions(raw, values, spans):
        warn(f"{raw.file}: {contradiction}")
    graph = _simple_graph(raw, nodes, values.delay, delays_by_distance(values, spans), options)
    for ends, amount in joint_bandwidths(raw.links, values.bandwidth).items():
        graph.edges[[nodes[end].name for end in ends]]["bandwidth"] = BANDWIDTH.written(amount)
    account = [*raw.notes, *graph_nodes.account, *values.table.reading.finished()]
    if merged := len(raw.links) - len(graph.edges):
        account.append(f"Loops dropped, and parallel links or ways back merged: {merged:,}")
    notes = []
    if not nx.is_connected(graph):
        if not options.largest_component:
            raise InputError(
                f"{raw.file}: {describe_components(graph)}. "
                "To take the largest, set network.largest_component = true."
            )
        notes.append(_keep_largest_component(graph))
    origins = Counter(origin for _, _, origin in graph.edges(data="origin"))
    notes += _notes_on_links(graph, origins, options.default_delay)
    if origins[_BY_DEFAULT]:
        are_all_default = origins[_BY_DEFAULT] == len(graph.edges)
        _warn_of_possible_delay(raw, values.table.reading, are_all_default)
    named = {node.name: node for node in nodes.values() if node.name in graph}
    network, core = _with_roles(graph, named, options, raw.file)
    if core:
        notes.append(f"Core: {core}")
    users = users_by_node(list(nodes.values()), graph_nodes.users, raw.file)
    return replace(
        topology_of(network),
        notes=tuple(notes),
        account=tuple(account),
        users={name: count for name, count in users.items() if name in named},
        km_per_unit=km_in(graph_nodes.unit),
    )


def _notes_on_links(graph: nx.Graph, origins: Counter[int], default_delay: float) -> list[str]:
    """Where the links' delays and bandwidths come from, for the summary."""
    notes = [
        f"Link delays: {origins[_FROM_ATTRIBUTE]} from the file, {origins[_FROM_DISTANCE]} from "
        f"distance, {origins[_BY_DEFAULT]} by default ({default_delay:g} ms)"
    ]
    if limited := len(nx.get_edge_attributes(graph, "bandwidth")):
        notes.append(f"Link bandwidths: {limited} of {len(graph.edges)} from the file")
    return notes


def _keep_largest_component(graph: nx.Graph) -> str:
    """Remove all other nodes from the graph, and return a note that says so."""
    kept = max(nx.connected_components(graph), key=len)
    note = f"Network: the largest part, with {len(kept)} of the file's {len(graph)} nodes"
    graph.remove_nodes_from([name for name in graph if name not in kept])
    return note


def _warn_of_possible_delay(raw: RawGraph, reading: Reading, are_all_default: bool) -> None:
    """Warn of an overlooked weight; or if no link has a delay, of any overlooked number."""
    overlooked = set(reading.overlooked)
    for link in raw.links:
        for name, value in link.attributes.items():
            if name not in overlooked or not _could_be_a_delay(str(value)):
                continue
            key = header_key(name)
            if key == "weight" or (are_all_default and not key.endswith(("id", "key"))):
                warn(
                    f"{raw.file}: links take the default delay, and their {name!r} was not read. "
                    f'If that is the delay, set {raw.file.key("columns")}.delay = "{name}".'
                )
                return


def _could_be_a_delay(text: str) -> bool:
    """Whether it is a number other than the 1 that many programs write unasked."""
    return bool(re.fullmatch(r"\d+([.,]\d*)?", text)) and text not in ("1", "1.0")


def _simple_graph(
    raw: RawGraph,
    nodes: Mapping[Hashable, Node],
    stated: FloatArray,
    by_distance: FloatArray,
    options: FileNetwork,
) -> nx.Graph:
    """The graph by the nodes' names, without loops, and with a delay for each link.

    Of parallel links the shortest stays, but one with the default delay yields to any other.
    """
    graph = nx.empty_graph([node.name for node in nodes.values()])
    choices = np.column_stack([stated, by_distance, np.full(len(stated), options.default_delay)])
    origins = np.isnan(choices).argmin(axis=1).tolist()
    for link, origin, delays in zip(raw.links, origins, choices.tolist(), strict=True):
        ends = nodes[link.source].name, nodes[link.target].name
        rank = origin == _BY_DEFAULT, delays[origin]
        if ends[0] == ends[1]:
            continue
        if not graph.has_edge(*ends) or rank < graph.edges[ends]["rank"]:
            graph.add_edge(*ends, delay=delays[origin], origin=origin, rank=rank)
    return graph


def _with_roles(
    graph: nx.Graph, nodes: dict[str, Node], options: FileNetwork, source: UserFile
) -> tuple[ExplicitNetwork, str | None]:
    """Settle the core and the cloud. Also returns the core, if there is one."""
    for tier, name in ((CORE_TIER, options.core), (CLOUD_TIER, options.cloud)):
        if name is not None:
            if name not in nodes:
                raise KeyedError(("network", tier), f"no such node. {suggestion(name, nodes)}")
            nodes[name] = as_tier(nodes[name], tier)
    names = list(nodes)
    index = {name: k for k, name in enumerate(names)}
    edges = sorted((*sorted((index[u], index[v])), d) for u, v, d in graph.edges(data="delay"))
    links = []
    for u, v, delay in edges:
        ends = [names[u], names[v]]
        links.append(Link(ends=ends, delay=delay, bandwidth=graph.edges[ends].get("bandwidth")))
    clouds = [name for name in names if nodes[name].tier == CLOUD_TIER]
    if len(clouds) > 1:
        raise InputError(f"{source}: {clouds[0]!r} and {clouds[1]!r} are both the cloud; keep one.")
    core = None
    if candidates := _core_candidates(nodes, options.core, has_cloud=bool(clouds)):
        core = names[_most_central([index[name] for name in candidates], len(names), edges)]
        nodes[core] = as_tier(nodes[core], CORE_TIER)
    if not clouds:
        cloud = free_name("cloud", nodes)
        nodes[cloud] = Node(name=cloud, tier=CLOUD_TIER)
        links.append(Link(ends=[core or "", cloud], delay=options.cloud_delay))
    elif options.cloud_delay is not None:
        warn_of_unused("network.cloud_delay", f"the cloud is the file's own node {clouds[0]!r}")
    return ExplicitNetwork(nodes=list(nodes.values()), links=links), core


def _core_candidates(nodes: Mapping[str, Node], chosen: str | None, has_cloud: bool) -> list[str]:
    """The nodes that may be the core. A file with a cloud and a tier for each node needs none."""
    hosts = [name for name, node in nodes.items() if node.tier != FORWARDING_TIER]
    if not hosts:
        raise KeyedError(("network", "forwarding"), "leaves no other node")
    if chosen:
        return [chosen]
    if cores := [name for name, node in nodes.items() if node.tier == CORE_TIER]:
        return cores
    if untiered := [name for name, node in nodes.items() if "tier" not in node.model_fields_set]:
        return untiered
    return [] if has_cloud else hosts  # an added cloud needs a node to be linked to


def _most_central(candidates: list[int], node_count: int, edges: Sequence[tuple[Any, ...]]) -> int:
    """The candidate with the least total delay to all nodes. An edge is two nodes and a delay."""
    table = np.array(edges).reshape(-1, 3)
    graph = link_graph(node_count, table[:, :2], table[:, 2])
    rows = chain.from_iterable(delays_in_blocks(graph, np.array(candidates)))
    totals = [round(row.sum(), 9) for row in rows]  # so that rounding errors break no tie
    return candidates[int(np.argmin(totals))]
