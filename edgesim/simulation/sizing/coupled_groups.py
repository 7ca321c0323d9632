"""Sharing a budget among groups of apps that delay each other, and so run for the same time."""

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
    """A partition of apps, or of their queues, into groups that must be simulated together.

    Members are coupled if they share a link, a CPU or a routing decision. All the members of a
    group run for as long as the one that needs longest. One that is not coupled is a group by
    itself. Arrays go by member, and `load` is always in requests per ms.
    """

    label: IntArray
    """The number of each member's group."""
    is_coupled: BoolArray
    needs_events: BoolArray
    """Whether it is beyond Lindley's recursion."""
    event_effort: float = 1.0
    """How many requests of the budget one request then takes."""

    @classmethod
    def of_apps(cls, queues: Sequence[Queue], apps: int) -> Self:
        """The groups of the apps that these queues belong to."""
        app = np.array([queue.app for queue in queues], np.int64)
        return cls(
            label=coupled_groups(queues, apps),
            is_coupled=np.isin(np.arange(apps), app[is_coupled(queues)]),
            needs_events=np.isin(np.arange(apps), app[needs_events(queues)]),
        )

    def of_queues(self, app: IntArray) -> Self:
        """The groups of queues, given the app of each. One that is not coupled stands alone."""
        unused_labels = len(self.label) + np.arange(len(app))
        label = np.where(self.is_coupled[app], self.label[app], unused_labels)
        return replace(
            self,
            label=_renumbered(label),
            is_coupled=self.is_coupled[app],
            needs_events=self.needs_events[app],
        )

    @property
    def effort(self) -> FloatArray:
        """What one request takes of the budget."""
        return np.where(self.needs_events, self.event_effort, 1.0)

    def longest(self, values: FloatArray | BoolArray) -> FloatArray:
        """For each member: the largest value in its group. No value may be negative."""
        largest = np.zeros(len(self.label))
        np.maximum.at(largest, self.label, values)
        return largest[self.label]

    def total(self, values: FloatArray) -> FloatArray:
        """For each member: the sum over its group."""
        return np.bincount(self.label, values).astype(np.float64)[self.label]

    def cost(self, requests: FloatArray, load: FloatArray) -> FloatArray:
        """By group: what it takes of the budget to give every member its `requests`."""
        time = self.longest(np.divide(requests, load, out=np.zeros(len(load)), where=load > 0))
        return np.bincount(self.label, time * load * self.effort).astype(np.float64)

    def share_out(self, requests: FloatArray, load: FloatArray, budget: float) -> FloatArray:
        """The requests that each member gets, if what a group costs is capped to fit `budget`."""
        return self._requests(share_out(self.cost(requests, load), budget), load)

    def allot(
        self, main: FloatArray, secondary: FloatArray, load: FloatArray, budget: float
    ) -> tuple[FloatArray, BudgetCuts]:
        """The requests that each member gets, and which members get fewer than they need.

        This is `budgets.allot` among the groups. Each secondary need of each member counts as one
        of its group's.
        """
        place_in_group = np.zeros(len(load), np.int64)
        for label in np.unique(self.label[self.is_coupled]):
            is_member = self.label == label
            place_in_group[is_member] = np.arange(np.count_nonzero(is_member))
        costs = [
            self.cost(np.where(place_in_group == place, need, 0.0), load)
            for place in range(place_in_group.max(initial=0) + 1)
            for need in secondary.T
        ]
        funded, group_cuts = allot(self.cost(main, load), np.column_stack(costs), budget)
        # Advice on a budget goes by an app's own requests, which say little of its group's cost.
        cuts = BudgetCuts(
            main=group_cuts.main[self.label] & ~self.needs_events,
            other=group_cuts.other[self.label] & ~self.needs_events,
        )
        return self._requests(funded, load), cuts

    def _requests(self, cost: FloatArray, load: FloatArray) -> FloatArray:
        """By member: the requests that it sends while its group spends `cost`."""
        per_ms = self.total(load * self.effort).clip(limits.SMALLEST)
        requests: FloatArray = cost[self.label] * (load / per_ms)
        return requests


def groups_under_failures(deployment: Deployment, options: FailureOptions) -> CoupledGroups:
    """The groups of apps, where failover may take a flow to any replica and over any link."""
    apps = len(deployment.profiles)
    sharing = deployment.sharing
    may_couple = len(sharing.bandwidth) > 0 or sharing.cpu != "reserved"
    queues = [
        replace(replica, is_offered=False).queue(deployment)
        for app in range(apps)
        for replica in without_failures(deployment, app, 0.0, offer=may_couple)
    ]
    groups = CoupledGroups.of_apps(queues, apps)
    if len(sharing.bandwidth) and options.breaks_routes:
        # Any two apps with load may meet on a link.
        sends = deployment.app_load > 0
        label = _renumbered(np.where(sends, -1, np.arange(apps)))
        groups = CoupledGroups(label, is_coupled=sends, needs_events=sends)
    return replace(groups, event_effort=FAST.event_effort)


def _renumbered(labels: IntArray) -> IntArray:
    """The same groups, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1]
