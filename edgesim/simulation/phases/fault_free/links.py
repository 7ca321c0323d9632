"""From what the links did without failures to their utilisation and waiting."""

import math
from dataclasses import replace

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.engines.interface import LinkUsage
from edgesim.simulation.measurement import LinkMetrics
from edgesim.simulation.sizing.congestion import mean_weight
from edgesim.simulation.statistics.growth import is_unbounded
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_IDLE = Estimate(0.0, 0.0, 0.0, 0.0, 0.0)


def are_growing(usage: FloatArray) -> BoolArray:
    """By direction: whether its queue grew without end.

    `usage` goes by replication, direction and field of `LinkUsage`.
    """
    seen = LinkUsage._make(np.moveaxis(usage, -1, 0).swapaxes(1, 2))
    unsent = np.subtract(seen.transmission, seen.busy)
    variance = np.mean(seen.transmission_squares, axis=1)
    return np.array(list(map(is_unbounded, unsent, variance)), np.bool_)


def estimate_links(
    directions: IntArray,
    usage: FloatArray,
    episode: FloatArray,
    is_unstable: BoolArray,
    is_unsettled: BoolArray,
    is_unknown: BoolArray,
) -> dict[int, LinkMetrics]:
    """The utilisation and waiting of each of `directions`.

    The other arrays go by direction. One on which nothing takes time is idle.
    """
    metrics = dict.fromkeys(directions.tolist(), LinkMetrics(_IDLE, _IDLE))
    used = np.flatnonzero(usage[0, :, LinkUsage._fields.index("duration")])
    intervals = Intervals(len(usage), len(used))
    for k in used.tolist():
        duration, busy, messages, waiting, transmission, _ = usage[:, k].T
        time = duration.sum()
        count = messages.sum() + 1
        episodes = min(time / max(episode[k], 1e-300), count)
        share = min(busy.sum() / time, 1.0)
        one_event = max(share * (1 - share) / max(episodes, len(usage)), share / count)
        utilisation = intervals.rate(busy / duration, one_event if share else 1 / len(usage), 1.0)
        typical = max(waiting.sum(), transmission.sum()) / count
        wait = intervals.mean(waiting, messages, mean_weight(typical, episodes, len(usage)))
        down = math.inf if is_unknown[k] else 0.0
        up = math.inf if is_unsettled[k] else 0.0
        metrics[k] = LinkMetrics(
            utilisation=replace(utilisation.widened(down, up, 1.0), unstable=bool(is_unstable[k])),
            waiting=Estimate(unstable=True) if is_unstable[k] else wait.widened(down, up),
        )
    return metrics
