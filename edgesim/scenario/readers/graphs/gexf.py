"""GEXF, of any version. Whatever changes over time is read as it first stands."""

from typing import Any
from xml.etree.ElementTree import Element

from edgesim.errors import warn
from edgesim.scenario.readers.graphs.elements import typed
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, raw_graph, without_groups
from edgesim.scenario.readers.user_file import UserFile


def from_gexf(root: Element, file: UserFile) -> RawGraph:
    """Read a GEXF graph. NetworkX would refuse mixed directions, and Gephi 0.9's namespace."""
    graph = next(root.iter("graph"), root)
    if graph.get("mode") == "dynamic":
        warn(f"{file}: changes over time. All nodes and links were read, with their first values.")
    of_nodes = _declared(graph, "node")
    of_links = _declared(graph, "edge")
    usual = graph.get("defaultedgetype")
    nodes = [(node.get("id"), _values(node, of_nodes)) for node in graph.iter("node")]
    links = [
        RawLink(
            edge.get("source"),
            edge.get("target"),
            _values(edge, of_links),
            edge.get("type", usual) == "directed",
        )
        for edge in graph.iter("edge")
    ]
    holders = {n.get("id") for n in graph.iter("node") if n.find("nodes/node") is not None}
    holders |= {node.get("pid") for node in graph.iter("node")} - {None}
    kept, notes = without_groups(nodes, holders, links)
    return raw_graph(file, kept, links, {}, notes)


def _declared(graph: Element, kind: str) -> dict[str | None, Element]:
    """The attributes that the graph declares for its nodes or its edges, by id."""
    attributes = graph.findall(f"attributes[@class='{kind}']/attribute")
    return {attribute.get("id"): attribute for attribute in attributes}


def _values(element: Element, declared: dict[str | None, Element]) -> dict[str, Any]:
    values: dict[str, Any] = {"label": element.get("label"), "weight": element.get("weight")}
    if (position := element.find("position")) is not None:
        values |= {axis: position.get(axis) for axis in "xy"}
    texts = {key: each.findtext("default") for key, each in declared.items()}
    for given in reversed(element.findall("attvalues/attvalue")):
        texts[given.get("for", given.get("id"))] = given.get("value")
    for key, text in texts.items():
        if text is not None:
            attribute = declared.get(key, Element("attribute"))
            values[attribute.get("title", str(key))] = typed(text, attribute.get("type"))
    return values
