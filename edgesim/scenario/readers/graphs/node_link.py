"""JSON with a list of nodes and a list of links."""

from typing import Any

from edgesim.errors import InputError
from edgesim.scenario.readers.columns import matches
from edgesim.scenario.readers.graphs.link_tables import END_COLUMNS
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, check_size, raw_graph
from edgesim.scenario.readers.user_file import FORMATS, UserFile


def from_node_link(document: dict[str, Any], file: UserFile) -> RawGraph:
    """Links name their ends by id, or else by name or by position."""
    top = _folded(document)
    nodes = top.pop("nodes", None)
    links = top.pop("links" if "links" in top else "edges", None)
    if not all(isinstance(p, list) and all(isinstance(e, dict) for e in p) for p in (nodes, links)):
        raise InputError(
            f'{file}: needs "nodes", and "links" or "edges", each a list of objects. {FORMATS}'
        )
    check_size(len(nodes), len(links), file)
    names = list(dict.fromkeys(name for link in links for name in link))
    ends = [
        [names[match.position] for match in matches(names, end, column, file)]
        for end, column in END_COLUMNS.items()
    ]
    pairs = [
        [next((link.pop(k) for k in own if k in link), None) for own in ends] for link in links
    ]
    if any(None in pair for pair in pairs):
        raise InputError(
            f"{file}: each link needs a source and a target; see {file.key('columns')}."
        )
    by_name = any(isinstance(source, str) for source, _ in pairs)
    ids = [
        _id(own.get("id", own.get("name") if by_name else k))
        for k, own in enumerate(map(_folded, nodes))
    ]
    is_directed = bool(top.get("directed"))
    graph = top.get("graph")
    return raw_graph(
        file,
        [
            (node, {k: v for k, v in own.items() if k != "id"})
            for node, own in zip(ids, nodes, strict=True)
        ],
        [
            RawLink(_id(u), _id(v), own, is_directed)
            for (u, v), own in zip(pairs, links, strict=True)
        ],
        top | (graph if isinstance(graph, dict) else {}),
    )


def _folded(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().casefold(): value for key, value in table.items() if value is not None}


def _id(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
