"""A graph file's nodes, with what their attributes say of them."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, warn
from edgesim.scenario.amounts import unit_of
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS, Places, km_in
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
)
from edgesim.scenario.networks.topology import FORWARDING_TIER
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.graphs.attributes import AttributeTable
from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph
from edgesim.scenario.schema import Node, Tier

_LISTED = "capacity."
"""Before a resource in a node's table of them, which need not be one that a tier has."""


class GraphNodes(NamedTuple):
    """These are a graph file's nodes by their ids, with the users that it counts at each."""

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
    """Make a `Node` of each of the graph's nodes. `unit` is that of x and y.

    Latitudes off the globe are an error if a delay `needs_places`, and else only serve to draw.
    """
    if not raw.nodes:
        raise InputError(f"{raw.file}: has no nodes.")
    entries = [_with_resources_apart(attributes) for attributes in raw.nodes.values()]
    resources = _resource_columns(entries, tiers)
    readable = graph_node_columns(tiers)
    table = AttributeTable(raw, "node", entries, readable | resources)
    names = _names(raw, table.values("name"))

    def where(k: int) -> str:
        return f"{raw.file}, node {names[k]!r}"

    def amounts_of(name: str) -> list[float]:
        amounts = table.amounts(name, where)
        if name in table.assumed:
            check_bare_amounts(name, amounts, raw.file, tiers)
        return in_their_forms(amounts, table.units_by_entry[name])

    capacities = {name: amounts_of(name) for name in resources}
    columns, unit = _read_places(raw, table, where, unit, needs_places)
    columns |= {"availability": table.amounts("availability", where), "tier": table.values("tier")}
    if "core_speed" in readable and "core_speed" not in resources:
        columns["core_speed"] = amounts_of("core_speed")
    forwarding = forwarding_nodes(
        table.reading, lambda name: [entry.get(name) for entry in entries], options
    )
    nodes = {}
    for k, key in enumerate(raw.nodes):
        values = {name: column[k] for name, column in columns.items()}
        values["name"] = names[k]
        values["capacity"] = {name: amounts[k] for name, amounts in capacities.items()}
        if k in forwarding:
            values["tier"] = FORWARDING_TIER
        nodes[key] = imported_node(values, tiers, where(k))
    users = table.amounts("users", where)
    if "users" in resources:  # then the attribute is a capacity, and counts nobody
        users = np.zeros(len(users))
    return GraphNodes(nodes, users, unit, table.reading.finished())


def _read_places(
    raw: RawGraph,
    table: AttributeTable,
    where: Callable[[int], str],
    unit: str | None,
    needs_places: bool,
) -> tuple[dict[str, Any], str | None]:
    """The nodes' coordinates by name, and the unit of x and y, which the file may overrule."""
    stated = {name: table.amounts(name, where) for name in COORDINATE_COLUMNS}
    if km_in(table.units.get("x")) > 0 and np.isnan(stated["latitude"]).all():
        unit = table.units["x"]
    columns = _placed(stated, table.values("pos"), unit, needs_places)
    if "latitude" not in columns:
        swapped = Places(np.column_stack([stated["longitude"], stated["latitude"]]), on_globe=True)
        if swapped.are_degrees:
            warn(f"{raw.file}: its nodes are off the globe. Are latitude and longitude swapped?")
        table.reading.rename({"latitude": "y, for drawing", "longitude": "x, for drawing"})
    elif unit:
        table.reading.rename({name: f"{name} in {unit}" for name in ("x", "y", "pos")})
    return columns, unit


def _with_resources_apart(attributes: Attributes) -> Attributes:
    """A node's attributes, with one for each resource in its table of capacities."""
    plain = {}
    listed: dict[str, Any] = {}
    for key, value in attributes.items():
        if isinstance(value, dict):
            listed |= {f"{_LISTED}{name}": amount for name, amount in value.items()}
        else:
            plain[key] = value
    return plain | listed


def _resource_columns(entries: list[Attributes], tiers: Mapping[str, Tier]) -> dict[str, Column]:
    """A column for each resource that a tier has, or that a node lists."""
    resources = resource_columns(tiers)
    for entry in entries:
        for attribute in entry:
            name = attribute.removeprefix(_LISTED)
            if attribute.startswith(_LISTED) and name not in resources:
                resources[name] = Column((header_key(attribute),), (), unit_of(name))
    return resources


def _names(raw: RawGraph, given: list[Any]) -> list[str]:
    """A distinct name for each node: its label, or else its id, with a number if that repeats."""
    labels = [
        tidy_name(key if stated is None else stated)
        for key, stated in zip(raw.nodes, given, strict=True)
    ]
    names = []
    taken = set(labels)
    seen = set()
    for label in labels:
        name = label
        if not label or label in seen:
            name = free_name(label or "node", taken)
        names.append(name)
        seen.add(label)
        taken.add(name)
    return names


def _placed(
    stated: dict[str, FloatArray], positions: list[Any], unit: str | None, needs_places: bool
) -> dict[str, list[Any]]:
    """The nodes' coordinates by name. Latitudes off the globe may become x and y."""
    latitude = stated["latitude"].tolist()
    longitude = stated["longitude"].tolist()
    x = stated["x"].tolist()
    y = stated["y"].tolist()
    for k, position in enumerate(positions):
        if isinstance(position, list | tuple | np.ndarray) and len(position) >= 2:
            x[k], y[k] = position[:2]
        if unit == "degrees" and np.isnan(latitude[k]):
            latitude[k] = y[k]
            longitude[k] = x[k]
            x[k] = None
            y[k] = None
    is_flat = not Places(
        np.column_stack([stated["latitude"], stated["longitude"]]), True
    ).are_degrees
    if is_flat and (unit in ("km", "m") or not needs_places):
        return {"x": longitude, "y": latitude}
    return {"latitude": latitude, "longitude": longitude, "x": x, "y": y}
