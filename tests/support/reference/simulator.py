"""A request's life: it is sent, crosses links, is served, and is answered or lost."""

import math
from dataclasses import dataclass

from tests.support.reference.clock import Clock
from tests.support.reference.cpus import Elasticity, Node, Replica
from tests.support.reference.failures import Failures
from tests.support.reference.links import Link
from tests.support.reference.routing import Router
from tests.support.reference.traffic import App, draw


@dataclass(eq=False, slots=True)
class Request:
    """A request or its response. It counts in the `tally` of the span in which it was sent."""

    app: App
    sent: float
    tally: dict
    is_measured: bool
    path: tuple
    hop: int = 0
    work_left: float = 0.0
    is_answered: bool = False


class Simulator:
    """One run from empty queues, which measures the spans between `borders`.

    Bursts and failures start in their steady state, unless a warm-up before the first border
    takes them there. Elastic replicas need `flows`: each app's, at the rates that it really sends.
    """

    def __init__(self, scenario, network, borders, rng, with_failures, flows=None):
        self.scenario = scenario
        self.network = network
        self.rng = rng
        self.with_failures = with_failures
        self.has_warm_up = borders[0] > 0
        self.clock = Clock(borders)

        capacities = scenario.problem.nodes.capacity.tolist()
        self.nodes = [Node(capacity, scenario.simulation.cpu_sharing) for capacity in capacities]
        self.links = {ends: Link(self, index) for ends, index in network.links.items()}
        self.replicas = {}
        self.failures = Failures(scenario, self.clock, rng, self.empty_failed_replicas)
        self.router = Router(network, self.failures, self.replicas, rng)

        self.queue_limit = math.inf
        self.elasticity = None
        if with_failures and scenario.failures.queue_limit:
            self.queue_limit = scenario.failures.queue_limit
        if with_failures and scenario.failures.elastic:
            self.elasticity = Elasticity(scenario.problem, flows, self.router)

    def run(self, handovers, senders):
        """Each measured span's tally. A sender yields the time and the flow of its requests."""
        for handover in handovers:
            self.clock.at(handover.time, self.hand_over, handover)
        for sender in senders:
            self.send_next(sender)
        if self.with_failures:
            self.failures.start(handovers, self.has_warm_up)
        return self.clock.run()

    def hand_over(self, handover):
        app = self.network.apps[handover.app]
        self.router.plans[app.index] = handover.plan
        for node, holds in handover.plan.holds.items():
            if (app.index, node) not in self.replicas:
                self.replicas[app.index, node] = Replica(self.clock, app, node, self.answer)
                self.nodes[node].replicas.append(self.replicas[app.index, node])
            replica = self.replicas[app.index, node]
            replica.holds = holds
            # If a retired replica is started again cold, what it still holds waits too.
            replica.ready = handover.ready[node]
            self.nodes[node].divide_cpu(replica)
            if replica.ready > self.clock.now:
                self.clock.at(replica.ready, self.nodes[node].divide_cpu, replica)

    def send_next(self, sender):
        if sending := next(sender, None):
            time, flow = sending
            self.clock.at(time, self.send, flow, sender)

    def send(self, flow, sender):
        self.send_next(sender)
        clock = self.clock
        app = self.network.apps[flow.app]
        clock.tally["sent", app] += 1
        if route := self.router.route(flow):
            if clock.is_measuring:
                clock.in_flight += 1
            self.forward(Request(app, clock.now, clock.tally, clock.is_measuring, route.nodes))

    def forward(self, request):
        """Take a request or its response onward from the node of its path that it has reached."""
        if request.hop < len(request.path) - 1:
            self.links[request.path[request.hop : request.hop + 2]].carry(request)
        elif request.is_answered:
            self.deliver(request)
        else:
            self.admit(self.replicas[request.app.index, request.path[-1]], request)

    def admit(self, replica, request):
        is_full = len(replica.requests) >= self.queue_limit
        if is_full or not replica.parts.isdisjoint(self.failures.down):
            self.forget(request)
            return
        service = request.app.service
        request.work_left = request.app.work * draw(self.rng, service.kind, service.cv)
        replica.requests.append(request)
        if len(replica.requests) <= request.app.most_served:
            self.reschedule(replica)

    def reschedule(self, replica):
        """Set new speeds, since a service has begun or ended. Only then does `elastic` act."""
        node = self.nodes[replica.node]
        if self.elasticity and replica.requests:
            replica.extra_cpu = self.elasticity.extra_cpu(replica, node)
        node.divide_cpu(replica)

    def answer(self, replica, request):
        self.reschedule(replica)
        if self.network.problem.round_trip:
            request.path = request.path[::-1]
            request.hop = 0
            request.is_answered = True
            self.forward(request)
        else:
            self.deliver(request)

    def deliver(self, request):
        response_time = self.clock.now - request.sent
        request.tally["served", request.app] += 1
        request.tally["time_taken", request.app] += response_time
        if response_time <= request.app.deadline:
            request.tally["on_time", request.app] += 1
        self.forget(request)

    def forget(self, request):
        if request.is_measured:
            self.clock.in_flight -= 1

    def empty_failed_replicas(self):
        for replica in self.replicas.values():
            if replica.requests and not replica.parts.isdisjoint(self.failures.down):
                while replica.requests:
                    self.forget(replica.requests.pop())
                self.reschedule(replica)
