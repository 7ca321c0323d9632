"""How far back coupled queues must be simulated, to have the backlog that failures left them.

A queue that was empty at some time has forgotten all that came before. So a warm-up that starts
empty no later than that is exact from then on. A fluid without noise finds that time for each
link, each shared CPU and each app that is routed live.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.failures.rerouting import RoutedReplica
from edgesim.simulation.failures.timeline import last_repair
from edgesim.simulation.network.queues import NOWHERE, Queue
from edgesim.simulation.traffic.arrivals import NO_LINK

Outages = dict[int, dict[int, FloatArray]]
"""Each replica's transitions, by app and node."""


class _Input(NamedTuple):
    """Work that reaches a pool at constant rates, in ms of its service per ms."""

    owner: tuple[int, int]
    """An app and a node."""
    priority: float
    opens: FloatArray
    closes: FloatArray
    rate: FloatArray


class _Pool(NamedTuple):
    inputs: list[_Input]
    limit: float = np.inf
    """The most that it holds, in ms of its service."""
    emptied: float = -np.inf
    """Since when failures have emptied each of its queues."""


def forgotten_before(
    deployment: Deployment,
    replicas: Sequence[RoutedReplica],
    outages: Outages,
    limit: int | None,
    start: float,
    time: float,
) -> dict[tuple[int, int], float]:
    """By app and node: from when on the past matters at `time`. It is `start` at the earliest.

    `replicas` are routed by the plan and failover. Live routing moves some of that load.
    """
    queues = [each.queue(deployment, limit) for each in replicas if each.node != NOWHERE]
    since: dict[tuple[int, int], float] = defaultdict(lambda: time)
    for pool in (*_links(queues), *_cpus(queues, outages, time), *_routed(queues, outages, time)):
        if _last_empty(pool.inputs, pool.limit, start, time) == time:
            continue
        for priority in {each.priority for each in pool.inputs}:
            met = [each for each in pool.inputs if each.priority <= priority]
            began = max(_last_empty(met, pool.limit, start, time), pool.emptied)
            for owner in (each.owner for each in met if each.priority == priority):
                since[owner] = min(since[owner], began)
    return since


def _last_empty(inputs: list[_Input], limit: float, start: float, time: float) -> float:
    """Or last full, which forgets the past as well."""
    opens, closes, rate = (
        np.concatenate([getattr(each, name) for each in inputs])
        for name in ("opens", "closes", "rate")
    )
    times = np.concatenate([[start], opens, closes, [time]]).clip(start, time)
    order = np.argsort(times, kind="stable")
    times = times[order]
    net = np.cumsum(np.concatenate([[-1.0], rate, -rate, [0.0]])[order])
    # From each time on, the backlog has grown by this much.
    growth = np.append(np.cumsum((net[:-1] * np.diff(times))[::-1])[::-1], 0.0)
    is_empty = growth >= growth.max() - ROUNDING * np.abs(growth).max()
    swing = (np.maximum.accumulate(growth[::-1]) - np.minimum.accumulate(growth[::-1]))[::-1]
    return float(times[is_empty | (swing > limit)][-1])


def _input(queue: Queue, rate: FloatArray, by_priority: bool = False) -> _Input:
    priority = queue.profile.deadline * by_priority
    own = rate != 0
    streams = queue.streams
    return _Input(
        (queue.app, queue.node), priority, streams.start[own], streams.stop[own], rate[own]
    )


def _links(queues: Sequence[Queue]) -> Iterator[_Pool]:
    inputs: dict[int, list[_Input]] = defaultdict(list)
    for queue in queues:
        if len(queue.sharing.bandwidth):
            directions = np.hstack([leg.directions for leg in queue.legs])
            transmission = np.hstack([leg.transmission for leg in queue.legs])
            for each in np.unique(directions[directions != NO_LINK]).tolist():
                rate = queue.streams.rate * (transmission * (directions == each)).sum(axis=1)
                inputs[each].append(_input(queue, rate, queue.sharing.link_priority))
    return map(_Pool, inputs.values())


def _cpus(queues: Sequence[Queue], outages: Outages, time: float) -> Iterator[_Pool]:
    for node in {queue.node for queue in queues if queue.hosting.cpu_share}:
        own = [queue for queue in queues if queue.node == node]
        # At the worst, one busy core holds the CPU of all of a replica's.
        service = [q.profile.cores * q.hosting.cpu_share / q.hosting.service_rate for q in own]
        yield _Pool(
            inputs=[
                _input(queue, queue.streams.rate * each, queue.sharing.cpu == "priority")
                for queue, each in zip(own, service, strict=True)
            ],
            limit=(own[0].limit or np.inf) * sum(service),
            emptied=min(last_repair(outages[queue.app][node], time) for queue in own),
        )


def _routed(queues: Sequence[Queue], outages: Outages, time: float) -> Iterator[_Pool]:
    """`least_delay` pools an app's replicas. Other routing is taken to be as the plan's."""
    for app in {queue.app for queue in queues if queue.profile.is_routed_live}:
        own = [queue for queue in queues if queue.app == app]
        emptied = {node: last_repair(each, time) for node, each in outages[app].items()}
        if own[0].profile.routing != "least_delay":
            for queue in own:
                rate = queue.hosting.service_rate
                inputs = [_input(queue, queue.streams.rate / rate)]
                yield _Pool(inputs, (queue.limit or np.inf) / rate, emptied[queue.node])
            continue
        whole = sum(queue.hosting.service_rate for queue in own)
        inputs = [_input(queue, queue.streams.rate / whole) for queue in own]
        for queue in own:  # an outage takes as much from the pool as that load would
            transitions = np.append(outages[app][queue.node], np.inf)
            down = transitions[:-1:2]
            up = transitions[1::2]
            lost = np.full(len(down), queue.hosting.service_rate / whole)
            inputs.append(_Input((app, queue.node), 0.0, down, up, lost))
        yield _Pool(inputs, (own[0].limit or np.inf) * len(own) / whole, min(emptied.values()))
