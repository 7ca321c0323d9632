"""Nodes and links with their attributes, from GraphML, GML, node-link JSON or NetworkX."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers import expat

import networkx as nx

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.text import parse_json, read_text, too_deep

Attributes = Mapping[str, Any]

_GML_STRING = r'"[^"]*"'


@dataclass(frozen=True)
class RawGraph:
    """As the file has it, with parallel links and loops. Attribute names are in lower case."""

    source: str
    nodes: dict[Hashable, Attributes]
    links: list[tuple[Hashable, Hashable, Attributes]]
    is_directed: bool = False
    """Whether a link and its way back are listed apart."""


def read_graph(path: Path) -> RawGraph:
    """The format is told from the contents, whatever the file is called."""
    text = read_text(path).strip()
    if text.startswith("{"):
        return _from_json(text, path)
    is_xml = text.startswith("<")
    try:
        graph = _parse_graphml(text, path) if is_xml else _parse_gml(text, path)
    except InputError:
        raise
    except Exception as error:  # NetworkX lets errors of many kinds through
        expected = "GraphML" if is_xml else "GML (GraphML and node-link JSON are read too)"
        raise InputError(f"{path}: is not valid {expected}: {str(error)[:200]}.") from None
    return from_networkx(graph, str(path))


def from_networkx(graph: nx.Graph, source: str) -> RawGraph:
    """The graph with its defaults filled in."""
    _check_size(len(graph), graph.number_of_edges(), source)
    node_default, edge_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    return RawGraph(
        source,
        {node: _folded(node_default | own) for node, own in graph.nodes(data=True)},
        [(u, v, _folded(edge_default | own)) for u, v, own in graph.edges(data=True)],
        graph.is_directed(),
    )


def _folded(attributes: Mapping[Any, Any]) -> Attributes:
    return {
        str(key).strip().casefold(): value
        for key, value in attributes.items()
        if value is not None and not (isinstance(value, str) and not value.strip())
    }


def _check_size(nodes: int, links: int, source: object) -> None:
    limits.require_within(nodes, limits.NODES, "nodes or more", source)
    limits.require_within(links, limits.LINKS, "links or more", source)


def _check_ends(ids: list[Any], ends: Iterable[Any], path: Path) -> None:
    known: set[Any] = set()
    for node in ids:
        if node in known:
            raise InputError(f"{path}: two nodes have the id {node!r}.")
        known.add(node)
    for end in ends:
        if end not in known:
            raise InputError(f"{path}: a link leads to {end!r}, and no node has that id.")


def _parse_graphml(text: str, path: Path) -> nx.Graph:
    """A first pass refuses what NetworkX would expand, merge or make up in silence."""
    text = re.sub(r"^<\?xml[^>]*\?>", "", text)  # its encoding has been dealt with
    ids: list[Any] = []
    ends: list[Any] = []
    depth = 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.NESTING:
            raise too_deep(path)
        if (name := tag.rpartition(":")[2]) == "node":
            ids.append(attributes.get("id"))
        elif name == "edge":
            ends.extend((attributes.get("source"), attributes.get("target")))
        _check_size(len(ids), len(ends) // 2, path)

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def declared(name: str, *_: object) -> None:
        raise InputError(f"{path}: declares the XML entity {name!r}. Entities are not expanded.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.EntityDeclHandler = declared
    parser.Parse(text, True)
    _check_ends(ids, ends, path)
    return nx.parse_graphml(text, force_multigraph=True)


def _parse_gml(text: str, path: Path) -> nx.Graph:
    depth, counts = 0, {"node": 0, "edge": 0}
    for token in re.finditer(rf"{_GML_STRING}|#.*|\b(node|edge)\s*\[|\[|\]", text):
        if token[0][0] not in '"#':
            depth += -1 if token[0] == "]" else 1
            if depth > limits.NESTING:
                raise too_deep(path)
        if token[1]:
            counts[token[1]] += 1
            _check_size(counts["node"], counts["edge"], path)

    def mended(token: re.Match[str]) -> str:
        """NetworkX refuses parallel links unless told, and reads 1e-3 as 1."""
        if token["graph"]:
            return "graph [ multigraph 1"
        if token["digits"]:
            return f"{token['digits']}.0"
        return "" if token["flag"] else token[0]

    mendable = (
        rf"{_GML_STRING}|#.*|(?P<graph>\bgraph\s*\[)|(?P<flag>\bmultigraph\s+\d)"
        r"|(?<![\w.])(?P<digits>\d+)(?=[eE][-+]?\d)"
    )
    return nx.parse_gml(re.sub(mendable, mended, text), label=None)


def _from_json(text: str, path: Path) -> RawGraph:
    limits.require_within(text.count('"id"'), limits.NODES + limits.LINKS, "nodes and links", path)
    limits.require_within(text.count('"source"'), limits.LINKS, "links", path)
    document = _folded(parse_json(text, path))
    nodes, links = document.get("nodes"), document.get("links", document.get("edges"))
    if not all(isinstance(p, list) and all(isinstance(e, dict) for e in p) for p in (nodes, links)):
        raise InputError(f'{path}: needs "nodes", and "links" or "edges", each a list of objects.')
    nodes, links = ([_folded(entry) for entry in part or ()] for part in (nodes, links))
    _check_size(len(nodes), len(links), path)
    ends = [(_id(link.get("source")), _id(link.get("target"))) for link in links]
    by_name = any(isinstance(link.get("source"), str) for link in links)
    ids = [_id(node.get("id", node.get("name") if by_name else k)) for k, node in enumerate(nodes)]
    _check_ends(ids, (end for pair in ends for end in pair), path)
    joined: list[Any] = [(*pair, link) for pair, link in zip(ends, links, strict=True)]
    return RawGraph(
        str(path), dict(zip(ids, nodes, strict=True)), joined, bool(document.get("directed"))
    )


def _id(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
