"""Links. Each direction sends one message at a time, which then propagates without holding it."""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import simpy

from edgesim.simulation.engines.interface import LinkUsage, time_within
from edgesim.simulation.engines.simpy.requests import Request


class Hop(NamedTuple):
    """A stop: one link, as one app's messages cross it. `link` is None if it never queues."""

    env: simpy.Environment
    link: "Link | None"
    transmission: float
    propagation: float
    priority: float
    """The smallest is sent first."""

    def receive(self, request: Request) -> None:
        if self.link is None:
            self.cross(request)
        else:
            self.link.join(request, self)

    def cross(self, request: Request) -> None:
        """Transmission begins now."""
        delay = self.transmission + self.propagation * next(request.jitter)
        simpy.Timeout(self.env, delay).callbacks.append(request.proceed)


def joined(hops: list[Hop]) -> list[Hop]:
    """With each run of links that never queue as one, which spares timeouts. Not for jitter."""
    fewer: list[Hop] = []
    for hop in hops:
        if hop.link is None and fewer and fewer[-1].link is None:
            hop = hop._replace(propagation=fewer.pop().propagation + hop.propagation)
        fewer.append(hop)
    return fewer


class Link:
    """One direction of a link with a bandwidth. It is measured from time 0 to `duration`."""

    def __init__(self, env: simpy.Environment, duration: float) -> None:
        self._env = env
        self._duration = duration
        self._lines: dict[float, deque[tuple[Request, Hop, float]]] = defaultdict(deque)
        """By priority: the messages that wait, each with the time at which it came."""
        self._is_sending = False
        self._clear_at = -math.inf
        self._busy = self._messages = self._waiting = self._transmission = self._squares = 0.0

    @property
    def backlog(self) -> float:
        """The ms that it needs for the messages that it holds."""
        return max(self._clear_at - self._env.now, 0.0)

    def join(self, request: Request, hop: Hop) -> None:
        now = self._env.now
        line = self._lines[hop.priority]
        if request.tally.is_too_long(len(line)):
            request.waiting = math.inf
            request.give_up()
            return
        line.append((request, hop, now))
        self._clear_at = max(self._clear_at, now) + hop.transmission
        if not self._is_sending:
            self._send_next()

    def hold(self, time: float) -> None:
        """Be busy for this long."""
        self._is_sending = True
        simpy.Timeout(self._env, time).callbacks.append(self._send_next)

    def _send_next(self, _: simpy.Event | None = None) -> None:
        self._is_sending = False
        if waiting := [priority for priority, line in self._lines.items() if line]:
            request, hop, came = self._lines[min(waiting)].popleft()
            self._count(request, hop.transmission, self._env.now - came)
            hop.cross(request)
            self.hold(hop.transmission)

    def _count(self, request: Request, transmission: float, waited: float) -> None:
        request.waiting += waited
        self._busy += time_within(self._env.now, self._env.now + transmission, self._duration)
        if request.is_measured:
            self._messages += 1
            self._waiting += waited
            self._transmission += transmission
            self._squares += transmission**2

    @property
    def usage(self) -> LinkUsage:
        return LinkUsage(
            duration=self._duration,
            busy=self._busy,
            messages=self._messages,
            waiting=self._waiting,
            transmission=self._transmission,
            transmission_squares=self._squares,
        )
