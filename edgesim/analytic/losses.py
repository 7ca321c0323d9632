"""What the loss of one edge node does to a plan, once the queues have settled.

`rerouting` tells where the flows go. A replica that takes some over is slower for all its flows, so
the damage is the requests that are lost, and those that become late there.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.analytic.objectives import flow_network_delays
from edgesim.analytic.queueing import share_slower_with_limit
from edgesim.analytic.queues.asking import queue_model, queues_among, queues_at, shares_slower
from edgesim.analytic.queues.with_limit import shares_late_or_refused
from edgesim.analytic.rerouting import ReroutedFlows, flows_after_losses
from edgesim.core.arrays import FloatArray, IntArray, ranges
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, free_room, served_at_once, service_rate
from edgesim.model.constraints import is_stable
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import ROUNDING

_DIGITS = 14
"""Losses whose damage differs by rounding alone keep the order of their nodes."""


class LossRules(NamedTuple):
    """The rules say how the system answers a failure. The defaults are what `survive` plans for."""

    fails_over: bool = True
    """Whether a flow that loses its replica goes to the nearest live one."""
    cuts_routes: bool = False
    """Whether a lost node also cuts off its users and stops forwarding."""
    elastic: bool = False
    """Whether a replica that gains load may grow into its node's free room."""
    queue_limit: int | None = None
    """The most requests that a replica holds. It turns further ones away."""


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


def node_losses(problem: Problem, plan: Plan, rules: LossRules | None = None) -> list[Loss]:
    """The loss of each edge node by itself, the most damaging first."""
    rules = rules or LossRules()
    edge_nodes = [node for node in range(len(problem.nodes)) if node != problem.cloud]
    one_at_a_time = [[node] for node in edge_nodes]
    moved = flows_after_losses(problem, plan, one_at_a_time, rules.fails_over, rules.cuts_routes)
    replicas = _AffectedReplicas(problem, plan, rules, moved)
    total_rate = float(plan.flow_rate.sum()) or 1.0

    def share_by_loss(loss: IntArray, rate: FloatArray) -> FloatArray:
        return np.bincount(loss, rate, len(edge_nodes)) / total_rate

    is_lost = moved.target == NO_NODE
    is_overloaded = (replicas.load > 0) & ~is_stable(replicas.load, replicas.speed)
    lost = share_by_loss(moved.loss[is_lost], plan.flow_rate[moved.flow[is_lost]])
    damage = lost + share_by_loss(replicas.loss, replicas.more_late())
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
        )
        for k, node in enumerate(edge_nodes)
    ]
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
        self, problem: Problem, plan: Plan, rules: LossRules, moved: ReroutedFlows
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
        """The late requests per ms of some flows, by entry. Those turned away count as late."""
        problem = self._problem
        model = queue_model(problem)
        app = self.app[entry]
        deadline = problem.apps.deadline[app]
        limit = self._rules.queue_limit
        speed = service_rate(cpu[entry], problem.apps.work[app])
        if not limit:
            queues = queues_at(model, self.app, self.node, load, cpu)
            late = shares_slower(model, queues_among(queues, entry), deadline, route)
        elif problem.has_real_servers:
            cores = served_at_once(problem, self._plan)[app, self.node[entry]]
            slack = deadline - route
            late = shares_late_or_refused(model, app, slack, load[entry], speed, cores, limit)
        else:
            late = share_slower_with_limit(deadline, route, load[entry], speed, limit)
        return np.bincount(entry, rate * late, len(self.app)).astype(np.float64)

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
