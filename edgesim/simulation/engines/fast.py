"""The fast engine: Lindley's recursion for each queue that allows it, and else the event loop."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.simulation.engines.event_loop.loop import EventLoop
from edgesim.simulation.engines.feeding import clocks_of, fed, traffic_of
from edgesim.simulation.engines.handover import Present, Snapshot
from edgesim.simulation.engines.independent import simulate_apart, warm_up_apart
from edgesim.simulation.engines.interface import Departures, Ledger, Replication


def simulate(
    replication: Replication, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """Every run that has a duration."""
    runs = replication.lasting_runs
    for index in _apart(replication, runs):
        yield from simulate_apart(replication, index, ledger, rng)
    for clock in clocks_of(replication, runs):
        loop = EventLoop(replication, clock, ledger, rng)
        yield from fed(loop, replication, clock, loop.now, ledger, rng)


def warmed_up(replication: Replication, ledger: Ledger, rng: np.random.Generator) -> Snapshot:
    """The network at time 0, for an engine that would take too long over the warm-up."""
    runs = replication.lasting_runs
    parts = [warm_up_apart(replication, index, ledger, rng) for index in _apart(replication, runs)]
    for clock in clocks_of(replication, runs):
        loop, traffic = (
            EventLoop(replication, clock, ledger, rng),
            traffic_of(replication, clock, rng),
        )
        for sendings in traffic.between(loop.now, 0.0, np.zeros(len(clock))):
            loop.run(sendings)
        parts.append(loop.hand_over())
    return Snapshot(
        requests=Present.joined(part.requests for part in parts),
        link_free_at={k: time for part in parts for k, time in part.link_free_at.items()},
        leaving={k: times for part in parts for k, times in part.leaving.items()},
    )


def _apart(replication: Replication, runs: IntArray) -> list[int]:
    return list(runs[~replication.needs_events[runs]].tolist())
