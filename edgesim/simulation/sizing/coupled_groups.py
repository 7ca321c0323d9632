"""Apps whose queues are coupled run on one clock, so none can run for longer than the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.registry import FAST
from edgesim.simulation.failures.rerouting import without_failures
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.network.coupling import coupled_groups, is_coupled, needs_events
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.sizing.budgets import allot, share_out


@dataclass(frozen=True)
class CoupledGroups:
    """Arrays go by member: an app, or a queue. `load` is always in requests per ms."""

    label: IntArray
    is_coupled: BoolArray
    needs_events: BoolArray
    event_effort: float = 1.0
    """As the engine's."""

    @classmethod
    def of_apps(cls, queues: Sequence[Queue], apps: int) -> Self:
        app = np.array([queue.app for queue in queues], np.int64)
        return cls(
            label=coupled_groups(queues, apps),
            is_coupled=np.isin(np.arange(apps), app[is_coupled(queues)]),
            needs_events=np.isin(np.arange(apps), app[needs_events(queues)]),
        )

    def of_queues(self, app: IntArray) -> Self:
        """For queues of these apps. Those of an app that is not coupled each have their own."""
        own = len(self.label) + np.arange(len(app))
        label = np.unique(np.where(self.is_coupled[app], self.label[app], own), return_inverse=True)
        return replace(
            self,
            label=label[1],
            is_coupled=self.is_coupled[app],
            needs_events=self.needs_events[app],
        )

    @property
    def effort(self) -> FloatArray:
        """What one request takes of the budget."""
        return np.where(self.needs_events, self.event_effort, 1.0)

    def longest(self, values: FloatArray | BoolArray) -> FloatArray:
        """For each member: the largest on its clock. None is negative."""
        largest = np.zeros(len(self.label))
        np.maximum.at(largest, self.label, values)
        return largest[self.label]

    def total(self, values: FloatArray) -> FloatArray:
        """For each member: the sum on its clock."""
        return np.bincount(self.label, values).astype(np.float64)[self.label]

    def cost(self, requests: FloatArray, load: FloatArray) -> FloatArray:
        """By clock: what it takes of the budget to give every member its `requests`."""
        time = self.longest(np.divide(requests, load, out=np.zeros(len(load)), where=load > 0))
        return np.bincount(self.label, time * load * self.effort).astype(np.float64)

    def share_out(self, requests: FloatArray, load: FloatArray, budget: float) -> FloatArray:
        """As `budgets.share_out`, among the clocks."""
        return self._requests(share_out(self.cost(requests, load), budget), load)

    def allot(
        self, main: FloatArray, wishes: FloatArray, load: FloatArray, budget: float
    ) -> tuple[FloatArray, BudgetCuts]:
        """As `budgets.allot`, among the clocks. Each wish of each member is one of its clock's."""
        rank = np.zeros(len(load), np.int64)
        for label in np.unique(self.label[self.is_coupled]):
            rank[self.label == label] = np.arange(np.count_nonzero(self.label == label))
        costs = [
            self.cost(np.where(rank == k, wish, 0.0), load)
            for k in range(rank.max(initial=0) + 1)
            for wish in wishes.T
        ]
        granted, cuts = allot(self.cost(main, load), np.column_stack(costs), budget)
        # Advice on a budget goes by an app's own requests, which say little of its clock's cost.
        return self._requests(granted, load), BudgetCuts._make(
            each[self.label] & ~self.needs_events for each in cuts
        )

    def _requests(self, cost: FloatArray, load: FloatArray) -> FloatArray:
        per_ms = self.total(load * self.effort).clip(limits.SMALLEST)
        requests: FloatArray = cost[self.label] * (load / per_ms)
        return requests


def groups_under_failures(deployment: Deployment, options: FailureOptions) -> CoupledGroups:
    """Failover may take a flow to any replica, and a detour over any link."""
    apps = len(deployment.profiles)
    sharing = deployment.sharing
    may_couple = len(sharing.bandwidth) > 0 or sharing.cpu != "reserved"
    queues = [
        replace(replica, is_offered=False).queue(deployment)
        for app in range(apps)
        for replica in without_failures(deployment, app, 0.0, offer=may_couple)
    ]
    clocks = CoupledGroups.of_apps(queues, apps)
    sends = deployment.app_load > 0
    if len(sharing.bandwidth) and (options.scope == "node" or options.link_availability < 1):
        label = np.unique(np.where(sends, -1, np.arange(apps)), return_inverse=True)[1]
        clocks = CoupledGroups(label, is_coupled=sends, needs_events=sends)
    return replace(clocks, event_effort=FAST.event_effort)
