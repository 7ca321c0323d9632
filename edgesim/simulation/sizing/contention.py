"""What sharing leaves each queue when nothing fails: its speed, and how long congestion lasts.

Like `congestion`, this sizes runs and widens intervals, and never enters an estimate. A queue whose
work arrives with variance σ² per ms, and that has a share s of its time to spare, forgets its
past within about 2σ²/s².
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.simulation.network.coupling import coupled_groups, links_shared, needs_events
from edgesim.simulation.network.queues import Contention, Queue
from edgesim.simulation.sizing.congestion import relaxation_requests
from edgesim.simulation.traffic.arrivals import NO_LINK

_ROUNDS = 200
"""For the loads behind overloaded links. Each round halves the error of one more hop."""
_LEAST_SPARE = 0.05
"""Supposed of a link that only live routing could fill, since that may also avoid it."""


class LinkContention(NamedTuple):
    """By direction."""

    episode: FloatArray
    """In ms."""
    is_overloaded: BoolArray


def with_contention(queues: Sequence[Queue], apps: int) -> tuple[list[Queue], LinkContention]:
    """The queues, with a `contention` for each that needs events."""
    speed, episode = _cpu_left(queues)
    app = np.array([q.app for q in queues], np.int64)
    planned = np.array([q.load for q in queues])
    is_routed = np.array([queue.profile.is_routed_live for queue in queues], np.bool_)
    # Live routing evens out the utilisation of an app's replicas.
    even = np.bincount(app, planned)[app] * speed / np.bincount(app, speed)[app]
    load = np.where(is_routed, even, planned)
    blocked, on_links, links = _links(queues, np.minimum(speed / load, 1.0))
    group = coupled_groups(queues, apps)[app]
    is_foreseen = _are_foreseen(queues)
    crowded = list(queues)
    for k in np.flatnonzero(needs_events(queues)).tolist():
        contention = Contention(
            load=float(load[k]),
            speed=float(speed[k]),
            episode=float(max(episode[k], on_links[k], _own_episode(queues[k]))),
            is_blocked=blocked[k],
            is_foreseen=bool(is_foreseen[group == group[k]].all()),
        )
        crowded[k] = replace(queues[k], contention=contention)
    return crowded, links


def _are_foreseen(queues: Sequence[Queue]) -> BoolArray:
    """`least_delay` keeps up if its replicas can, unless they share what it does not see."""

    def is_foreseen(queue: Queue, links: IntArray) -> bool:
        profile = queue.profile
        shares_cpu = queue.hosting.cpu_share > 0
        if profile.is_routed_live:
            return profile.routing == "least_delay" and not (shares_cpu or len(links))
        return not (shares_cpu and profile.cores > 1)  # idle cores waste what others could use

    return np.array(list(map(is_foreseen, queues, links_shared(queues))), np.bool_)


def _own_episode(queue: Queue) -> float:
    """A core's service; and under live routing, filling up until a far replica is as good."""
    profile = queue.profile
    rate = queue.hosting.service_rate
    service = (1 + profile.service.variance) * profile.cores / rate
    if not (profile.is_routed_live and queue.load):
        return service
    filling = (1 + queue.network_delay.max() * rate) ** 2 / rate
    return max(service, min(filling, relaxation_requests(queue) / queue.load))


def _cpu_left(queues: Sequence[Queue]) -> tuple[FloatArray, FloatArray]:
    """By queue: its speed if it were always busy, and the episode of the CPU that it shares."""
    speed = np.array([queue.speed.rates[0] for queue in queues])
    episode = np.zeros(len(queues))
    nodes = dict[int, list[int]]()
    for k in sorted(range(len(queues)), key=lambda k: (queues[k].profile.deadline, queues[k].app)):
        if queues[k].hosting.cpu_share:
            nodes.setdefault(queues[k].node, []).append(k)
    for members in nodes.values():
        own = [queues[k] for k in members]
        weight, load = np.array([(q.hosting.cpu_share, q.load) for q in own]).T
        service = weight / speed[members]
        dispersion = np.array([q.profile.arrivals.dispersion(q.load) for q in own])
        variance = load * service**2 * (dispersion + [q.profile.service.variance for q in own])
        demand = load * service
        burst = (dispersion - 1) / load.clip(ROUNDING)
        by_priority = own[0].sharing.cpu == "priority"
        left = 1 - (np.cumsum(demand) - demand) if by_priority else _fair_shares(demand, weight)
        met = np.cumsum(variance) if by_priority else variance.sum()
        spare = np.abs(left - demand).clip(ROUNDING)
        times = np.maximum(2 * met / spare**2 * is_stable(demand, left), burst)
        episode[members] = np.maximum.accumulate(times) if by_priority else times.max()
        speed[members] = left.clip(ROUNDING) / service
    return speed, episode


def _fair_shares(demand: FloatArray, weight: FloatArray) -> FloatArray:
    """What each would get if it alone asked for everything. The modest keep what they ask for."""
    shares = np.empty(len(demand))
    order = np.argsort(demand / weight)
    for k in range(len(demand)):
        others = order[order != k]
        kept, spent = (np.append(0.0, np.cumsum(each[others])) for each in (demand, weight))
        shares[k] = weight[k] * ((1 - kept) / (weight.sum() - spent)).max()
    return shares


class _Messages(NamedTuple):
    """By stream of all queues, and by stop: the way there, the replica, and the way back."""

    line: IntArray
    """A direction and a priority, or `NO_LINK`."""
    transmission: FloatArray
    served: FloatArray
    """The share that passes the replica; 1 at a link."""


def _links(
    queues: Sequence[Queue], served: FloatArray
) -> tuple[list[BoolArray], FloatArray, LinkContention]:
    """By queue: its blocked streams, and its slowest link's episode. Then the links themselves."""
    counts = [len(queue.streams.rate) for queue in queues]
    used = np.unique(np.concatenate([np.empty(0, np.int64), *links_shared(queues)]))
    directions = len(queues[0].sharing.bandwidth) if queues else 0
    links = LinkContention(np.zeros(directions), np.zeros(directions, np.bool_))
    if not len(used):
        return [np.zeros(count, np.bool_) for count in counts], np.zeros(len(queues)), links

    deadline = np.array([queue.profile.deadline for queue in queues])
    levels, level = np.unique(deadline * queues[0].sharing.link_priority, return_inverse=True)
    messages = _messages(queues, used, level, len(levels), served)
    shape = (len(used), len(levels))
    rate = np.concatenate([queue.streams.rate for queue in queues])
    is_routed = np.repeat([queue.profile.is_routed_live for queue in queues], counts)
    app_load = np.bincount([q.app for q in queues], [q.load for q in queues])
    dispersion = np.repeat([q.profile.arrivals.dispersion(app_load[q.app]) for q in queues], counts)

    sure = np.cumsum(_asked(messages, rate * ~is_routed, shape), axis=1)
    routed = np.cumsum(_by_line(messages, rate * is_routed, messages.transmission, shape), axis=1)
    variance = np.cumsum(_by_line(messages, rate * dispersion, messages.transmission**2, shape), 1)
    is_over = ~is_stable(sure, 1.0)
    spare = np.where(is_over, sure - 1, np.maximum(1 - sure - routed, (1 - sure) * _LEAST_SPARE))
    episode = 2 * variance / spare.clip(ROUNDING) ** 2
    links.episode[used] = np.where(is_over, 0.0, episode).max(axis=1)
    links.is_overloaded[used] = is_over.any(axis=1)

    def at_stops(by_line: np.ndarray) -> np.ndarray:
        return np.where(messages.line == NO_LINK, 0, by_line.ravel()[messages.line])

    # Behind an overloaded link, what matters is when every request has become late.
    filling = at_stops(is_over / spare.clip(ROUNDING)).max(axis=1) * np.repeat(deadline, counts)
    slowest = at_stops(episode).max(axis=1) + filling
    firsts = np.cumsum(counts)[:-1]
    blocked = np.split(at_stops(is_over).any(axis=1) & ~is_routed, firsts)
    return blocked, np.maximum.reduceat(slowest, [0, *firsts]), links


def _messages(
    queues: Sequence[Queue], used: IntArray, level: IntArray, levels: int, served: FloatArray
) -> _Messages:
    hops = max(queue.streams.hops.shape[1] for queue in queues)
    parts = []
    for k, queue in enumerate(queues):
        shape = len(queue.streams.rate), 2 * hops + 1
        own = _Messages(np.full(shape, NO_LINK), np.zeros(shape), np.ones(shape))
        own.served[:, hops] = served[k]
        for first, leg in zip((0, hops + 1), queue.legs, strict=True):
            columns = slice(first, first + leg.directions.shape[1])
            line = np.searchsorted(used, leg.directions) * levels + level[k]
            own.line[:, columns] = np.where(np.isin(leg.directions, used), line, NO_LINK)
            own.transmission[:, columns] = leg.transmission
        parts.append(own)
    return _Messages._make(map(np.concatenate, zip(*parts, strict=True)))


def _by_line(
    messages: _Messages, rate: FloatArray, values: FloatArray, shape: tuple[int, int]
) -> FloatArray:
    is_link = messages.line != NO_LINK
    per_ms = rate[:, np.newaxis] * values
    sums = np.bincount(messages.line[is_link], per_ms[is_link], shape[0] * shape[1])
    return sums.reshape(shape).astype(np.float64)


def _asked(messages: _Messages, rate: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """The share of its time that each line asks of its link. An overload shields those behind."""
    passed = np.ones(shape)
    for _ in range(_ROUNDS):
        through = np.where(messages.line == NO_LINK, messages.served, passed.ravel()[messages.line])
        reaching = np.cumprod(np.column_stack([np.ones(len(rate)), through[:, :-1]]), axis=1)
        asked = _by_line(messages, rate, reaching * messages.transmission, shape)
        left = 1 - (np.cumsum(asked, axis=1) - asked)
        fitting = (left / asked.clip(ROUNDING**2)).clip(0, 1)
        if np.allclose(fitting, passed, rtol=0, atol=ROUNDING**1.5):
            break
        passed = (passed + fitting) / 2
    return asked
