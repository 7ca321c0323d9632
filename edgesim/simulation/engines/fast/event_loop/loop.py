"""The `EventLoop`, which gives the compiled kernels their memory and reads their output."""

import math
from collections.abc import Iterator
from typing import Any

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
from edgesim.simulation.engines.snapshot import Present, Snapshot, draw_initial_requests

_DAYS_PER_STOP = 0.5
"""With more, the loop passes too many empty days; with fewer, it sorts too much within a day."""
_SHORTEST_YEAR = 2**10
"""In days. A shorter year would save no memory that matters."""
_LONGEST_YEAR = 2**18
"""In days. A longer year would not stay in the cache. Only a backlog makes it longer."""
_YEAR_IN_TRANSITS = 2
"""So that few events lie more than a year ahead."""
_FEWEST_IN_WINDOW = 8
"""In requests sent. With fewer, the calendar is as quick."""
_MOST_IN_WINDOW = 1024
"""In requests sent. More would not stay in the cache."""
_BUCKETS = 2**13
"""For a window's rough sort: enough for a full window whose requests make several stops each."""
_END_OF_DAY = 0.9999
"""In days: nearly the end, but safe from rounding."""
_WIDENING = 8
"""Days grow by this factor with each year without traffic, since the last events lie far apart."""


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def _joined_on_cache_lines(old: Any, new: Any) -> Any:
    """Join two arrays of events so that none lies across two cache lines, as NumPy would let it."""
    size = old.itemsize
    length = old.nbytes + new.nbytes
    memory = np.empty(length + size, np.uint8)
    first = -memory.ctypes.data % size
    return np.concatenate([old, new], out=memory[first : first + length].view(old.dtype))


def _empty_loop(tables: state.Tables, clock: Any, days: int, stops: int) -> state.Loop:
    """Return a loop without slots. `stops` is the number of a request's factors of jitter."""
    return state.Loop(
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
        jitter=np.zeros((0, stops)),
        departed=np.empty((0, 0)),
        departed_streams=np.empty(0, np.int64),
    )


class EventLoop:
    """A compiled simulation of runs with the same times, from the start of their warm-up.

    `run` is called with one batch of requests after another. Then `finish` lets the last of them
    leave, or `snapshot` passes them on to another engine.
    """

    def __init__(
        self, replication: Replication, runs: IntArray, ledger: Ledger, rng: np.random.Generator
    ) -> None:
        self._replication = replication
        self._runs = runs
        self._ledger = ledger
        queue_runs = [replication.runs[index] for index in runs.tolist()]
        queues = [run.queue for run in queue_runs]
        tables = tables_of(replication, runs)
        self.now = min(run.first_sending for run in queue_runs)
        self._backlog_arrives = -queue_runs[0].warm_up
        self._min_link_time = min_link_time(tables.stops)

        days_per_ms = _DAYS_PER_STOP * self._stops_per_ms()
        year = _YEAR_IN_TRANSITS * days_per_ms * max(queue.transit for queue in queues)
        days = _power_of_two(min(max(year, _SHORTEST_YEAR), _LONGEST_YEAR))
        clock = self._make_clock(tables, queue_runs[0].duration, days_per_ms)
        self._loop = _empty_loop(tables, clock, days, jitter_columns(queues))
        self._add_slots(int(clock["first_request"][0]))

        present = Present.joined(draw_initial_requests(replication, k, rng) for k in runs.tolist())
        self._make_room(len(present.time))
        kernels.begin(self._loop, runs, present)

    def _make_clock(self, tables: state.Tables, duration: float, days_per_ms: float) -> Any:
        clock = np.zeros(1, state.CLOCK)
        clock["origin"] = self._origin(days_per_ms)
        clock["duration"] = duration
        clock["days_per_ms"] = days_per_ms
        clock["cpu_priority"] = self._replication.sharing.cpu == "priority"
        clock["first_speed_timer"] = state.NONE + 1 + len(tables.replicas)
        clock["first_link_timer"] = clock["first_speed_timer"] + len(tables.replicas)
        clock["first_request"] = clock["first_link_timer"] + len(tables.links)
        return clock

    def _origin(self, days_per_ms: float) -> float:
        """Return a start for the calendar by which a day ends just after the backlog arrives.

        The backlog arrives all at once. A later event of that day would be filed behind all of it.
        """
        days_before = math.ceil((self._backlog_arrives - self.now) * days_per_ms)
        return float(self._backlog_arrives - (days_before + _END_OF_DAY) / days_per_ms)

    def run(self, sendings: Sendings) -> Departures:
        """Send a batch, simulate up to its `until`, and return the requests that have left."""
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
        is_used = events["weight"] > 0
        is_awaited = is_used & is_measured(events["sent"], self._loop.clock["duration"])
        runs[self._replication.run_of_stream[events["stream"][is_awaited]]] = True
        return runs

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left, and enter the usage in the ledger."""
        clock = self._loop.clock[0]
        none = np.empty((0, 0))
        while clock["present"]:
            until = self.now + len(self._loop.days) / clock["days_per_ms"]
            yield self.run(Sendings(np.empty(0), self._runs[:0], np.empty(0), none, none, until))
            self._new_calendar(len(self._loop.days), clock["days_per_ms"] / _WIDENING)
        self._enter_in_ledger()

    def snapshot(self) -> Snapshot:
        """End here, and return the state from which another engine can go on."""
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
        core_rate = services["rate"] / replicas["first_cores"].clip(1)
        work[is_served] = left * (core_rate / in_turn)[is_served]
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
        """Return the windows' edges up to the batch's `until`; none if they would hold too few."""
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
        directions = np.unique(network.stops["place"][is_link])
        for column, name in enumerate(LinkUsage._fields):
            if name == "duration":
                ledger.links[directions, column] = self._loop.clock["duration"]
            else:
                ledger.links[directions, column] += network.links[name][directions]

    def _new_calendar(self, days: int, days_per_ms: float) -> None:
        clock = self._loop.clock[0]
        old_days = self._loop.days
        clock["origin"] = self._origin(days_per_ms)
        clock["day"] = 0
        clock["days_per_ms"] = days_per_ms
        self._loop = self._loop._replace(days=np.full(days, state.NONE, np.int32))
        kernels.move_events(self._loop, old_days)

    def _stops_per_ms(self) -> float:
        """Return how many stops all requests together pass in a ms, on average over the run."""
        stops = 0.0
        end = max(self._replication.runs[k].last_sending for k in self._runs)
        for index in self._runs:
            queue = self._replication.queues[index]
            streams = queue.streams
            span = streams.stop.clip(self.now, end) - streams.start.clip(self.now, end)
            stops += (streams.rate * span) @ (1 + queue.hop_count * queue.profile.ways)
        return float(max(stops, 1.0) / (end - self.now))

    def _make_room(self, requests: int) -> None:
        """Make sure of free slots for so many more requests."""
        clock = self._loop.clock[0]
        slots = len(self._loop.events)
        lacking = clock["first_request"] + clock["present"] + requests - slots
        if lacking > 0:
            self._add_slots(int(max(lacking, slots // 2)))
            free = self._loop.events["next"][slots:]
            free[:] = np.arange(slots + 1, slots + len(free) + 1)
            free[-1] = clock["free"]
            clock["free"] = slots

    def _add_slots(self, count: int) -> None:
        loop = self._loop
        events = np.zeros(count, state.EVENT)
        services = np.zeros(count, state.SERVICE)
        events["time"] = np.inf
        services["due"] = np.inf
        expected = np.zeros((state.WINDOWED_KINDS, count), state.ARRIVAL)
        due = np.empty(len(loop.events) + count, state.ARRIVAL)
        in_order = np.empty_like(due)
        self._loop = loop._replace(
            windows=loop.windows._replace(
                expected=np.hstack([loop.windows.expected, expected]), due=due, in_order=in_order
            ),
            events=_joined_on_cache_lines(loop.events, events),
            services=np.concatenate([loop.services, services]),
            jitter=np.concatenate([loop.jitter, np.ones((count, loop.jitter.shape[1]))]),
        )
