"""The requests that are late or turned away at a replica which holds only so many."""

import numpy as np

from edgesim.analytic.queueing import erlang_b, share_slower_with_limit
from edgesim.analytic.queues.asking import best_queues, shares_slower
from edgesim.analytic.queues.interface import QueueModel
from edgesim.core.arrays import FloatArray, IntArray

_PIECES = 64
"""The mean over a request's own service is taken in this many pieces of the time that it has."""
_LONGEST_SERVICE = 30
"""In mean services. Longer ones are rare enough for one more piece to hold them all."""


def shares_late_or_refused(
    model: QueueModel,
    app: IntArray,
    slack: FloatArray,
    load: FloatArray,
    rate: FloatArray,
    cores: IntArray,
    limit: int,
) -> FloatArray:
    """For each flow to a real replica: the share not served within `slack` ms of arriving.

    `rate` is that of all its `cores` together. A request's own service has the app's law, and its
    wait is that of M/M/c/K. So this is exact for exponential work.
    """
    service = cores / rate
    cores = np.minimum(cores, limit)
    busy = load * service / cores
    # While all cores are busy, the line is an M/M/1/K queue with their whole rate.
    places = limit - cores
    all_busy = _shares_all_busy(busy, cores, places)

    longest = np.minimum(slack.clip(0), _LONGEST_SERVICE * service)
    edges = np.vstack([np.linspace(0, longest, _PIECES + 1), slack])
    above = shares_slower(model, best_queues(model, app, service), edges, 0.0)
    above[0] = 1.0
    middles = (edges[1:] + edges[:-1]) / 2
    with np.errstate(invalid="ignore"):
        waits_too_long = share_slower_with_limit(slack, middles, load, cores / service, places)
    waits_too_long = np.where(places > 0, waits_too_long, 1.0)
    if_all_busy = above[-1] + (-np.diff(above, axis=0) * waits_too_long).sum(axis=0)
    late: FloatArray = (1 - all_busy) * above[-1] + all_busy * if_all_busy
    return late


def _shares_all_busy(utilisation: FloatArray, cores: IntArray, places: IntArray) -> FloatArray:
    """The share of time that no core is free, with so many `places` to wait in."""
    pairs = zip((utilisation * cores).tolist(), cores.tolist(), strict=True)
    blocking = np.array([erlang_b(offered, servers) for offered, servers in pairs])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        # 1 + ρ + ρ² + ..., with a term for each length of the line
        growth = np.log(utilisation)
        terms = np.where(growth, np.expm1((places + 1) * growth) / np.expm1(growth), places + 1)
        shares: FloatArray = 1 / (1 + (1 - blocking) / (blocking * terms))
    return shares
