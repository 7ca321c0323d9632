"""Where a flow's requests go, and by which links, as parts fail and recover."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator

from edgesim.simulation.failures.timeline import Timeline, Transitions
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.routes import NO_ROUTE, Route, Routes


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

    def intervals(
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
        self, parts: tuple[int, ...], transitions_of: Callable[[int], Transitions | None]
    ) -> list[int]:
        if not self._forwarding:
            return []
        return [part for part in parts if not self._is_up(transitions_of(part))]

    def _is_up(self, transitions: Transitions | None) -> bool:
        """Look at a part. A decision holds until one of the parts that it looked at changes."""
        if not transitions:
            return True
        passed = bisect_right(transitions, self._now)
        if passed < len(transitions) and transitions[passed] < self._valid_until:
            self._valid_until = transitions[passed]
        return passed % 2 == 0
