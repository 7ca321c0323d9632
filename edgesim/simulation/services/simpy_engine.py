"""The SimPy engine for apps that call services: a process for each visit, and for each lane.

A *lane* makes repeats of one call one after the other, each with all its tries. A call has as many
lanes as it may have under way at once.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy

from edgesim.core.arrays import IntArray
from edgesim.core.compiled import kernel
from edgesim.model.calls import BUCKET
from edgesim.model.routes import opposite
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.network.routing import LiveReplica, RoutedRequest
from edgesim.simulation.services import dispatch, draws, ledger
from edgesim.simulation.services.changes import IS_DOWN, STARTING, TAKES_SIZE
from edgesim.simulation.services.dispatch import NONE
from edgesim.simulation.services.ledger import Experiment, Ledger, Sendings

Process = Generator[simpy.Event, Any, Any]
MOST_VISITS = 100_000
"""With more at its replicas, it turns new requests away."""

# The hashes overflow on purpose, which only compiled code does quietly.
_key_of_try = kernel(draws.key_of_try)
_uniform = kernel(draws.uniform)
_repeats_of = kernel(draws.repeats_of)
_backoff_before = kernel(draws.backoff_before)
_draw = kernel(draws.draw)
_unit_gamma = kernel(draws.unit_gamma)


@dataclass(eq=False)
class Visit:
    """One try of a call, from its caller to its answer; or a whole request, at its user's node."""

    app: int
    operation: int
    node: int
    key: int
    due: float
    """When its request's deadline passes."""
    ended: simpy.Event
    """Its value is whether it was answered."""
    on_links: float = 0.0
    """The time on links of the calls that it has had to wait for, its own included."""
    ran_out_of_tries: bool = False
    has_failed: bool = False
    process: simpy.Process | None = None
    service: "Service | None" = None


@dataclass
class Service:
    """A visit's time on a core."""

    work_left: float
    """In MI, when the speed last changed."""
    speed: float = 0.0
    """It is 0 while the replica starts anew."""
    cores: int = 1
    ends: float = math.inf


@dataclass
class Replica:
    """Some cores behind one queue."""

    cpu: float
    cores: int
    is_down: bool = False
    busy: int = 0
    waiting: deque[simpy.Event] = field(default_factory=deque)
    visits: dict[Visit, None] = field(default_factory=dict)
    """All that are here, in their order of arrival. Those that wait for calls hold no core."""

    def start_more(self) -> None:
        while self.waiting and self.busy < self.cores:
            self.busy += 1
            self.waiting.popleft().succeed()


class SimpyCalls:
    """The `CallEngine` that is plain to read, and that can ask a routing plug-in."""

    def __init__(self, experiment: Experiment, sums: Ledger, rng: np.random.Generator) -> None:
        self._experiment = experiment
        self._tables = tables = experiment.setup.tables
        self._ledger = sums
        self._rng = rng
        self._env = simpy.Environment(experiment.start)
        self._directory = dispatch.new_directory(tables, experiment.fails_over)
        self._operations = [_as_object(record) for record in tables.operations]
        self._calls = [_as_object(record) for record in tables.calls]
        self._replicas = list(map(Replica, tables.cpu[0].tolist(), tables.cores[0].tolist()))
        self._buckets: dict[tuple[int, int], float] = {}
        self._free_at = np.full(len(tables.reached), -math.inf)
        self._under_way: dict[Visit, tuple[float, int]] = {}
        self._ended: list[tuple[float, int, float, float]] = []
        self._env.process(self._follow_changes())

    @property
    def held(self) -> IntArray:
        return self._directory.held

    def run(self, sendings: Sendings) -> Departures:
        self._env.process(self._send(sendings))
        self._env.run(sendings.until)
        ended = self._ended
        self._ended = []
        return ledger.departures(*np.reshape(ended, (-1, 4)).T)

    def unfinished(self) -> Departures:
        rows = [(sent, origin, math.inf, 0.0) for sent, origin in self._under_way.values()]
        return ledger.departures(*np.reshape(rows, (-1, 4)).T)

    # A request, and its calls

    def _send(self, sendings: Sendings) -> Process:
        setup = self._experiment.setup
        apps, nodes = (each[sendings.origin].tolist() for each in setup.origins)
        columns = sendings.time.tolist(), sendings.origin.tolist(), sendings.key.tolist()
        for app, node, time, origin, key in zip(apps, nodes, *columns, strict=True):
            yield self._env.timeout(max(time - self._env.now, 0.0))
            if self.held.sum() >= MOST_VISITS:
                self._ledger.turned_away[app] += 1
                self._ended.append((time, origin, math.inf, 0.0))
                continue
            request = Visit(
                app, app, node, key, time + setup.profiles[app].deadline, self._env.event()
            )
            self._under_way[request] = time, origin
            self._env.process(self._request(request))

    def _request(self, request: Visit) -> Process:
        yield from self._make_calls(request)
        sent, origin = self._under_way.pop(request)
        if request.ran_out_of_tries and 0 <= sent < self._ledger.duration:
            self._ledger.timed_out[request.app] += 1
        response = math.nan if request.has_failed else self._env.now - sent
        self._ended.append((sent, origin, response, request.on_links))

    def _make_calls(self, visit: Visit) -> Process:
        """Step by step, until the last, or until a call fails."""
        operation = self._operations[visit.operation]
        first = operation.first_call
        while first < operation.end_call and not visit.has_failed:
            step = _Step(self._env.event())
            for k in range(first, self._calls[first].end_of_step):
                call = self._calls[k]
                count = _repeats_of(visit.key, k, call.count)
                repeats = iter(range(count))
                for _ in range(min(count, call.parallel)):
                    step.lanes += call.is_awaited
                    self._env.process(self._lane(visit, k, repeats, step))
            first = self._calls[first].end_of_step
            if step.lanes:
                yield step.ended
            elif first == operation.end_call:
                yield self._env.timeout(0)  # so that its last messages go before its response

    def _lane(self, caller: Visit, k: int, repeats: Iterator[int], step: "_Step") -> Process:
        call = self._calls[k]
        if not call.is_awaited:
            self._try(caller, k, _key_of_try(caller.key, k, next(repeats), 0))
            return
        on_links = 0.0
        for repeat in repeats:
            last_try = yield from self._call(caller, k, repeat)
            if caller.has_failed:
                return
            if not isinstance(last_try, Visit):
                caller.has_failed = True
                caller.ran_out_of_tries = last_try or call.retries > 0 or call.timeout < math.inf
                step.ended.succeed()
                return
            on_links += last_try.on_links
        step.lanes -= 1
        if not step.lanes:
            caller.on_links += on_links
            step.ended.succeed()

    def _call(self, caller: Visit, k: int, repeat: int) -> Process:
        """Returns the try that was answered; or else whether the last one ran out of tries."""
        call = self._calls[k]
        bucket = k, caller.node
        self._buckets[bucket] = min(self._buckets.get(bucket, BUCKET) + call.retry_budget, BUCKET)
        for tries in range(call.retries + 1):
            key = _key_of_try(caller.key, k, repeat, tries)
            if tries:
                self._buckets[bucket] -= 1
                yield self._env.timeout(_backoff_before(key, call.backoff, tries))
                if caller.has_failed:
                    break
            visit = self._try(caller, k, key)
            if call.timeout == math.inf:
                yield visit.ended
            else:  # such a caller hears nothing of a loss
                answer = self._env.event()
                visit.ended.callbacks.append(partial(_pass_on_an_answer, answer))
                yield answer | self._env.timeout(call.timeout)
            if visit.ended.triggered and visit.ended.value:
                return visit
            if caller.has_failed or self._buckets[bucket] < 1:
                break
        return visit.ran_out_of_tries

    def _try(self, caller: Visit, k: int, key: int) -> Visit:
        call = self._calls[k]
        visit = Visit(caller.app, call.operation, caller.node, key, caller.due, self._env.event())
        flow = dispatch.planned_flow(
            self._tables, self._directory, call.row, caller.node, _uniform(key, draws.FLOW)
        )
        replica = self._choose(visit, call.row, flow)
        path = np.zeros(len(self._experiment.setup.problem.nodes), np.int64)
        hops = NONE
        if replica != NONE:
            hops = dispatch.trace_route(self._tables, self._directory, replica, caller.node, path)
        if hops == NONE:
            visit.ended.succeed(False)
            return visit
        delay = float(self._directory.delay[self._tables.tree[replica], caller.node])
        route = _Route(call.row, flow, delay, path[:hops].tolist())
        visit.process = self._env.process(self._visit(visit, replica, route, call.returns))
        return visit

    def _choose(self, visit: Visit, row: int, flow: int) -> int:
        if self._experiment.setup.plugin:
            return self._ask_the_plugin(visit, row, flow)
        choices = (0.0, 0.0)
        if self._tables.routing[row] != dispatch.PLANNED:
            choices = (
                _uniform(visit.key, draws.FIRST_CHOICE),
                _uniform(visit.key, draws.SECOND_CHOICE),
            )
        return dispatch.choose_replica(
            self._tables, self._directory, row, visit.node, flow, choices
        )

    # A visit

    def _visit(self, visit: Visit, number: int, route: "_Route", returns: bool) -> Process:
        yield from self._travel(visit, route, is_response=False)
        replica = self._replicas[number]
        operation = self._operations[visit.operation]
        is_full = operation.work > 0 and 0 < self._experiment.queue_limit <= self.held[number]
        if replica.is_down or is_full:
            visit.ended.succeed(False)
            return
        visit.node = int(self._tables.node[number])
        replica.visits[visit] = None
        arrived = self._env.now
        try:
            if operation.work > 0:
                yield from self._be_served(visit, number, operation.work)
            ledger.note_stay(
                self._ledger, self._env.now, number, route.flow, self._env.now - arrived
            )
            if operation.delay > 0:
                factor = _draw(*self._tables.laws, 2 * visit.operation + 1, visit.key, draws.DELAY)
                yield self._env.timeout(operation.delay * factor)
            ledger.note_own_time(
                self._ledger, self._env.now, visit.app, route.row, self._env.now - arrived
            )
            yield from self._make_calls(visit)
        except simpy.Interrupt:
            pass  # its replica has failed
        replica.visits.pop(visit, None)
        if returns and not visit.has_failed:
            yield from self._travel(visit, route, is_response=True)
        visit.ended.succeed(not visit.has_failed)

    def _be_served(self, visit: Visit, number: int, mean: float) -> Process:
        replica = self._replicas[number]
        self.held[number] += 1
        turn = self._env.event()
        replica.waiting.append(turn)
        replica.start_more()
        yield turn
        work = mean * _draw(*self._tables.laws, 2 * visit.operation, visit.key, draws.WORK)
        visit.service = service = Service(work)
        self._serve(service, number)
        while True:
            try:
                yield self._env.timeout(service.ends - self._env.now)
                break
            except simpy.Interrupt:  # its replica has failed, or has another size
                if visit.has_failed:
                    raise
        visit.service = None
        self.held[number] -= 1
        replica.busy -= 1
        replica.start_more()

    def _serve(self, service: Service, number: int) -> None:
        replica = self._replicas[number]
        if replica.cores:
            service.cores = replica.cores
            service.speed = replica.cpu / replica.cores
            service.ends = self._env.now + service.work_left / service.speed
            self._note_service(service, number, service.speed)

    def _halt(self, service: Service, number: int) -> None:
        """Take back the part of a service that is yet to come."""
        if service.speed:
            self._note_service(service, number, -service.speed)
            service.work_left = (service.ends - self._env.now) * service.speed
            service.speed = 0.0
            service.ends = math.inf

    def _note_service(self, service: Service, number: int, speed: float) -> None:
        span = self._env.now, service.ends
        ledger.note_service(self._tables, self._ledger, number, *span, service.cores, speed)

    def _travel(self, visit: Visit, route: "_Route", is_response: bool) -> Process:
        tables = self._tables
        began = self._env.now
        if not (tables.goes_hop_by_hop and route.directions):
            yield self._env.timeout(route.delay)
        else:
            directions = route.directions
            if is_response:
                directions = [opposite(direction) for direction in reversed(directions)]
            for hop, direction in enumerate(directions, start=len(directions) * is_response):
                size = tables.sizes[route.row, int(is_response)]
                sent = ledger.transmit(
                    tables, self._ledger, self._free_at, direction, size, self._env.now
                )
                delay = tables.propagation[route.row, direction // 2]
                if jitter := tables.jitter[route.row]:
                    delay *= _unit_gamma(jitter**2, visit.key, draws.JITTER + hop)
                yield self._env.timeout(sent - self._env.now + delay)
        visit.on_links += self._env.now - began
        ledger.note_travel(
            self._ledger, self._env.now, visit.app, route.row, route.flow, self._env.now - began
        )

    # Failures and handovers

    def _follow_changes(self) -> Process:
        for time, kind, index, value in self._experiment.changes[:-1].tolist():
            if time > self._env.now:
                yield self._env.timeout(time - self._env.now)
            dispatch.take_note(self._directory, kind, index, value)
            if kind == IS_DOWN:
                self._fail_or_repair(index, bool(value))
            elif kind == TAKES_SIZE:
                self._resize(index, value)

    def _resize(self, number: int, plan: int) -> None:
        replica = self._replicas[number]
        replica.cores = 0
        if plan != STARTING:
            replica.cores = int(self._tables.cores[plan, number])
            replica.cpu = float(self._tables.cpu[plan, number])
        for visit in replica.visits:
            if visit.service and visit.process:
                self._halt(visit.service, number)
                self._serve(visit.service, number)
                visit.process.interrupt()
        replica.start_more()

    def _fail_or_repair(self, number: int, is_down: bool) -> None:
        replica = self._replicas[number]
        replica.is_down = is_down
        for visit in replica.visits:
            visit.has_failed = True
            if visit.service:
                self._halt(visit.service, number)
            assert visit.process is not None
            visit.process.interrupt()
        replica.visits.clear()
        replica.waiting.clear()
        replica.busy = 0
        self.held[number] = 0

    def _ask_the_plugin(self, visit: Visit, row: int, flow: int) -> int:
        tables = self._tables
        plugin = self._experiment.setup.plugin
        assert plugin is not None
        numbers = range(tables.first_replica[row], tables.first_replica[row + 1])
        live = [k for k in numbers if dispatch.is_live(tables, self._directory, k, visit.node)]
        if not live:
            return NONE
        planned = dispatch.planned_replica(tables, self._directory, row, visit.node, flow)
        request = RoutedRequest(
            app=plugin.apps[row],
            class_name=plugin.classes[visit.app],
            source=plugin.nodes[visit.node],
            planned=plugin.nodes[tables.node[planned]],
            time=self._env.now,
            deadline=visit.due - self._env.now,
        )
        shown = [self._as_shown(k, visit.node, plugin.nodes[tables.node[k]]) for k in live]
        return live[plugin.choose(request, shown, self._rng)]

    def _as_shown(self, number: int, source: int, name: str) -> LiveReplica:
        tables = self._tables
        row = tables.row[number]
        plan = self._directory.plan[row]
        backlog = 0.0
        node = source
        while tables.goes_hop_by_hop and node != tables.node[number]:
            direction = self._directory.leaving[tables.tree[number], node]
            backlog += max(self._free_at[direction] - self._env.now, 0.0)
            node = tables.reached[direction]
        work = tables.mean_work[row]
        return LiveReplica(
            node=name,
            route=float(self._directory.delay[tables.tree[number], source] * tables.legs[row]),
            requests=int(self.held[number]),
            service_rate=float(tables.cpu[plan, number] / work) if work else math.inf,
            share=float(tables.load_share[plan, number]),
            link_backlog=float(backlog),
            cores=int(tables.real_cores[plan, number]),
        )


@dataclass
class _Step:
    """The calls that a visit makes at once."""

    ended: simpy.Event
    lanes: int = 0
    """Those that are awaited, and not yet done."""


@dataclass
class _Route:
    """The way from a caller to a replica, as it was when the call was made."""

    row: int
    flow: int
    delay: float
    directions: list[int]


def _pass_on_an_answer(answer: simpy.Event, ended: simpy.Event) -> None:
    if ended.value:
        answer.succeed()


def _as_object(record: Any) -> Any:
    """A record with plain attributes, which Python reads far more quickly."""
    return SimpleNamespace(**dict(zip(record.dtype.names, record.tolist(), strict=True)))
