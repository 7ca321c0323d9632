"""Where requests are served: the `Replica`, and the `Node` whose CPU several replicas may share."""

import heapq
import math
from collections import deque
from collections.abc import Generator
from itertools import count

import simpy

from edgesim.simulation.engines.interface import QueueRun, Usage, time_within
from edgesim.simulation.engines.simpy.requests import Request

SimpyProcess = Generator[simpy.Event, None, None]
"""A generator that SimPy runs. It sleeps until each event that it yields has happened."""


class Node:
    """A node's CPU, where replicas share it rather than keep to the part that each reserves.

    Idle replicas get none of it. The busy ones split all of it in proportion to what they reserve,
    or `by_priority` the one with the shortest deadline takes it all. Requests do not stop at a
    node: it only tells its replicas how fast they go.
    """

    def __init__(self, by_priority: bool) -> None:
        self._by_priority = by_priority
        self._replicas: list[Replica] = []
        """The most urgent first."""

    def host(self, replica: "Replica") -> None:
        """Add a replica to those that share the CPU."""
        self._replicas.append(replica)
        self._replicas.sort(key=lambda hosted: (hosted.queue.profile.deadline, hosted.queue.app))

    def share_cpu(self) -> None:
        """Split the CPU anew, after a replica has become busy or idle, or has been resized."""
        busy = [replica for replica in self._replicas if replica.held and replica.throttle]
        served = busy[:1] if self._by_priority else busy
        reserved = sum(replica.queue.hosting.cpu_share * replica.throttle for replica in served)
        for replica in self._replicas:
            replica.set_cpu(1 / reserved if replica in served else 0.0)


class Replica:
    """One running copy of an app: a waiting line in front of one or more cores.

    A request waits in line until a core is free, and is then *in service* until its work is done.
    Under processor sharing none waits: all are in service at once, and split the cores.

    The replica's life is a series of *epochs*, spans of time in which its settings stay the same.
    A failure, a repair or a new plan begins the next. An epoch has two settings of speed:

    - The *rate*, in mean requests per ms for all cores together, is 0 while the replica is down.
      A request keeps the rate at which its service began.
    - The *throttle* is a factor on the speed of all requests, those in service too. It is 1 under
      a single plan. Where plans change, it follows the replica's size, and is 0 while it starts.

    On real servers a new plan changes the number of cores too. If fewer are left than requests are
    in service, those share them until enough have ended.

    So the end of a service is not known when it begins. But all requests in service advance at the
    same *pace*, so one counter, `_attained`, measures the progress of all. It is like a clock that
    runs at that pace: a request that begins at the reading 5 and needs 2 ms of a core is *due* at
    the reading 7. One timer is set, for the request that is due first. Whenever the pace changes,
    `_record_progress` closes the account at the old pace, and `_set_timer` works out the new one.
    """

    def __init__(self, env: simpy.Environment, run: QueueRun, node: Node | None) -> None:
        self._env = env
        self.queue = run.queue
        self._duration = run.duration
        self._node = node
        """None if the replica has just the CPU that it reserves."""
        self._first_cores = run.queue.cores
        """Those that the rate is for. The throttle is a factor on the speed of all together."""
        self._shares_processor = run.queue.profile.shares_processor
        self._limit = run.queue.limit or math.inf
        self._throttles = run.queue.sizing.throttle
        """By epoch."""

        # The settings of the present epoch. The last three are only there for routers to see.
        self._rate = 0.0
        self._cores = self._first_cores
        self.throttle = 0.0
        self.real_cores = 1
        self.service_rate = 0.0
        self.load_share = 0.0

        # The requests that are here.
        self.held = 0
        """How many wait or are in service."""
        self._line: deque[Request] = deque()
        self._in_service: list[tuple[float, int, int, float, Request]] = []
        """A heap of (due, turn, how many it counts as in `_active`, its rate, the request)."""
        self._turns = count()
        """Numbers the services, so that those that are due together end in order of arrival."""
        self._active = 0
        """How many are in service."""
        self._rate_sum = 0.0
        """The sum of their rates."""
        self._ahead = 0
        """How many requests of the warm-up must leave before any other is served."""

        # The progress of those in service.
        self._cpu = 1.0
        """The CPU that it has now, as a multiple of what it reserves."""
        self._pace = 0.0
        """How much `_attained` grows in a ms. It is 1 if each request has a core as reserved."""
        self._attained = 0.0
        self._since = 0.0
        """The time up to which `_attained` and the usage have been counted."""
        self._timer: simpy.Event | None = None

        # The sums that make up its `usage`.
        self._busy = 0.0
        self._work = 0.0
        self._completed = 0.0

        if node:
            node.host(self)
        epoch = int(run.queue.speed.times.searchsorted(env.now, "right")) - 1
        self._enter_epoch(epoch)
        env.process(self._follow_epochs(epoch + 1))

    def receive(self, request: Request) -> None:
        """Put the request in line unless the replica is down or full, and serve it if possible."""
        request.arrived = self._env.now
        next(request.jitter)  # every stop has a factor, but only links use theirs
        if self._rate == 0 or self.held + self._ahead >= self._limit:
            request.lose()
        elif request.tally.is_too_long(self.held):
            request.give_up()
        else:
            was_idle = self.held == 0
            self.held += request.weight
            self._line.append(request)
            if self._has_a_free_core():
                self._record_progress()
                self._serve(share_cpu_anew=was_idle)

    def set_cpu(self, multiple: float) -> None:
        """Have this multiple of the reserved CPU from now on."""
        if multiple != self._cpu:
            self._record_progress()
            self._cpu = multiple
            self._set_timer()

    def work_off(self, leaving: list[float]) -> None:
        """Serve nothing else until the warm-up's requests have left, at the times `leaving`."""
        self._ahead = len(leaving)
        for time in leaving:
            self._env.timeout(time - self._env.now).callbacks.append(self._release_one_ahead)

    @property
    def usage(self) -> Usage:
        """What it has done in the measured time."""
        return Usage(busy=self._busy, work=self._work, completed=self._completed)

    def _has_a_free_core(self) -> bool:
        return (self._shares_processor or self._active < self._cores) and not self._ahead

    def _serve(self, share_cpu_anew: bool = False) -> None:
        """Move requests from the line into service while cores are free, and set the timer.

        The node must `share_cpu_anew` if the replica has become busy or idle, or has been resized.
        """
        while self._line and self._has_a_free_core():
            request = self._line.popleft()
            # A lump's requests share a processor all at once, but take a FIFO core in turn.
            if self._shares_processor:
                at_once = request.weight
                in_turn = 1
            else:
                at_once = 1
                in_turn = request.weight
            core_time = request.work * in_turn * self._first_cores / self._rate
            due = self._attained + core_time
            heapq.heappush(self._in_service, (due, next(self._turns), at_once, self._rate, request))
            self._active += at_once
            self._rate_sum += at_once * self._rate
        if share_cpu_anew and self._node:
            self._node.share_cpu()
        self._set_timer()

    def _set_timer(self) -> None:
        """Work out the pace, and have `_finish` called when the first request is due at it."""
        self._timer = None
        self._pace = 0.0
        if self._active and self._cpu and self.throttle:
            sharers = self._active if self._active > self._cores else self._cores
            part_of_a_core = self._first_cores / sharers
            self._pace = self._cpu * self.throttle * part_of_a_core
            first_due = self._in_service[0][0]
            left = first_due - self._attained
            self._timer = simpy.Timeout(self._env, left / self._pace if left > 0 else 0.0)
            self._timer.callbacks.append(self._finish)

    def _record_progress(self) -> None:
        """Add the service since the last call to `_attained`, and its measured part to `usage`."""
        now = self._env.now
        if self._pace:
            elapsed = now - self._since
            self._attained += self._pace * elapsed
            measured = elapsed
            if now > self._duration or self._since < 0:
                measured = time_within(self._since, now, self._duration)
            if self._active >= self._cores:
                self._busy += measured
            else:
                self._busy += measured * self._active / self._cores
            self._work += measured * self._pace * self._rate_sum / self._first_cores
        self._since = now

    def _finish(self, timer: simpy.Event) -> None:
        """End the service that is due, begin the next, and let the finished request proceed."""
        if timer is not self._timer:  # SimPy cannot cancel a timeout, so outdated ones still fire
            return
        self._record_progress()
        request = self._take_out_of_service()
        request.finished = self._since  # which is now
        self.held -= request.weight
        if 0 <= request.finished < self._duration:
            self._completed += request.weight
        self._serve(share_cpu_anew=self.held == 0)
        request.proceed(timer)

    def _take_out_of_service(self) -> Request:
        """Remove the request that is due first, and return it."""
        _, _, at_once, rate, request = heapq.heappop(self._in_service)
        self._active -= at_once
        self._rate_sum -= at_once * rate
        if not self._active:  # start afresh, so that rounding does not pile up
            self._attained = 0.0
            self._rate_sum = 0.0
        return request

    def _release_one_ahead(self, _: simpy.Event) -> None:
        """Let one of the warm-up's requests leave. After the last, the line is served."""
        self._ahead -= 1
        if self._rate:
            self._record_progress()
            self._serve()

    def _follow_epochs(self, first: int) -> SimpyProcess:
        """Enter each epoch from `first` on when its time comes: fail, recover or be resized."""
        for epoch, time in enumerate(self.queue.speed.times[first:].tolist(), first):
            yield self._env.timeout(max(time - self._env.now, 0.0))
            former_size = (self.throttle, self._cores)
            if self.queue.sizing.cores[epoch] != self.real_cores:
                self._record_progress()  # while the former cores still count
            self._enter_epoch(epoch)
            if self._rate == 0 and self.held:
                self._fail()
            elif (self.throttle, self._cores) != former_size:
                self._record_progress()
                self._serve(share_cpu_anew=True)

    def _enter_epoch(self, epoch: int) -> None:
        queue = self.queue
        self._rate = float(queue.speed.rates[epoch])
        self.throttle = float(self._throttles[epoch])
        self.real_cores = int(queue.sizing.cores[epoch])
        self._cores = queue.profile.parts * self.real_cores
        self.service_rate = queue.hosting.service_rate * float(queue.sizing.size[epoch])
        self.load_share = float(queue.sizing.load_share[epoch])

    def _fail(self) -> None:
        """Lose every request that is in service or waits."""
        self._record_progress()
        while self._in_service:
            self._take_out_of_service().lose()
        while self._line:
            self._line.popleft().lose()
        self.held = 0
        self._serve(share_cpu_anew=True)
