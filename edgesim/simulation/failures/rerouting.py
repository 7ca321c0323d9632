"""From a failure timeline to each replica's traffic and speed.

`reroute` gives an app's replicas on a timeline, and `without_failures` on one where nothing fails.
`grow_elastic_replicas` then speeds up those that failover sends more load.
"""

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
    """A replica on a timeline: what it is sent, and how fast it is meanwhile."""

    app: int
    node: int
    intervals: RoutingIntervals
    speed: Speed
    is_offered: bool = False
    """Whether it has all of its app's flows, for a live router to choose from."""

    def seen_from(self, time: float) -> "RoutedReplica":
        """The same replica on a clock whose 0 is at `time`."""
        intervals = self.intervals
        return replace(
            self,
            intervals=intervals._replace(start=intervals.start - time, stop=intervals.stop - time),
            speed=self.speed._replace(times=self.speed.times - time),
        )

    def queue(self, deployment: Deployment, limit: int | None = None) -> Queue:
        """The replica as an engine takes it, with an arrival stream for each routing interval."""
        flow = self.intervals.flow
        directions = self.intervals.directions()
        plan = deployment.plan
        rate = deployment.flow_rate[flow]
        if self.is_offered:  # every replica has the flow, but it is sent only once
            rate = np.where(plan.flow_target[flow] == self.node, rate, 0.0)
        delays = deployment.problem.apps.link_delay[self.app]
        streams = ArrivalStreams(
            flow=flow,
            source=plan.flow_source[flow],
            share=deployment.flow_share[flow],
            rate=rate,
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
    return reroute(deployment, app, timeline, outages, FailureOptions(), start, np.inf, offer)[0]


def reroute(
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
        targets = np.repeat(routes.hosts, len(flows))
        flows = np.tile(flows, len(routes.hosts))
    intervals, work = route_flows(
        routes, outlook, flows, plan.flow_source[flows], targets, start, stop
    )

    def speed(node: int) -> Speed:
        if node == NOWHERE:
            return Speed.constant(0.0)
        times = np.concatenate([[-np.inf], outages[node]])
        is_up = np.arange(len(times)) % 2 == 0
        return Speed(times, np.where(is_up, deployment.service_rate[app, node], 0.0))

    replicas = [
        RoutedReplica(app, node, to_node, speed(node), offer)
        for node, to_node in intervals.by_target().items()
    ]
    return replicas, work


def grow_elastic_replicas(
    deployment: Deployment, replicas: list[RoutedReplica], start: float, stop: float
) -> list[RoutedReplica]:
    """The replicas, each with the CPU that its demand h(λ) asks for the load that failover adds.

    A node's free room is shared pro rata. After `stop` the last load holds on.
    """
    room = free_room(deployment.problem, deployment.plan)
    usual_load = np.maximum(deployment.plan.load, deployment.replica_load)
    grown = [replica for replica in replicas if replica.node == NOWHERE]
    for node in sorted({replica.node for replica in replicas} - {NOWHERE}):
        hosted = [replica for replica in replicas if replica.node == node]
        times, wanted = _extra_demands(deployment, hosted, usual_load[:, node], start, stop)
        total = np.sum(wanted, axis=0)
        # A sum of rates that have come and gone leaves rounding, which must not count as demand.
        is_short = total > room[node] + ROUNDING * total.max()
        by_resource = np.divide(room[node], total, out=np.ones(total.shape), where=is_short)
        share_met = by_resource.min(axis=1)
        for replica, extra in zip(hosted, wanted, strict=True):
            work = deployment.problem.apps.work[replica.app]
            rates = replica.speed.at(times) + service_rate(extra[:, CPU] * share_met, work)
            is_new = np.concatenate([[True], np.diff(rates) != 0])
            grown.append(replace(replica, speed=Speed(times[is_new], rates[is_new])))
    return grown


def _extra_demands(
    deployment: Deployment,
    hosted: list[RoutedReplica],
    usual_load: FloatArray,
    start: float,
    stop: float,
) -> tuple[FloatArray, list[FloatArray]]:
    """When anything changes at a node, and what each replica then demands beyond the usual.

    `usual_load` goes by app, and each replica's demand by time and resource.
    """
    loads = []
    for replica in hosted:
        intervals = replica.intervals
        rates = deployment.flow_rate[intervals.flow]
        loads.append(offered_load(intervals.start, intervals.stop, rates, start, stop))
    load_changes = [load_times for load_times, _ in loads]
    speed_changes = [replica.speed.times for replica in hosted]
    times = np.unique(np.concatenate(load_changes + speed_changes))

    demand = deployment.problem.apps.demand
    extras = []
    for replica, (load_times, load) in zip(hosted, loads, strict=True):
        app = replica.app
        epoch = (np.searchsorted(load_times, times, "right") - 1).clip(0, len(load) - 1)
        extra = (demand.at(app, load[epoch]) - demand.at(app, usual_load[app])).clip(0)
        is_up = replica.speed.at(times) > 0
        extras.append(np.where(is_up[:, np.newaxis], extra, 0.0))
    return times, extras
