"""Building the network from a replication, and running it."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat

import numpy as np
import simpy

from edgesim.core.arrays import BoolArray
from edgesim.simulation.engines.fast.engine import warmed_up
from edgesim.simulation.engines.feeding import run_until_drained
from edgesim.simulation.engines.interface import (
    Departures,
    Ledger,
    LinkUsage,
    QueueRun,
    Replication,
    is_measured,
)
from edgesim.simulation.engines.requests.sendings import Sendings
from edgesim.simulation.engines.simpy.links import Hop, Link, joined
from edgesim.simulation.engines.simpy.replicas import Node, Process, Replica
from edgesim.simulation.engines.simpy.requests import Request, Stop, Tally
from edgesim.simulation.engines.simpy.stations import Route, Station
from edgesim.simulation.engines.snapshot import Snapshot, thinned
from edgesim.simulation.network.coupling import queueing_directions
from edgesim.simulation.network.queues import Leg
from edgesim.simulation.traffic.arrivals import NO_LINK

_NO_JITTER = repeat(1.0)
_PATIENCE = 10_000
"""Requests that are always sent, if need be, while a backlog holds measured ones."""
_SLICE = 4096
"""Requests that are turned into Python's numbers at a time."""


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Requests form no cycles, and Python would keep searching them for some."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def simulate(
    replication: Replication, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """The fast engine does the warm-up, unless only SimPy can call the routing."""
    if not len(runs := replication.lasting_runs):
        return
    if replication.sharing.plugin:
        start = min(replication.runs[k].first_sending for k in runs)
        network = Network(replication, ledger, start, rng)
    else:
        start = 0.0
        network = Network(replication, ledger, 0.0, rng)
        network.take_over(warmed_up(replication, ledger, rng))
    yield from run_until_drained(network, replication, runs, start, ledger, rng, _PATIENCE)


class Network:
    """Stations, links, nodes and replicas, on one clock that starts at `now`."""

    def __init__(
        self, replication: Replication, ledger: Ledger, now: float, rng: np.random.Generator
    ) -> None:
        self._replication = replication
        self._tally = Tally(ledger)
        self._rng = rng
        self.env = simpy.Environment(initial_time=now)
        sharing = replication.sharing
        self.stations: dict[int, Station] = {}
        self.links: dict[int, Link] = {}
        self.nodes: dict[int, Node] = defaultdict(lambda: Node(sharing.cpu == "priority"))
        self.replicas: dict[int, Replica] = {}
        self.routes: dict[int, Route] = {}
        """By stream."""
        self._queueing = set(np.flatnonzero(queueing_directions(replication.queues)).tolist())
        for index in replication.lasting_runs.tolist():
            self._add_replica(index, replication.runs[index])

    def _add_replica(self, index: int, run: QueueRun) -> None:
        queue = run.queue
        streams = run.queue.streams
        node = self.nodes[queue.node] if queue.hosting.cpu_share else None
        replica = self.replicas[index] = Replica(self.env, run, node)
        ways_there, ways_back = (self._hops(run, leg) for leg in queue.legs)
        for k, source in enumerate(streams.source.tolist()):
            if source not in self.stations:
                self.stations[source] = Station(source, queue.sharing.plugin, self._rng)
            there = ways_there[k]
            back = ways_back[k]
            if not queue.profile.jitter:
                there = joined(there)
                back = joined(back)
            route = Route(
                run=index,
                stream=int(self._replication.first_stream[index]) + k,
                flow=int(streams.flow[k]),
                station=self.stations[source],
                replica=replica,
                there=ways_there[k],
                back=ways_back[k],
                stops=[*there, replica, *back],
                delay=float(queue.network_delay[k]),
                until=float(streams.stop[k]),
                reach=int(streams.reach[k]),
            )
            self.routes[route.stream] = route
            route.station.learn(route)

    def _hops(self, run: QueueRun, leg: Leg) -> list[list[Hop]]:
        """By stream."""
        priority = run.queue.profile.deadline if run.queue.sharing.link_priority else 0.0
        for direction in self._queueing.intersection(leg.directions.ravel().tolist()):
            self.links.setdefault(direction, Link(self.env, run.duration))
        return [
            [
                Hop(self.env, self.links.get(direction), transmission, propagation, priority)
                for direction, transmission, propagation in zip(*route, strict=True)
                if direction != NO_LINK
            ]
            for route in zip(*(column.tolist() for column in leg), strict=True)
        ]

    @_without_collecting_garbage()
    def take_over(self, snapshot: Snapshot) -> None:
        """Start from what a warm-up has left."""
        for direction, time in snapshot.link_free_at.items():
            self.links[direction].hold(time)
        for index, leaving in snapshot.leaving.items():
            self.replicas[index].work_off(leaving.tolist())
        present = thinned(snapshot.requests, self._replication)
        for stream, position, time, work, weight in zip(
            *(c.tolist() for c in present), strict=True
        ):
            route = self.routes[stream]
            every_stop: list[Stop] = [*route.there, route.replica, *route.back]
            stops = iter(every_stop[position:])
            request = Request(
                self._tally, route.run, stream, stops, -np.inf, work, False, _NO_JITTER, weight
            )
            self.env.timeout(max(time, 0.0)).callbacks.append(request.proceed)

    @_without_collecting_garbage()
    def run(self, sendings: Sendings) -> Departures:
        """Send these, and go on to their `until`."""
        self.env.run(until=self.env.process(self._users(sendings)))
        return self._tally.collect()

    def _users(self, sendings: Sendings) -> Process:
        env = self.env
        tally = self._tally
        runs = self._replication.runs
        for sent, stream, work, jitter, draws in _rows(sendings):
            gap = sent - env.now
            yield (moment := simpy.Timeout(env, gap if gap > 0 else 0.0))
            planned = self.routes[stream]
            route = planned.station.route_for(planned, sent, draws)
            taken = route or planned
            request = Request(
                tally,
                taken.run,
                taken.stream,
                iter(taken.stops),
                sent,
                work,
                is_measured(sent, runs[taken.run].duration),
                iter(jitter) if jitter else _NO_JITTER,
            )
            if route:
                request.proceed(moment)
            else:
                request.lose()
        yield env.timeout(max(sendings.until - env.now, 0.0))

    def awaited(self) -> BoolArray:
        """By run: whether any of its measured requests is still under way."""
        return np.array(self._tally.awaited) > 0

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left."""
        while self._tally.present:
            self.env.step()
        ledger = self._tally.ledger
        duration = LinkUsage._fields.index("duration")
        for index, replica in self.replicas.items():
            ledger.servers[index] += replica.usage
        for direction, link in self.links.items():
            ledger.links[direction, duration] = 0.0  # a warm-up has entered it already
            ledger.links[direction] += link.usage
        yield self._tally.collect()


def _rows(sendings: Sendings) -> Iterator[tuple[float, int, float, list[float], list[float]]]:
    columns = sendings.sent, sendings.stream, sendings.work, sendings.jitter, sendings.draws
    for first in range(0, len(sendings.sent), _SLICE):
        parts = (c[first : first + _SLICE].tolist() if c.size else repeat(()) for c in columns)
        yield from zip(*parts, strict=False)
