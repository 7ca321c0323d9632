"""Running the loop on queues that have one clock."""

import math
from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.engines.fast.event_loop import kernels, state
from edgesim.simulation.engines.fast.event_loop.tables import min_link_time, tables_of
from edgesim.simulation.engines.interface import (
    Departures,
    Ledger,
    LinkUsage,
    Replication,
    Usage,
    is_measured,
)
from edgesim.simulation.engines.requests.sendings import Sendings, jitter_columns
from edgesim.simulation.engines.snapshot import Present, Snapshot, initial_requests

_DAYS_PER_STOP = 0.5
"""With more, the loop passes too many empty days; with fewer, it sorts too much within a day."""
_SHORTEST_YEAR = 2**10
_LONGEST_YEAR = 2**18
_YEAR_IN_TRANSITS = 2
"""So that few events lie more than a year ahead."""
_FEWEST_IN_WINDOW = 8
_MOST_IN_WINDOW = 512
"""In requests sent. With fewer, the calendar is as quick; more would not stay in the cache."""
_BUCKETS = 2**13
_WIDENING = 8
"""For the days, each time that a year passes without traffic. The last events lie far apart."""


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


class EventLoop:
    """Some runs of a replication, from the start of their warm-up."""

    def __init__(
        self, replication: Replication, runs: IntArray, ledger: Ledger, rng: np.random.Generator
    ) -> None:
        self._replication = replication
        self._runs = runs
        self._ledger = ledger
        own = [replication.runs[k] for k in runs.tolist()]
        tables = tables_of(replication, runs)
        self.now = min(run.first_sending for run in own)
        self._min_link_time = min_link_time(tables.stops)
        clock = np.zeros(1, state.CLOCK)
        clock["origin"] = self.now
        clock["duration"] = own[0].duration
        clock["cpu_priority"] = replication.sharing.cpu == "priority"
        clock["first_speed_timer"] = state.NONE + 1 + len(tables.replicas)
        clock["first_link_timer"] = clock["first_speed_timer"] + len(tables.replicas)
        clock["first_request"] = clock["first_link_timer"] + len(tables.links)
        clock["days_per_ms"] = days_per_ms = _DAYS_PER_STOP * self._stops_per_ms()
        year = _YEAR_IN_TRANSITS * days_per_ms * max(run.queue.transit for run in own)
        days = _power_of_two(min(max(year, _SHORTEST_YEAR), _LONGEST_YEAR))
        self._loop = state.Loop(
            network=tables,
            clock=clock,
            days=np.full(days, state.NONE, np.int32),
            windows=state.Windows(
                expected=np.zeros((state.WINDOWED_KINDS, 0), state.ARRIVAL),
                counts=np.zeros(state.WINDOWED_KINDS, np.int64),
                due=np.zeros(0, state.ARRIVAL),
                in_order=np.zeros(0, state.ARRIVAL),
                buckets=np.zeros(_BUCKETS, np.int32),
            ),
            events=np.zeros(0, state.EVENT),
            services=np.zeros(0, state.SERVICE),
            jitter=np.zeros((0, jitter_columns([run.queue for run in own]))),
            departed=np.empty((0, 0)),
            departed_streams=np.empty(0, np.int64),
        )
        self._add_slots(int(clock["first_request"][0]))
        present = Present.joined(initial_requests(replication, k, rng) for k in runs.tolist())
        self._make_room(len(present.time))
        kernels.begin(self._loop, runs, present)

    def run(self, sendings: Sendings) -> Departures:
        """Send these, and go on to their `until`."""
        self._make_room(len(sendings.sent))
        clock = self._loop.clock[0]
        if clock["present"] > 2 * len(self._loop.days):  # a backlog reaches years ahead
            self._new_calendar(_power_of_two(2 * clock["present"]), clock["days_per_ms"])
        most = clock["present"] + len(sendings.sent)
        clock["departed"] = 0
        departed = np.empty((5, most))
        streams = np.empty(most, np.int64)
        loop = self._loop._replace(departed=departed, departed_streams=streams)
        edges = self._window_edges(sendings)
        self.now = float(sendings.until)
        kernels.run_until(loop, self._runs, sendings._replace(until=self.now), edges)
        sent, arrived, network, finished, waiting = departed[:, : clock["departed"]]
        return Departures(sent, streams[: len(sent)], arrived, network, finished, waiting)

    def awaited(self) -> BoolArray:
        """By run: whether any of its measured requests is still under way."""
        events = self._loop.events
        runs = np.zeros(len(self._replication.runs), np.bool_)
        own = (events["weight"] > 0) & is_measured(events["sent"], self._loop.clock["duration"])
        runs[self._replication.run_of_stream[events["stream"][own]]] = True
        return runs

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left."""
        clock = self._loop.clock[0]
        none = np.empty((0, 0))
        while clock["present"]:
            until = self.now + len(self._loop.days) / clock["days_per_ms"]
            yield self.run(Sendings(np.empty(0), self._runs[:0], np.empty(0), none, none, until))
            self._new_calendar(len(self._loop.days), clock["days_per_ms"] / _WIDENING)
        self._enter_in_ledger()

    def snapshot(self) -> Snapshot:
        """End here, for another engine to go on."""
        self._enter_in_ledger()
        network = self._loop.network
        is_used = self._loop.events["weight"] > 0
        events = self._loop.events[is_used]
        services = self._loop.services[is_used]
        streams = network.streams[events["stream"]]
        replicas = network.replicas[streams["run"]]
        weight = events["weight"].astype(np.int64)
        in_turn = np.where(replicas["shares_processor"], 1, weight)
        is_served = np.isfinite(services["due"])
        work = events["work"].copy()
        left = (services["due"] - replicas["attained"]).clip(0)[is_served]
        work[is_served] = left * (services["rate"] / replicas["cores"].clip(1) / in_turn)[is_served]
        present = Present(
            stream=events["stream"].astype(np.int64),
            position=(events["stop"] - streams["first_stop"]).astype(np.int64),
            time=events["time"],
            work=work,
            weight=weight,
        )
        link_free = network.links["free_at"]
        server_free = network.replicas["free_at"]
        return Snapshot(
            requests=Present.joined([present]),
            link_free_at={k: link_free[k] for k in np.flatnonzero(link_free > 0).tolist()},
            leaving={k: server_free[k : k + 1] for k in np.flatnonzero(server_free > 0).tolist()},
        )

    def _window_edges(self, sendings: Sendings) -> FloatArray:
        """From now to their `until`; none if the windows would hold too little."""
        count = len(sendings.sent)
        span = sendings.until - self.now
        if span <= 0 or not count or count * self._min_link_time < _FEWEST_IN_WINDOW * span:
            return np.empty(0)
        windows = math.ceil(max(span / self._min_link_time, count / _MOST_IN_WINDOW)) + 1
        return np.linspace(self.now, sendings.until, windows + 1)

    def _enter_in_ledger(self) -> None:
        network = self._loop.network
        ledger = self._ledger
        ledger.servers += np.column_stack([network.replicas[name] for name in Usage._fields])
        ledger.has_turned_away |= network.replicas["turned_away"] > 0
        is_link = np.isin(network.stops["kind"], [state.FIFO_LINK, state.PRIORITY_LINK])
        own = np.unique(network.stops["place"][is_link])
        for column, name in enumerate(LinkUsage._fields):
            if name == "duration":
                ledger.links[own, column] = self._loop.clock["duration"]
            else:
                ledger.links[own, column] += network.links[name][own]

    def _new_calendar(self, days: int, days_per_ms: float) -> None:
        clock = self._loop.clock[0]
        old_days = self._loop.days
        clock["origin"] = self.now
        clock["day"] = 0
        clock["days_per_ms"] = days_per_ms
        self._loop = self._loop._replace(days=np.full(days, state.NONE, np.int32))
        kernels.move_events(self._loop, old_days)

    def _stops_per_ms(self) -> float:
        """On average over the run."""
        stops = 0.0
        end = max(self._replication.runs[k].last_sending for k in self._runs)
        for queue in (self._replication.queues[k] for k in self._runs):
            streams = queue.streams
            span = streams.stop.clip(self.now, end) - streams.start.clip(self.now, end)
            stops += (streams.rate * span) @ (1 + queue.hop_count * (1 + queue.profile.round_trip))
        return float(max(stops, 1.0) / (end - self.now))

    def _make_room(self, requests: int) -> None:
        clock = self._loop.clock[0]
        slots = len(self._loop.events)
        if (lacking := clock["first_request"] + clock["present"] + requests - slots) > 0:
            self._add_slots(int(max(lacking, slots // 2)))
            free = self._loop.events["next"][slots:]
            free[:] = np.arange(slots + 1, slots + len(free) + 1)
            free[-1] = clock["free"]
            clock["free"] = slots

    def _add_slots(self, count: int) -> None:
        loop = self._loop
        events = np.zeros(count, state.EVENT)
        services = np.zeros(count, state.SERVICE)
        events["time"] = services["due"] = np.inf
        expected = np.zeros((state.WINDOWED_KINDS, count), state.ARRIVAL)
        due, in_order = np.empty((2, len(loop.events) + count), state.ARRIVAL)
        self._loop = loop._replace(
            windows=loop.windows._replace(
                expected=np.hstack([loop.windows.expected, expected]), due=due, in_order=in_order
            ),
            events=np.concatenate([loop.events, events]),
            services=np.concatenate([loop.services, services]),
            jitter=np.concatenate([loop.jitter, np.ones((count, loop.jitter.shape[1]))]),
        )
