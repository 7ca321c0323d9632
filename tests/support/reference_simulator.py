"""A second simulator, written from the manual alone so that it shares no mistake with the first.

It has one event list and no short cuts: it starts empty, really runs its warm-up, and takes its
standard errors from batch means. It reads only the public attributes of a scenario and a plan.
"""

import heapq
import itertools
import math
import random
from collections import Counter, defaultdict, deque
from functools import cache
from typing import NamedTuple

BATCHES = 50
"""Enough for a t statistic to be nearly normal."""
WARM_UP = 3
"""In batches. Each must be far longer than the system's memory anyway."""


class Estimate(NamedTuple):
    value: float
    error: float


class Flow(NamedTuple):
    app: int
    source: int
    target: int
    rate: float
    """The mean rate at which it really sends."""


class Route(NamedTuple):
    length: float
    target: int
    delays: tuple
    parts: frozenset
    """What must be up when a request is sent."""


def simulate(scenario, plan, *, failures, duration, seed=0, traces=None):
    """Estimates by `(metric, app)` and `(metric, app, node)`, from `duration` ms of sending.

    `traces` has the rows `(time, source)` of each app that replays one. All go by name.
    """
    if scenario.failures.outages:
        raise ValueError("Scripted outages have no steady state to measure.")
    simulation = Simulation(scenario, plan, failures, duration, random.Random(seed), traces)
    simulation.run()
    return simulation.estimates()


def setting(scenario, app, key):
    """A key of `[simulation]` for one app. The most specific table wins."""
    options, apps = scenario.simulation, scenario.problem.apps
    tables = options.apps.get(apps.names[app]), options.classes.get(apps.classes[app]), options
    return next(value for table in tables if (value := getattr(table, key, None)) is not None)


def draw(rng, kind, cv):
    """A random number with mean 1."""
    if kind == "exponential":
        return rng.expovariate(1)
    if kind == "deterministic":
        return 1.0
    if kind == "gamma":
        return rng.gammavariate(1 / cv**2, cv**2)
    variance = math.log(1 + cv**2)
    return rng.lognormvariate(-variance / 2, math.sqrt(variance))


def ratio(tops, bottoms):
    """The ratio of two sums over the batches."""
    value = sum(tops) / sum(bottoms)
    squares = sum((top - value * bottom) ** 2 for top, bottom in zip(tops, bottoms, strict=True))
    return Estimate(value, math.sqrt(squares * BATCHES / (BATCHES - 1)) / sum(bottoms))


class App:
    """An app's settings, and when its devices send."""

    def __init__(self, scenario, plan, app, traces):
        problem = scenario.problem
        self.name, self.deadline = problem.apps.names[app], float(problem.apps.deadline[app])
        self.service, self.arrivals, self.jitter, load, self.multiplier = (
            setting(scenario, app, key)
            for key in ("service", "arrivals", "jitter", "load", "load_multiplier")
        )
        sent = (problem.actual_load if load == "actual" else problem.planned_load)[app]
        if self.arrivals.kind == "trace":
            self.rows = sorted((t, problem.nodes.names.index(at)) for t, at in traces[self.name])
            sent = Counter()
            for _, source in self.rows:
                sent[source] += 1 / self.arrivals.period
        self.flows = []
        for k, rate in enumerate(plan.flow_rate):
            if plan.flow_app[k] == app:
                source, target = int(plan.flow_source[k]), int(plan.flow_target[k])
                real = rate / problem.planned_load[app, source] * sent[source] * self.multiplier
                self.flows.append(Flow(app, source, target, float(real)))
        self.sent, self.served, self.on_time, self.time_taken = (defaultdict(int) for _ in range(4))

    def sendings(self, rng):
        """The time and the flow of each request, without end."""
        if self.arrivals.kind == "trace":
            for lap in itertools.count():
                for time, source in self.rows:
                    flows = [flow for flow in self.flows if flow.source == source]
                    [flow] = rng.choices(flows, [flow.rate for flow in flows])
                    yield (lap * self.arrivals.period + time) / self.multiplier, flow
        sums = list(itertools.accumulate(flow.rate for flow in self.flows))
        bursty, on, off = self.arrivals.kind == "bursty", self.arrivals.on, self.arrivals.off
        rate, wakes = sums[-1] * ((on + off) / on if bursty else 1), 0.0
        while True:
            time, sleeps = wakes, wakes + rng.expovariate(1 / on) if bursty else math.inf
            while (time := time + rng.expovariate(rate)) < sleeps:
                yield time, rng.choices(self.flows, cum_weights=sums)[0]
            wakes = sleeps + rng.expovariate(1 / off)


class Replica:
    def __init__(self, problem, plan, app, node):
        self.app, self.node, self.load = app, node, float(plan.load[app, node])
        self.parts = {("node", node), ("software", app, node)}
        self.holds = problem.apps.demand.at(app, self.load).tolist()
        self.holds[0] += float(plan.headroom[app, node])
        self.work = float(problem.apps.work[app])
        self.queue = deque()
        """The first is in service."""
        self.busy_since = 0.0
        self.busy, self.completed = defaultdict(float), defaultdict(int)


class Simulation:
    """What can fail is a part: `("node", n)`, `("link", k)` or `("software", app, n)`."""

    def __init__(self, scenario, plan, failures, duration, rng, traces):
        self.problem = problem = scenario.problem
        self.options, self.failures, self.rng = scenario.failures, failures, rng
        self.batch_length = duration / BATCHES
        self.apps = [App(scenario, plan, app, traces) for app in range(len(problem.apps.names))]
        self.flows = [flow for app in self.apps for flow in app.flows]
        self.replicas = {
            (app, node): Replica(problem, plan, app, node)
            for app, hosts in enumerate(plan.replicas)
            for node, hosted in enumerate(hosts)
            if hosted
        }
        self.limit = (failures and self.options.queue_limit) or math.inf
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.followed = 0
        """Measured requests that are neither served nor lost yet."""
        self.down = self.known_down = frozenset()
        self.route, self.extra_cpu = cache(self.route), cache(self.extra_cpu)

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    def batch(self, time):
        """Those from 0 to `BATCHES` - 1 are measured."""
        return int(time / self.batch_length) - WARM_UP

    def run(self):
        run_events(self)
        for replica in self.replicas.values():
            if replica.queue:
                self.count_busy(replica)

    def estimates(self):
        def measured(counts):
            return [counts[batch] for batch in range(BATCHES)]

        found, lengths = {}, [self.batch_length] * BATCHES
        for app in filter(lambda app: app.flows, self.apps):
            sent, on_time = measured(app.sent), ratio(measured(app.on_time), measured(app.sent))
            if self.failures:
                found["served", app.name] = ratio(measured(app.served), sent)
                found["on_time", app.name] = on_time
            else:
                found["response_time", app.name] = ratio(measured(app.time_taken), sent)
                found["miss_ratio", app.name] = Estimate(1 - on_time.value, on_time.error)
        for (app, node), replica in self.replicas.items():
            names = self.apps[app].name, self.problem.nodes.names[node]
            found["busy", *names] = ratio(measured(replica.busy), lengths)
            found["throughput", *names] = ratio(measured(replica.completed), lengths)
        return found

    # A request's life

    def send(self, flow, sendings):
        time, next_flow = next(sendings)
        self.at(time, self.send, next_flow, sendings)
        app, batch = self.apps[flow.app], self.batch(self.now)
        app.sent[batch] += 1
        route = self.route(flow, self.known_down)
        if route and route.parts.isdisjoint(self.down):
            self.followed += 0 <= batch < BATCHES
            replica, request = self.replicas[flow.app, route.target], (self.now, batch, route)
            self.at(self.now + self.travel(app, route), self.arrive, replica, request)

    def travel(self, app, route):
        if not app.jitter:
            return route.length
        return sum(delay * draw(self.rng, "gamma", app.jitter) for delay in route.delays)

    def arrive(self, replica, request):
        if len(replica.queue) >= self.limit or not replica.parts.isdisjoint(self.down):
            self.forget(request)
            return
        replica.queue.append(request)
        if len(replica.queue) == 1:
            self.start(replica)

    def start(self, replica):
        cpu, service = replica.holds[0], self.apps[replica.app].service
        if self.failures and self.options.elastic:
            cpu += self.extra_cpu(replica, self.down, self.known_down)
        replica.busy_since = self.now
        takes = draw(self.rng, service.kind, service.cv) * replica.work / cpu
        self.at(self.now + takes, self.finish, replica, replica.queue[0])

    def finish(self, replica, request):
        if not replica.queue or replica.queue[0] is not request:
            return  # A failure took it.
        self.forget(replica.queue.popleft())
        self.count_busy(replica)
        replica.completed[self.batch(self.now)] += 1
        app, (sent, batch, route) = self.apps[replica.app], request
        response_time = (
            self.now - sent + (self.travel(app, route) if self.problem.round_trip else 0)
        )
        app.served[batch] += 1
        app.on_time[batch] += response_time <= app.deadline
        app.time_taken[batch] += response_time
        if replica.queue:
            self.start(replica)

    def forget(self, request):
        self.followed -= 0 <= request[1] < BATCHES

    def count_busy(self, replica):
        """Share out the service that ends now among the batches that it spans."""
        since = replica.busy_since
        batch, last = self.batch(since), self.batch(self.now)
        while batch < last:
            border = (WARM_UP + batch + 1) * self.batch_length
            replica.busy[batch] += border - since
            batch, since = batch + 1, border
        replica.busy[last] += self.now - since

    # Failures

    def availabilities(self):
        nodes, apps, links = self.problem.nodes, self.problem.apps, self.problem.links
        return (
            {("node", node): float(share) for node, share in enumerate(nodes.availability)}
            | {("link", link): self.options.link_availability for link in range(len(links))}
            | {("software", app, at): float(apps.availability[app]) for app, at in self.replicas}
        )

    def fail_or_repair(self, part, mttf):
        self.down ^= {part}
        lasts = self.options.mttr if part in self.down else mttf
        self.at(self.now + self.rng.expovariate(1 / lasts), self.fail_or_repair, part, mttf)
        self.at(self.now + self.options.detection_delay, self.learn, self.down)
        for replica in self.replicas.values():
            if replica.queue and not replica.parts.isdisjoint(self.down):
                self.count_busy(replica)
                while replica.queue:
                    self.forget(replica.queue.pop())

    def learn(self, down):
        self.known_down = down

    def shortest_routes(self, flow, down):
        """The route round `down` to each node that has one, by Bellman and Ford."""
        cuts_off = self.options.scope == "node"
        station = frozenset([("node", flow.source)] if cuts_off else [])
        routes = {flow.source: Route(0.0, flow.source, (), station)}
        delays = self.problem.apps.link_delay[flow.app].tolist()
        links = list(enumerate(self.problem.links.tolist()))
        for _, (link, ends) in itertools.product(self.problem.nodes.names, links):
            for here, there in (ends, ends[::-1]):
                needs = {("link", link)}
                if cuts_off and here != flow.source:
                    needs.add(("node", here))
                if here in routes and needs.isdisjoint(down):
                    way = routes[here]
                    length, hops = way.length + delays[link], (*way.delays, delays[link])
                    if there not in routes or length < routes[there].length:
                        routes[there] = Route(length, there, hops, way.parts | needs)
        return routes

    def route(self, flow, known_down):
        routes = self.shortest_routes(flow, known_down)
        usable = {
            node: routes[node]
            for (app, node), replica in self.replicas.items()
            if app == flow.app and node in routes and replica.parts.isdisjoint(known_down)
        }
        if flow.target in (routes if self.options.failover == "none" else usable):
            return routes[flow.target]
        if self.options.failover == "nearest" and usable:
            return min(usable.values(), key=lambda route: (route.length, route.target))
        return routes.get(flow.target)

    def extra_cpu(self, replica, down, known_down):
        """What an elastic replica gets of its node's free room."""
        neighbours = [other for other in self.replicas.values() if other.node == replica.node]
        asked = {
            other: self.asks(other, down, known_down)
            for other in neighbours
            if other.parts.isdisjoint(down)
        }
        share = 1.0
        for resource, capacity in enumerate(self.problem.nodes.capacity[replica.node].tolist()):
            room = capacity - sum(other.holds[resource] for other in neighbours)
            if (wanted := sum(extra[resource] for extra in asked.values())) > 0:
                share = min(share, max(room, 0) / wanted)
        return share * asked[replica][0]

    def asks(self, replica, down, known_down):
        """By resource, what its demand is beyond that of its usual load."""
        flows = [flow for flow in self.flows if flow.app == replica.app]
        usual = max(replica.load, sum(f.rate for f in flows if f.target == replica.node))
        routes = [(f.rate, self.route(f, known_down)) for f in flows]
        offered = sum(
            rate
            for rate, route in routes
            if route and route.target == replica.node and route.parts.isdisjoint(down)
        )
        demand = self.problem.apps.demand
        return (
            demand.at(replica.app, max(offered, usual)) - demand.at(replica.app, usual)
        ).tolist()


def run_events(simulator):
    """Start the senders and the failures, and go on until every measured request has left."""
    for app in simulator.apps:
        if app.flows:
            sendings = app.sendings(simulator.rng)
            time, flow = next(sendings)
            simulator.at(time, simulator.send, flow, sendings)
    if simulator.failures and simulator.options.random:
        for part, availability in simulator.availabilities().items():
            if availability < 1:
                mttf = simulator.options.mttr * availability / (1 - availability)
                simulator.at(
                    simulator.rng.expovariate(1 / mttf), simulator.fail_or_repair, part, mttf
                )
    end = (WARM_UP + BATCHES) * simulator.batch_length
    while simulator.now < end or simulator.followed:
        simulator.now, _, action, arguments = heapq.heappop(simulator.events)
        action(*arguments)
