"""A graph file's nodes, with what their attributes say of them."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, warn
from edgesim.scenario.amounts import unit_of
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, Places, km_in
from edgesim.scenario.networks.imported import (
    ImportedNetwork,
    check_bare_amounts,
    free_name,
    imported_node,
    node_columns,
    only_forward,
    resource_columns,
    tidy_name,
)
from edgesim.scenario.networks.topology import FORWARDING_TIER
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.graphs.attributes import AttributeTable
from edgesim.scenario.readers.graphs.raw import RawGraph
from edgesim.scenario.schema import Node, Tier

_LISTED = "capacity."
"""Before a resource in a node's table of them, which need not be one that a tier has."""


class GraphNodes(NamedTuple):
    by_id: dict[Hashable, Node]
    users: FloatArray
    unit: str | None
    """Of x and y, if the file or a key gives it."""
    account: tuple[str, ...]


def graph_node_columns(tiers: Mapping[str, Tier]) -> dict[str, Column]:
    """All that is read of a node."""
    return {"name": Column(("label", "name")), "pos": Column(("pos",))} | node_columns(tiers)


def read_nodes(
    raw: RawGraph,
    options: ImportedNetwork,
    tiers: Mapping[str, Tier],
    unit: str | None,
    needs_places: bool,
) -> GraphNodes:
    """`unit` is that of x and y.

    Latitudes off the globe are an error if a delay `needs_places`, and else only serve to draw.
    """
    if not raw.nodes:
        raise InputError(f"{raw.file}: has no nodes.")
    resources = resource_columns(tiers)
    entries = [_with_resources_apart(own) for own in raw.nodes.values()]
    others = (
        name.removeprefix(_LISTED) for own in entries for name in own if name.startswith(_LISTED)
    )
    resources |= {
        name: Column((header_key(_LISTED + name),), (), unit_of(name))
        for name in others
        if name not in resources
    }
    table = AttributeTable(raw, "node", entries, graph_node_columns(tiers) | resources)
    names = _names(raw, table.values("name"))

    def where(k: int) -> str:
        return f"{raw.file}, node {names[k]!r}"

    capacities = {name: table.amounts(name, where) for name in resources}
    for name in sorted(table.assumed):
        check_bare_amounts(name, capacities[name], raw.file)
    found = {name: table.amounts(name, where) for name in COORDINATE_COLUMNS}
    if km_in(table.units.get("x")) > 0 and np.isnan(found["latitude"]).all():
        unit = table.units["x"]
    columns: dict[str, Any] = {**_placed(found, table.values("pos"), unit, needs_places)}
    if "latitude" not in columns:
        if Places(np.column_stack([found["longitude"], found["latitude"]]), True).are_degrees:
            warn(f"{raw.file}: its nodes are off the globe. Are latitude and longitude swapped?")
        table.reading.rename({"latitude": "y, for drawing", "longitude": "x, for drawing"})
    elif unit:
        table.reading.rename({name: f"{name} in {unit}" for name in ("x", "y", "pos")})
    columns |= {"availability": table.amounts("availability", where), "tier": table.values("tier")}
    forwarding = only_forward(
        table.reading, lambda name: [own.get(name) for own in entries], options
    )
    nodes = {}
    for k, key in enumerate(raw.nodes):
        values = {name: own[k] for name, own in columns.items()}
        values |= {"name": names[k], "capacity": {r: own[k] for r, own in capacities.items()}}
        values |= {"tier": FORWARDING_TIER} if k in forwarding else {}
        nodes[key] = imported_node(values, tiers, where(k))
    users = table.amounts("users", where) * ("users" not in resources)
    return GraphNodes(nodes, users, unit, table.reading.finished())


def _with_resources_apart(own: Mapping[str, Any]) -> Mapping[str, Any]:
    tables = [k for k, value in own.items() if isinstance(value, dict)]
    inner = {f"{_LISTED}{name}": value for k in tables for name, value in own[k].items()}
    return {k: value for k, value in own.items() if k not in tables} | inner


def _names(raw: RawGraph, given: list[Any]) -> list[str]:
    labels = [
        tidy_name(key if own is None else own) for key, own in zip(raw.nodes, given, strict=True)
    ]
    names = []
    taken = set(labels)
    seen = set()
    for label in labels:
        names.append(free_name(label or "node", taken) if label in seen or not label else label)
        seen.add(label)
        taken.add(names[-1])
    return names


def _placed(
    found: dict[str, FloatArray], positions: list[Any], unit: str | None, needs_places: bool
) -> dict[str, list[Any]]:
    latitude, longitude, x, y = (own.tolist() for own in found.values())
    for k, position in enumerate(positions):
        if isinstance(position, list | tuple | np.ndarray) and len(position) >= 2:
            x[k], y[k] = position[:2]
        if unit == "degrees" and np.isnan(latitude[k]):
            latitude[k] = y[k]
            longitude[k] = x[k]
            x[k] = None
            y[k] = None
    is_flat = not Places(np.column_stack([found["latitude"], found["longitude"]]), True).are_degrees
    if is_flat and (unit in ("km", "m") or not needs_places):
        return {"x": longitude, "y": latitude}
    return {"latitude": latitude, "longitude": longitude, "x": x, "y": y}
