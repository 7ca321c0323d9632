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
    """A raw link is a link as its file has it: the ids of its ends, and its attributes."""

    source: Hashable
    target: Hashable
    attributes: Attributes
    is_directed: bool = False
    """Whether its way back is listed apart."""


@dataclass(frozen=True)
class RawGraph:
    """A raw graph is a graph as its file has it, with any parallel links and loops."""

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
    """Make a `RawGraph` without empty values, and check its size and its ids."""
    check_size(len(nodes), len(links), file)
    nothing = ("", *_WRITTEN_FOR_NOTHING) if is_from_igraph else ("",)
    known: dict[Hashable, Attributes] = {}
    for node, values in nodes:
        if node in known:
            raise InputError(f"{file}: two nodes have the id {node!r}.")
        known[node] = _flat(values, nothing)
    for link in links:
        for end in (link.source, link.target):
            if end not in known:
                raise InputError(f"{file}: a link leads to {end!r}, and no node has that id.")
    links = [link._replace(attributes=_flat(link.attributes, nothing)) for link in links]
    return RawGraph(file, known, links, _flat(attributes, nothing), tuple(notes))


def from_networkx(graph: nx.Graph, file: UserFile, is_from_igraph: bool = False) -> RawGraph:
    """The graph with its defaults filled in."""
    check_size(len(graph), graph.number_of_edges(), file)
    node_default = graph.graph.get("node_default", {})
    edge_default = graph.graph.get("edge_default", {})
    return raw_graph(
        file,
        [(node, node_default | values) for node, values in graph.nodes(data=True)],
        [
            RawLink(u, v, edge_default | values, graph.is_directed())
            for u, v, values in graph.edges.data()
        ],
        graph.graph,
        is_from_igraph=is_from_igraph,
    )


def without_groups(
    nodes: Sequence[tuple[Any, Attributes]], holders: set[Any], links: list[RawLink]
) -> tuple[list[tuple[Any, Attributes]], list[str]]:
    """The nodes without the groups, which hold others and have no link; and a note on those."""
    groups = holders - {end for link in links for end in link[:2]}
    notes = []
    if groups:
        notes.append(f"Groups, which are not nodes: {listing(sorted(map(str, groups)))}")
    return [(node, values) for node, values in nodes if node not in groups], notes


def check_size(nodes: int, links: int, source: object) -> None:
    """Raise `InputError` as soon as a count is past its limit."""
    limits.require_within(nodes, limits.NODES, "nodes or more", source)
    limits.require_within(links, limits.LINKS, "links or more", source)


def _flat(attributes: Mapping[Any, Any], nothing: tuple[str, ...]) -> Attributes:
    """What stands in a table within gets a dotted name, but for the resources of a `capacity`."""
    flat: dict[str, Any] = {}
    for key, value in attributes.items():
        name = str(key).strip()
        if isinstance(value, dict) and name.casefold() != "capacity":
            flat |= {f"{name}.{k}": v for k, v in value.items()}
        else:
            flat[name] = value
    return {
        name: value
        for name, value in flat.items()
        if value is not None
        and not (isinstance(value, str | float) and str(value).strip().casefold() in nothing)
    }
