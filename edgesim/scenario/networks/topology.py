"""What each kind of network expands to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import networkx as nx
import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.schema import ExplicitNetwork

STATION_TIER = "bs"
CORE_TIER = "core"
FORWARDING_TIER = "forwarding"
CELL_PITCH = 3**0.5
"""The distance between neighbouring hexagonal cells, in cell radii."""

Blob = Callable[[int, float, np.random.Generator], IntArray]
"""Given a number of users and σ in cell radii, draws one blob and returns users per station."""


@dataclass(frozen=True)
class Topology:
    """A topology is an explicit network, with the stations that drawn users attach to."""

    network: ExplicitNetwork
    stations: tuple[str, ...]
    blob: Blob
    notes: tuple[str, ...] = ()
    """For the summary: how the network was read."""
    account: tuple[str, ...] = ()
    """For `edgesim check`: what was read as what."""
    users: dict[str, int] = field(default_factory=dict)
    """By node, if the network's file counts them."""
    km_per_unit: float = math.nan
    """Of x and y."""
    lengths: FloatArray | None = None
    """In km by link, for those of sites that take the apps' delays."""


def topology_of(network: ExplicitNetwork, stations: list[str] | None = None) -> Topology:
    """A network without cells: its users attach to the base stations, and blobs go by hops."""
    if not stations:
        stations = [node.name for node in network.nodes if node.tier == STATION_TIER]
    if not stations:
        without_users = CLOUD_TIER, FORWARDING_TIER
        stations = [node.name for node in network.nodes if node.tier not in without_users]
    graph = nx.Graph(link.ends for link in network.links)
    graph.add_nodes_from(stations)
    among_stations = graph.subgraph(stations).copy()
    return Topology(network, tuple(stations), partial(_blob_by_hops, among_stations, stations))


def _blob_by_hops(
    graph: nx.Graph, stations: list[str], users: int, sigma: float, rng: np.random.Generator
) -> IntArray:
    """Scatter users around a random station, as if each hop were the step to the next cell."""
    centre = stations[rng.integers(len(stations))]
    hops = nx.single_source_shortest_path_length(graph, centre, cutoff=4)
    distance = CELL_PITCH * np.array([hops.get(name, np.inf) for name in stations])
    weight = np.exp(-0.5 * (distance / sigma) ** 2)
    return rng.multinomial(users, weight / weight.sum())
