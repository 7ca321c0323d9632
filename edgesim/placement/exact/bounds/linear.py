"""An objective as a linear function of flows and replicas that is never above the true one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.asking import best_queues, binding_times, queue_model, shares_slower
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, Curves, Problem
from edgesim.model.curves import SLOPE, START, VALUE
from edgesim.placement.common.stability import sojourn_by_node
from edgesim.placement.exact.modes import SLACK


@dataclass(frozen=True)
class LinearObjective:
    """A linear function of a plan's flows and replicas that is never above the true objective.

    Arrays go by app and node, unless they say otherwise.
    """

    problem: Problem
    name: str
    threshold: float
    """Only plans with at most this deadline violation count."""
    sojourn: FloatArray
    """The least mean time at a replica; infinite where none fits."""
    held_per_step: FloatArray
    """By app and resource, beyond `demand.base`."""
    per_step: FloatArray
    per_replica: FloatArray
    per_node: FloatArray
    """By node, if it hosts anything."""

    @classmethod
    def of(cls, problem: Problem, name: str, threshold: float) -> "LinearObjective":
        apps = problem.apps
        nodes = problem.nodes
        price = np.zeros(nodes.capacity.shape)
        fixed = np.zeros(len(nodes))
        if name == "cost":
            price = _least_slopes(nodes.resource_cost)
            fixed = nodes.replica_cost + nodes.resource_cost.base.sum(axis=1)
        elif name == "energy":
            price[:, CPU] = nodes.cpu_power
        held_per_step = _least_slopes(apps.demand) * problem.load_step
        return cls(
            problem=problem,
            name=name,
            threshold=threshold,
            sojourn=np.array([sojourn_by_node(problem, app) for app in range(len(apps))]),
            held_per_step=held_per_step,
            per_step=held_per_step @ price.T,
            per_replica=apps.demand.base @ price.T + fixed,
            per_node=nodes.idle_power if name == "energy" else np.zeros(len(nodes)),
        )

    def of_delay(self, app: IntArray, route: Any, sojourn: FloatArray) -> FloatArray:
        """What a load unit adds by its delays; infinite where they are not allowed."""
        apps = self.problem.apps
        units = max(int(self.problem.load_steps.sum()), 1)
        model = queue_model(self.problem)
        queues = best_queues(model, app, sojourn)
        value: FloatArray | float = 0.0
        if self.name == "miss_ratio":
            value = shares_slower(model, queues, apps.deadline[app], route) / units
        elif self.name == "response_time":
            value = flow_response_time(route, sojourn) / units
        excess = flow_response_time(route, binding_times(model, app, queues)) - apps.deadline[app]
        return np.where(
            np.isfinite(sojourn) & (excess <= self.threshold + 2 * SLACK), value, np.inf
        )

    def of_unit(self, app: IntArray, node: IntArray | int, route: Any) -> FloatArray:
        """All that a load unit adds."""
        value: FloatArray = (
            self.of_delay(app, route, self.sojourn[app, node]) + self.per_step[app, node]
        )
        return value


def _least_slopes(curves: Curves) -> FloatArray:
    """Return the slope of the steepest line from each curve's base that stays below it."""
    start = curves.segments[..., START]
    slope = curves.segments[..., SLOPE]
    rise = curves.segments[..., VALUE] - curves.base[..., np.newaxis]
    chord = np.divide(rise, start, out=slope.copy(), where=start > 0)
    least: FloatArray = np.minimum(slope, chord).min(axis=2, where=start < np.inf, initial=np.inf)
    return least
