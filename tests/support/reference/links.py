"""The queue, the transmission and the propagation on a link."""

import heapq
import math

from tests.support.reference.clock import Gauge
from tests.support.reference.traffic import draw


class Link:
    """One direction of a link, which sends one message at a time."""

    def __init__(self, simulator, index):
        self.clock = simulator.clock
        self.rng = simulator.rng
        self.on_arrival = simulator.forward
        self.index = index
        self.bandwidth = simulator.network.bandwidth[index]
        self.has_priorities = simulator.scenario.simulation.link_scheduling == "priority"
        self.queue = []
        """A heap, without the message that is being sent."""
        self.sending = Gauge(self.clock, ("utilisation", self))
        self.waits = 0

    def carry(self, request):
        if self.bandwidth == math.inf:
            self.propagate(request)
            return
        clock = self.clock
        rank = request.app.deadline if self.has_priorities else 0
        heapq.heappush(self.queue, (rank, next(clock.order), clock.now, clock.tally, request))
        if not self.sending.level:
            self.sending.set(1)
            self.transmit()

    def transmit(self):
        _, _, came, tally, request = heapq.heappop(self.queue)
        tally["messages", self] += 1
        if self.clock.now > came:
            tally["waited", self] += self.clock.now - came
            self.waits += 1
        size = request.app.response_size if request.is_answered else request.app.request_size
        self.clock.at(self.clock.now + size / self.bandwidth, self.release, request)

    def release(self, request):
        self.propagate(request)
        if self.queue:
            self.transmit()
        else:
            self.sending.set(0)

    def propagate(self, request):
        delay = request.app.propagation[self.index]
        if request.app.jitter:
            delay *= draw(self.rng, "gamma", request.app.jitter)
        request.hop += 1
        self.clock.at(self.clock.now + delay, self.on_arrival, request)
