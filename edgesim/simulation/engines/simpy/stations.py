"""Where requests begin: the `Station`, and the `Route`s among which it chooses.

`least_delay` and `two_choices` are the built-in rules of live routing.
"""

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
    """The way that one stream's requests take: from their station to a replica, and back."""

    run: int
    """The number of the replica's run."""
    stream: int
    flow: int
    station: "Station"
    replica: Replica
    there: list[Hop]
    back: list[Hop]
    """Empty unless the response counts."""
    stops: list[Stop]
    """What a request passes: `there`, the replica and `back`, with queueless hops merged."""
    delay: float
    """The ms on its links, without waiting."""
    until: float
    """Requests that are sent from then on take the flow's next route."""
    reach: int
    """What live routing knows of it: `OPEN`, `HIDDEN` or `CUT`, as in `traffic.arrivals`."""


class Station:
    """A node whose users send requests. It decides which route each of them takes.

    Every request is drawn for a *planned* route, which already allows for failover. Under planned
    routing it simply takes that. Under *live routing* the station has a route to each replica of
    the app, and chooses among those that it believes to be up, by a built-in rule or by the user's
    plug-in. If it is wrong, because a failure has not been detected yet, the request is lost.
    """

    def __init__(self, node: int, plugin: RoutingPlugin | None, rng: np.random.Generator) -> None:
        self._node = node
        self._plugin = plugin
        self._rng = rng
        self._routes: dict[int, dict[int, deque[Route]]] = defaultdict(lambda: defaultdict(deque))
        """By flow and run, in order of time."""

    def add_route(self, route: Route) -> None:
        """Add a route. Those of one flow to one replica must come in order of time."""
        self._routes[route.flow][route.run].append(route)

    def route_for(self, planned: Route, now: float, draws: Sequence[float]) -> Route | None:
        """Return the route of a request that is sent `now`, or None if it is lost.

        `draws` are the request's two uniform random numbers, for the built-in rules.
        """
        routing = planned.replica.queue.profile.routing
        if routing == "planned":  # worked out beforehand, and without a route it leads to NOWHERE
            return planned
        live = self._live_routes(planned.flow, now)
        if not live:
            return None
        if self._plugin:
            chosen = self._ask(self._plugin, planned, live, now)
        else:
            chosen = _RULES[routing](live, draws)
        return None if chosen.reach == CUT else chosen

    def _live_routes(self, flow: int, now: float) -> list[Route]:
        """Return the flow's present route to each replica that seems up, and drop past routes."""
        by_replica = self._routes[flow].values()
        for routes in by_replica:
            while routes[0].until <= now and len(routes) > 1:
                routes.popleft()
        return [routes[0] for routes in by_replica if routes[0].reach != HIDDEN]

    def _ask(self, plugin: RoutingPlugin, planned: Route, live: list[Route], now: float) -> Route:
        """Show the request and the live replicas to the plug-in, and return its choice."""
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
                cores=route.replica.real_cores,
            )
            for route in live
        ]
        return live[plugin.choose(request, replicas, self._rng)]


def _expected_delay_of(route: Route) -> float:
    replica = route.replica
    return float(
        expected_delay(route.delay, replica.held, replica.service_rate, replica.real_cores)
    )


def least_delay(live: list[Route], draws: Sequence[float]) -> Route:
    """Return the route with the least `expected_delay`. Ties go by chance."""
    delays = [_expected_delay_of(route) for route in live]
    least = min(delays)
    ties = [route for route, delay in zip(live, delays, strict=True) if delay == least]
    return ties[int(draws[0] * len(ties))]


def two_choices(live: list[Route], draws: Sequence[float]) -> Route:
    """Draw two routes by the plan's shares of the load, and return the quicker."""
    candidates = [route for route in live if route.replica.load_share]
    if not candidates:  # only standbys are up, and they are drawn evenly
        candidates = live
    bounds = list(accumulate(route.replica.load_share or 1.0 for route in candidates))
    drawn = [candidates[bisect_right(bounds[:-1], draw * bounds[-1])] for draw in draws]
    return min(drawn, key=_expected_delay_of)


_RULES = {"least_delay": least_delay, "two_choices": two_choices}
