"""What the loss of one edge node does to a plan, once the queues have settled."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.analytic.objectives import flow_network_delays
from edgesim.analytic.queueing import processing_delay, share_slower_than, share_slower_with_limit
from edgesim.analytic.rerouting import Detours, detours
from edgesim.core.arrays import FloatArray, IntArray, ranges
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import free_room, service_rate, service_rates
from edgesim.model.constraints import is_stable
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import ROUNDING

_DIGITS = 14
"""Losses whose damage differs by rounding alone keep the order of their nodes."""


class LossRules(NamedTuple):
    """How the system answers a failure. The defaults are what `survive` plans for."""

    fails_over: bool = True
    cuts_routes: bool = False
    """Whether a lost node also cuts off its users and stops forwarding."""
    elastic: bool = False
    queue_limit: int | None = None


@dataclass(frozen=True)
class Loss:
    """Shares are of all the plan's requests."""

    node: int
    damage: float
    """How many more are late or lost than with the node up."""
    lost: float
    """They reach no live replica."""
    overloaded: float
    """They go to a survivor that cannot keep up."""
    stranded_apps: tuple[int, ...]
    overloaded_apps: tuple[int, ...]


def node_losses(problem: Problem, plan: Plan, rules: LossRules | None = None) -> list[Loss]:
    """Every edge node, the most damaging first."""
    rules = rules or LossRules()
    nodes = len(problem.nodes)
    moved = detours(problem, plan, rules.fails_over, rules.cuts_routes)
    touched = _Touched(problem, plan, rules, moved)
    arrives = moved.target != NO_NODE
    total = float(plan.flow_rate.sum()) or 1.0
    rate = plan.flow_rate[moved.flow]
    lost = np.bincount(moved.lost_node, rate * ~arrives, nodes) / total
    damage = lost + np.bincount(touched.lost_node, touched.more_late(), nodes) / total
    is_overloaded = (touched.load > 0) & ~is_stable(touched.load, touched.speed)
    overloaded = np.bincount(touched.lost_node, touched.load * is_overloaded, nodes) / total
    stranded = _apps_by_node(moved.lost_node[~arrives], plan.flow_app[moved.flow[~arrives]])
    swamped = _apps_by_node(touched.lost_node[is_overloaded], touched.app[is_overloaded])
    losses = [
        Loss(
            node=node,
            damage=float(damage[node]),
            lost=float(lost[node]),
            overloaded=float(overloaded[node]),
            stranded_apps=tuple(stranded[node]),
            overloaded_apps=tuple(swamped[node]),
        )
        for node in range(nodes)
        if node != problem.cloud
    ]
    return sorted(losses, key=lambda loss: -round(loss.damage, _DIGITS))


def _apps_by_node(node: IntArray, app: IntArray) -> dict[int, list[int]]:
    apps = defaultdict(list)
    for own_node, own_app in sorted(set(zip(node.tolist(), app.tolist(), strict=True))):
        apps[own_node].append(own_app)
    return apps


class _Touched:
    """Arrays have an entry for each loss, and each replica that then gains or loses a flow."""

    def __init__(self, problem: Problem, plan: Plan, rules: LossRules, moved: Detours) -> None:
        self._problem = problem
        self._plan = plan
        self._rules = rules
        self._route = flow_network_delays(problem, plan)
        # A detour takes its flow from one replica, and may bring it to one.
        arrives = moved.target != NO_NODE
        rate = plan.flow_rate[moved.flow]
        flow = np.concatenate([moved.flow, moved.flow[arrives]])
        lost_node = np.concatenate([moved.lost_node, moved.lost_node[arrives]])
        node = np.concatenate([plan.flow_target[moved.flow], moved.target[arrives]])
        self._moved_rate = np.concatenate([-rate, rate[arrives]])
        self._moved_route = np.concatenate([self._route[moved.flow], moved.route[arrives]])
        shape = (len(problem.nodes), *plan.replicas.shape)
        keys, self._entry_of_move = np.unique(
            np.ravel_multi_index((lost_node, plan.flow_app[flow], node), shape), return_inverse=True
        )
        self.lost_node, self.app, self.node = np.unravel_index(keys, shape)
        self._usual_load = plan.load[self.app, self.node]
        self._usual_speed = service_rates(problem, plan)[self.app, self.node]
        load = self._usual_load + np.bincount(self._entry_of_move, self._moved_rate, len(keys))
        self.load = np.where(load > ROUNDING * self._usual_load, load, 0.0)
        self.speed = self._usual_speed + (self._growth() if rules.elastic else 0.0)

    def more_late(self) -> FloatArray:
        """In requests per ms: of its usual flows, less those that it loses, and with its gains."""
        entry, rate, route = self._usual_flows()
        before = self._late(entry, rate, route, self._usual_load, self._usual_speed)
        moves = self._entry_of_move, self._moved_rate, self._moved_route
        load = np.where(self.load > 0, self.load, self._usual_load)  # without any, none is late
        after = self._late(entry, rate, route, load, self.speed) + self._late(
            *moves, load, self.speed
        )
        return after - before

    def _usual_flows(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """The entry, rate and route of each. A replica's flows with equal routes count as one."""
        plan = self._plan
        nodes = len(self._problem.nodes)
        routes, route = np.unique(self._route, return_inverse=True)
        replica = plan.flow_app * nodes + plan.flow_target
        kinds, kind = np.unique(replica * len(routes) + route, return_inverse=True)
        wanted = (self.app * nodes + self.node) * len(routes)
        entry, own = ranges(*np.searchsorted(kinds, [wanted, wanted + len(routes)]))
        rate = np.bincount(kind, plan.flow_rate).astype(np.float64)
        return entry, rate[own], routes[kinds[own] % len(routes)]

    def _late(
        self,
        entry: IntArray,
        rate: FloatArray,
        route: FloatArray,
        load: FloatArray,
        speed: FloatArray,
    ) -> FloatArray:
        """Those that a full queue turns away count as late."""
        deadline = self._problem.apps.deadline[self.app[entry]]
        queue = (load[entry], speed[entry])
        if limit := self._rules.queue_limit:
            late = share_slower_with_limit(deadline, route, *queue, limit)
        else:
            with np.errstate(divide="ignore"):
                late = share_slower_than(deadline, route, processing_delay(*queue))
        return np.bincount(entry, rate * late, len(self.app)).astype(np.float64)

    def _growth(self) -> FloatArray:
        """In service rate, as survivors share their node's free room pro rata."""
        problem = self._problem
        demand = self._problem.apps.demand
        more = (demand.at(self.app, self.load) - demand.at(self.app, self._usual_load)).clip(0)
        sharing = np.unique(self.lost_node * len(problem.nodes) + self.node, return_inverse=True)[1]
        total = np.column_stack([np.bincount(sharing, each)[sharing] for each in more.T])
        room = free_room(problem, self._plan)[self.node]
        granted = np.divide(room, total, out=np.ones(total.shape), where=total > room)
        rates: FloatArray = service_rate(
            more[:, CPU] * granted.min(axis=1), problem.apps.work[self.app]
        )
        return rates
