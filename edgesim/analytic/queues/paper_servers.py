"""The paper's queue model: a replica is one processor as fast as all its CPU, an M/M/1 queue.

A request's time there is exponential, so any percentile is the mean times the app's tail factor.
"""

from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.queueing import processing_delay, share_slower_than
from edgesim.analytic.queues.interface import Queue, exponential_queue
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.compiled import with_formulas
from edgesim.model import Problem
from edgesim.model.allocation import service_rate

LEAST_SLACK = 0.05
"""Headroom never cuts a replica's part below this share of the deadline. Without such a floor, a
replica on the cloud that is too far away would buy CPU without end."""


@with_formulas
class PaperServers(NamedTuple):
    """The `QueueModel` of the paper. Arrays go by app.

    Outside kernels its methods take arrays too, but for the last.
    """

    work: FloatArray
    deadline: FloatArray
    tail_factor: FloatArray
    is_sized: BoolArray

    def queue_at(self, app: Any, node: Any, load: Any, cpu: Any) -> Queue:
        return exponential_queue(processing_delay(load, service_rate(cpu, self.work[app])))

    def best_queue(self, app: Any, mean: Any) -> Queue:
        return exponential_queue(mean)

    def share_slower(self, queue: Queue, time: Any, route: Any) -> Any:
        return share_slower_than(time, route, queue.service)

    def binding_time(self, app: Any, queue: Queue) -> Any:
        return self.tail_factor[app] * queue.service

    def bare_time(self, app: Any, node: Any) -> Any:
        return 0.0

    def longest_route(self, app: Any, node: Any) -> Any:
        return (1 - LEAST_SLACK) * self.deadline[app]

    def can_meet(self, app: Any, node: Any, route: Any, threshold: Any) -> Any:
        return route <= self.longest_route(app, node) + threshold

    def cpu_to_meet(self, app: Any, node: Any, load: Any, route: Any, threshold: Any) -> Any:
        deadline = self.deadline[app]
        slack = np.maximum(deadline + threshold - route, LEAST_SLACK * deadline)
        return self.work[app] * (load + self.tail_factor[app] / slack) * (1 + 1e-13)

    def beyond_demand(
        self, app: Any, node: Any, load: Any, demand: Any, route: Any, threshold: Any
    ) -> Any:
        if self.is_sized[app] and load > 0:
            return max(self.cpu_to_meet(app, node, load, route, threshold) - demand, 0.0)
        return 0.0


def paper_servers(problem: Problem) -> PaperServers:
    """The paper's model of a problem's replicas. Only a percentile deadline gets headroom."""
    apps = problem.apps
    return PaperServers(apps.work, apps.deadline, apps.tail_factor, apps.has_percentile)


def least_mean_time(model: PaperServers, app: int) -> float:
    """The mean time at a replica below which headroom never brings it; infinite if it gets none."""
    if not model.is_sized[app]:
        return np.inf
    return float(LEAST_SLACK * model.deadline[app] / model.tail_factor[app])
