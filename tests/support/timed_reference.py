"""A second simulator of runs over time, written from the manual alone.

It follows a given schedule from empty queues, on one event list, and takes its standard errors
from independent replications. Where the manual leaves room, a comment says how it is read here.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from tests.support.reference_simulator import Estimate, draw, setting

NOTHING = frozenset()


class Route(NamedTuple):
    delay: float
    """Without waiting, and both ways on a round trip."""
    nodes: tuple
    bandwidth: float
    """The least on the way."""
    parts: frozenset
    """What must be up when a request is sent."""


class Part(NamedTuple):
    """One app's part of a plan. All go by node."""

    cpu: dict
    disk: dict
    cost: dict
    flows: dict
    """The targets and the rates of a station's flows."""


class Course:
    """All that is not left to chance: the loads, the handovers, their cost and their number.

    Prices come from the scenario's `tables`. `series` has the rows `(time, value)` of the load
    file, by the name of an app or a node.
    """

    def __init__(self, scenario, schedule, tables, series):
        self.tables = tables
        self.scenario, self.problem, self.options = scenario, scenario.problem, scenario.dynamics
        self.apps, self.nodes = self.problem.apps.names, self.problem.nodes.names
        self.end = self.options.duration
        self.starts = [k * self.options.slot for k in range(len(schedule))]
        self.spans = list(itertools.pairwise([*self.starts, self.end]))
        self.links = {
            (here, there): index
            for index, ends in enumerate(self.problem.links.tolist())
            for here, there in (ends, ends[::-1])
        }
        self.routes = cache(self.routes)
        self.loads = [
            [self.load(app, span, series) for span in self.spans] for app in range(len(self.apps))
        ]
        self.changes = []
        """From `time` on, `app` has `part`, whose replicas are `ready` at these times."""
        self.migrations, self.paid = [0] * len(schedule), [0.0] * len(schedule)
        for app in range(len(self.apps)):
            self.follow(app, [self.part(plan, app) for plan in schedule])

    def load(self, app, span, series):
        """The requests per ms from each node."""
        apps, found = self.problem.apps, []
        for node, users in zip(self.nodes, apps.users[app].tolist(), strict=True):
            rows = sorted(series.get(node) or series.get(self.apps[app]) or [(0, 1)])
            untils = [time for time, _ in rows[1:]] + [math.inf]
            area = sum(
                value * max(0, min(until, span[1]) - max(time, span[0]))
                for (time, value), until in zip(rows, untils, strict=True)
            )
            peak = max(value for time, value in rows if time < self.end)
            found.append(users * float(apps.rate[app]) * area / (span[1] - span[0]) / peak)
        return found

    def part(self, plan, app):
        part = Part({}, {}, {}, {})
        for node in (node for node, hosted in enumerate(plan.replicas[app]) if hosted):
            holds = self.problem.apps.demand.at(app, float(plan.load[app, node])).copy()
            holds[0] += plan.headroom[app, node]
            part.cpu[node] = float(holds[0])
            part.disk[node] = float(holds[self.problem.resources.index("disk")])
            prices = self.tables["network"]["nodes"][node]
            part.cost[node] = prices["replica_cost"] + sum(
                prices["unit_cost"][name] * float(amount)
                for name, amount in zip(self.problem.resources, holds, strict=True)
            )
        for k in (k for k, owner in enumerate(plan.flow_app) if owner == app):
            targets, rates = part.flows.setdefault(int(plan.flow_source[k]), ([], []))
            targets.append(int(plan.flow_target[k]))
            rates.append(float(plan.flow_rate[k]))
        return part

    def follow(self, app, parts):
        current, ready = parts[0], dict.fromkeys(parts[0].cpu, 0.0)
        for slot, (wanted, (start, end)) in enumerate(zip(parts, self.spans, strict=True)):
            # A replica that this very slot retires can still be copied.
            copies = [node for node, time in ready.items() if time <= start] + [self.problem.cloud]
            for node in wanted.cpu.keys() - ready.keys():
                way = min(self.routes(app, source, NOTHING)[node] for source in copies)
                ready[node] = start + self.options.startup + wanted.disk[node] / way.bandwidth
                self.migrations[slot] += 1
            switch = start
            if self.options.handover == "warm":
                switch = min(max(start, *(ready[node] for node in wanted.cpu)), end)
            self.paid[slot] += (switch - start) * sum((wanted.cost | current.cost).values())
            self.paid[slot] += (end - switch) * sum(wanted.cost.values())
            if max(ready[node] for node in wanted.cpu) <= end or switch < end:
                current = wanted
                self.changes.append((switch, app, wanted, dict(ready)))
            ready = {node: ready[node] for node in current.cpu | wanted.cpu}

    def routes(self, app, source, down):
        """The shortest route round `down` to each node that has one, by Bellman and Ford."""
        apps, cuts_off = self.problem.apps, self.scenario.failures.scope == "node"
        sizes = [apps.request_size[app], apps.response_size[app]][: 1 + self.problem.round_trip]
        station = frozenset([("node", source)] if cuts_off else [])
        routes = {source: Route(0.0, (source,), math.inf, station)}
        for _, ((here, there), link) in itertools.product(self.nodes, self.links.items()):
            needs = {("link", link)}
            if cuts_off and here != source:
                needs.add(("node", here))
            if here in routes and needs.isdisjoint(down):
                way, speed = routes[here], float(self.problem.bandwidth[link])
                delay = way.delay + float(
                    sum(apps.link_delay[app, link] + s / speed for s in sizes)
                )
                if there not in routes or delay < routes[there].delay:
                    least = min(way.bandwidth, speed)
                    routes[there] = Route(delay, (*way.nodes, there), least, way.parts | needs)
        return routes


def simulate(course, *, failures, replications, seed=0):
    """Estimates by `(metric, "slot", index)` and `(metric, "app", name)`.

    `requests` are those of one replication.
    """
    rng, totals = random.Random(seed), defaultdict(list)
    apps = [App(course, app) for app in range(len(course.apps))]
    for _ in range(replications):
        tallies = Replication(course, apps, failures, rng).run()
        groups = {("app", name): tallies[app] for app, name in enumerate(course.apps)}
        groups |= {("slot", k): column for k, column in enumerate(zip(*tallies, strict=True))}
        for key, members in groups.items():
            totals[key].append([sum(each) for each in zip(*members, strict=True)])
    found = {}
    for key, rows in totals.items():
        sent, served, on_time, time_taken = zip(*rows, strict=True)
        found["requests", *key] = ratio(sent, [1] * replications)
        if any(served):
            found["response_time", *key] = ratio(time_taken, served)
            found["on_time", *key] = ratio(on_time, sent)
            if failures:
                found["served", *key] = ratio(served, sent)
    return found


def ratio(tops, bottoms):
    value, count = sum(tops) / sum(bottoms), len(tops)
    squares = sum((top - value * bottom) ** 2 for top, bottom in zip(tops, bottoms, strict=True))
    return Estimate(value, math.sqrt(squares * count / (count - 1)) / sum(bottoms))


class App:
    def __init__(self, course, index):
        apps = course.problem.apps
        self.index, self.loads, self.spans = index, course.loads[index], course.spans
        self.deadline, self.work = float(apps.deadline[index]), float(apps.work[index])
        self.sizes = float(apps.request_size[index]), float(apps.response_size[index])
        self.propagation = apps.link_delay[index].tolist()
        self.service, self.arrivals, self.jitter, self.cores, self.discipline, self.routing = (
            setting(course.scenario, index, key)
            for key in ("service", "arrivals", "jitter", "cores", "discipline", "routing")
        )

    def awake(self, rng):
        """When its devices are awake, and by what factor they then send more."""
        if self.arrivals.kind != "bursty":
            yield 0.0, math.inf, 1.0
            return
        on, off = self.arrivals.on, self.arrivals.off
        wakes = 0.0 if rng.random() < on / (on + off) else rng.expovariate(1 / off)
        while True:
            sleeps = wakes + rng.expovariate(1 / on)
            yield wakes, sleeps, (on + off) / on
            wakes = sleeps + rng.expovariate(1 / off)

    def sendings(self, rng):
        """The time, slot and station of each request. The last slot's load goes on for a while."""
        end = self.spans[-1][1]
        spans = list(enumerate([*self.spans, (end, 10 * end)]))
        for wakes, sleeps, factor in self.awake(rng):
            if wakes > 10 * end:
                return
            for slot, (start, stop) in spans:
                time, until = max(wakes, start), min(sleeps, stop)
                sums = list(itertools.accumulate(self.loads[min(slot, len(self.loads) - 1)]))
                while sums[-1] and (time := time + rng.expovariate(sums[-1] * factor)) < until:
                    yield time, slot, rng.choices(range(len(sums)), cum_weights=sums)[0]


class Replica:
    """An app's queue on a node.

    Once retired it keeps its last size. If it is started again cold, what it still holds waits too.
    """

    def __init__(self, app, node):
        self.app, self.node = app, node
        self.parts = {("node", node), ("software", app.index, node)}
        self.reserved, self.ready = 0.0, 0.0
        self.requests, self.serving = [], []
        self.speed, self.since, self.version = 0.0, 0.0, 0


@dataclass(eq=False, slots=True)
class Request:
    app: App
    sent: float
    tally: list | None
    replica: Replica
    path: tuple
    hop: int = 0
    work_left: float = 0.0
    answered: bool = False


class Replication:
    """What can fail is a part: `("node", n)`, `("link", k)` or `("software", app, n)`."""

    def __init__(self, course, apps, failures, rng):
        self.course, self.apps, self.failures, self.rng = course, apps, failures, rng
        self.options, self.sharing = course.scenario.failures, course.scenario.simulation
        self.capacity = course.problem.nodes.capacity[:, 0].tolist()
        self.bandwidth = course.problem.bandwidth.tolist()
        self.limit = (failures and self.options.queue_limit) or math.inf
        self.replicas = [[Replica(app, node) for app in apps] for node in range(len(course.nodes))]
        self.parts, self.queues, self.sending = {}, defaultdict(list), set()
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.broken = set()
        self.down = self.known_down = self.known_cuts = NOTHING
        self.followed = 0
        self.tallies = [[[0, 0, 0, 0.0] for _ in course.spans] for _ in apps]
        """By app and slot: sent, served, on time, and the time taken."""

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    def run(self):
        for time, *change in self.course.changes:
            self.at(time, self.change, *change)
        if self.failures:
            self.start_failures()
        for app in self.apps:
            self.send_next(app, app.sendings(self.rng))
        while self.events and (self.now < self.course.end or self.followed):
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        return self.tallies

    def change(self, app, part, ready):
        self.parts[app] = part
        for node, cpu in part.cpu.items():
            replica = self.replicas[node][app]
            replica.reserved, replica.ready = cpu, ready[node]
            self.reschedule(replica)
            if replica.ready > self.now:
                self.at(replica.ready, self.reschedule, replica)

    # Routing

    def send_next(self, app, sendings):
        if sending := next(sendings, None):
            self.at(sending[0], self.send, app, sendings, *sending[1:])

    def send(self, app, sendings, slot, source):
        self.send_next(app, sendings)
        tally = self.tallies[app.index][slot] if slot < len(self.course.spans) else None
        if tally:
            tally[0] += 1
        routes = self.course.routes(app.index, source, self.known_cuts)
        node = self.choose(app, source, routes)
        if node in routes and routes[node].parts.isdisjoint(self.down):
            self.followed += tally is not None
            replica = self.replicas[node][app.index]
            self.forward(Request(app, self.now, tally, replica, routes[node].nodes))

    def choose(self, app, source, routes):
        part = self.parts[app.index]
        live = [
            node
            for node in part.cpu
            if node in routes and self.replicas[node][app.index].parts.isdisjoint(self.known_down)
        ]
        if app.routing == "least_delay":
            # A replica that is not ready counts as live, at the size that it will have.

            def score(node):
                ahead = len(self.replicas[node][app.index].requests)
                return routes[node].delay + (ahead + 1) * app.work / part.cpu[node]

            return min(live, key=score, default=None)
        if source in part.flows:
            [planned] = self.rng.choices(*part.flows[source])
        else:
            planned = min(part.cpu, key=self.course.routes(app.index, source, NOTHING).get)
        if planned in live or self.options.failover == "none":
            return planned
        return min(live, key=routes.get, default=planned)

    # Links

    def forward(self, request):
        if request.hop == len(request.path) - 1:
            (self.deliver if request.answered else self.arrive)(request)
            return
        ends = request.path[request.hop : request.hop + 2]
        if self.bandwidth[self.course.links[ends]] == math.inf:
            self.propagate(ends, request)
            return
        rank = request.app.deadline if self.sharing.link_scheduling == "priority" else 0
        heapq.heappush(self.queues[ends], (rank, next(self.order), request))
        if ends not in self.sending:
            self.transmit(ends)

    def transmit(self, ends):
        *_, request = heapq.heappop(self.queues[ends])
        self.sending.add(ends)
        takes = request.app.sizes[request.answered] / self.bandwidth[self.course.links[ends]]
        self.at(self.now + takes, self.transmitted, ends, request)

    def transmitted(self, ends, request):
        self.propagate(ends, request)
        self.sending.remove(ends)
        if self.queues[ends]:
            self.transmit(ends)

    def propagate(self, ends, request):
        delay = request.app.propagation[self.course.links[ends]]
        if request.app.jitter:
            delay *= draw(self.rng, "gamma", request.app.jitter)
        request.hop += 1
        self.at(self.now + delay, self.forward, request)

    # CPUs

    def arrive(self, request):
        replica, app = request.replica, request.app
        if len(replica.requests) >= self.limit or not replica.parts.isdisjoint(self.down):
            self.forget(request)
            return
        request.work_left = app.work * draw(self.rng, app.service.kind, app.service.cv)
        replica.requests.append(request)
        self.reschedule(replica)

    def reschedule(self, changed):
        """Book the work done at the old speeds, and set new ones wherever `changed` matters."""
        whole, sharing = self.capacity[changed.node], self.sharing.cpu_sharing
        alone = sharing == "reserved" or whole == math.inf
        affected = [changed] if alone else self.replicas[changed.node]
        busy = [each for each in affected if each.requests and each.ready <= self.now]
        for replica in affected:
            for request in replica.serving:
                request.work_left -= replica.speed * (self.now - replica.since)
            replica.since, replica.version, replica.serving = self.now, replica.version + 1, []
        if sharing == "priority" and busy:
            busy = [min(busy, key=lambda each: (each.app.deadline, each.app.index))]
        for replica in busy:
            cpu, cores = replica.reserved, replica.app.cores
            if not alone:
                cpu *= whole / sum(each.reserved for each in busy)
            replica.serving = replica.requests[
                : cores if replica.app.discipline == "fifo" else None
            ]
            replica.speed = cpu / max(cores, len(replica.serving))
            first = min(replica.serving, key=lambda request: request.work_left)
            ends = self.now + max(first.work_left, 0) / replica.speed
            self.at(ends, self.finish, first, replica.version)

    def finish(self, request, version):
        replica = request.replica
        if version != replica.version:
            return
        replica.requests.remove(request)
        self.reschedule(replica)
        if self.course.problem.round_trip:
            request.path, request.hop, request.answered = request.path[::-1], 0, True
            self.forward(request)
        else:
            self.deliver(request)

    def deliver(self, request):
        if tally := request.tally:
            tally[1] += 1
            tally[2] += self.now - request.sent <= request.app.deadline
            tally[3] += self.now - request.sent
        self.forget(request)

    def forget(self, request):
        self.followed -= request.tally is not None

    # Failures

    def start_failures(self):
        problem, options = self.course.problem, self.options
        for index, outage in enumerate(options.outages):
            for time in (outage.start, outage.end):
                self.at(time, self.toggle, ("node", self.course.nodes.index(outage.node)), index)
        if not options.random:
            return
        shares = {("node", n): float(share) for n, share in enumerate(problem.nodes.availability)}
        shares |= {("link", k): options.link_availability for k in range(len(problem.links))}
        for _, app, part, _ in self.course.changes:
            shares |= {
                ("software", app, n): float(problem.apps.availability[app]) for n in part.cpu
            }
        # Routing at time 0 knows what was true one detection delay before.
        before = -options.detection_delay - 1e-9
        for part, share in shares.items():
            if share < 1:
                mttf = options.mttr * share / (1 - share)
                lasts = self.rng.expovariate(1 / mttf) if self.rng.random() < share else 0
                self.at(before + lasts, self.fail_or_repair, part, mttf)

    def fail_or_repair(self, part, mttf):
        self.toggle(part, "chance")
        lasts = self.options.mttr if (part, "chance") in self.broken else mttf
        self.at(self.now + self.rng.expovariate(1 / lasts), self.fail_or_repair, part, mttf)

    def toggle(self, part, cause):
        self.broken ^= {(part, cause)}
        self.down = frozenset(each for each, _ in self.broken)
        self.at(self.now + self.options.detection_delay, self.learn, self.down)
        for replica in itertools.chain(*self.replicas):
            if replica.requests and not replica.parts.isdisjoint(self.down):
                while replica.requests:
                    self.forget(replica.requests.pop())
                self.reschedule(replica)

    def learn(self, down):
        kinds = ("link", "node") if self.options.scope == "node" else ("link",)
        self.known_down = down
        self.known_cuts = frozenset(part for part in down if part[0] in kinds)
