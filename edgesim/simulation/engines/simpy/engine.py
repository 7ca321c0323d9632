"""The way into the SimPy engine: build the network, warm it up, and send the requests."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.simulation.engines.feeding import run_until_drained
from edgesim.simulation.engines.interface import Departures, Ledger, Replication
from edgesim.simulation.engines.simpy.network import Network
from edgesim.simulation.engines.snapshot import WarmUp

_PATIENCE = 10_000
"""So many further requests may always be sent while a backlog holds measured ones.

The engine is too slow to wait out every backlog, but a short run should not end for want of these.
"""
_MOST_TRAVELLING = 1000
"""With more requests on their way, SimPy's list of events outgrows the processor's cache."""
_SHORT = 50_000
"""In requests. A longer replication stays whole, so that a log that is cut has all apps."""


def simulate(
    replication: Replication,
    ledger: Ledger,
    rng: np.random.Generator,
    warm_up: WarmUp | None = None,
) -> Iterator[Departures]:
    """Yield a replication's measured requests in batches, and enter its usage in the `ledger`.

    Queues fill during a warm-up, which ends at time 0. Given a quicker way to `warm_up`, the engine
    begins at time 0 with what that has left. Otherwise it simulates the warm-up itself, from an
    empty network: a run's `initial_work` is then left out.
    """
    if len(replication.lasting_runs) == 0:
        return
    snapshot = warm_up(replication, ledger, rng) if warm_up else None
    for runs in _separate_networks(replication):
        start = 0.0 if snapshot else min(replication.runs[index].first_sending for index in runs)
        network = Network(replication, runs, ledger, start, rng)
        if snapshot:
            network.start_from(snapshot.of_runs(replication, runs))
        yield from run_until_drained(network, replication, runs, start, ledger, rng, _PATIENCE)


def _separate_networks(replication: Replication) -> list[IntArray]:
    """The runs that share a clock: all, but for a short replication of many plain queues."""
    runs = replication.lasting_runs
    lasting = [replication.runs[index] for index in runs]
    requests = sum(run.queue.load * run.duration for run in lasting)
    if requests > _SHORT or replication.needs_events.any():
        return [runs]
    travelling = np.cumsum([run.queue.load * run.queue.transit for run in lasting])
    return np.split(runs, np.flatnonzero(np.diff(travelling // _MOST_TRAVELLING)) + 1)
