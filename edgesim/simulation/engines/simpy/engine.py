"""The way into the SimPy engine: build the network, warm it up, and send the requests."""

from collections.abc import Iterator

import numpy as np

from edgesim.simulation.engines.feeding import run_until_drained
from edgesim.simulation.engines.interface import Departures, Ledger, Replication
from edgesim.simulation.engines.simpy.network import Network
from edgesim.simulation.engines.snapshot import WarmUp

_PATIENCE = 10_000
"""So many further requests may always be sent while a backlog holds measured ones.

The engine is too slow to wait out every backlog, but a short run should not end for want of these.
"""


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
    runs = replication.lasting_runs
    if len(runs) == 0:
        return
    if warm_up is None:
        start = min(replication.runs[index].first_sending for index in runs)
        network = Network(replication, ledger, start, rng)
    else:
        start = 0.0
        network = Network(replication, ledger, start, rng)
        network.start_from(warm_up(replication, ledger, rng))
    yield from run_until_drained(network, replication, runs, start, ledger, rng, _PATIENCE)
