"""What the loss of one node does to a plan, once the queues have settled.

`rerouting` tells where the flows go. A replica that takes some over is slower for all its flows, so
the damage is the requests that are lost, and those that become late there. `link_losses` adds
those that become late on the links that failover fills.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgesim.analytic.link_losses import LinkHarm, LinksAfterLosses
from edgesim.analytic.objectives import flow_network_delays
from edgesim.analytic.queueing import share_slower_with_limit
from edgesim.analytic.queues.asking import queue_model, queues_at, shares_slower
from edgesim.analytic.queues.with_limit import shares_late_or_refused
from edgesim.analytic.rerouting import ReroutedFlows, flows_after_losses
from edgesim.analytic.services.failures import harm_of_nodes
from edgesim.core.arrays import FloatArray, IntArray, ranges
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, free_room, served_at_once, service_rate
from edgesim.model.constraints import is_stable
from edgesim.model.failure_law import FailureLaw
from edgesim.model.links import links_can_queue
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import ROUNDING

_DIGITS = 14
"""Losses whose damage differs by rounding alone keep the order of their nodes."""


@dataclass(frozen=True)
class Loss:
    """A loss is what happens while one node is down. Shares are of all the plan's requests."""

    node: int
    damage: float
    """The share that is late or lost, less the share that is late with the node up."""
    lost: float
    """The share that reaches no live replica."""
    overloaded: float
    """The share that goes to a survivor which cannot keep up."""
    stranded_apps: tuple[int, ...]
    """The apps that lose requests."""
    overloaded_apps: tuple[int, ...]
    """The apps that have such a survivor."""
    overloaded_directions: tuple[int, ...] = ()
    """Of the links that failover sends more than they can carry."""


def node_losses(
    problem: Problem, plan: Plan, rules: FailureLaw | None = None, with_the_cloud: bool = False
) -> list[Loss]:
    """The loss of each edge node by itself, and maybe of the cloud, the most damaging first.

    The default `rules` are what `survive` plans for.
    """
    rules = rules or FailureLaw()
    nodes = [node for node in range(len(problem.nodes)) if with_the_cloud or node != problem.cloud]
    if problem.has_calls:
        return _by_damage(
            Loss(*each, (), ()) for each in harm_of_nodes(problem, plan, rules, nodes)
        )
    one_at_a_time = [[node] for node in nodes]
    moved = flows_after_losses(problem, plan, one_at_a_time, rules.fails_over, rules.cuts_routes)
    replicas = _AffectedReplicas(problem, plan, rules, moved)
    total_rate = float(plan.flow_rate.sum()) or 1.0

    def share_by_loss(loss: IntArray, rate: FloatArray) -> FloatArray:
        return np.bincount(loss, rate, len(nodes)) / total_rate

    is_lost = moved.target == NO_NODE
    is_overloaded = (replicas.load > 0) & ~is_stable(replicas.load, replicas.speed)
    lost = share_by_loss(moved.loss[is_lost], plan.flow_rate[moved.flow[is_lost]])
    damage = lost + share_by_loss(replicas.loss, replicas.more_late())
    overloaded_directions: dict[int, list[int]] = {}
    if links_can_queue(problem):
        links = LinksAfterLosses(problem, plan, flow_network_delays(problem, plan))
        harm = links.find_harm(moved)
        damage += share_by_loss(harm.loss, replicas.more_late_on_links(harm))
        overloaded_directions = links.overloaded
    overloaded = share_by_loss(replicas.loss[is_overloaded], replicas.load[is_overloaded])
    stranded_apps = _apps_by_loss(moved.loss[is_lost], plan.flow_app[moved.flow[is_lost]])
    overloaded_apps = _apps_by_loss(replicas.loss[is_overloaded], replicas.app[is_overloaded])
    losses = [
        Loss(
            node=node,
            damage=float(damage[k]),
            lost=float(lost[k]),
            overloaded=float(overloaded[k]),
            stranded_apps=tuple(stranded_apps[k]),
            overloaded_apps=tuple(overloaded_apps[k]),
            overloaded_directions=tuple(overloaded_directions.get(k, ())),
        )
        for k, node in enumerate(nodes)
    ]
    return _by_damage(losses)


def _by_damage(losses: Iterable[Loss]) -> list[Loss]:
    return sorted(losses, key=lambda loss: -round(loss.damage, _DIGITS))


def _apps_by_loss(losses: IntArray, apps: IntArray) -> dict[int, list[int]]:
    by_loss = defaultdict(list)
    for loss, app in sorted(set(zip(losses.tolist(), apps.tolist(), strict=True))):
        by_loss[loss].append(app)
    return by_loss


class _AffectedReplicas:
    """A table with an entry for each loss and each replica that then gains or loses a flow.

    `load` and `speed` are the replica's arrival rate and service rate during that loss.
    """

    def __init__(
        self, problem: Problem, plan: Plan, rules: FailureLaw, moved: ReroutedFlows
    ) -> None:
        self._problem = problem
        self._plan = plan
        self._rules = rules
        self._route = flow_network_delays(problem, plan)

        # A rerouted flow makes up to two moves: it leaves one replica, and may arrive at one.
        arrives = moved.target != NO_NODE
        rate = plan.flow_rate[moved.flow]
        flow = np.concatenate([moved.flow, moved.flow[arrives]])
        loss = np.concatenate([moved.loss, moved.loss[arrives]])
        node = np.concatenate([plan.flow_target[moved.flow], moved.target[arrives]])
        self._moved_rate = np.concatenate([-rate, rate[arrives]])
        self._moved_route = np.concatenate([self._route[moved.flow], moved.route[arrives]])

        shape = (len(problem.nodes), *plan.replicas.shape)
        key_of_move = np.ravel_multi_index((loss, plan.flow_app[flow], node), shape)
        keys, self._entry_of_move = np.unique(key_of_move, return_inverse=True)
        self.loss, self.app, self.node = np.unravel_index(keys, shape)
        self._keys = keys

        self._usual_load = plan.load[self.app, self.node]
        self._usual_cpu = allocation(problem, plan)[self.app, self.node, CPU]
        load = self._usual_load + np.bincount(self._entry_of_move, self._moved_rate, len(keys))
        self.load = np.where(load > ROUNDING * self._usual_load, load, 0.0)
        self._cpu = self._usual_cpu + (self._growth() if rules.elastic else 0.0)
        self.speed = service_rate(self._cpu, problem.apps.work[self.app])

    def more_late(self) -> FloatArray:
        """How many more requests per ms are late at each replica than without the loss."""
        entry, rate, route = self._usual_flows()
        before = self._late(entry, rate, route, self._usual_load, self._usual_cpu)
        # Where all flows have left, the two terms below cancel at any load but 0.
        load = np.where(self.load > 0, self.load, self._usual_load)
        of_usual_flows = self._late(entry, rate, route, load, self._cpu)
        of_moves = self._late(
            self._entry_of_move, self._moved_rate, self._moved_route, load, self._cpu
        )
        return of_usual_flows + of_moves - before

    def more_late_on_links(self, harm: LinkHarm) -> FloatArray:
        """By entry of `harm`: the requests per ms that are late only by their longer waiting."""
        plan = self._plan
        app = plan.flow_app[harm.flow]
        load = plan.load[app, harm.target]
        cpu = allocation(self._problem, plan)[app, harm.target, CPU]
        shape = (len(self._problem.nodes), *plan.replicas.shape)
        keys = np.ravel_multi_index((harm.loss, app, harm.target), shape)
        is_affected = np.isin(keys, self._keys)
        entry = np.searchsorted(self._keys, keys[is_affected])
        load[is_affected] = self.load[entry]
        cpu[is_affected] = self._cpu[entry]
        late_anyway = self._shares_late(app, harm.target, harm.route, load, cpu)
        return np.asarray(plan.flow_rate[harm.flow] * harm.more_late * (1 - late_anyway))

    def _usual_flows(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """The entry, rate and route of the replicas' planned flows.

        A replica's flows whose routes are equally long are bundled, and count as one.
        """
        plan = self._plan
        nodes = len(self._problem.nodes)
        routes, route_of_flow = np.unique(self._route, return_inverse=True)
        replica_of_flow = plan.flow_app * nodes + plan.flow_target
        key_of_flow = replica_of_flow * len(routes) + route_of_flow
        keys, bundle_of_flow = np.unique(key_of_flow, return_inverse=True)
        rate = np.bincount(bundle_of_flow, plan.flow_rate).astype(np.float64)
        # The keys are sorted, so each replica's bundles lie together.
        first_key = (self.app * nodes + self.node) * len(routes)
        starts = np.searchsorted(keys, first_key)
        stops = np.searchsorted(keys, first_key + len(routes))
        entry, bundle = ranges(starts, stops)
        return entry, rate[bundle], routes[keys[bundle] % len(routes)]

    def _late(
        self,
        entry: IntArray,
        rate: FloatArray,
        route: FloatArray,
        load: FloatArray,
        cpu: FloatArray,
    ) -> FloatArray:
        """The late requests per ms of some flows, by entry."""
        late = self._shares_late(self.app[entry], self.node[entry], route, load[entry], cpu[entry])
        return np.bincount(entry, rate * late, len(self.app)).astype(np.float64)

    def _shares_late(
        self, app: IntArray, node: IntArray, route: FloatArray, load: FloatArray, cpu: FloatArray
    ) -> FloatArray:
        """Of flows to replicas with this load and CPU. Those turned away count as late."""
        problem = self._problem
        model = queue_model(problem)
        deadline = problem.apps.deadline[app]
        limit = self._rules.queue_limit
        speed = service_rate(cpu, problem.apps.work[app])
        if not limit:
            return shares_slower(model, queues_at(model, app, node, load, cpu), deadline, route)
        if problem.has_real_servers:
            cores = served_at_once(problem, self._plan)[app, node]
            return shares_late_or_refused(model, app, deadline - route, load, speed, cores, limit)
        return np.asarray(share_slower_with_limit(deadline, route, load, speed, limit))

    def _growth(self) -> FloatArray:
        """The CPU that each gains, as survivors share their node's free room pro rata."""
        problem = self._problem
        demand = problem.apps.demand
        wanted = (demand.at(self.app, self.load) - demand.at(self.app, self._usual_load)).clip(0)
        # The entries with the same loss and node compete for the same room.
        _, group = np.unique(self.loss * len(problem.nodes) + self.node, return_inverse=True)
        total = np.column_stack([np.bincount(group, resource)[group] for resource in wanted.T])
        room = free_room(problem, self._plan)[self.node]
        granted = np.divide(room, total, out=np.ones(total.shape), where=total > room)
        more_cpu: FloatArray = wanted[:, CPU] * granted.min(axis=1)
        return more_cpu
