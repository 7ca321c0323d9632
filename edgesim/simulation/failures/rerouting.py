"""From a failure timeline to each replica's traffic and speed."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import CPU
from edgesim.model.allocation import free_room, service_rate
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.failures.failover import Outlook, RoutingIntervals, route_flows
from edgesim.simulation.failures.timeline import Histories, Timeline
from edgesim.simulation.network.queues import NOWHERE, Queue, Speed
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.traffic.arrivals import NO_LINK, ArrivalStreams, offered_load


@dataclass(frozen=True)
class RoutedReplica:
    """What one replica is sent on a timeline, and how fast it is meanwhile."""

    app: int
    node: int
    intervals: RoutingIntervals
    speed: Speed
    is_offered: bool = False
    """Whether it has all of its app's flows, for a live router to choose from."""

    def queue(self, deployment: Deployment, limit: int | None = None) -> Queue:
        flow = self.intervals.flow
        directions = self.intervals.directions()
        plan = deployment.plan
        is_sent = (plan.flow_target[flow] == self.node) | (not self.is_offered)
        delays = deployment.problem.apps.link_delay[self.app]
        streams = ArrivalStreams(
            flow=flow,
            source=plan.flow_source[flow],
            share=deployment.flow_share[flow],
            rate=deployment.flow_rate[flow] * is_sent,
            start=self.intervals.start,
            stop=self.intervals.stop,
            hops=np.where(directions == NO_LINK, 0.0, delays[directions // 2]),
            directions=directions,
            reach=self.intervals.reach,
        )
        return Queue(
            app=self.app,
            node=self.node,
            profile=deployment.profiles[self.app],
            streams=streams,
            speed=self.speed,
            limit=limit,
            sharing=deployment.sharing,
            hosting=deployment.hosting(self.app, self.node),
        )


def without_failures(
    deployment: Deployment, app: int, start: float, offer: bool
) -> list[RoutedReplica]:
    """An app's replicas that have load, with their flows on the shortest routes from `start` on."""
    problem = deployment.problem
    never = np.empty(0)
    sound = Histories(np.zeros(len(problem.nodes) + len(problem.links) + 1, np.int64), never)
    outages = dict.fromkeys(np.flatnonzero(deployment.plan.replicas[app]).tolist(), never)
    timeline = Timeline([never] * len(problem.nodes), sound, sound)
    return rerouted(deployment, app, timeline, outages, FailureOptions(), start, np.inf, offer)[0]


def rerouted(
    deployment: Deployment,
    app: int,
    timeline: Timeline,
    outages: dict[int, FloatArray],
    options: FailureOptions,
    start: float,
    stop: float,
    offer: bool = False,
) -> tuple[list[RoutedReplica], int]:
    """An app's replicas that get requests between two times, and the work that routing took.

    `outages` has each replica's transitions by its node, in ascending order of nodes. With
    `offer`, every flow gets a route to every replica, and none fails over.
    """
    plan = deployment.plan
    flows = deployment.flows_of(app)
    outlook = Outlook(
        replicas_known=Histories.of(list(outages.values())).delayed(options.detection_delay),
        forwarding=timeline.forwarding,
        forwarding_known=timeline.forwarding_known,
        fails_over=options.failover == "nearest",
        only_offers=offer,
        needs_a_live_replica=deployment.profiles[app].needs_a_live_replica,
    )
    routes = deployment.routes(app)
    targets = plan.flow_target[flows]
    if offer:
        flows, targets = np.tile(flows, len(routes.hosts)), np.repeat(routes.hosts, len(flows))
    intervals, looks = route_flows(
        routes, outlook, flows, plan.flow_source[flows], targets, start, stop
    )

    def speed(node: int) -> Speed:
        if node == NOWHERE:
            return Speed.constant(0.0)
        times = np.concatenate([[-np.inf], outages[node]])
        return Speed(times, deployment.service_rate[app, node] * (1 - np.arange(len(times)) % 2))

    by_node = intervals.by_target().items()
    return [RoutedReplica(app, v, own, speed(v), offer) for v, own in by_node], looks


def grown(
    deployment: Deployment, replicas: list[RoutedReplica], start: float, stop: float
) -> list[RoutedReplica]:
    """`elastic`: replicas take what h(λ) asks for the load that failover adds.

    A node's free room is shared pro rata. After `stop` the last load holds on.
    """
    problem = deployment.problem
    plan = deployment.plan
    room = free_room(problem, plan)
    usual = np.maximum(plan.load, deployment.replica_load)
    changed = [each for each in replicas if each.node == NOWHERE]
    for node in sorted({each.node for each in replicas} - {NOWHERE}):
        hosted = [each for each in replicas if each.node == node]
        loads = [
            offered_load(own.start, own.stop, deployment.flow_rate[own.flow], start, stop)
            for own in (each.intervals for each in hosted)
        ]
        times = np.unique(
            np.concatenate([t for t, _ in loads] + [each.speed.times for each in hosted])
        )
        wanted = []
        demand = problem.apps.demand
        for each, (load_times, load) in zip(hosted, loads, strict=True):
            now = load[(np.searchsorted(load_times, times, "right") - 1).clip(0, len(load) - 1)]
            more = (demand.at(each.app, now) - demand.at(each.app, usual[each.app, node])).clip(0)
            wanted.append(more * (each.speed.at(times) > 0)[:, np.newaxis])
        total = np.sum(wanted, axis=0)
        # A sum of rates that have come and gone leaves rounding, which must not count as a wish.
        is_short = total > room[node] + ROUNDING * total.max()
        granted = np.divide(room[node], total, out=np.ones(total.shape), where=is_short).min(axis=1)
        for each, more in zip(hosted, wanted, strict=True):
            rates = each.speed.at(times) + service_rate(
                more[:, CPU] * granted, problem.apps.work[each.app]
            )
            is_new = np.concatenate([[True], np.diff(rates) != 0])
            changed.append(replace(each, speed=Speed(times[is_new], rates[is_new])))
    return changed
