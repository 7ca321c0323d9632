"""Where each node stands on a map, in the figures and on the page.

A node keeps its coordinates if the scenario gives enough of them. Otherwise the graph is laid out
by its links. A node that is linked to all others, such as the cloud, stands beside the map.
"""

import networkx as nx
import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import Problem
from edgesim.report.once import once

_LEAST_SHARE_WITH_COORDINATES = 0.2
"""If fewer of the nodes have coordinates, these say too little about where the others belong."""

_MOST_FOR_KAMADA_KAWAI = 300
"""Kamada and Kawai's layout is the clearest, but too slow for more nodes than this."""

_ASIDE_MARGIN = 0.24
"""From the map to the nodes beside it, as a share of its size. It leaves room for their names."""

_ASIDE_SPACING = 0.36
"""Between two nodes beside the map, as a share of its size. A name of two lines fits between."""

_NEIGHBOUR_OFFSET = 0.05
"""From a node's neighbours to it, as a share of the map's size, so that it covers none of them."""

_GOLDEN_ANGLE = 2.4
"""In radians. Turning by it from one node to the next spreads the leaves of a node evenly."""


@once
def node_positions(problem: Problem) -> tuple[FloatArray, BoolArray]:
    """Return where to draw each node, and whether it stands beside the map."""
    xy = problem.nodes.position.copy()
    is_unknown = np.isnan(xy.sum(axis=1))
    is_aside = _stands_aside(problem, is_unknown)

    graph = nx.empty_graph(len(xy))
    graph.add_edges_from(problem.links.tolist())
    graph.remove_nodes_from(np.flatnonzero(is_aside))

    known = np.count_nonzero(~is_unknown)
    if known == 0 or known < _LEAST_SHARE_WITH_COORDINATES * len(graph):
        for node, position in _lay_out(graph).items():
            xy[node] = position
    else:
        _place_among_neighbours(graph, xy)
    _place_aside(xy, is_aside, problem.cloud)
    return xy, is_aside


def _stands_aside(problem: Problem, is_unknown: BoolArray) -> BoolArray:
    """By node: whether it lacks coordinates, and is the cloud or a core linked to all others."""
    node_count = len(problem.nodes)
    degree = np.bincount(problem.links.ravel(), minlength=node_count)
    is_core = np.array(problem.nodes.tiers) == "core"
    is_aside: BoolArray = is_unknown & is_core & (degree == node_count - 1)
    is_aside[problem.cloud] = is_unknown[problem.cloud] and node_count > 1
    return is_aside


def _lay_out(graph: nx.Graph) -> dict[int, FloatArray]:
    """Return a position for each node, from the links alone."""
    if 2 < len(graph) <= _MOST_FOR_KAMADA_KAWAI and nx.is_connected(graph):
        return dict(nx.kamada_kawai_layout(graph))
    if graph.number_of_edges():
        return dict(nx.spring_layout(graph, seed=0))
    return dict(nx.circular_layout(graph))


def _place_among_neighbours(graph: nx.Graph, xy: FloatArray) -> None:
    """Give each node without coordinates a place near its neighbours that have some."""

    def is_placed(node: int) -> bool:
        return not np.isnan(xy[node]).any()

    size = float(np.max(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0))) or 1.0
    offset = _NEIGHBOUR_OFFSET * size
    known = [node for node in graph if is_placed(node)]
    outwards = [node for layer in nx.bfs_layers(graph, known) for node in layer]
    for node in [*outwards, *graph]:  # last come those that no link leads to
        if is_placed(node):
            continue
        anchors = [other for other in graph[node] if is_placed(other)] or known
        turn = _GOLDEN_ANGLE * node
        xy[node] = xy[anchors].mean(axis=0) + offset * np.array([np.cos(turn), np.sin(turn)])


def _place_aside(xy: FloatArray, is_aside: BoolArray, cloud: int) -> None:
    """Put these nodes in a column to the right of the map, with the cloud at the top."""
    low = np.nanmin(xy[~is_aside], axis=0)
    high = np.nanmax(xy[~is_aside], axis=0)
    size = float((high - low).max()) or 1.0
    x = high[0] + _ASIDE_MARGIN * size
    middle = (low[1] + high[1]) / 2

    upwards = sorted(np.flatnonzero(is_aside).tolist(), key=lambda node: node == cloud)
    for rank, node in enumerate(upwards):
        height = (rank - (len(upwards) - 1) / 2) * _ASIDE_SPACING * size
        xy[node] = x, middle + height
