"""The fast engine: Lindley's recursion for each queue that allows it, and else the event loop."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.simulation.engines.fast.event_loop.loop import EventLoop
from edgesim.simulation.engines.fast.independent import simulate_apart, warm_up_apart
from edgesim.simulation.engines.feeding import run_until_drained, synchronous_groups, traffic_of
from edgesim.simulation.engines.interface import Departures, Ledger, Replication
from edgesim.simulation.engines.snapshot import Present, Snapshot


def simulate(
    replication: Replication, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """Yield a replication's requests in batches, and enter its usage in the `ledger`."""
    runs = replication.lasting_runs
    for index in _apart(replication, runs):
        yield from simulate_apart(replication, index, ledger, rng)
    for group in synchronous_groups(replication, runs):
        loop = EventLoop(replication, group, ledger, rng)
        yield from run_until_drained(loop, replication, group, loop.now, ledger, rng)


def warm_up(replication: Replication, ledger: Ledger, rng: np.random.Generator) -> Snapshot:
    """Simulate up to time 0 and return the state then, for an engine that would take too long."""
    runs = replication.lasting_runs
    parts = [warm_up_apart(replication, index, ledger, rng) for index in _apart(replication, runs)]
    for group in synchronous_groups(replication, runs):
        loop = EventLoop(replication, group, ledger, rng)
        traffic = traffic_of(replication, group, rng)
        for sendings in traffic.between(loop.now, 0.0, np.zeros(len(group))):
            loop.run(sendings)
        parts.append(loop.snapshot())
    link_free_at = {}
    leaving = {}
    for part in parts:
        link_free_at.update(part.link_free_at)
        leaving.update(part.leaving)
    return Snapshot(Present.joined(part.requests for part in parts), link_free_at, leaving)


def _apart(replication: Replication, runs: IntArray) -> list[int]:
    """Return those of `runs` that need no events, so that each can be simulated by itself."""
    return list(runs[~replication.needs_events[runs]].tolist())
