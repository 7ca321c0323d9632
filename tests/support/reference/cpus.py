"""Replicas, how a node's CPU is divided among them, and what elastic ones get on top."""

import math
from operator import attrgetter

from tests.support.reference.clock import Gauge

WORK_LEFT = attrgetter("work_left")


class Replica:
    """An app's queue on a node. Once retired, it keeps its last size."""

    def __init__(self, clock, app, node, on_finish):
        self.clock = clock
        self.app = app
        self.node = node
        self.on_finish = on_finish
        self.parts = {("node", node), ("software", app.index, node)}
        self.holds = []
        self.extra_cpu = 0.0
        self.ready = 0.0
        self.requests = []
        self.serving = []
        self.speed = 0.0
        """The MI/ms that each request in `serving` has been getting since the time `since`."""
        self.busy = Gauge(clock, ("busy", self))
        self.since = 0.0
        self.version = 0
        """Tells the completion that is due from those that a change of speed has overtaken."""

    def serve_with(self, cpu):
        """Book the work done at the old speed, and go on with `cpu` MI/ms."""
        now = self.clock.now
        for request in self.serving:
            request.work_left -= self.speed * (now - self.since)
        self.since = now
        self.version += 1
        if not cpu:
            self.serving = []
            self.busy.set(0)
            return
        self.serving = self.requests[: self.app.most_served]
        cores_in_use = min(len(self.serving), self.app.cores)
        self.busy.set(cores_in_use / self.app.cores)
        self.speed = cpu * self.busy.level / len(self.serving)
        first = min(self.serving, key=WORK_LEFT)
        self.clock.at(now + max(first.work_left, 0) / self.speed, self.finish, first, self.version)

    def finish(self, request, version):
        if version == self.version:
            self.requests.remove(request)
            self.clock.tally["throughput", self] += 1
            self.on_finish(self, request)


class Node:
    """A node's resources, CPU first, and the replicas that it has hosted."""

    def __init__(self, capacity, sharing):
        self.capacity = capacity
        self.sharing = sharing if capacity[0] < math.inf else "reserved"
        self.replicas = []

    def divide_cpu(self, changed):
        """Set new speeds wherever a change at one replica matters."""
        now = changed.clock.now
        if self.sharing == "reserved":
            can_work = changed.requests and changed.ready <= now
            changed.serve_with(changed.holds[0] + changed.extra_cpu if can_work else 0.0)
            return
        busy = [replica for replica in self.replicas if replica.requests and replica.ready <= now]
        if busy and self.sharing == "priority":
            busy = [min(busy, key=lambda replica: (replica.app.deadline, replica.app.index))]
        reserved = sum(replica.holds[0] for replica in busy)
        for replica in self.replicas:
            share = replica.holds[0] / reserved if replica in busy else 0.0
            replica.serve_with(share * self.capacity[0])


class Elasticity:
    """The free room of each node, which goes to the replicas that failover sends more load."""

    def __init__(self, problem, flows, router):
        self.demand = problem.apps.demand
        self.flows = flows
        self.router = router
        self.failures = router.failures
        self.granted = {}

    def extra_cpu(self, replica, node):
        state = (replica, self.failures.down, self.failures.known_down)
        if state not in self.granted:
            live = [other for other in node.replicas if other.parts.isdisjoint(self.failures.down)]
            asked = {other: self.extra_demand(other) for other in live}
            share = 1.0
            for resource, capacity in enumerate(node.capacity):
                room = capacity - sum(other.holds[resource] for other in node.replicas)
                wanted = sum(extra[resource] for extra in asked.values())
                if wanted > 0:
                    share = min(share, max(room, 0) / wanted)
            self.granted[state] = share * asked[replica][0]
        return self.granted[state]

    def extra_demand(self, replica):
        """By resource, what its demand now is beyond that of its usual load."""
        app = replica.app.index
        sent = sum(flow.rate for flow in self.flows[app] if flow.target == replica.node)
        usual = max(sent, self.router.plans[app].loads[replica.node])
        offered = 0.0
        for flow in self.flows[app]:
            route = self.router.route(flow)
            if route and route.nodes[-1] == replica.node:
                offered += flow.rate
        return (self.demand.at(app, max(offered, usual)) - self.demand.at(app, usual)).tolist()
