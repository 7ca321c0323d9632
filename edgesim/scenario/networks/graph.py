"""`kind = "file"`: a graph's nodes as stations, with a core and a cloud."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Literal

import networkx as nx
import numpy as np

from edgesim.core.options import KeyedError
from edgesim.core.units import BANDWIDTH, LENGTH, TIME, Dimension, Time
from edgesim.errors import InputError, listing, suggestion
from edgesim.model.problem import CLOUD_TIER
from edgesim.model.routes import delays_in_blocks, link_graph
from edgesim.scenario.build import describe_components
from edgesim.scenario.networks.bandwidths import file_bandwidths
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, Places
from edgesim.scenario.networks.imported import as_tier, free_name, imported_node, tidy_name
from edgesim.scenario.networks.topology import CORE_TIER, Topology, topology_of
from edgesim.scenario.readers.graphs import Attributes, RawGraph
from edgesim.scenario.schema import ExplicitNetwork, Link, NetworkOptions, Node, Tier

FIBRE_SPEED = 200.0
"""In km per ms."""

_DELAYS = ("delay", "latency", "delay_ms", "latency_ms")
_DISTANCES = ("dist", "distance", "length", "dist_km", "distance_km", "length_km")
_FROM_ATTRIBUTE, _FROM_DISTANCE, _BY_DEFAULT = range(3)


class FileNetwork(NetworkOptions):
    kind: Literal["file"] = "file"
    path: str | None = None
    largest_component: bool = False
    core: str | None = None
    cloud: str | None = None
    cloud_delay: Time | None = None
    default_delay: Time = 1.0
    delay_attribute: str | None = None
    coordinates: Literal["degrees", "km", "m"] | None = None
    """What `pos`, or `x` and `y`, are. Unless this is set they only serve for drawing."""


def graph_topology(raw: RawGraph, options: FileNetwork, tiers: Mapping[str, Tier]) -> Topology:
    """The network that a graph stands for."""
    nodes = _nodes(raw, options, tiers)
    graph = _simple_graph(raw, nodes, options)
    stated = file_bandwidths(raw)
    for ends, amount in stated.by_ends.items():
        if len(ends) == 2:
            graph.edges[[nodes[end].name for end in ends]]["bandwidth"] = BANDWIDTH.written(amount)
    notes = []
    if not nx.is_connected(graph):
        if not options.largest_component:
            raise InputError(
                f"{raw.source}: {describe_components(graph)}. "
                "To take the largest, set network.largest_component = true."
            )
        kept = max(nx.connected_components(graph), key=len)
        notes.append(
            f"Network: the largest part, with {len(kept)} of the file's {len(graph)} nodes"
        )
        graph.remove_nodes_from([name for name in list(graph) if name not in kept])
    origins = Counter(origin for _, _, origin in graph.edges(data="origin"))
    notes.append(
        f"Link delays: {origins[_FROM_ATTRIBUTE]} from the file, {origins[_FROM_DISTANCE]} from "
        f"distance, {origins[_BY_DEFAULT]} by default ({options.default_delay:g} ms)"
    )
    if read := len(nx.get_edge_attributes(graph, "bandwidth")):
        notes.append(f"Link bandwidths: {read} of {len(graph.edges)} from the file")
    if stated.unread:
        notes.append(f"Not read as a bandwidth, for lack of b/s or B/s: {listing(stated.unread)}")
    named = {node.name: node for node in nodes.values() if node.name in graph}
    network, core = _with_roles(graph, named, options, raw.source)
    notes += [f"Core: {core}"] if core else []
    return replace(topology_of(network), notes=tuple(notes))


def _nodes(raw: RawGraph, options: FileNetwork, tiers: Mapping[str, Tier]) -> dict[Hashable, Node]:
    if not raw.nodes:
        raise InputError(f"{raw.source}: has no nodes.")
    labels = [tidy_name(_first(own, ("label", "name"), key)) for key, own in raw.nodes.items()]
    resources = dict.fromkeys(name for tier in tiers.values() for name in tier.capacity)
    nodes, taken, seen = {}, set(labels), set()
    for (key, own), label in zip(raw.nodes.items(), labels, strict=True):
        name = free_name(label or "node", taken) if label in seen or not label else label
        seen.add(label)
        taken.add(name)
        capacity = own.get("capacity", {})
        capacity = capacity if isinstance(capacity, dict) else {"cpu": capacity}
        capacity = capacity | {r: own[r.casefold()] for r in resources if r.casefold() in own}
        values = {"name": name, "capacity": capacity, **_coordinates(own, options.coordinates)}
        values |= {key: own.get(key) for key in ("tier", "availability")}
        nodes[key] = imported_node(values, tiers, f"{raw.source}, node {name!r}")
    return nodes


def _coordinates(own: Attributes, unit: str | None) -> dict[str, Any]:
    found = {key: _first(own, names) for key, names in COORDINATE_COLUMNS.items()}
    position = own.get("pos")
    if isinstance(position, list | tuple | np.ndarray) and len(position) >= 2:
        found["x"], found["y"] = position[:2]
    if unit == "degrees" and found["latitude"] is None:
        return {"longitude": found["x"], "latitude": found["y"]}
    return found


def _first(own: Attributes, keys: Sequence[str], otherwise: Any = None) -> Any:
    return next((own[key] for key in keys if key in own), otherwise)


def _simple_graph(raw: RawGraph, nodes: Mapping[Hashable, Node], options: FileNetwork) -> nx.Graph:
    """By name, without loops. Of parallel links the shortest stays; a default yields to a fact."""
    delay_keys = (options.delay_attribute.casefold(),) if options.delay_attribute else _DELAYS
    if options.delay_attribute and not any(delay_keys[0] in own for _, _, own in raw.links):
        hint = suggestion(delay_keys[0], dict.fromkeys(k for _, _, own in raw.links for k in own))
        raise KeyedError(("network", "delay_attribute"), f"no link has this attribute. {hint}")
    graph = nx.empty_graph([node.name for node in nodes.values()])
    for (u, v, own), span in zip(raw.links, _spans(raw, nodes, options), strict=True):
        ends = nodes[u].name, nodes[v].name
        where = f"{raw.source}, link from {ends[0]!r} to {ends[1]!r}"
        origin, delay = _FROM_ATTRIBUTE, _amount(own, delay_keys, TIME, where)
        if delay is None:
            distance = _amount(own, _DISTANCES, LENGTH, where)
            origin, delay = _FROM_DISTANCE, (span if distance is None else distance) / FIBRE_SPEED
        if np.isnan(delay):
            origin, delay = _BY_DEFAULT, options.default_delay
        rank = origin == _BY_DEFAULT, delay
        if u != v and (not graph.has_edge(*ends) or rank < graph.edges[ends]["rank"]):
            graph.add_edge(*ends, delay=delay, origin=origin, rank=rank)
    return graph


def _spans(raw: RawGraph, nodes: Mapping[Hashable, Node], options: FileNetwork) -> list[float]:
    """Each link's length in km by its ends' coordinates; NaN where they do not tell."""
    on_globe = options.coordinates not in ("km", "m")
    one = Places.of_nodes([nodes[u] for u, _, _ in raw.links], on_globe)
    other = Places.of_nodes([nodes[v] for _, v, _ in raw.links], on_globe)
    spans = one.along_the_ground(np.linalg.norm(one.points - other.points, axis=1))
    return list(map(float, spans / (1000 if options.coordinates == "m" else 1)))


def _amount(own: Attributes, keys: Sequence[str], dimension: Dimension, where: str) -> float | None:
    if (key := next((key for key in keys if key in own), None)) is None:
        return None
    try:
        value = dimension.parse(own[key])
    except ValueError as error:
        raise InputError(f"{where}: {key} = {own[key]!r}: {error}.") from None
    if not 0 <= value < np.inf:
        raise InputError(f"{where}: {key} = {own[key]!r}: must be finite, and not negative.")
    return value


def _with_roles(
    graph: nx.Graph, nodes: dict[str, Node], options: FileNetwork, source: str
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
    links = [
        Link(ends=ends, delay=delay, bandwidth=graph.edges[ends].get("bandwidth"))
        for u, v, delay in edges
        for ends in [[names[u], names[v]]]
    ]
    clouds = [name for name in names if nodes[name].tier == CLOUD_TIER]
    if len(clouds) > 1:
        raise InputError(f"{source}: {clouds[0]!r} and {clouds[1]!r} are both the cloud; keep one.")
    cores = [name for name in names if nodes[name].tier == CORE_TIER]
    plain = [name for name in names if "tier" not in nodes[name].model_fields_set]
    core = None
    if candidates := [options.core] if options.core else cores or plain or names * (not clouds):
        table = np.array(edges).reshape(-1, 3)
        linked = link_graph(len(names), table[:, :2], table[:, 2])
        rows = chain.from_iterable(
            delays_in_blocks(linked, np.array([index[n] for n in candidates]))
        )
        core = candidates[int(np.argmin([round(row.sum(), 9) for row in rows]))]
        nodes[core] = as_tier(nodes[core], CORE_TIER)
    if not clouds:
        cloud = free_name("cloud", nodes)
        nodes[cloud] = Node(name=cloud, tier=CLOUD_TIER)
        links.append(Link(ends=[core or "", cloud], delay=options.cloud_delay))
    return ExplicitNetwork(nodes=list(nodes.values()), links=links), core
