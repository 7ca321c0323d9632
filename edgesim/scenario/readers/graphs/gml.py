"""GML, as the Internet Topology Zoo, TopoHub, igraph and NetworkX write it."""

import re

import networkx as nx

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.graphs.raw import RawGraph, check_size, from_networkx
from edgesim.scenario.readers.text import too_deep
from edgesim.scenario.readers.user_file import UserFile

_STRING = r'"[^"]*"'


def is_gml(text: str) -> bool:
    """Whether it opens a graph as GML does."""
    return bool(re.search(r"\bgraph\s*\[", text))


def from_gml(text: str, file: UserFile) -> RawGraph:
    """Read a GML graph, in which parallel links need no declaring."""
    try:
        return from_networkx(_parsed(text, file), file, text.startswith('Creator "igraph'))
    except InputError:
        raise
    except Exception as error:  # NetworkX lets errors of many kinds through
        raise InputError(f"{file}: is not valid GML: {str(error)[:200]}.") from None


def _parsed(text: str, file: UserFile) -> nx.Graph:
    depth = 0
    counts = {"node": 0, "edge": 0}
    for token in re.finditer(rf"{_STRING}|#.*|\b(node|edge)\s*\[|\[|\]", text):
        if token[0][0] not in '"#':
            depth += -1 if token[0] == "]" else 1
            if depth > limits.NESTING:
                raise too_deep(file)
        if token[1]:
            counts[token[1]] += 1
            check_size(counts["node"], counts["edge"], file)

    def mended(token: re.Match[str]) -> str:
        """NetworkX refuses parallel links unless told, and reads 1e-3 as 1."""
        if token["graph"]:
            return "graph [ multigraph 1"
        if token["digits"]:
            return f"{token['digits']}.0"
        return "" if token["flag"] else token[0]

    mendable = (
        rf"{_STRING}|#.*|(?P<graph>\bgraph\s*\[)|(?P<flag>\bmultigraph\s+\d)"
        r"|(?<![\w.])(?P<digits>\d+)(?=[eE][-+]?\d)"
    )
    return nx.parse_gml(re.sub(mendable, mended, text), label=None)
