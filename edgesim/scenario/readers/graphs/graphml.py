"""GraphML, with nested graphs, hyperedges and mixed directions, and the labels of yEd."""

from itertools import combinations
from typing import Any
from xml.etree.ElementTree import Element

from edgesim.errors import warn
from edgesim.scenario.readers.graphs.elements import typed
from edgesim.scenario.readers.graphs.raw import (
    Attributes,
    RawGraph,
    RawLink,
    check_size,
    raw_graph,
    without_groups,
)
from edgesim.scenario.readers.user_file import UserFile


def from_graphml(root: Element, file: UserFile, is_from_igraph: bool) -> RawGraph:
    """The first graph of the file, with all that is nested in it."""
    graphs = root.findall("graph")
    walk = _Walk(root, file)
    if len(graphs) > 1:
        warn(f"{file}: holds {len(graphs)} graphs, and only the first was read.")
    attributes = walk.data(root)
    for graph in graphs[:1]:
        attributes |= walk.data(graph)
        walk.visit(graph, {})
    nodes, notes = without_groups(walk.nodes, walk.holders, walk.links)
    return raw_graph(file, nodes, walk.links, attributes, notes, is_from_igraph)


class _Walk:
    """A walk gathers the nodes and links of a graph, and of all the graphs nested in it."""

    def __init__(self, root: Element, file: UserFile) -> None:
        self.nodes: list[tuple[Any, Attributes]] = []
        self.links: list[RawLink] = []
        self.holders: set[str | None] = set()
        self._file = file
        self._keys = {key.get("id"): key for key in root.findall("key")}
        self._defaults = [
            (key.get("for", "all"), self._entry(key.get("id"), default))
            for key in self._keys.values()
            for default in key.findall("default")
        ]

    def visit(self, graph: Element, units: dict[str, Any]) -> None:
        """Gather a graph's elements. `units` are those that a nested graph states for all in it."""
        is_directed = graph.get("edgedefault") == "directed"
        for element in graph:
            if element.tag == "node":
                self.nodes.append((element.get("id"), units | self.data(element)))
            elif element.tag == "edge":
                is_one_way = element.get("directed", str(is_directed)).lower() in ("true", "1")
                ends = element.get("source"), element.get("target")
                self.links.append(RawLink(*ends, units | self.data(element), is_one_way))
            elif element.tag == "hyperedge":
                members = [e.get("node") for e in element.findall("endpoint")]
                shared = self.data(element)
                check_size(0, len(self.links) + len(members) * (len(members) - 1) // 2, self._file)
                self.links += [RawLink(*pair, units | shared) for pair in combinations(members, 2)]
            for inner in element.findall("graph"):
                if element.tag == "node" and inner.find("node") is not None:
                    self.holders.add(element.get("id"))
                stated = {k: v for k, v in self.data(inner).items() if "unit" in k.lower()}
                self.visit(inner, units | stated)

    def data(self, element: Element) -> dict[str, Any]:
        """Its values, over the defaults for its kind."""
        values: dict[str, Any] = {}
        for domain, default in self._defaults:
            if domain in (element.tag, "all"):
                values |= default
        for data in element.findall("data"):
            values |= self._entry(data.get("key"), data)
        return values

    def _entry(self, key_id: str | None, data: Element) -> dict[str, Any]:
        if len(data):
            return _drawn_by_yed(data)
        key = self._keys.get(key_id, Element("key"))
        name = key.get("attr.name") or key.get("yfiles.type") or str(key_id)
        if unit := key.get("unit", key.get("units")):
            name = f"{name} ({unit})"
        return {name: typed(data.text, key.get("attr.type"))}


def _drawn_by_yed(data: Element) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if (geometry := data.find(".//Geometry")) is not None:
        values |= {axis: geometry.get(axis) for axis in "xy"}
    labels = (each.text or "" for each in data.iter() if each.tag in ("NodeLabel", "EdgeLabel"))
    if label := next(filter(str.strip, labels), None):
        values["label"] = label
    return values
