"""A graph as its file has it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from edgesim.core import limits
from edgesim.errors import InputError, listing
from edgesim.scenario.readers.user_file import UserFile

Attributes = Mapping[str, Any]

_WRITTEN_FOR_NOTHING = ("none", "na", "nan")
"""By igraph, from Python and from R."""


class RawLink(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: Attributes
    is_directed: bool = False
    """Whether its way back is listed apart."""


@dataclass(frozen=True)
class RawGraph:
    """With parallel links and loops."""

    file: UserFile
    nodes: dict[Hashable, Attributes]
    links: list[RawLink]
    attributes: Attributes = field(default_factory=dict)
    """The graph's own."""
    notes: tuple[str, ...] = ()
    """For `edgesim check`."""


def raw_graph(
    file: UserFile,
    nodes: Sequence[tuple[Any, Attributes]],
    links: list[RawLink],
    attributes: Attributes,
    notes: Iterable[str] = (),
    is_from_igraph: bool = False,
) -> RawGraph:
    """Checked for its size and its ids, and without empty values."""
    check_size(len(nodes), len(links), file)
    nothing = ("", *_WRITTEN_FOR_NOTHING * is_from_igraph)
    known: dict[Hashable, Attributes] = {}
    for node, own in nodes:
        if node in known:
            raise InputError(f"{file}: two nodes have the id {node!r}.")
        known[node] = _flat(own, nothing)
    for end in (end for link in links for end in link[:2] if end not in known):
        raise InputError(f"{file}: a link leads to {end!r}, and no node has that id.")
    links = [link._replace(attributes=_flat(link.attributes, nothing)) for link in links]
    return RawGraph(file, known, links, _flat(attributes, nothing), tuple(notes))


def from_networkx(graph: nx.Graph, file: UserFile, is_from_igraph: bool = False) -> RawGraph:
    """The graph with its defaults filled in."""
    check_size(len(graph), graph.number_of_edges(), file)
    node_default, edge_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    return raw_graph(
        file,
        [(node, node_default | own) for node, own in graph.nodes(data=True)],
        [
            RawLink(u, v, edge_default | own, graph.is_directed())
            for u, v, own in graph.edges.data()
        ],
        graph.graph,
        is_from_igraph=is_from_igraph,
    )


def without_groups(
    nodes: Sequence[tuple[Any, Attributes]], holders: set[Any], links: list[RawLink]
) -> tuple[list[tuple[Any, Attributes]], list[str]]:
    """A node that holds others, and has no link of its own, is only a group. With a note."""
    groups = holders - {end for link in links for end in link[:2]}
    notes = [f"Groups, which are not nodes: {listing(sorted(map(str, groups)))}"] * bool(groups)
    return [(node, own) for node, own in nodes if node not in groups], notes


def check_size(nodes: int, links: int, source: object) -> None:
    """Raise `InputError` as soon as a count is past its limit."""
    limits.require_within(nodes, limits.NODES, "nodes or more", source)
    limits.require_within(links, limits.LINKS, "links or more", source)


def _flat(attributes: Mapping[Any, Any], nothing: tuple[str, ...]) -> Attributes:
    """What stands in a table within gets a dotted name, but for the resources of a `capacity`."""
    flat: dict[str, Any] = {}
    for key, value in attributes.items():
        name = str(key).strip()
        is_table = isinstance(value, dict) and name.casefold() != "capacity"
        flat |= {f"{name}.{k}": v for k, v in value.items()} if is_table else {name: value}
    return {
        name: value
        for name, value in flat.items()
        if value is not None
        and not (isinstance(value, str | float) and str(value).strip().casefold() in nothing)
    }
