"""The shortest routes, and the replica that each request is sent to."""

import itertools
import math
from functools import cache
from typing import NamedTuple

from tests.support.reference.traffic import App, draw_flow


class Route(NamedTuple):
    """A way through the network, and the `parts` that must be up when a request sets out on it."""

    delay: float
    """Without waiting, and both ways on a round trip."""
    nodes: tuple
    least_bandwidth: float
    parts: frozenset


class Network:
    """A scenario's apps and links, and the routes that they give."""

    def __init__(self, scenario):
        self.problem = scenario.problem
        self.failures_cut_nodes_off = scenario.failures.scope == "node"
        self.apps = [App(scenario, index) for index in range(len(self.problem.apps.names))]
        self.bandwidth = self.problem.bandwidth.tolist()
        self.links = {}
        for index, (here, there) in enumerate(self.problem.links.tolist()):
            self.links[here, there] = self.links[there, here] = index
        self.routes = cache(self.routes)

    def routes(self, app, source, cuts=frozenset()):
        """The shortest route round `cuts` to each node that has one, by Bellman and Ford."""
        sizes = [app.request_size]
        if self.problem.round_trip:
            sizes.append(app.response_size)
        station = frozenset([("node", source)] if self.failures_cut_nodes_off else [])
        routes = {source: Route(0.0, (source,), math.inf, station)}
        for _, (here, there) in itertools.product(self.problem.nodes.names, self.links):
            link = self.links[here, there]
            needs = {("link", link)}
            if self.failures_cut_nodes_off and here != source:
                needs.add(("node", here))
            if here not in routes or not needs.isdisjoint(cuts):
                continue
            way = routes[here]
            bandwidth = self.bandwidth[link]
            delay = way.delay + sum(app.propagation[link] + size / bandwidth for size in sizes)
            if there not in routes or delay < routes[there].delay:
                least = min(way.least_bandwidth, bandwidth)
                routes[there] = Route(delay, (*way.nodes, there), least, way.parts | needs)
        return routes


class Router:
    """The choice of a replica for each request, by the plans in force and the known failures."""

    def __init__(self, network, failures, replicas, rng):
        self.network = network
        self.failures = failures
        self.replicas = replicas
        self.rng = rng
        self.plans = {}

    def route(self, flow):
        """The route of a request that is sent now, or None if it is lost at once."""
        app = self.network.apps[flow.app]
        routes = self.network.routes(app, flow.source, self.failures.known_cuts)
        live = [
            node
            for node in self.plans[flow.app].holds
            if node in routes
            and self.replicas[flow.app, node].parts.isdisjoint(self.failures.known_down)
        ]
        if app.routing == "planned":
            route = routes.get(self.choose_by_plan(app, flow, live, routes))
        else:
            route = routes.get(self.choose_by_queues(app, live, routes))
        return route if route and route.parts.isdisjoint(self.failures.down) else None

    def choose_by_plan(self, app, flow, live, routes):
        target = flow.target
        if target is None:
            plan = self.plans[app.index]
            planned = draw_flow(self.rng, plan.flows, flow.source)
            usual = self.network.routes(app, flow.source)
            target = planned.target if planned else min(plan.holds, key=usual.get)
        # With no live replica, the planned one may be back by the time the request is there.
        if target in live or not live or self.failures.options.failover == "none":
            return target
        usual = self.network.routes(app, flow.source)
        return min(live, key=lambda node: (routes[node].delay, usual[node].delay, node))

    def choose_by_queues(self, app, live, routes):
        def score(node):
            replica = self.replicas[app.index, node]
            sojourn = (len(replica.requests) + 1) * app.work / replica.holds[0]
            return routes[node].delay + sojourn, self.rng.random()

        if live and app.routing == "two_choices":
            loads = [self.plans[app.index].loads[node] for node in live]
            live = self.rng.choices(live, loads if any(loads) else None, k=2)
        return min(live, key=score, default=None)
