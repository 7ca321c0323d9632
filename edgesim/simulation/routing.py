"""Where a flow's requests go, and by which links, as parts fail and recover."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from edgesim.model import Plan, Problem
from edgesim.model.routes import link_graph, rounded_delay, routes_to
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.queues import NOWHERE
from edgesim.simulation.timeline import Timeline, Toggles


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


class Router:
    """The routing rule, for one app on one timeline.

    A request's route is fixed when it is sent, from what was true `detection_delay` earlier.
    """

    def __init__(self, routes: Routes, app: int, timeline: Timeline, options: FailureOptions):
        self._routes, self._fails_over = routes, options.failover == "nearest"
        self._forwarding = timeline.forwarding
        self._forwarding_known = timeline.forwarding_known
        self._replicas_known = {
            node: (timeline.replicas[app, node] + options.detection_delay).tolist()
            for node in routes.targets.tolist()
        }
        self._now = self._valid_until = 0.0

    def legs(
        self, source: int, planned: int, start: float, stop: float
    ) -> Iterator[tuple[float, float, Route]]:
        """A flow's route over time: from when, until when, and which."""
        self._now, current = start, None
        while self._now < stop:
            self._valid_until = math.inf
            route = self._choose(source, planned)
            if current is not None and route != current:
                yield start, self._now, current
                start = self._now
            current, self._now = route, self._valid_until
        if current is not None:
            yield start, math.inf, current

    def _choose(self, source: int, planned: int) -> Route:
        if self._forwarding and not self._is_up(self._forwarding.get(source)):
            return NO_ROUTE
        route = self._open_route(source, planned)
        if self._fails_over and not (route and self._is_up(self._replicas_known[planned])):
            route = self._nearest_live(source) or route
        if route is None or self._down_among(route.parts, self._forwarding.get):
            return NO_ROUTE
        return route

    def _nearest_live(self, source: int) -> Route | None:
        best, best_delay = None, math.inf
        for least_delay, target in self._routes.nearest_first(source):
            if least_delay >= best_delay - 1e-9:
                break
            if self._is_up(self._replicas_known[target]):
                route = self._open_route(source, target)
                if route and sum(route.hops) < best_delay:
                    best, best_delay = route, sum(route.hops)
        return best

    def _open_route(self, source: int, target: int) -> Route | None:
        """The shortest route round all that is known to be down."""
        avoiding: frozenset[int] = frozenset()
        while route := self._routes.shortest(source, target, avoiding):
            if not (down := self._down_among(route.parts, self._forwarding_known.get)):
                return route
            avoiding = avoiding.union(down)
        return None

    def _down_among(
        self, parts: tuple[int, ...], toggles_of: Callable[[int], Toggles | None]
    ) -> list[int]:
        if not self._forwarding:
            return []
        return [part for part in parts if not self._is_up(toggles_of(part))]

    def _is_up(self, toggles: Toggles | None) -> bool:
        """Look at a part. A decision holds until one of the parts that it looked at changes."""
        if not toggles:
            return True
        passed = bisect_right(toggles, self._now)
        if passed < len(toggles) and toggles[passed] < self._valid_until:
            self._valid_until = toggles[passed]
        return passed % 2 == 0
