"""The `Network`: it builds a replication's stations, links and replicas, and sends the requests."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat

import numpy as np
import simpy

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.core.garbage import without_collecting_garbage
from edgesim.simulation.engines.interface import (
    Departures,
    Ledger,
    LinkUsage,
    QueueRun,
    Replication,
    is_measured,
)
from edgesim.simulation.engines.requests.sendings import Sendings
from edgesim.simulation.engines.simpy.links import Hop, Link, merge_queueless_hops
from edgesim.simulation.engines.simpy.replicas import Node, Replica, SimpyProcess
from edgesim.simulation.engines.simpy.requests import Request, Stop, Tally
from edgesim.simulation.engines.simpy.stations import Route, Station
from edgesim.simulation.engines.snapshot import Snapshot, thin_out
from edgesim.simulation.network.coupling import queueing_directions
from edgesim.simulation.network.queues import Leg
from edgesim.simulation.traffic.arrivals import NO_LINK

_NO_JITTER = repeat(1.0)
_SLICE = 4096
"""So many requests are turned into Python's numbers at a time, which take far more memory."""


class Network:
    """The stations, links, nodes and replicas of a replication's `runs`, on one SimPy clock.

    The clock starts at `now`. `start_from` may first put in what a warm-up has left. Then `run` is
    called with one batch of requests after another, and `finish` lets the last of them leave.
    """

    def __init__(
        self,
        replication: Replication,
        runs: IntArray,
        ledger: Ledger,
        now: float,
        rng: np.random.Generator,
    ) -> None:
        self._replication = replication
        self._tally = Tally(ledger)
        self._rng = rng
        self.env = simpy.Environment(initial_time=now)
        sharing = replication.sharing
        self.stations: dict[int, Station] = {}
        """By node."""
        self.links: dict[int, Link] = {}
        """By direction, for those at which messages can wait."""
        self.nodes: dict[int, Node] = defaultdict(lambda: Node(sharing.cpu == "priority"))
        """Those whose CPU is shared."""
        self.replicas: dict[int, Replica] = {}
        """By run."""
        self.routes: dict[int, Route] = {}
        """By stream."""
        self._queueing = set(np.flatnonzero(queueing_directions(replication.queues)).tolist())
        for index in runs.tolist():
            run = replication.runs[index]
            self._add_replica(index, run)
            self._add_routes(index, run)

    def _add_replica(self, index: int, run: QueueRun) -> None:
        node = self.nodes[run.queue.node] if run.queue.hosting.cpu_share else None
        self.replicas[index] = Replica(self.env, run, node)

    def _add_routes(self, index: int, run: QueueRun) -> None:
        """Make a route for each stream of a run, and the stations and links that it needs."""
        queue = run.queue
        streams = queue.streams
        replica = self.replicas[index]
        leg_there, leg_back = queue.legs
        ways_there = self._make_hops(run, leg_there)
        ways_back = self._make_hops(run, leg_back)
        for k, source in enumerate(streams.source.tolist()):
            if source not in self.stations:
                self.stations[source] = Station(source, queue.sharing.plugin, self._rng)
            there = ways_there[k]
            back = ways_back[k]
            stops: list[Stop]
            if queue.profile.jitter:
                stops = [*there, replica, *back]
            else:
                stops = [*merge_queueless_hops(there), replica, *merge_queueless_hops(back)]
            route = Route(
                run=index,
                stream=int(self._replication.first_stream[index]) + k,
                flow=int(streams.flow[k]),
                station=self.stations[source],
                replica=replica,
                there=there,
                back=back,
                stops=stops,
                delay=float(queue.network_delay[k]),
                until=float(streams.stop[k]),
                reach=int(streams.reach[k]),
            )
            self.routes[route.stream] = route
            route.station.add_route(route)

    def _make_hops(self, run: QueueRun, leg: Leg) -> list[list[Hop]]:
        """Return each stream's hops on the way there or back, and add the links that they need."""
        priority = run.queue.profile.deadline if run.queue.sharing.link_priority else 0.0
        for direction in self._queueing.intersection(leg.directions.ravel().tolist()):
            self.links.setdefault(direction, Link(self.env, run.duration))
        ways = []
        by_stream = zip(
            leg.directions.tolist(),
            leg.transmission.tolist(),
            leg.propagation.tolist(),
            strict=True,
        )
        for way in by_stream:
            hops = []
            for direction, transmission, propagation in zip(*way, strict=True):
                if direction != NO_LINK:
                    link = self.links.get(direction)
                    hops.append(Hop(self.env, link, transmission, propagation, priority))
            ways.append(hops)
        return ways

    @without_collecting_garbage()
    def start_from(self, snapshot: Snapshot) -> None:
        """Put in what a warm-up has left: busy links and replicas, and requests under way."""
        for direction, time in snapshot.link_free_at.items():
            self.links[direction].hold(time)
        for index, leaving in snapshot.leaving.items():
            self.replicas[index].work_off(leaving.tolist())
        present = thin_out(snapshot.requests, self._replication)
        columns = [column.tolist() for column in present]
        for stream, position, time, work, weight in zip(*columns, strict=True):
            route = self.routes[stream]
            every_stop: list[Stop] = [*route.there, route.replica, *route.back]
            request = Request(
                self._tally,
                route.run,
                stream,
                stops=iter(every_stop[position:]),
                sent=-np.inf,
                work=work,
                is_measured=False,
                jitter=_NO_JITTER,
                weight=weight,
            )
            self.env.timeout(max(time, 0.0)).callbacks.append(request.proceed)

    @without_collecting_garbage()
    def run(self, sendings: Sendings) -> Departures:
        """Send a batch, simulate up to its `until`, and return the requests that have left."""
        self.env.run(until=self.env.process(self._send(sendings)))
        return self._tally.collect()

    def _send(self, sendings: Sendings) -> SimpyProcess:
        """Play all users: wait for each request's time, find its route, and start it on its way."""
        env = self.env
        tally = self._tally
        runs = self._replication.runs
        for sent, stream, work, jitter, draws in _rows(sendings):
            gap = sent - env.now
            moment = simpy.Timeout(env, gap if gap > 0 else 0.0)
            yield moment
            planned = self.routes[stream]
            route = planned.station.route_for(planned, sent, draws)
            # If live routing finds no route, that is a loss of the stream that it was drawn for.
            taken = planned if route is None else route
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
            if route is None:
                request.lose()
            else:
                request.proceed(moment)
        yield env.timeout(max(sendings.until - env.now, 0.0))

    def awaited(self) -> BoolArray:
        """By run: whether any of its measured requests is still under way."""
        return np.array(self._tally.awaited) > 0

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left, and enter the usage in the ledger."""
        while self._tally.present:
            self.env.step()
        ledger = self._tally.ledger
        duration_column = LinkUsage._fields.index("duration")
        for index, replica in self.replicas.items():
            ledger.servers[index] += replica.usage
        for direction, link in self.links.items():
            ledger.links[direction, duration_column] = 0.0  # a warm-up may have entered it already
            ledger.links[direction] += link.usage
        yield self._tally.collect()


def _rows(sendings: Sendings) -> Iterator[tuple[float, int, float, list[float], list[float]]]:
    """Yield each request's time, stream, work, jitter and draws. The last two may be empty."""
    columns = sendings.sent, sendings.stream, sendings.work, sendings.jitter, sendings.draws
    for first in range(0, len(sendings.sent), _SLICE):
        rows = slice(first, first + _SLICE)
        parts = [column[rows].tolist() if column.size else repeat(()) for column in columns]
        yield from zip(*parts, strict=False)
