"""Where each node stands on a map."""

import networkx as nx
import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import Problem
from edgesim.report.once import once


@once
def node_positions(problem: Problem) -> tuple[FloatArray, BoolArray]:
    """Where to draw each node, and which stand beside the map: the cloud, and a core for all."""
    xy = problem.nodes.position.copy()
    unknown = np.isnan(xy.sum(axis=1))
    degree = np.bincount(problem.links.ravel(), minlength=len(xy))
    aside: BoolArray = (
        np.array(unknown) & (degree == len(xy) - 1) & (np.array(problem.nodes.tiers) == "core")
    )
    aside[problem.cloud] = unknown[problem.cloud] and len(xy) > 1
    graph = nx.empty_graph(len(xy))
    graph.add_edges_from(problem.links.tolist())
    graph.remove_nodes_from(np.flatnonzero(aside))
    if unknown.all() or (~unknown).sum() < 0.2 * len(graph):
        for node, position in _layout(graph).items():
            xy[node] = position
    else:
        _place_among_neighbours(graph, xy)
    low = np.nanmin(xy[~aside], axis=0)
    high = np.nanmax(xy[~aside], axis=0)
    size = float((high - low).max()) or 1.0
    for rank, node in enumerate(
        sorted(np.flatnonzero(aside).tolist(), key=lambda v: v == problem.cloud)
    ):
        height = (rank - (aside.sum() - 1) / 2) * 0.36 * size
        xy[node] = high[0] + 0.24 * size, (low[1] + high[1]) / 2 + height
    return xy, aside


def _layout(graph: nx.Graph) -> dict[int, FloatArray]:
    if len(graph) > 2 and nx.is_connected(graph) and len(graph) <= 300:
        return dict(nx.kamada_kawai_layout(graph))
    return dict(
        nx.spring_layout(graph, seed=0) if graph.number_of_edges() else nx.circular_layout(graph)
    )


def _place_among_neighbours(graph: nx.Graph, xy: FloatArray) -> None:
    """Give a node without coordinates a place near its neighbours that have some."""
    offset = 0.05 * (float(np.max(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0))) or 1.0)
    known = [node for node in graph if not np.isnan(xy[node]).any()]
    outwards = [node for layer in nx.bfs_layers(graph, known) for node in layer]
    for node in dict.fromkeys([*outwards, *graph]):
        if np.isnan(xy[node]).any():
            placed = [other for other in graph[node] if not np.isnan(xy[other]).any()] or known
            turn = 2.4 * node  # the golden angle spreads the leaves of one node evenly
            xy[node] = xy[placed].mean(axis=0) + offset * np.array([np.cos(turn), np.sin(turn)])
