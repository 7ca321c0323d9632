"""How a message, which is a request or its response, crosses a link.

It takes up to three times: it *waits* for the messages ahead of it, it is *transmitted* for its
size over the bandwidth, and it *propagates* to the other end. Only transmission occupies the link.
A `Link` is the queue in which messages wait, and a `Hop` is the stop that leads a request over it.
"""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import simpy

from edgesim.simulation.engines.interface import LinkUsage, time_within
from edgesim.simulation.engines.simpy.requests import Request


class Hop(NamedTuple):
    """The stop at which one stream's messages cross one link.

    Many hops can share a `Link`. Each has its own times, since apps send messages of different
    sizes.
    """

    env: simpy.Environment
    link: "Link | None"
    """None if no message takes time to transmit there, so that none ever waits."""
    transmission: float
    propagation: float
    priority: float
    """The smallest is sent first."""

    def receive(self, request: Request) -> None:
        """Let the request wait for the link, or cross at once if the link has no queue."""
        if self.link is None:
            self.cross(request)
        else:
            self.link.join(request, self)

    def cross(self, request: Request) -> None:
        """Begin to transmit the request now, and let it proceed when it reaches the other end."""
        delay = self.transmission + self.propagation * next(request.jitter)
        simpy.Timeout(self.env, delay).callbacks.append(request.proceed)


def merge_queueless_hops(hops: list[Hop]) -> list[Hop]:
    """Return the same way with adjacent hops that have no queue as one, which spares timeouts.

    This does not do under jitter, where each link has its own random delay.
    """
    merged: list[Hop] = []
    for hop in hops:
        if hop.link is None and merged and merged[-1].link is None:
            merged[-1] = hop._replace(propagation=merged[-1].propagation + hop.propagation)
        else:
            merged.append(hop)
    return merged


class Link:
    """One direction of a link with a bandwidth: a queue that transmits one message at a time.

    Messages wait in one line for each priority, first come first served within it. A transmission
    is never interrupted. The link also adds up its own usage, from time 0 to `duration`.
    """

    def __init__(self, env: simpy.Environment, duration: float) -> None:
        self._env = env
        self._duration = duration
        self._lines: dict[float, deque[tuple[Request, Hop, float]]] = defaultdict(deque)
        """By priority: the messages that wait, each with the time at which it came."""
        self._is_sending = False
        self._clear_at = -math.inf
        """When it will have sent all that it holds."""

        # The sums that make up its `usage`.
        self._busy = 0.0
        self._messages = 0.0
        self._waiting = 0.0
        self._transmission = 0.0
        self._squares = 0.0

    @property
    def backlog(self) -> float:
        """The ms that it needs for the messages that it holds."""
        return max(self._clear_at - self._env.now, 0.0)

    def join(self, request: Request, hop: Hop) -> None:
        """Put the request in line. If the link is idle, it is sent at once."""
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
        """Be busy for this long, and then send the next message."""
        self._is_sending = True
        simpy.Timeout(self._env, time).callbacks.append(self._send_next)

    def _send_next(self, _: simpy.Event | None = None) -> None:
        """Transmit the most urgent message that waits, or fall idle if there is none."""
        self._is_sending = False
        priorities = [priority for priority, line in self._lines.items() if line]
        if priorities:
            request, hop, came = self._lines[min(priorities)].popleft()
            self._count(request, hop.transmission, self._env.now - came)
            hop.cross(request)
            self.hold(hop.transmission)

    def _count(self, request: Request, transmission: float, waited: float) -> None:
        """Add a transmission that begins now to the request's waiting and to the link's usage."""
        request.waiting += waited
        self._busy += time_within(self._env.now, self._env.now + transmission, self._duration)
        if request.is_measured:
            self._messages += 1
            self._waiting += waited
            self._transmission += transmission
            self._squares += transmission**2

    @property
    def usage(self) -> LinkUsage:
        """What it has done in the measured time."""
        return LinkUsage(
            duration=self._duration,
            busy=self._busy,
            messages=self._messages,
            waiting=self._waiting,
            transmission=self._transmission,
            transmission_squares=self._squares,
        )
