"""Sending traffic into an event-driven engine until the measured requests have left.

Where queues are coupled, later requests delay earlier ones. So traffic goes on after the measured
span for as long as a measured request is under way, up to its run's `drain`.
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
"""Of the measured span. Each further one doubles the time beyond it."""


class Network(Protocol):
    """An engine with an event list."""

    def run(self, sendings: Sendings) -> Departures:
        """Send these, and go on to their `until`."""

    def awaited(self) -> BoolArray:
        """By run: whether any of its measured requests is still under way."""

    def finish(self) -> Iterator[Departures]:
        """Go on without new requests until none is left."""


def traffic_of(replication: Replication, runs: IntArray, rng: np.random.Generator) -> Traffic:
    """From the start of each run's warm-up."""
    own = [replication.runs[k] for k in runs.tolist()]
    return Traffic(
        queues=[run.queue for run in own],
        firsts=replication.first_stream[runs],
        opens=np.array([run.first_sending for run in own]),
        shared=replication.shared_draws,
        rng=rng,
    )


def synchronous_groups(replication: Replication, runs: IntArray) -> list[IntArray]:
    """Those of `runs` that need events, in groups with the same times. Coupled ones have those."""
    groups: dict[tuple[float, float], list[int]] = {}
    for k in runs[replication.needs_events[runs]].tolist():
        groups.setdefault((replication.runs[k].warm_up, replication.runs[k].duration), []).append(k)
    return [np.array(group) for group in groups.values()]


def run_until_drained(
    network: Network,
    replication: Replication,
    runs: IntArray,
    now: float,
    ledger: Ledger,
    rng: np.random.Generator,
    patience: float = math.inf,
) -> Iterator[Departures]:
    """All requests of `runs` that are sent from `now` on.

    A slow engine waits for a backlog only for `patience` requests, or as long as it measured.
    """
    traffic = traffic_of(replication, runs, rng)
    clocks = synchronous_groups(replication, runs)
    closes = np.array([run.last_sending for run in replication.runs])
    latest = closes + [run.drain for run in replication.runs]
    due = latest.copy()
    for clock in clocks:
        closes[clock] = closes[clock].max()
        load = sum(replication.queues[k].load for k in clock) or math.nan
        longest = closes[clock] + np.fmax(closes[clock], patience / load)
        latest[clock] = np.where(np.isinf(due[clock]), np.inf, np.minimum(due[clock], longest))
    # Until a clock stops, nothing that leaves has missed any traffic.
    stopped_at = np.full(len(closes), np.inf)
    while now < closes[runs].max():
        until = min((closes[clock[0]] for clock in clocks), default=closes[runs].max())
        for sendings in traffic.between(now, until, closes[runs]):
            yield _censored(network.run(sendings), replication, stopped_at, ledger)
        now = until
        going_on = []
        is_present = network.awaited() if clocks else np.zeros(len(closes), np.bool_)
        is_awaited = is_present & (latest > now)
        for clock in clocks:
            if closes[clock[0]] == now:
                if not is_awaited[clock].any():
                    stopped_at[clock] = now
                    ledger.is_cut_short[clock] = (is_present & (due > now))[clock]
                    continue
                duration = replication.runs[clock[0]].duration
                further = now + max(now - duration, _FIRST_EXTENSION * duration)
                closes[clock] = min(further, latest[clock][is_awaited[clock]].max())
            going_on.append(clock)
        clocks = going_on
    for departures in network.finish():
        yield _censored(departures, replication, stopped_at, ledger)


def _censored(
    batch: Departures, replication: Replication, stopped_at: FloatArray, ledger: Ledger
) -> Departures:
    """A request whose fate rests on traffic that was never sent counts as unfinished."""
    if np.isinf(stopped_at).all():
        return batch
    is_slowed = np.array(
        [q.profile.shares_processor or q.hosting.cpu_share > 0 for q in replication.queues]
    )
    if len(replication.sharing.bandwidth):  # a response may yet be on time, or wait for a link
        is_slowed |= ledger.is_cut_short & [q.profile.round_trip for q in replication.queues]
    run = replication.run_of_stream[batch.stream]
    is_on_a_link = batch.arrived > stopped_at[run]
    batch.finished[is_on_a_link | (is_slowed[run] & (batch.finished > stopped_at[run]))] = np.inf
    batch.waiting[is_on_a_link] = np.inf
    return batch
