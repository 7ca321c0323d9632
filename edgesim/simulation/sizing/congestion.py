"""How long a queue remembers, and what a run may have missed of it.

An *episode* is one spell of congestion, which many requests in a row share. Their delays are
alike, so a run holds only about as many independent samples as episodes. In a stable queue an
episode lasts about one relaxation time: the time in which the queue forgets how full it was.

All this sizes runs and widens intervals, and never enters an estimate.
"""

import math
from typing import Any

from edgesim.core.arrays import FloatArray
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.model.work import Tail
from edgesim.simulation.network.queues import Queue, TrafficProfile
from edgesim.simulation.traffic.arrivals import Bursts

WARM_UP_RELAXATIONS = 3.0
"""After this many relaxation times from empty, a queue's mean is within 0.3% of its steady one."""
SETTLED = 2 / 3
"""The share of that warm-up that will do: after two, the mean is still within 1%."""
_FEWEST_BURSTS = 10
"""With fewer, intervals miss too often."""
UNSEEN_EVENTS = 3.7
"""An event that is expected this often in a run is missed by one run in 40."""
MOST_UNSEEN = 0.5
"""If requests too rare to be seen cause more of the waiting than this, the mean has no bound."""
_DAMPING = 3
"""Caps an unseen episode's weight in a mean where runs are shorter than an episode.
Check any change with `python -m benchmarks.coverage`."""


def utilisation(queue: Queue) -> float:
    """A queue's load over its service rate, when nothing fails."""
    return queue.load / queue.top_speed


def relaxation_requests(queue: Queue) -> float:
    """A queue's relaxation time, counted in requests; infinite if it is overloaded."""
    is_blocked = queue.contention is not None and queue.contention.is_blocked.any()
    keeps_up = is_stable(queue.load, queue.top_speed) and not is_blocked
    return episode_requests(queue) if keeps_up else math.inf


def episode_requests(queue: Queue) -> float:
    """How many requests in a row share one episode.

    For an overloaded queue, it is how many come before the queue stays full.
    """
    profile = queue.profile
    dispersion = float(profile.arrivals.dispersion(queue.load))
    by_sharing = queue.load * queue.contention.episode if queue.contention else 0.0
    return max(episode_at(utilisation(queue), dispersion, profile.service.variance), by_sharing)


def episode_at(busy: float, dispersion: float, variance: float) -> float:
    """The same for a queue that shares nothing, from how its arrivals and its work vary."""
    variability = (dispersion + variance) / 2
    # Variability only builds a queue as far as there is load to carry it.
    by_load = 1 + variability * (((1 + busy) / max(abs(1 - busy), ROUNDING)) ** 2 - 1)
    # A burst, though, is one episode however idle the queue is between bursts.
    return max(by_load, dispersion)


def effective_replications(requests: FloatArray) -> FloatArray:
    """The number of replications along the first axis; fewer if a few hold most of the requests."""
    effective: FloatArray = requests.sum(axis=0) ** 2 / (requests**2).sum(axis=0).clip(1e-300)
    return effective.clip(1)


def mean_weight(delay: Any, episodes: Any, replications: Any) -> Any:
    """How far one unseen episode could move a mean `delay`."""
    return delay / (episodes + _DAMPING * replications)


def has_too_few_bursts(profile: TrafficProfile, episodes: float) -> bool:
    """Whether a run of this many episodes can say nothing of how large bursts get."""
    return isinstance(profile.arrivals, Bursts) and episodes < _FEWEST_BURSTS


def unseen_tail(queue: Queue, requests: float) -> Tail:
    """The requests so large that a run of this many may well hold none."""
    return queue.profile.service.tail(UNSEEN_EVENTS / max(requests, 1.0))


def share_behind_tail(queue: Queue, requests: float) -> float:
    """The share of requests that wait behind one of the `unseen_tail`, or its backlog."""
    busy = min(utilisation(queue), 1.0)
    held_up = busy * unseen_tail(queue, requests).share_of_work
    return held_up / max(1 - busy, held_up) if held_up else 0.0
