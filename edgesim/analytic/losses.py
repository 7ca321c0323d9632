"""What the loss of one edge node does to a plan, once the queues have settled."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgesim.analytic.failover import NO_BACKUP, nearest_backups
from edgesim.analytic.objectives import flow_network_delays
from edgesim.analytic.queueing import processing_delay, share_slower_than, share_slower_with_limit
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import free_room, service_rate, service_rates
from edgesim.model.constraints import is_stable
from edgesim.model.problem import hop_delays
from edgesim.model.routes import link_graph, rounded_delay, routes_to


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


class _Routed(NamedTuple):
    """One app's flows that reach a replica."""

    rate: FloatArray
    target: IntArray
    route: FloatArray
    lost_rate: float = 0.0


def node_losses(problem: Problem, plan: Plan, rules: LossRules | None = None) -> list[Loss]:
    """Every edge node, the most damaging first."""
    analysis = _Analysis(problem, plan, rules or LossRules())
    edge = np.delete(np.arange(len(problem.nodes)), problem.cloud).tolist()
    return sorted(map(analysis.loss_of, edge), key=lambda loss: -loss.damage)


class _Analysis:
    def __init__(self, problem: Problem, plan: Plan, rules: LossRules) -> None:
        self._problem, self._plan, self._rules = problem, plan, rules
        self._rates = service_rates(problem, plan)
        self._room = free_room(problem, plan)
        firsts = np.searchsorted(plan.flow_app, np.arange(len(problem.apps) + 1))
        self._flows = [slice(*ends) for ends in pairwise(firsts)]
        self._hop_delays = hop_delays(problem)
        self._route = flow_network_delays(problem, plan)

    def loss_of(self, node: int) -> Loss:
        plan, total = self._plan, float(self._plan.flow_rate.sum()) or 1.0
        after = {app: self._rerouted(app, node) for app in self._affected_apps(node)}
        rates, damage, overloaded = self._grown(after), 0.0, {}
        for app, flows in after.items():
            own = self._flows[app]
            before = _Routed(plan.flow_rate[own], plan.flow_target[own], self._route[own])
            late, overloaded[app] = self._late_and_overloaded(app, flows, rates[app])
            damage += (
                flows.lost_rate + late - self._late_and_overloaded(app, before, self._rates[app])[0]
            )
        return Loss(
            node=node,
            damage=damage / total,
            lost=sum(flows.lost_rate for flows in after.values()) / total,
            overloaded=sum(overloaded.values()) / total,
            stranded_apps=tuple(app for app, flows in after.items() if flows.lost_rate),
            overloaded_apps=tuple(app for app, load in overloaded.items() if load),
        )

    def _affected_apps(self, node: int) -> list[int]:
        plan, delay = self._plan, self._problem.network_delay
        if not self._rules.cuts_routes:
            return list(np.flatnonzero(plan.load[:, node]).tolist())
        through = (
            delay[plan.flow_app, plan.flow_source, node]
            + delay[plan.flow_app, node, plan.flow_target]
        )
        return list(np.unique(plan.flow_app[rounded_delay(through - self._route) <= 0]).tolist())

    def _rerouted(self, app: int, node: int) -> _Routed:
        plan, own = self._plan, self._flows[app]
        hosts = np.flatnonzero(plan.replicas[app])
        delays, rate = (
            self._delays_without(app, node, plan.flow_source[own], hosts),
            plan.flow_rate[own],
        )
        target, flows = plan.flow_target[own].copy(), np.arange(len(rate))
        is_cut = (target == node) | np.isinf(delays[flows, target])
        target[is_cut] = (
            nearest_backups(delays[is_cut], hosts, node) if self._rules.fails_over else NO_BACKUP
        )
        arrives = target != NO_BACKUP
        return _Routed(
            rate=rate[arrives],
            target=target[arrives],
            route=delays[flows[arrives], target[arrives]],
            lost_rate=float(rate[~arrives].sum()),
        )

    def _delays_without(
        self, app: int, node: int, sources: IntArray, hosts: IntArray
    ) -> FloatArray:
        """By source and node, for the `hosts` at least; infinite where there is no way."""
        problem = self._problem
        if not self._rules.cuts_routes:
            usual: FloatArray = problem.network_delay[app, sources]
            return usual
        is_left = (problem.links != node).all(axis=1)
        graph = link_graph(
            len(problem.nodes), problem.links[is_left], self._hop_delays[app, is_left]
        )
        delays = np.full((len(sources), len(problem.nodes)), np.inf)
        delays[:, hosts] = routes_to(graph, hosts)[0][:, sources].T * (1 + problem.round_trip)
        return delays

    def _grown(self, after: dict[int, _Routed]) -> FloatArray:
        """The service rates. Under `elastic`, survivors share their node's free room pro rata."""
        if not (self._rules.elastic and after):
            return self._rates
        apps, demand = np.array(list(after))[:, np.newaxis], self._problem.apps.demand
        load = [np.bincount(flows.target, flows.rate, len(self._room)) for flows in after.values()]
        more = (demand.at(apps, load) - demand.at(apps, self._plan.load[list(after)])).clip(0)
        total, rates = more.sum(axis=0), self._rates.copy()
        granted = np.divide(self._room, total, out=np.ones(total.shape), where=total > self._room)
        rates[list(after)] += service_rate(
            more[..., CPU] * granted.min(axis=1), self._problem.apps.work[apps]
        )
        return rates

    def _late_and_overloaded(
        self, app: int, flows: _Routed, rates: FloatArray
    ) -> tuple[float, float]:
        """In requests per ms. Those that a full queue turns away count as late."""
        load, speed = np.bincount(flows.target, flows.rate)[flows.target], rates[flows.target]
        deadline, limit = self._problem.apps.deadline[app], self._rules.queue_limit
        if limit:
            late = share_slower_with_limit(deadline, flows.route, load, speed, limit)
        else:
            with np.errstate(divide="ignore"):
                late = share_slower_than(deadline, flows.route, processing_delay(load, speed))
        return float(flows.rate @ late), float(flows.rate @ ~is_stable(load, speed))
