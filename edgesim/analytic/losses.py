"""What the loss of one edge node does to a plan, under `nearest` failover, once queues settle."""

from dataclasses import dataclass

import numpy as np

from edgesim.analytic.queueing import processing_delay, share_slower_than
from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import service_rates
from edgesim.model.constraints import is_stable
from edgesim.model.routes import rounded_delay


@dataclass(frozen=True)
class Loss:
    """Shares are of all the plan's requests."""

    node: int
    damage: float
    """How many more are late or lost than with the node up."""
    lost: float
    """Their app has no other replica."""
    swamped: float
    """They go to a survivor that cannot keep up."""
    stranded_apps: tuple[int, ...]
    swamped_apps: tuple[int, ...]


def node_losses(problem: Problem, plan: Plan) -> list[Loss]:
    """Every edge node, the most damaging first."""
    rates, total = service_rates(problem, plan), float(plan.flow_rate.sum()) or 1.0
    firsts = np.searchsorted(plan.flow_app, np.arange(len(problem.apps) + 1))

    def late_and_swamped(app: int, own: slice, target: IntArray) -> tuple[float, float]:
        rate, route = plan.flow_rate[own], problem.network_delay[app, plan.flow_source[own], target]
        load, speed = np.bincount(target, rate)[target], rates[app, target]
        with np.errstate(divide="ignore"):
            late = share_slower_than(
                problem.apps.deadline[app], route, processing_delay(load, speed)
            )
        return float(rate @ late), float(rate @ ~is_stable(load, speed))

    losses = []
    for node in np.delete(np.arange(len(problem.nodes)), problem.cloud).tolist():
        damage, lost, swamped = 0.0, {}, {}
        for app in np.flatnonzero(plan.load[:, node]).tolist():
            own = slice(firsts[app], firsts[app + 1])
            target, others = (
                plan.flow_target[own],
                np.setdiff1d(np.flatnonzero(plan.replicas[app]), node),
            )
            damage -= late_and_swamped(app, own, target)[0]
            if not len(others):
                lost[app] = float(plan.load[app, node])
                continue
            routes = rounded_delay(
                problem.network_delay[app][np.ix_(plan.flow_source[own], others)]
            )
            heirs = np.where(target == node, others[routes.argmin(axis=1)], target)
            late, swamped[app] = late_and_swamped(app, own, heirs)
            damage += late
        shares = (
            (damage + sum(lost.values())) / total,
            sum(lost.values()) / total,
            sum(swamped.values()) / total,
        )
        losses.append(Loss(node, *shares, tuple(lost), tuple(a for a in swamped if swamped[a])))
    return sorted(losses, key=lambda loss: -loss.damage)
