"""Stations, and how they choose a replica for a request."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from edgesim.simulation.engines.simpy.links import Hop
from edgesim.simulation.engines.simpy.replicas import Replica
from edgesim.simulation.engines.simpy.requests import Stop
from edgesim.simulation.network.routing import (
    LiveReplica,
    RoutedRequest,
    RoutingPlugin,
    expected_delay,
)
from edgesim.simulation.traffic.arrivals import CUT, HIDDEN


class Route(NamedTuple):
    """The way of one flow to one replica and back, for requests that are sent before `until`."""

    run: int
    stream: int
    flow: int
    station: "Station"
    replica: Replica
    there: list[Hop]
    back: list[Hop]
    stops: list[Stop]
    delay: float
    until: float
    reach: int
    """What the station knows of it."""


class Station:
    """A node whose users send requests."""

    def __init__(self, node: int, plugin: RoutingPlugin | None, rng: np.random.Generator) -> None:
        self._node = node
        self._plugin = plugin
        self._rng = rng
        self._routes: dict[int, dict[int, deque[Route]]] = defaultdict(lambda: defaultdict(deque))
        """By flow and run, in order of time."""

    def learn(self, route: Route) -> None:
        self._routes[route.flow][route.run].append(route)

    def route_for(self, planned: Route, now: float, draws: Sequence[float]) -> Route | None:
        """The way that a request takes, or None if it is lost. `draws` are two uniform numbers."""
        routing = planned.replica.queue.profile.routing
        if routing == "planned":  # failover has been worked out beforehand
            return planned
        if not (live := self._live_routes(planned.flow, now)):
            return None
        if self._plugin:
            chosen = self._ask(self._plugin, planned, live, now)
        else:
            chosen = {"least_delay": least_delay, "two_choices": two_choices}[routing](live, draws)
        return None if chosen.reach == CUT else chosen

    def _live_routes(self, flow: int, now: float) -> list[Route]:
        lanes = self._routes[flow].values()
        for routes in lanes:
            while routes[0].until <= now and len(routes) > 1:
                routes.popleft()
        return [routes[0] for routes in lanes if routes[0].reach != HIDDEN]

    def _ask(self, plugin: RoutingPlugin, planned: Route, live: list[Route], now: float) -> Route:
        queue = planned.replica.queue
        request = RoutedRequest(
            app=plugin.apps[queue.app],
            class_name=plugin.classes[queue.app],
            source=plugin.nodes[self._node],
            planned=plugin.nodes[queue.node],
            time=now,
            deadline=queue.profile.deadline,
        )
        replicas = [
            LiveReplica(
                node=plugin.nodes[route.replica.queue.node],
                route=route.delay,
                requests=route.replica.held,
                service_rate=route.replica.service_rate,
                share=route.replica.load_share,
                link_backlog=sum((hop.link.backlog for hop in route.there if hop.link), 0.0),
            )
            for route in live
        ]
        return live[plugin.choose(request, replicas, self._rng)]


def _delay_by(route: Route) -> float:
    replica = route.replica
    return float(expected_delay(route.delay, replica.held, replica.service_rate))


def least_delay(live: list[Route], draws: Sequence[float]) -> Route:
    """The least route + (requests there + 1) / μ. Ties go by chance."""
    delays = [_delay_by(route) for route in live]
    least = min(delays)
    ties = [route for route, delay in zip(live, delays, strict=True) if delay == least]
    return ties[int(draws[0] * len(ties))]


def two_choices(live: list[Route], draws: Sequence[float]) -> Route:
    """The better of two that are drawn by the plan's shares; evenly, if only standbys live."""
    loaded = [route for route in live if route.replica.load_share] or live
    bounds = list(accumulate(route.replica.load_share or 1.0 for route in loaded))
    drawn = [loaded[bisect_right(bounds[:-1], draw * bounds[-1])] for draw in draws]
    return min(drawn, key=_delay_by)
