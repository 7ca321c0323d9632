"""What the loss of one edge node does to a plan, under `nearest` failover, once queues settle."""

from dataclasses import dataclass

import numpy as np

from edgesim.analytic.failover import nearest_backups
from edgesim.analytic.queueing import processing_delay, share_slower_than
from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import service_rates
from edgesim.model.constraints import is_stable


@dataclass(frozen=True)
class Loss:
    """Shares are of all the plan's requests."""

    node: int
    damage: float
    """How many more are late or lost than with the node up."""
    lost: float
    """Their app has no other replica."""
    overloaded: float
    """They go to a survivor that cannot keep up."""
    stranded_apps: tuple[int, ...]
    overloaded_apps: tuple[int, ...]


def node_losses(problem: Problem, plan: Plan) -> list[Loss]:
    """Every edge node, the most damaging first."""
    rates, total = service_rates(problem, plan), float(plan.flow_rate.sum()) or 1.0
    firsts = np.searchsorted(plan.flow_app, np.arange(len(problem.apps) + 1))

    def late_and_overloaded(app: int, own: slice, target: IntArray) -> tuple[float, float]:
        rate, route = plan.flow_rate[own], problem.network_delay[app, plan.flow_source[own], target]
        load, speed = np.bincount(target, rate)[target], rates[app, target]
        with np.errstate(divide="ignore"):
            late = share_slower_than(
                problem.apps.deadline[app], route, processing_delay(load, speed)
            )
        return float(rate @ late), float(rate @ ~is_stable(load, speed))

    losses = []
    for node in np.delete(np.arange(len(problem.nodes)), problem.cloud).tolist():
        damage, lost, overloaded = 0.0, {}, {}
        for app in np.flatnonzero(plan.load[:, node]).tolist():
            own = slice(firsts[app], firsts[app + 1])
            target, hosts = plan.flow_target[own], np.flatnonzero(plan.replicas[app])
            damage -= late_and_overloaded(app, own, target)[0]
            if len(hosts) == 1:
                lost[app] = float(plan.load[app, node])
                continue
            moved = target.copy()
            delays = problem.network_delay[app, plan.flow_source[own][target == node]]
            moved[target == node] = nearest_backups(delays, hosts, node)
            late, overloaded[app] = late_and_overloaded(app, own, moved)
            damage += late
        losses.append(
            Loss(
                node=node,
                damage=(damage + sum(lost.values())) / total,
                lost=sum(lost.values()) / total,
                overloaded=sum(overloaded.values()) / total,
                stranded_apps=tuple(lost),
                overloaded_apps=tuple(app for app, load in overloaded.items() if load),
            )
        )
    return sorted(losses, key=lambda loss: -loss.damage)
