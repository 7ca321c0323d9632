"""Replicas, and the nodes whose CPU they share."""

import heapq
import math
from collections import deque
from collections.abc import Generator
from itertools import count

import simpy

from edgesim.simulation.engines.interface import QueueRun, Usage, time_within
from edgesim.simulation.engines.simpy.requests import Request

Process = Generator[simpy.Event, None, None]


class Node:
    """A CPU that goes to its busy replicas: by what they reserve, or all to the most urgent."""

    def __init__(self, by_priority: bool) -> None:
        self._by_priority = by_priority
        self._replicas: list[Replica] = []

    def host(self, replica: "Replica") -> None:
        self._replicas.append(replica)
        self._replicas.sort(key=lambda each: (each.queue.profile.deadline, each.queue.app))

    def share_cpu(self) -> None:
        """Call this whenever a replica has become busy or idle, or has been resized."""
        busy = [replica for replica in self._replicas if replica.held and replica.throttle]
        served = busy[:1] if self._by_priority else busy
        reserved = sum(replica.queue.hosting.cpu_share * replica.throttle for replica in served)
        for replica in self._replicas:
            replica.set_cpu(1 / reserved if replica in served else 0.0)


class Replica:
    """A server with one or more cores, that can fail and change its speed.

    All requests in service advance alike. So one counter, `_attained`, stands for the progress of
    each, and only the request that is due first needs a timer. `node` is None if the replica has
    just the CPU that it reserves.
    """

    def __init__(self, env: simpy.Environment, run: QueueRun, node: Node | None) -> None:
        self._env = env
        self.queue = run.queue
        self._duration = run.duration
        self._node = node
        self._cores = run.queue.profile.cores
        self._shares = run.queue.profile.shares_processor
        self._limit = run.queue.limit or math.inf
        self._rate = 0.0
        self.throttle = self.service_rate = self.load_share = 0.0
        """What the plan of the moment gives it. `throttle` is 0 while it starts."""
        self.held = 0
        """The requests that wait or are in service."""
        self._line: deque[Request] = deque()
        self._in_service: list[tuple[float, int, int, float, Request]] = []
        """A heap of: when it is due, its turn, the requests that it is, its rate, and itself."""
        self._turns = count()
        self._active = 0
        self._rate_sum = 0.0
        self._cpu = 1.0
        """As a multiple of what it reserves."""
        self._pace = self._attained = self._since = 0.0
        self._timer: simpy.Event | None = None
        self._ahead = 0
        """Requests of the warm-up, which take the server until they have left."""
        self._busy = self._work = self._completed = 0.0
        if node:
            node.host(self)
        self._throttles = run.queue.sizing.throttle
        epoch = int(run.queue.speed.times.searchsorted(env.now, "right")) - 1
        self._enter(epoch)
        env.process(self._follow_timeline(epoch + 1))

    def receive(self, request: Request) -> None:
        request.arrived = self._env.now
        next(request.jitter)
        if self._rate == 0 or self.held + self._ahead >= self._limit:
            request.lose()
        elif request.tally.is_too_long(self.held):
            request.give_up()
        else:
            self.held += request.weight
            self._line.append(request)
            if self._has_a_free_core():
                self._settle()
                self._serve(has_switched=self.held == request.weight)

    def set_cpu(self, multiple: float) -> None:
        """Have this multiple of the reserved CPU from now on."""
        if multiple != self._cpu:
            self._settle()
            self._cpu = multiple
            self._set_timer()

    def work_off(self, leaving: list[float]) -> None:
        """Serve no other request until these times have passed."""
        self._ahead = len(leaving)
        for time in leaving:
            self._env.timeout(time - self._env.now).callbacks.append(self._one_less_ahead)

    @property
    def usage(self) -> Usage:
        return Usage(busy=self._busy, work=self._work, completed=self._completed)

    def _has_a_free_core(self) -> bool:
        return (self._shares or self._active < self._cores) and not self._ahead

    def _serve(self, has_switched: bool = False) -> None:
        """Start what can be started. `has_switched` says that it has just become busy or idle."""
        while self._line and self._has_a_free_core():
            request = self._line.popleft()
            # A lump's requests share a processor all at once, but take a FIFO core in turn.
            active, in_turn = (request.weight, 1) if self._shares else (1, request.weight)
            due = self._attained + request.work * in_turn * self._cores / self._rate
            heapq.heappush(self._in_service, (due, next(self._turns), active, self._rate, request))
            self._active += active
            self._rate_sum += active * self._rate
        if has_switched and self._node:
            self._node.share_cpu()
        self._set_timer()

    def _set_timer(self) -> None:
        self._timer = None
        self._pace = 0.0
        if self._active and self._cpu and self.throttle:
            part = self._cores / self._active if self._active > self._cores else 1.0
            self._pace = self._cpu * self.throttle * part
            left = self._in_service[0][0] - self._attained
            self._timer = simpy.Timeout(self._env, left / self._pace if left > 0 else 0.0)
            self._timer.callbacks.append(self._finish)

    def _settle(self) -> None:
        """Count the service since the last change."""
        now = self._env.now
        if self._pace:
            within = now - self._since
            self._attained += self._pace * within
            if now > self._duration or self._since < 0:
                within = time_within(self._since, now, self._duration)
            self._busy += (
                within if self._active >= self._cores else within * self._active / self._cores
            )
            self._work += within * self._pace * self._rate_sum / self._cores
        self._since = now

    def _finish(self, timer: simpy.Event) -> None:
        if timer is self._timer:  # or else the pace has changed since
            self._settle()
            request = self._stop_serving()
            request.finished = self._since
            self.held -= request.weight
            self._completed += request.weight * (0 <= request.finished < self._duration)
            self._serve(has_switched=not self.held)
            request.proceed(timer)

    def _stop_serving(self) -> Request:
        _, _, active, rate, request = heapq.heappop(self._in_service)
        self._active -= active
        self._rate_sum -= active * rate
        if not self._active:  # so that rounding does not pile up
            self._attained = self._rate_sum = 0.0
        return request

    def _one_less_ahead(self, _: simpy.Event) -> None:
        self._ahead -= 1
        if self._rate:
            self._settle()
            self._serve()

    def _follow_timeline(self, first: int) -> Process:
        """Fail, recover and change. A request keeps its first rate, but not its throttle."""
        for epoch, time in enumerate(self.queue.speed.times[first:].tolist(), first):
            yield self._env.timeout(max(time - self._env.now, 0.0))
            throttle = self.throttle
            self._enter(epoch)
            if self._rate == 0 and self.held:
                self._fail()
            elif self.throttle != throttle:
                self._settle()
                self._serve(has_switched=True)

    def _enter(self, epoch: int) -> None:
        queue = self.queue
        self._rate, self.throttle = float(queue.speed.rates[epoch]), float(self._throttles[epoch])
        self.service_rate = queue.hosting.service_rate * float(queue.sizing.size[epoch])
        self.load_share = float(queue.sizing.load_share[epoch])

    def _fail(self) -> None:
        self._settle()
        while self._in_service:
            self._stop_serving().lose()
        while self._line:
            self._line.popleft().lose()
        self.held = 0
        self._serve(has_switched=True)
