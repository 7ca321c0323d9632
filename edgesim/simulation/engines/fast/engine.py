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
    """Every run that has a duration."""
    runs = replication.lasting_runs
    for index in _apart(replication, runs):
        yield from simulate_apart(replication, index, ledger, rng)
    for clock in synchronous_groups(replication, runs):
        loop = EventLoop(replication, clock, ledger, rng)
        yield from run_until_drained(loop, replication, clock, loop.now, ledger, rng)


def warmed_up(replication: Replication, ledger: Ledger, rng: np.random.Generator) -> Snapshot:
    """The network at time 0, for an engine that would take too long over the warm-up."""
    runs = replication.lasting_runs
    parts = [warm_up_apart(replication, index, ledger, rng) for index in _apart(replication, runs)]
    for clock in synchronous_groups(replication, runs):
        loop = EventLoop(replication, clock, ledger, rng)
        traffic = traffic_of(replication, clock, rng)
        for sendings in traffic.between(loop.now, 0.0, np.zeros(len(clock))):
            loop.run(sendings)
        parts.append(loop.snapshot())
    return Snapshot(
        requests=Present.joined(part.requests for part in parts),
        link_free_at={k: time for part in parts for k, time in part.link_free_at.items()},
        leaving={k: times for part in parts for k, times in part.leaving.items()},
    )


def _apart(replication: Replication, runs: IntArray) -> list[int]:
    return list(runs[~replication.needs_events[runs]].tolist())
