"""From a failure timeline to each queue's traffic, speed and backlog."""

import math
from dataclasses import replace

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import CPU
from edgesim.model.allocation import allocation, service_rate
from edgesim.simulation.deployment import Deployment, RoutingInterval
from edgesim.simulation.failures.failover import Router
from edgesim.simulation.failures.timeline import Timeline
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.routes import Routes
from edgesim.simulation.workload.queues import NOWHERE, Queue, Speed
from edgesim.simulation.workload.requests import offered_load


def routed_queues(
    deployment: Deployment,
    timeline: Timeline,
    options: FailureOptions,
    starts: list[float],
    stop: float,
) -> list[Queue]:
    """Every queue that gets requests between its app's entry in `starts` and `stop`."""
    plan, queues = deployment.plan, []
    ends = list(zip(plan.flow_source.tolist(), plan.flow_target.tolist(), strict=True))
    for app, start in enumerate(starts):
        router = Router(Routes(deployment.problem, plan, app), app, timeline, options)
        routing_intervals = (
            RoutingInterval(flow=flow, start=first, stop=last, route=route)
            for flow in deployment.flows_of(app)
            for first, last, route in router.intervals(*ends[flow], start, stop)
        )
        queues += deployment.queues(app, routing_intervals, options.queue_limit)
    queues = [_with_outages(queue, timeline) for queue in queues]
    return _grown(deployment, queues, min(starts), stop) if options.elastic else queues


def last_repair(transitions: FloatArray, time: float) -> float:
    """When a part last came up before `time`; `time` itself if it is down then."""
    passed = int(np.searchsorted(transitions, time, side="right"))
    return time if passed % 2 else float(transitions[passed - 1]) if passed else -math.inf


def work_built_up(queue: Queue, start: float, stop: float, rng: np.random.Generator) -> float:
    """What a queue holds at `stop` if it was empty at `start`, in mean requests.

    Failover can pile up work for minutes, too long to replay request by request before every
    replication. So each span of constant load is one exact step of a reflected Brownian motion.
    """
    load_times, load = offered_load(queue, start, stop)
    changes = queue.speed.times
    times = np.union1d(load_times, changes[(changes > start) & (changes < stop)])
    load = load[np.searchsorted(load_times, times[:-1], side="right") - 1]
    rate, span = queue.speed.at(times[:-1]), np.diff(times)
    variance = load * span * (1 + queue.profile.service.variance)
    step = (load - rate) * span + np.sqrt(variance) * rng.standard_normal(len(span))
    from_empty = (step + np.sqrt(step**2 + 2 * variance * rng.standard_exponential(len(span)))) / 2
    work, most = 0.0, queue.limit or math.inf
    for is_up, change, least in zip(rate > 0, step.tolist(), from_empty.tolist(), strict=True):
        work = min(max(work + change, least), most) if is_up else 0.0
    return work


def _with_outages(queue: Queue, timeline: Timeline) -> Queue:
    if queue.node == NOWHERE:
        return queue
    times = np.concatenate([[-np.inf], timeline.replicas[queue.app, queue.node]])
    return replace(
        queue, speed=Speed(times, queue.speed.rates[0] * (1 - np.arange(len(times)) % 2))
    )


def _grown(deployment: Deployment, queues: list[Queue], start: float, stop: float) -> list[Queue]:
    """Replicas take what h(λ) asks for their extra load. A node's room is shared pro rata."""
    problem, plan = deployment.problem, deployment.plan
    room = (problem.nodes.capacity - allocation(problem, plan).sum(axis=0)).clip(0)
    grown = [queue for queue in queues if queue.node == NOWHERE]
    for node in sorted({queue.node for queue in queues} - {NOWHERE}):
        tenants = [queue for queue in queues if queue.node == node]
        loads = [offered_load(queue, start, stop) for queue in tenants]
        times = np.unique(
            np.concatenate([each for each, _ in loads] + [queue.speed.times for queue in tenants])
        )
        wanted = []
        for queue, (load_times, load) in zip(tenants, loads, strict=True):
            now = load[(np.searchsorted(load_times, times, "right") - 1).clip(0, len(load) - 1)]
            if times[-1] >= stop:  # the last load holds on while the queue drains
                now[times >= stop] = now[times < stop][-1]
            demand, planned = problem.apps.demand, plan.load[queue.app, node]
            more = (demand.at(queue.app, now) - demand.at(queue.app, planned)).clip(0)
            wanted.append(more * (queue.speed.at(times) > 0)[:, np.newaxis])
        total = np.sum(wanted, axis=0)
        granted = np.divide(room[node], total, out=np.ones(total.shape), where=total > room[node])
        for queue, more in zip(tenants, wanted, strict=True):
            extra = service_rate(more[:, CPU] * granted.min(axis=1), problem.apps.work[queue.app])
            rates = queue.speed.at(times) + extra
            changed = np.concatenate([[True], np.diff(rates) != 0])
            grown.append(replace(queue, speed=Speed(times[changed], rates[changed])))
    return grown
