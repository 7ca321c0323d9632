"""What sharing leaves each queue when nothing fails: its speed, and how long congestion lasts.

Like `congestion`, this sizes runs and widens intervals, and never enters an estimate. A queue whose
work arrives with variance σ² per ms, and that has a share s of its time to spare, forgets its
past within about 2σ²/s². That is taken as the length of an episode at a shared CPU or link.

A *line* is the messages of one priority in one direction of a link.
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
"""The share of a link's room that live routing is taken to leave, since it may avoid the link."""


class LinkContention(NamedTuple):
    """How congested each direction of a link is when nothing fails."""

    episode: FloatArray
    """The length of an episode, in ms."""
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
    result = list(queues)
    for k in np.flatnonzero(needs_events(queues)).tolist():
        contention = Contention(
            load=float(load[k]),
            speed=float(speed[k]),
            episode=float(max(episode[k], on_links[k], _replica_episode(queues[k]))),
            is_blocked=blocked[k],
            is_foreseen=bool(is_foreseen[group == group[k]].all()),
        )
        result[k] = replace(queues[k], contention=contention)
    return result, links


def _are_foreseen(queues: Sequence[Queue]) -> BoolArray:
    """By queue: whether its load and speed tell if it is stable. Otherwise only a run can."""

    def is_foreseen(queue: Queue, links: IntArray) -> bool:
        profile = queue.profile
        shares_cpu = queue.hosting.cpu_share > 0
        if profile.is_routed_live:
            # `least_delay` keeps up if its replicas can, unless they share what it does not see.
            return profile.routing == "least_delay" and not (shares_cpu or len(links))
        return not (shares_cpu and queue.cores > 1)  # idle cores waste what others could use

    return np.array(list(map(is_foreseen, queues, links_shared(queues))), np.bool_)


def _replica_episode(queue: Queue) -> float:
    """The least length of an episode at the replica itself, in ms.

    That is one core's service; and under live routing, filling up until a far replica is as good.
    """
    profile = queue.profile
    rate = queue.hosting.service_rate
    service = (1 + profile.service.variance) * queue.cores / rate
    if not (profile.is_routed_live and queue.load):
        return service
    filling = (1 + queue.network_delay.max() * rate) ** 2 / rate
    return max(service, min(filling, relaxation_requests(queue) / queue.load))


def _cpu_left(queues: Sequence[Queue]) -> tuple[FloatArray, FloatArray]:
    """By queue: its speed if it were always busy, and the episode of the CPU that it shares."""
    speed = np.array([queue.speed.rates[0] for queue in queues])
    episode = np.zeros(len(queues))
    by_node: dict[int, list[int]] = {}
    by_urgency = sorted(
        range(len(queues)), key=lambda k: (queues[k].profile.deadline, queues[k].app)
    )
    for k in by_urgency:
        if queues[k].hosting.cpu_share:
            by_node.setdefault(queues[k].node, []).append(k)
    for members in by_node.values():
        speed[members], episode[members] = _share_cpu([queues[k] for k in members], speed[members])
    return speed, episode


def _share_cpu(hosted: list[Queue], speed: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`_cpu_left` for the queues of one node, the most urgent first, from their reserved speeds."""
    weight = np.array([queue.hosting.cpu_share for queue in hosted])
    load = np.array([queue.load for queue in hosted])
    dispersion = np.array([queue.profile.arrivals.dispersion(queue.load) for queue in hosted])
    work_variance = np.array([queue.profile.service.variance for queue in hosted])
    service = weight / speed  # in ms of the whole CPU
    variance = load * service**2 * (dispersion + work_variance)
    demand = load * service

    by_priority = hosted[0].sharing.cpu == "priority"
    if by_priority:
        left = 1 - (np.cumsum(demand) - demand)
        variance_met = np.cumsum(variance)
    else:
        left = _fair_shares(demand, weight)
        variance_met = np.full(len(hosted), variance.sum())
    spare = np.abs(left - demand).clip(ROUNDING)
    relaxation = np.where(is_stable(demand, left), 2 * variance_met / spare**2, 0.0)
    burst = (dispersion - 1) / load.clip(ROUNDING)
    times = np.maximum(relaxation, burst)
    episode = np.maximum.accumulate(times) if by_priority else np.full(len(hosted), times.max())
    return left.clip(ROUNDING) / service, episode


def _fair_shares(demand: FloatArray, weight: FloatArray) -> FloatArray:
    """What each would get if it alone asked for everything. The modest keep what they ask for."""
    shares = np.empty(len(demand))
    order = np.argsort(demand / weight)
    for k in range(len(demand)):
        others = order[order != k]
        # What the most modest 0, 1, 2, ... of the others keep, and their weight.
        kept = np.append(0.0, np.cumsum(demand[others]))
        their_weight = np.append(0.0, np.cumsum(weight[others]))
        shares[k] = weight[k] * ((1 - kept) / (weight.sum() - their_weight)).max()
    return shares


class _Messages(NamedTuple):
    """What the streams of all queues send, by stream and stop.

    The stops are the hops of the way there, the replica, and the hops of the way back.
    """

    line: IntArray
    """The number of the line, or `NO_LINK`."""
    transmission: FloatArray
    served: FloatArray
    """The share that passes the replica; 1 at a link."""


def _links(
    queues: Sequence[Queue], served: FloatArray
) -> tuple[list[BoolArray], FloatArray, LinkContention]:
    """By queue: its blocked streams, and its slowest link's episode. Then the links themselves.

    `served` is the share of its load that each queue can serve.
    """
    counts = [len(queue.streams.rate) for queue in queues]
    used = np.unique(np.concatenate([np.empty(0, np.int64), *links_shared(queues)]))
    directions = len(queues[0].sharing.bandwidth) if queues else 0
    links = LinkContention(np.zeros(directions), np.zeros(directions, np.bool_))
    if not len(used):
        return [np.zeros(count, np.bool_) for count in counts], np.zeros(len(queues)), links

    deadline = np.array([queue.profile.deadline for queue in queues])
    priority = deadline if queues[0].sharing.link_priority else np.zeros(len(queues))
    levels, level = np.unique(priority, return_inverse=True)
    messages = _messages(queues, used, level, len(levels), served)
    is_over, spare, variance = _line_loads(queues, messages, (len(used), len(levels)))
    episode = 2 * variance / spare.clip(ROUNDING) ** 2
    links.episode[used] = np.where(is_over, 0.0, episode).max(axis=1)
    links.is_overloaded[used] = is_over.any(axis=1)

    def at_stops(by_line: np.ndarray) -> np.ndarray:
        return np.where(messages.line == NO_LINK, 0, by_line.ravel()[messages.line])

    # Behind an overloaded link, what matters is when every request has become late.
    filling_per_ms = np.where(is_over, 1 / spare.clip(ROUNDING), 0.0)
    filling = at_stops(filling_per_ms).max(axis=1) * np.repeat(deadline, counts)
    slowest = at_stops(episode).max(axis=1) + filling
    is_routed = np.repeat([queue.profile.is_routed_live for queue in queues], counts)
    firsts = np.cumsum(counts)[:-1]
    blocked = np.split(at_stops(is_over).any(axis=1) & ~is_routed, firsts)
    return blocked, np.maximum.reduceat(slowest, [0, *firsts]), links


def _line_loads(
    queues: Sequence[Queue], messages: _Messages, shape: tuple[int, int]
) -> tuple[BoolArray, FloatArray, FloatArray]:
    """By direction and priority: whether it is overloaded, its s and its σ².

    A line's load includes that of the more urgent ones. If it is overloaded, s is the excess.
    """
    counts = [len(queue.streams.rate) for queue in queues]
    rate = np.concatenate([queue.streams.rate for queue in queues])
    is_routed = np.repeat([queue.profile.is_routed_live for queue in queues], counts)
    app_load = np.bincount([q.app for q in queues], [q.load for q in queues])
    dispersion = np.repeat([q.profile.arrivals.dispersion(app_load[q.app]) for q in queues], counts)
    planned_rate = np.where(is_routed, 0.0, rate)
    routed_rate = np.where(is_routed, rate, 0.0)

    sure = np.cumsum(_asked(messages, planned_rate, shape), axis=1)
    routed = np.cumsum(_by_line(messages, routed_rate, messages.transmission, shape), axis=1)
    variance = np.cumsum(_by_line(messages, rate * dispersion, messages.transmission**2, shape), 1)
    is_over = ~is_stable(sure, 1.0)
    spare = np.where(is_over, sure - 1, np.maximum(1 - sure - routed, (1 - sure) * _LEAST_SPARE))
    return is_over, spare, variance


def _messages(
    queues: Sequence[Queue], used: IntArray, level: IntArray, levels: int, served: FloatArray
) -> _Messages:
    """Lay out the stops of all streams. `level` is each queue's priority, among `levels`."""
    hops = max(queue.streams.hops.shape[1] for queue in queues)
    parts = []
    for k, queue in enumerate(queues):
        shape = len(queue.streams.rate), 2 * hops + 1
        part = _Messages(np.full(shape, NO_LINK), np.zeros(shape), np.ones(shape))
        part.served[:, hops] = served[k]
        for first, leg in zip((0, hops + 1), queue.legs, strict=True):
            columns = slice(first, first + leg.directions.shape[1])
            line = np.searchsorted(used, leg.directions) * levels + level[k]
            part.line[:, columns] = np.where(np.isin(leg.directions, used), line, NO_LINK)
            part.transmission[:, columns] = leg.transmission
        parts.append(part)
    return _Messages._make(map(np.concatenate, zip(*parts, strict=True)))


def _by_line(
    messages: _Messages, rate: FloatArray, values: FloatArray, shape: tuple[int, int]
) -> FloatArray:
    """Add up each stream's `rate` times its `values` at each stop, by direction and priority."""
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
