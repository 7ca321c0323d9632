"""`kind = "sites"`: base stations from a spreadsheet, linked as on the grid."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.units import SHARE, Count
from edgesim.errors import InputError
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.amounts import unit_of
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, EITHER_PAIR, Places
from edgesim.scenario.networks.imported import free_name, imported_node, tidy_name
from edgesim.scenario.networks.topology import CORE_TIER, Topology, topology_of
from edgesim.scenario.readers.sheets import Sheet, header_key, read_sheet
from edgesim.scenario.readers.text import read_text
from edgesim.scenario.schema import ExplicitNetwork, Link, NetworkOptions, Node, Tier

_COLUMNS = {
    "name": ("name", "sitename", "site", "station", "label"),
    "id": ("siteid", "id"),
    "tier": ("tier",),
    "availability": ("availability",),
}


class SitesNetwork(NetworkOptions):
    kind: Literal["sites"] = "sites"
    path: str
    neighbours: Annotated[Count, Field(le=16)] = 4


def sites_topology(path: Path, options: SitesNetwork, tiers: Mapping[str, Tier]) -> Topology:
    """Each station links to its nearest neighbours and its nearest core, each core to the cloud."""
    resources = dict.fromkeys(name for tier in tiers.values() for name in tier.capacity)
    amounts = {
        name: (key, f"{key}capacity", f"capacity{key}", *["capacity"] * (name == "cpu"))
        for name in resources
        if (key := header_key(name)) and name not in _COLUMNS | COORDINATE_COLUMNS
    }
    columns = _COLUMNS | COORDINATE_COLUMNS | amounts
    sheet = read_sheet(path, read_text(path), columns, EITHER_PAIR, limits.NODES)
    places = Places.of_sheet(sheet, on_globe="latitude" in sheet and "longitude" in sheet)
    nodes = _nodes(sheet, places, [name for name in amounts if name in sheet], tiers)
    return _linked(nodes, places.points, options.neighbours, path)


def _nodes(
    sheet: Sheet, places: Places, resources: list[str], tiers: Mapping[str, Tier]
) -> list[Node]:
    capacities = {name: sheet.numbers(name, unit_of(name), optional=True) for name in resources}
    availability = np.full(len(sheet), np.nan)
    if "availability" in sheet:
        availability = sheet.numbers("availability", SHARE, optional=True)
    nodes = []
    for row, name in enumerate(_names(sheet)):
        values: dict[str, Any] = {
            "name": name,
            "tier": sheet.cells["tier"][row] or None if "tier" in sheet else None,
            "availability": None if math.isnan(availability[row]) else availability[row],
            "capacity": {r: own[row] for r, own in capacities.items() if not math.isnan(own[row])},
        }
        values |= zip(EITHER_PAIR[not places.on_globe], places.pairs[row].tolist(), strict=True)
        nodes.append(imported_node(values, tiers, f"{sheet.path}, line {sheet.lines[row]}"))
    return nodes


def _names(sheet: Sheet) -> list[str]:
    """From the name column; from the id column if there is none, or if names repeat."""
    error = None
    for column in (column for column in ("name", "id") if column in sheet):
        names = [tidy_name(cell) or f"bs{row}" for row, cell in enumerate(sheet.cells[column])]
        first_row: dict[str, int] = {}
        repeats = [row for row, name in enumerate(names) if first_row.setdefault(name, row) != row]
        if not repeats:
            return names
        earlier = sheet.lines[first_row[names[repeats[0]]]]
        error = error or sheet.error(repeats[0], column, f"is used twice; see line {earlier}.")
    if error:
        raise error
    return [f"bs{row}" for row in range(len(sheet))]


def _linked(nodes: list[Node], points: FloatArray, neighbours: int, path: Path) -> Topology:
    tiers = np.array([node.tier for node in nodes])
    cores, clouds = (np.flatnonzero(tiers == tier).tolist() for tier in (CORE_TIER, CLOUD_TIER))
    stations = np.flatnonzero(~np.isin(tiers, (CORE_TIER, CLOUD_TIER)))
    if len(clouds) > 1 or not len(stations):
        raise InputError(f"{path}: needs at least one base station, and has room for one cloud.")
    ranks = range(1, min(neighbours + 1, len(stations)) + 1)
    nearest = stations[KDTree(points[stations]).query(points[stations], ranks)[1]]
    pairs = {(min(u, v), max(u, v)) for u, row in zip(stations, nearest, strict=True) for v in row}
    uplink = KDTree(points[cores]).query(points[stations])[1] if cores else stations * 0
    for tier, members in ((CORE_TIER, cores), (CLOUD_TIER, clouds)):
        if not members:
            members.append(len(nodes))
            nodes.append(Node(name=free_name(tier, {node.name for node in nodes}), tier=tier))
    ends = [*sorted(pairs), *zip(stations, np.array(cores)[uplink], strict=True)]
    ends += [(core, clouds[0]) for core in cores]
    links = [Link(ends=[nodes[u].name, nodes[v].name]) for u, v in ends if u != v]
    network = ExplicitNetwork(nodes=nodes, links=links)
    return topology_of(network, [nodes[station].name for station in stations])
