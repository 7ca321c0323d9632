"""A second simulator of shared links, shared CPUs and live routing, written from the manual alone.

Like `reference_simulator`, whose clock, arrivals and batches it uses, it has one event list and
really runs its warm-up. Only nodes' and replicas' computing fails, and routing knows it at once.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from tests.support import reference_simulator as plain
from tests.support.reference_simulator import BATCHES, WARM_UP, draw, ratio, run_events, setting

FEWEST_WAITS = 200
"""With fewer messages that had to wait, batch means understate the error of a link's waiting."""


def simulate(scenario, plan, *, failures, duration, seed=0):
    """Estimates by `(metric, app)`, `(metric, app, node)` and `(metric, source, target)`.

    They come from `duration` ms of sending, and go by name.
    """
    options = scenario.failures
    covered = (options.failover, options.scope, options.link_availability) == (
        "nearest",
        "compute",
        1,
    )
    if not covered or options.detection_delay or options.elastic or options.outages:
        raise ValueError("These failures are beyond this simulator.")
    simulation = Simulation(scenario, plan, failures, duration, random.Random(seed))
    simulation.run()
    return simulation.estimates()


class Gauge:
    """A level that changes in steps, and its integral over each batch."""

    def __init__(self, clock):
        self.clock, self.level, self.since, self.area = clock, 0.0, 0.0, defaultdict(float)

    def set(self, level):
        if self.level:
            batch, last = self.clock.batch(self.since), self.clock.batch(self.clock.now)
            while batch < last:
                border = (WARM_UP + batch + 1) * self.clock.batch_length
                self.area[batch] += self.level * (border - self.since)
                batch, self.since = batch + 1, border
            self.area[last] += self.level * (self.clock.now - self.since)
        self.level, self.since = level, self.clock.now


class Link:
    """One direction."""

    def __init__(self, clock, index, bandwidth):
        self.index, self.bandwidth = index, bandwidth
        self.queue = []
        """A heap, without the message that is being sent."""
        self.sending = Gauge(clock)
        self.messages, self.waited, self.waits = defaultdict(int), defaultdict(float), 0


class Replica:
    def __init__(self, clock, scenario, plan, app, node):
        sized = plain.Replica(scenario.problem, plan, app, node)
        self.app, self.node, self.load, self.parts = app, node, sized.load, sized.parts
        self.reserved, self.work = sized.holds[0], sized.work
        self.cores = setting(scenario, app, "cores")
        self.serves_all = setting(scenario, app, "discipline") == "processor_sharing"
        self.requests, self.serving = [], []
        self.speed, self.since = 0.0, 0.0
        """Each request in `serving` has been getting `speed` MI/ms since then."""
        self.version = 0
        """Tells the completion that is due from those that a change of speed has overtaken."""
        self.busy, self.completed = Gauge(clock), defaultdict(int)


class Route(NamedTuple):
    delay: float
    """Without waiting, and both ways on a round trip."""
    nodes: tuple


@dataclass(eq=False, slots=True)
class Request:
    app: int
    sent: float
    batch: int
    replica: Replica
    path: tuple
    """The nodes that it passes, reversed once it is a response."""
    size: float
    hop: int = 0
    work_left: float = 0.0
    answered: bool = False


class Simulation(plain.Simulation):
    def __init__(self, scenario, plan, failures, duration, rng):
        super().__init__(scenario, plan, failures, duration, rng, traces=None)
        problem, options = scenario.problem, scenario.simulation
        self.cpu_sharing, self.link_scheduling = options.cpu_sharing, options.link_scheduling
        self.routing = [setting(scenario, app, "routing") for app in range(len(self.apps))]
        self.replicas = {key: Replica(self, scenario, plan, *key) for key in self.replicas}
        self.of_app, self.on_node = defaultdict(list), defaultdict(list)
        for (app, node), replica in self.replicas.items():
            self.of_app[app].append(replica)
            self.on_node[node].append(replica)
        self.links = {
            (here, there): Link(self, index, float(problem.bandwidth[index]))
            for index, ends in enumerate(problem.links.tolist())
            for here, there in (ends, ends[::-1])
        }
        self.capacity = problem.nodes.capacity[:, 0].tolist()
        self.propagation = problem.apps.link_delay.tolist()
        self.request_size = problem.apps.request_size.tolist()
        self.response_size = problem.apps.response_size.tolist()
        self.routes = cache(self.routes)

    def run(self):
        run_events(self)

    def estimates(self):
        def mean(tops, bottoms=None):
            spans = [bottoms[k] if bottoms else self.batch_length for k in range(BATCHES)]
            return ratio([tops[k] for k in range(BATCHES)], spans)

        def mean_level(gauge):
            gauge.set(0)
            return mean(gauge.area)

        found, names = {}, self.problem.nodes.names
        for app in filter(lambda app: app.flows, self.apps):
            on_time = mean(app.on_time, app.sent)
            if self.failures:
                found["served", app.name] = mean(app.served, app.sent)
                found["on_time", app.name] = on_time
            else:
                found["response_time", app.name] = mean(app.time_taken, app.sent)
                found["miss_ratio", app.name] = on_time._replace(value=1 - on_time.value)
        for (app, node), replica in self.replicas.items():
            found["busy", self.apps[app].name, names[node]] = mean_level(replica.busy)
            found["throughput", self.apps[app].name, names[node]] = mean(replica.completed)
        for (here, there), link in self.links.items():
            if link.bandwidth < math.inf:
                found["utilisation", names[here], names[there]] = mean_level(link.sending)
            if link.waits >= FEWEST_WAITS:
                found["waiting", names[here], names[there]] = mean(link.waited, link.messages)
        return found

    # Routing

    def routes(self, app, source):
        """The shortest route to each node, by Bellman and Ford."""
        sizes = [self.request_size[app], self.response_size[app]][: 1 + self.problem.round_trip]
        routes = {source: Route(0.0, (source,))}
        for _, ((here, there), link) in itertools.product(self.capacity, self.links.items()):
            if here in routes:
                hop = sum(self.propagation[app][link.index] + s / link.bandwidth for s in sizes)
                if there not in routes or routes[here].delay + hop < routes[there].delay:
                    routes[there] = Route(routes[here].delay + hop, (*routes[here].nodes, there))
        return routes

    def choose(self, flow):
        routes, planned = self.routes(flow.app, flow.source), self.replicas[flow.app, flow.target]
        live = [each for each in self.of_app[flow.app] if each.parts.isdisjoint(self.down)]
        if not live:
            return planned  # It may be back by the time the request is there.
        if self.routing[flow.app] == "planned":
            return planned if planned in live else min(live, key=lambda r: routes[r.node].delay)
        if self.routing[flow.app] == "two_choices":
            loads = [each.load for each in live]
            live = self.rng.choices(live, loads if any(loads) else None, k=2)

        def score(replica):
            stay = (len(replica.requests) + 1) * replica.work / replica.reserved
            return routes[replica.node].delay + stay, self.rng.random()

        return min(live, key=score)

    def send(self, flow, sendings):
        time, next_flow = next(sendings)
        if self.batch(time) < 2 * BATCHES:  # Or an overload with priority would starve for ever.
            self.at(time, self.send, next_flow, sendings)
        batch, replica = self.batch(self.now), self.choose(flow)
        self.apps[flow.app].sent[batch] += 1
        self.followed += 0 <= batch < BATCHES
        path = self.routes(flow.app, flow.source)[replica.node].nodes
        self.forward(Request(flow.app, self.now, batch, replica, path, self.request_size[flow.app]))

    # Links

    def forward(self, request):
        """The request or its response is at a node of its path."""
        if request.hop == len(request.path) - 1:
            (self.deliver if request.answered else self.arrive)(request)
            return
        link = self.links[request.path[request.hop : request.hop + 2]]
        if link.bandwidth == math.inf:
            self.propagate(link, request)
            return
        rank = self.apps[request.app].deadline if self.link_scheduling == "priority" else 0
        heapq.heappush(link.queue, (rank, next(self.order), self.now, request))
        if not link.sending.level:
            link.sending.set(1)
            self.transmit(link)

    def transmit(self, link):
        _, _, came, request = heapq.heappop(link.queue)
        batch = self.batch(came)
        link.messages[batch] += 1
        link.waited[batch] += self.now - came
        link.waits += self.now > came
        self.at(self.now + request.size / link.bandwidth, self.transmitted, link, request)

    def transmitted(self, link, request):
        self.propagate(link, request)
        if link.queue:
            self.transmit(link)
        else:
            link.sending.set(0)

    def propagate(self, link, request):
        delay, jitter = self.propagation[request.app][link.index], self.apps[request.app].jitter
        if jitter:
            delay *= draw(self.rng, "gamma", jitter)
        request.hop += 1
        self.at(self.now + delay, self.forward, request)

    # CPUs

    def arrive(self, request):
        replica, service = request.replica, self.apps[request.app].service
        if len(replica.requests) >= self.limit or not replica.parts.isdisjoint(self.down):
            self.forget(request)
            return
        request.work_left = replica.work * draw(self.rng, service.kind, service.cv)
        replica.requests.append(request)
        self.reschedule(replica)

    def shares_cpu(self, node):
        return self.cpu_sharing != "reserved" and self.capacity[node] < math.inf

    def cpu_of(self, replica):
        """What a replica that has requests gets now."""
        if not self.shares_cpu(replica.node):
            return replica.reserved
        whole = self.capacity[replica.node]
        rivals = [each for each in self.on_node[replica.node] if each.requests]
        if self.cpu_sharing == "fair":
            return whole * replica.reserved / sum(each.reserved for each in rivals)
        first = min(rivals, key=lambda each: (self.apps[each.app].deadline, each.app))
        return whole if replica is first else 0.0

    def reschedule(self, changed):
        """Book the work done at the old speeds, and set new ones wherever `changed` matters."""
        for replica in self.on_node[changed.node] if self.shares_cpu(changed.node) else [changed]:
            for request in replica.serving:
                request.work_left -= replica.speed * (self.now - replica.since)
            replica.since, replica.version = self.now, replica.version + 1
            cpu = self.cpu_of(replica) if replica.requests else 0.0
            if not cpu:
                replica.serving = []
                replica.busy.set(0)
                continue
            replica.serving = replica.requests[: None if replica.serves_all else replica.cores]
            in_use = min(len(replica.serving), replica.cores) / replica.cores
            replica.busy.set(in_use)
            replica.speed = cpu * in_use / len(replica.serving)
            first = min(replica.serving, key=lambda request: request.work_left)
            ends = self.now + max(first.work_left, 0) / replica.speed
            self.at(ends, self.finish, first, replica.version)

    def finish(self, request, version):
        replica = request.replica
        if version != replica.version:
            return
        replica.requests.remove(request)
        replica.completed[self.batch(self.now)] += 1
        self.reschedule(replica)
        if self.problem.round_trip:
            request.path, request.hop, request.answered = request.path[::-1], 0, True
            request.size = self.response_size[request.app]
            self.forward(request)
        else:
            self.deliver(request)

    def deliver(self, request):
        app, response_time = self.apps[request.app], self.now - request.sent
        app.served[request.batch] += 1
        app.on_time[request.batch] += response_time <= app.deadline
        app.time_taken[request.batch] += response_time
        self.forget(request)

    def forget(self, request):
        self.followed -= 0 <= request.batch < BATCHES

    # Failures

    def fail_or_repair(self, part, mttf):
        self.down ^= {part}
        lasts = self.options.mttr if part in self.down else mttf
        self.at(self.now + self.rng.expovariate(1 / lasts), self.fail_or_repair, part, mttf)
        for replica in self.replicas.values():
            if replica.requests and not replica.parts.isdisjoint(self.down):
                while replica.requests:
                    self.forget(replica.requests.pop())
                self.reschedule(replica)
