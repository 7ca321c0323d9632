"""Shortest routes, link by link."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from edgesim.model import Plan, Problem
from edgesim.model.routes import link_graph, rounded_delay, routes_to
from edgesim.simulation.workload.queues import NOWHERE


class Route(NamedTuple):
    target: int
    hops: tuple[float, ...]
    parts: tuple[int, ...]
    """What it passes through: nodes by index, and links by their index plus the node count."""


NO_ROUTE = Route(NOWHERE, (), ())


class Routes:
    """One app's shortest routes to its replicas."""

    def __init__(self, problem: Problem, plan: Plan, app: int) -> None:
        self._links, self._link_delay = problem.links, problem.apps.link_delay[app]
        self._node_count = len(problem.nodes)
        self.targets = np.flatnonzero(plan.replicas[app])
        graph = link_graph(self._node_count, self._links, self._link_delay)
        self._delays, self._next_nodes = routes_to(graph, self.targets)
        self._known: dict[tuple[int, int, frozenset[int]], Route | None] = {}
        self._nearest: dict[int, list[tuple[float, int]]] = {}

    def nearest_first(self, source: int) -> list[tuple[float, int]]:
        """The delay to each replica when nothing has failed, and its node."""
        if source not in self._nearest:
            delays = self._delays[:, source]
            order = np.argsort(rounded_delay(delays), kind="stable")
            pairs = zip(delays[order].tolist(), self.targets[order].tolist(), strict=True)
            self._nearest[source] = list(pairs)
        return self._nearest[source]

    def shortest(
        self, source: int, target: int, avoiding: frozenset[int] = frozenset()
    ) -> Route | None:
        """The shortest route that uses no part in `avoiding`, if there is one."""
        key = source, target, avoiding
        if key not in self._known:
            nodes = self._detour(*key) if avoiding else self._direct(source, target)
            self._known[key] = self._along(nodes) if nodes else None
        return self._known[key]

    @cached_property
    def _link_between(self) -> dict[tuple[int, int], int]:
        ends = self._links.tolist()
        return {(u, v): k for k, pair in enumerate(ends) for u, v in (pair, pair[::-1])}

    @cached_property
    def _graph(self) -> nx.Graph:
        return nx.Graph(self._links.tolist())

    def _direct(self, source: int, target: int) -> list[int]:
        next_node = self._next_nodes[np.searchsorted(self.targets, target)]
        nodes = [source]
        while nodes[-1] != target:
            nodes.append(int(next_node[nodes[-1]]))
        return nodes

    def _detour(self, source: int, target: int, avoiding: frozenset[int]) -> list[int]:
        def delay(one: int, other: int, _: object) -> float | None:
            link = self._link_between[one, other]
            is_open = avoiding.isdisjoint((one, other, self._node_count + link))
            return float(self._link_delay[link]) if is_open else None

        try:
            return list(nx.bidirectional_dijkstra(self._graph, source, target, delay)[1])
        except nx.NetworkXNoPath:
            return []

    def _along(self, nodes: list[int]) -> Route:
        links = [self._link_between[pair] for pair in pairwise(nodes)]
        parts = (*nodes[1:-1], *(self._node_count + link for link in links))
        return Route(nodes[-1], tuple(self._link_delay[links].tolist()), parts)
