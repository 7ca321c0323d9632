"""`kind = "sites"`: base stations from a spreadsheet, linked as on the grid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.options import KeyedError
from edgesim.core.units import Count
from edgesim.errors import InputError
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.networks.geography import EITHER_PAIR, FIBRE_SPEED, Places, km_in
from edgesim.scenario.networks.imported import (
    ImportedNetwork,
    check_bare_amounts,
    forwarding_nodes,
    free_name,
    imported_node,
    in_their_forms,
    node_columns,
    resource_columns,
    tidy_name,
    users_by_node,
)
from edgesim.scenario.networks.topology import CORE_TIER, FORWARDING_TIER, Topology, topology_of
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import read_sheet
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import ExplicitNetwork, Link, Node, Tier

_NAMES = {
    "name": Column(("name", "sitename", "site", "station", "label")),
    "id": Column(("siteid", "id")),
}


class SitesNetwork(ImportedNetwork):
    """A sites network is a `[network]` table whose base stations come from a list of places."""

    kind: Literal["sites"] = "sites"
    path: str
    neighbours: Annotated[Count, Field(le=16)] = 4
    delays: Literal["apps", "distance"] = "apps"


def sites_topology(file: UserFile, options: SitesNetwork, tiers: Mapping[str, Tier]) -> Topology:
    """Read the sites and link them.

    Each station links to its nearest neighbours and its nearest core, and each core to the cloud.
    """
    sheet = read_sheet(file, _NAMES | node_columns(tiers), EITHER_PAIR, limits.NODES)
    places = Places.of_sheet(sheet, options.coordinates == "degrees")
    km_per_unit = np.nan_to_num(km_in(sheet.units.get("x")), nan=km_in(options.coordinates))
    nodes = _nodes(sheet, places, options, tiers)
    counts = sheet.numbers("users", optional=True) if "users" in sheet else np.zeros(len(sheet))
    if "users" in resource_columns(tiers):  # then the column is a capacity, and counts nobody
        counts = np.zeros(len(sheet))
    users = users_by_node(nodes, counts, file)
    stations, ends = _links(nodes, places.points, options.neighbours, file)
    lengths = _lengths(nodes, places, ends) * (1 if places.on_globe else km_per_unit)
    by_distance = options.delays == "distance"
    if by_distance and np.isnan(lengths).all():
        raise KeyedError(
            ("network", "delays"), "needs network.coordinates, to say what x and y are"
        )
    links = [
        Link(
            ends=[nodes[u].name, nodes[v].name],
            delay=km / FIBRE_SPEED if by_distance and km >= 0 else None,
        )
        for (u, v), km in zip(ends.tolist(), lengths.tolist(), strict=True)
    ]
    names = [nodes[k].name for k in stations if nodes[k].tier != FORWARDING_TIER]
    return replace(
        topology_of(ExplicitNetwork(nodes=nodes, links=links), names),
        account=sheet.account(),
        users=users,
        km_per_unit=km_per_unit,
        lengths=None if by_distance else lengths,
    )


def _nodes(
    sheet: Sheet, places: Places, options: SitesNetwork, tiers: Mapping[str, Tier]
) -> list[Node]:
    resources = [name for name in resource_columns(tiers) if name in sheet]
    capacities = {name: _amounts(sheet, name, tiers) for name in resources}
    core_speeds = [np.nan] * len(sheet)
    if "core_speed" in sheet and "core_speed" not in resources:
        core_speeds = _amounts(sheet, "core_speed", tiers)
    availability = np.full(len(sheet), np.nan)
    if "availability" in sheet:
        availability = sheet.numbers("availability", optional=True)
    forwarding = forwarding_nodes(sheet.reading, sheet.under, options)
    axes = ("latitude", "longitude") if places.on_globe else ("x", "y")
    nodes = []
    for row, name in enumerate(_names(sheet)):
        tier = None
        if row in forwarding:
            tier = FORWARDING_TIER
        elif "tier" in sheet:
            tier = sheet.cells["tier"][row] or None
        values: dict[str, Any] = {
            "name": name,
            "tier": tier,
            "availability": availability[row],
            "core_speed": core_speeds[row],
            "capacity": {resource: amounts[row] for resource, amounts in capacities.items()},
        }
        values |= zip(axes, places.pairs[row].tolist(), strict=True)
        nodes.append(imported_node(values, tiers, f"{sheet.file}, line {sheet.lines[row]}"))
    return nodes


def _amounts(sheet: Sheet, column: str, tiers: Mapping[str, Tier]) -> list[float]:
    """A column's amounts, with NaN for the sites that take their tier's."""
    amounts = sheet.numbers(column, optional=True)
    if column in sheet.bare:
        check_bare_amounts(column, amounts, sheet.file, tiers)
        sheet.reading.note(sheet.headers[column], column, sheet.columns[column].bare_unit)
    return in_their_forms(amounts, sheet.units_by_row(column))


def _names(sheet: Sheet) -> list[str]:
    """The sites' names: from the name column, or from the ids if names are missing or repeat."""
    error = None
    for column in ("name", "id"):
        if column not in sheet:
            continue
        names = [tidy_name(cell) or f"bs{row}" for row, cell in enumerate(sheet.cells[column])]
        first_row: dict[str, int] = {}
        repeats = [row for row, name in enumerate(names) if first_row.setdefault(name, row) != row]
        if not repeats:
            for other in sheet.cells.keys() & _NAMES.keys() - {column}:
                sheet.drop(other)
            return names
        earlier = sheet.lines[first_row[names[repeats[0]]]]
        error = error or sheet.error(repeats[0], column, f"is used twice; see line {earlier}.")
    if error:
        raise error
    return [f"bs{row}" for row in range(len(sheet))]


def _links(
    nodes: list[Node], points: FloatArray, neighbours: int, file: UserFile
) -> tuple[IntArray, IntArray]:
    """The stations, and the ends of each link. It adds any missing core or cloud to `nodes`."""
    tiers = np.array([node.tier for node in nodes])
    cores = np.flatnonzero(tiers == CORE_TIER).tolist()
    clouds = np.flatnonzero(tiers == CLOUD_TIER).tolist()
    stations = np.flatnonzero(~np.isin(tiers, (CORE_TIER, CLOUD_TIER)))
    if len(clouds) > 1 or not len(stations):
        raise InputError(f"{file}: needs at least one base station, and has room for one cloud.")
    ranks = range(1, min(neighbours + 1, len(stations)) + 1)
    nearest = stations[KDTree(points[stations]).query(points[stations], ranks)[1]]
    pairs = {(min(u, v), max(u, v)) for u, row in zip(stations, nearest, strict=True) for v in row}
    uplink = KDTree(points[cores]).query(points[stations])[1] if cores else np.zeros_like(stations)
    for tier, members in ((CORE_TIER, cores), (CLOUD_TIER, clouds)):
        if not members:
            members.append(len(nodes))
            nodes.append(Node(name=free_name(tier, {node.name for node in nodes}), tier=tier))
    ends = [*sorted(pairs), *zip(stations, np.array(cores)[uplink], strict=True)]
    ends += [(core, clouds[0]) for core in cores]
    return stations, np.array([(u, v) for u, v in ends if u != v])


def _lengths(nodes: list[Node], places: Places, ends: IntArray) -> FloatArray:
    """The distance between the ends of each link.

    An added core counts as standing at the most central site. An added cloud has no place.
    """
    points = places.points
    central = places.pairs[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    added = [central if node.tier == CORE_TIER else [np.nan] * 2 for node in nodes[len(points) :]]
    return replace(places, pairs=np.vstack([places.pairs, *added])).distances(*ends.T)
