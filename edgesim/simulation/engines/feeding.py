"""Sending traffic into an event-driven engine until the measured requests have left.

Where queues are coupled, later requests delay earlier ones. So traffic goes on after the measured
span for as long as a measured request is under way, up to its run's `drain`. `run_until_drained`
does that for any `EventEngine`.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.engines.interface import Departures, Ledger, Replication
from edgesim.simulation.engines.requests.sendings import Sendings, Traffic

LONG_QUEUE = 10_000
"""Once an engine holds all the requests that it may, a queue this long takes no more."""
_FIRST_EXTENSION = 1 / 16
"""Traffic first goes on for this share of the measured span, which is little to waste.

Each further extension doubles the time beyond the span.
"""


class EventEngine(Protocol):
    """An engine that takes events in order of time, and is fed its requests batch by batch."""

    def run(self, sendings: Sendings) -> Departures:
        """Send a batch, simulate up to its `until`, and return the requests that have left."""

    def awaited(self) -> BoolArray:
        """By run: whether any of its measured requests is still under way."""

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left, and enter the usage in the ledger."""


def traffic_of(replication: Replication, runs: IntArray, rng: np.random.Generator) -> Traffic:
    """Return the source of the requests of `runs`, from the start of each one's warm-up."""
    queue_runs = [replication.runs[index] for index in runs.tolist()]
    return Traffic(
        queues=[run.queue for run in queue_runs],
        firsts=replication.first_stream[runs],
        opens=np.array([run.first_sending for run in queue_runs]),
        shared=replication.shared_draws,
        rng=rng,
    )


def synchronous_groups(replication: Replication, runs: IntArray) -> list[IntArray]:
    """Return those of `runs` that need events, in groups with the same warm-up and duration.

    Queues that are coupled with each other always fall in the same group.
    """
    groups: dict[tuple[float, float], list[int]] = {}
    for index in runs[replication.needs_events[runs]].tolist():
        run = replication.runs[index]
        groups.setdefault((run.warm_up, run.duration), []).append(index)
    return [np.array(group) for group in groups.values()]


def run_until_drained(
    engine: EventEngine,
    replication: Replication,
    runs: IntArray,
    now: float,
    ledger: Ledger,
    rng: np.random.Generator,
    patience: float = math.inf,
) -> Iterator[Departures]:
    """Send the requests of `runs` from `now` on, and yield them in batches as they leave.

    A slow engine waits for a backlog only for `patience` requests, or as long as it measured.
    """
    traffic = traffic_of(replication, runs, rng)
    ends = _EndsOfTraffic(replication, runs, patience)
    while now < ends.closes[runs].max():
        until = ends.next_close()
        for sendings in traffic.between(now, until, ends.closes[runs]):
            yield _censor(engine.run(sendings), replication, ends.stopped_at, ledger)
        now = until
        if ends.groups:
            ends.extend_or_stop(now, engine.awaited(), ledger)
    for departures in engine.finish():
        yield _censor(departures, replication, ends.stopped_at, ledger)


class _EndsOfTraffic:
    """When each run's traffic ends. A synchronous group's end is put off while it is awaited."""

    def __init__(self, replication: Replication, runs: IntArray, patience: float) -> None:
        self._replication = replication
        self._runs = runs
        self.groups = synchronous_groups(replication, runs)
        """Those whose traffic still goes on."""
        self.closes = np.array([run.last_sending for run in replication.runs])
        """By run: when its traffic ends, unless that is put off."""
        self.stopped_at = np.full(len(self.closes), np.inf)
        """By run: when its group's traffic ended. Until then, no request has missed any."""
        self._drained = self.closes + [run.drain for run in replication.runs]
        """By run: the end of its `drain`."""
        self._latest = self._drained.copy()
        """By run: the same, or earlier if patience runs out."""
        for group in self.groups:
            self.closes[group] = self.closes[group].max()
            closes = self.closes[group]
            drained = self._drained[group]
            load = sum(replication.queues[index].load for index in group)
            longest_wait = np.fmax(closes, patience / load) if load else closes
            within_patience = np.minimum(drained, closes + longest_wait)
            self._latest[group] = np.where(np.isinf(drained), np.inf, within_patience)

    def next_close(self) -> float:
        """Return when the next group's traffic is to end, or without groups, when all has."""
        if self.groups:
            return float(min(self.closes[group[0]] for group in self.groups))
        return float(self.closes[self._runs].max())

    def extend_or_stop(self, now: float, is_under_way: BoolArray, ledger: Ledger) -> None:
        """Decide for each group that closes `now` whether its traffic goes on.

        `is_under_way` says by run whether any of its measured requests has yet to leave.
        """
        is_awaited = is_under_way & (self._latest > now)
        going_on = []
        for group in self.groups:
            if self.closes[group[0]] != now:
                going_on.append(group)
            elif is_awaited[group].any():
                duration = self._replication.runs[group[0]].duration
                further = now + max(now - duration, _FIRST_EXTENSION * duration)
                self.closes[group] = min(further, self._latest[group][is_awaited[group]].max())
                going_on.append(group)
            else:
                self.stopped_at[group] = now
                ledger.is_cut_short[group] = is_under_way[group] & (self._drained[group] > now)
        self.groups = going_on


def _censor(
    batch: Departures, replication: Replication, stopped_at: FloatArray, ledger: Ledger
) -> Departures:
    """Mark as unfinished each request whose fate rests on traffic that was never sent."""
    if np.isinf(stopped_at).all():
        return batch
    queues = replication.queues
    # By run: whether later requests can delay one that has already reached its replica.
    is_slowed = np.array(
        [queue.profile.shares_processor or queue.hosting.cpu_share > 0 for queue in queues]
    )
    if len(replication.sharing.bandwidth):  # a response may yet be on time, or wait for a link
        is_slowed |= ledger.is_cut_short & [queue.profile.round_trip for queue in queues]
    run = replication.run_of_stream[batch.stream]
    is_on_a_link = batch.arrived > stopped_at[run]
    is_at_its_replica = is_slowed[run] & (batch.finished > stopped_at[run])
    batch.finished[is_on_a_link | is_at_its_replica] = np.inf
    batch.waiting[is_on_a_link] = np.inf
    return batch
