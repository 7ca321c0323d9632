"""How far back coupled queues must be simulated, to have the backlog that failures left them.

A queue that was empty at some time has forgotten all that came before. So a warm-up that starts
empty no later than that is exact from then on. A fluid without noise finds that time for each
*pool*: a link, a shared CPU, or the replicas of an app that is routed live.

That fluid supposes the loads of the plan and its failover. So where live routing relieves a link
that the plan overloads, the intervals are wider than they need be.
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
    """The lowest is served first."""
    opens: FloatArray
    closes: FloatArray
    rate: FloatArray
    """These three are by stream."""


class _Pool(NamedTuple):
    """Something that serves the work of one or more queues, and so holds their backlog."""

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
    queues = [replica.queue(deployment, limit) for replica in replicas if replica.node != NOWHERE]
    pools = [
        *_link_pools(queues),
        *_cpu_pools(queues, outages, time),
        *_routing_pools(queues, outages, time),
    ]
    since: dict[tuple[int, int], float] = defaultdict(lambda: time)
    for pool in pools:
        if _last_empty(pool.inputs, pool.limit, start, time) == time:
            continue
        for priority in {each.priority for each in pool.inputs}:
            # Work waits only for that of its own priority, or of a more urgent one.
            ahead = [each for each in pool.inputs if each.priority <= priority]
            began = max(_last_empty(ahead, pool.limit, start, time), pool.emptied)
            for each in ahead:
                if each.priority == priority:
                    since[each.owner] = min(since[each.owner], began)
    return since


def _last_empty(inputs: list[_Input], limit: float, start: float, time: float) -> float:
    """When a pool was last empty before `time`; or last full, which forgets the past as well."""
    opens = np.concatenate([each.opens for each in inputs])
    closes = np.concatenate([each.closes for each in inputs])
    rate = np.concatenate([each.rate for each in inputs])
    times = np.concatenate([[start], opens, closes, [time]]).clip(start, time)
    order = np.argsort(times, kind="stable")
    times = times[order]
    # The pool serves at a rate of 1 throughout.
    net_rate = np.cumsum(np.concatenate([[-1.0], rate, -rate, [0.0]])[order])
    steps = net_rate[:-1] * np.diff(times)
    # From each time on, the backlog has grown by this much.
    growth = np.append(np.cumsum(steps[::-1])[::-1], 0.0)
    is_empty = growth >= growth.max() - ROUNDING * np.abs(growth).max()
    backwards = growth[::-1]
    swing = (np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards))[::-1]
    return float(times[is_empty | (swing > limit)][-1])


def _input(queue: Queue, rate: FloatArray, by_priority: bool = False) -> _Input:
    """The work that a queue's streams bring to a pool, each at its `rate`."""
    brings_work = rate != 0
    return _Input(
        owner=(queue.app, queue.node),
        priority=queue.profile.deadline if by_priority else 0.0,
        opens=queue.streams.start[brings_work],
        closes=queue.streams.stop[brings_work],
        rate=rate[brings_work],
    )


def _link_pools(queues: Sequence[Queue]) -> Iterator[_Pool]:
    """A pool for each direction of a link that some queue's requests cross."""
    inputs: dict[int, list[_Input]] = defaultdict(list)
    for queue in queues:
        if not len(queue.sharing.bandwidth):
            continue
        directions = np.hstack([leg.directions for leg in queue.legs])
        transmission = np.hstack([leg.transmission for leg in queue.legs])
        for direction in np.unique(directions[directions != NO_LINK]).tolist():
            per_request = np.where(directions == direction, transmission, 0.0).sum(axis=1)
            rate = queue.streams.rate * per_request
            inputs[direction].append(_input(queue, rate, queue.sharing.link_priority))
    return map(_Pool, inputs.values())


def _cpu_pools(queues: Sequence[Queue], outages: Outages, time: float) -> Iterator[_Pool]:
    """A pool for each node whose CPU is shared."""
    for node in {queue.node for queue in queues if queue.hosting.cpu_share}:
        hosted = [queue for queue in queues if queue.node == node]
        # At the worst, one busy core holds the CPU of all of a replica's.
        services = [q.cores * q.hosting.cpu_share / q.hosting.service_rate for q in hosted]
        yield _Pool(
            inputs=[
                _input(queue, queue.streams.rate * service, queue.sharing.cpu == "priority")
                for queue, service in zip(hosted, services, strict=True)
            ],
            limit=(hosted[0].limit or np.inf) * sum(services),
            emptied=min(last_repair(outages[queue.app][node], time) for queue in hosted),
        )


def _routing_pools(queues: Sequence[Queue], outages: Outages, time: float) -> Iterator[_Pool]:
    """The pools of the apps that are routed live.

    `least_delay` makes one pool of an app's replicas. Other routing is taken to be as the plan's.
    """
    for app in {queue.app for queue in queues if queue.profile.is_routed_live}:
        app_queues = [queue for queue in queues if queue.app == app]
        if app_queues[0].profile.routing == "least_delay":
            yield _pool_of_replicas(app_queues, outages[app], time)
            continue
        for queue in app_queues:
            rate = queue.hosting.service_rate
            yield _Pool(
                inputs=[_input(queue, queue.streams.rate / rate)],
                limit=(queue.limit or np.inf) / rate,
                emptied=last_repair(outages[app][queue.node], time),
            )


def _pool_of_replicas(queues: list[Queue], outages: dict[int, FloatArray], time: float) -> _Pool:
    """One app's replicas as a single server. `outages` go by node."""
    total_rate = sum(queue.hosting.service_rate for queue in queues)
    inputs = [_input(queue, queue.streams.rate / total_rate) for queue in queues]
    for queue in queues:  # an outage takes as much from the pool as that load would
        transitions = np.append(outages[queue.node], np.inf)
        failures = transitions[:-1:2]
        repairs = transitions[1::2]
        lost = np.full(len(failures), queue.hosting.service_rate / total_rate)
        inputs.append(_Input((queue.app, queue.node), 0.0, failures, repairs, lost))
    return _Pool(
        inputs=inputs,
        limit=(queues[0].limit or np.inf) * len(queues) / total_rate,
        emptied=min(last_repair(transitions, time) for transitions in outages.values()),
    )
