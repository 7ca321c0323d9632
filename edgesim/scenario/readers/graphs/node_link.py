"""JSON with a list of nodes and a list of links."""

from typing import Any

from edgesim.errors import InputError
from edgesim.scenario.readers.columns import matches
from edgesim.scenario.readers.graphs.link_tables import END_COLUMNS
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, check_size, raw_graph
from edgesim.scenario.readers.user_file import FORMATS, UserFile


def from_node_link(document: dict[str, Any], file: UserFile) -> RawGraph:
    """Read the two lists. Links name their ends by id, or else by name or by position."""
    top = _folded(document)
    nodes = top.pop("nodes", None)
    links = top.pop("links" if "links" in top else "edges", None)
    if not all(isinstance(p, list) and all(isinstance(e, dict) for e in p) for p in (nodes, links)):
        raise InputError(
            f'{file}: needs "nodes", and "links" or "edges", each a list of objects. {FORMATS}'
        )
    check_size(len(nodes), len(links), file)
    names = list(dict.fromkeys(name for link in links for name in link))
    source_keys, target_keys = (
        [names[match.position] for match in matches(names, end, column, file)]
        for end, column in END_COLUMNS.items()
    )
    pairs = [(_pop_first(link, source_keys), _pop_first(link, target_keys)) for link in links]
    if any(None in pair for pair in pairs):
        raise InputError(
            f"{file}: each link needs a source and a target; see {file.key('columns')}."
        )
    by_name = any(isinstance(source, str) for source, _ in pairs)
    raw_nodes = []
    for position, node in enumerate(nodes):
        folded = _folded(node)
        node_id = folded.get("id", folded.get("name") if by_name else position)
        raw_nodes.append((_id(node_id), {k: v for k, v in node.items() if k != "id"}))
    is_directed = bool(top.get("directed"))
    raw_links = [
        RawLink(_id(source), _id(target), attributes, is_directed)
        for (source, target), attributes in zip(pairs, links, strict=True)
    ]
    if isinstance(top.get("graph"), dict):
        top |= top["graph"]
    return raw_graph(file, raw_nodes, raw_links, top)


def _pop_first(link: dict[str, Any], keys: list[str]) -> Any:
    """Remove and return the value of the first of the keys that a link has, or None."""
    for key in keys:
        if key in link:
            return link.pop(key)
    return None


def _folded(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().casefold(): value for key, value in table.items() if value is not None}


def _id(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
