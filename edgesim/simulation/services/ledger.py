"""What both engines take in, and what they add up beside each request's fate."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined
from edgesim.simulation.engines.interface import Departures, LinkUsage, time_within
from edgesim.simulation.services.setup import Setup, Tables

BUSY, WORK_DONE, COMPLETED, STAY, HELD_BEFORE, HELD_AFTER = range(6)
"""The columns for a replica. The first three are a `Usage`, and the last two its queue's length
when measuring begins and ends."""
VISITS, AT_THE_SERVICE, ON_LINKS = range(3)
"""The columns for a flow, and for an app at a service."""
_LEAST_GAP = 1e-9
"""In ms, between two messages on a link. The engines would break a tie each in its own way."""


class Sendings(NamedTuple):
    """A batch of requests, in order of time."""

    time: FloatArray
    origin: IntArray
    key: IntArray
    until: float


class Experiment(NamedTuple):
    """One replication, as an engine gets it."""

    setup: Setup
    changes: Any
    start: float
    duration: float
    fails_over: bool
    queue_limit: int
    breaks_routes: bool


class Ledger(NamedTuple):
    """Sums over the visits whose service ends from time 0 to `duration`."""

    duration: float
    replicas: FloatArray
    flows: FloatArray
    by_service: FloatArray
    """By app, row and column."""
    links: FloatArray
    """By direction and field of `LinkUsage`."""
    timed_out: IntArray
    turned_away: IntArray
    """These two count requests, by app. An engine that is full turns new ones away."""


def new_ledger(setup: Setup, duration: float) -> Ledger:
    """With nothing in it."""
    tables = setup.tables
    apps = len(setup.profiles)
    return Ledger(
        duration=float(duration),
        replicas=np.zeros((len(tables.node), HELD_AFTER + 1)),
        flows=np.zeros((len(tables.flow_replica), ON_LINKS + 1)),
        by_service=np.zeros((apps, len(tables.routing), ON_LINKS + 1)),
        links=np.zeros((len(tables.reached), len(LinkUsage._fields))),
        timed_out=np.zeros(apps, np.int64),
        turned_away=np.zeros(apps, np.int64),
    )


@inlined
def note_service(
    tables: Tables,
    ledger: Ledger,
    replica: int,
    start: float,
    stop: float,
    cores: int,
    speed: float,
) -> None:
    """One of a replica's `cores` works for a span of time. A negative `speed` undoes that."""
    time = time_within(start, stop, ledger.duration)
    ledger.replicas[replica, BUSY] += time / cores if speed > 0 else -time / cores
    ledger.replicas[replica, WORK_DONE] += time * speed / tables.mean_work[tables.row[replica]]


@inlined
def note_stay(ledger: Ledger, now: float, replica: int, flow: int, stay: float) -> None:
    """A visit's service has ended."""
    if 0 <= now < ledger.duration:
        ledger.replicas[replica, COMPLETED] += 1
        ledger.replicas[replica, STAY] += stay
        if flow >= 0:
            ledger.flows[flow, VISITS] += 1
            ledger.flows[flow, AT_THE_SERVICE] += stay


@inlined
def note_own_time(ledger: Ledger, now: float, app: int, row: int, time: float) -> None:
    """A visit's wait, service and delay have ended."""
    if 0 <= now < ledger.duration:
        ledger.by_service[app, row, VISITS] += 1
        ledger.by_service[app, row, AT_THE_SERVICE] += time


@inlined
def note_travel(ledger: Ledger, now: float, app: int, row: int, flow: int, time: float) -> None:
    """A call or its response has arrived."""
    if 0 <= now < ledger.duration:
        ledger.by_service[app, row, ON_LINKS] += time
        if flow >= 0:
            ledger.flows[flow, ON_LINKS] += time


@inlined
def transmit(
    tables: Tables, ledger: Ledger, free_at: FloatArray, direction: int, size: float, now: float
) -> Any:
    """Put a message in a link's queue. Returns when it has been sent.

    One without a size waits for its turn as well.
    """
    if tables.bandwidth[direction] == np.inf:
        return now
    transmission = size / tables.bandwidth[direction]
    start = max(free_at[direction], now)
    free_at[direction] = start + max(transmission, _LEAST_GAP)
    usage = ledger.links[direction]
    usage[0] = ledger.duration
    usage[1] += time_within(start, start + transmission, ledger.duration)
    if 0 <= now < ledger.duration:
        usage[2] += 1
        usage[3] += start - now
        usage[4] += transmission
        usage[5] += transmission**2
    return free_at[direction]


def departures(sent: Any, origin: Any, response: Any, on_links: Any) -> Departures:
    """Whole requests as the counters take them. NaN is lost, and infinity unfinished."""
    sent, response, on_links = (np.array(each, np.float64) for each in (sent, response, on_links))
    finished = sent + (response - on_links)
    return Departures(sent, np.array(origin, np.int64), sent, on_links, finished, np.empty(0))


class CallEngine(Protocol):
    """An engine is made of an `Experiment`, a `Ledger` and a generator, and fed batch by batch."""

    @property
    def held(self) -> IntArray:
        """By replica: the visits that wait or are in service."""

    def run(self, sendings: Sendings) -> Departures:
        """Simulate up to the batch's `until`, and return the requests that have ended."""

    def unfinished(self) -> Departures:
        """The requests that are still under way."""
