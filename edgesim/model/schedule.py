"""Load and plans over time, in slots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model.migration import Handover
from edgesim.model.nearest import nearest_hosts
from edgesim.model.plan import Plan
from edgesim.model.problem import Problem, on_the_same_routes, route_index


class Stage(NamedTuple):
    """A span in which one app has the load of `slot`, and the plan of slot `plan`."""

    start: float
    stop: float
    slot: int
    plan: int


@dataclass(frozen=True)
class Schedule:
    """Everything goes by slot. Time 0 is the first edge, unless earlier slots serve as warm-up."""

    edges: FloatArray
    """When each slot starts, and one more for the end."""
    load: FloatArray
    """The users' real requests per ms, by slot, app and node."""
    plans: tuple[Plan, ...]
    handovers: tuple[Handover, ...]

    def stages(self, app: int) -> Iterator[Stage]:
        for slot, handover in enumerate(self.handovers):
            start, stop = self.edges[slot : slot + 2].tolist()
            switch = min(float(handover.switch[app]), stop)
            if switch > start:
                yield Stage(start, switch, slot, slot - int(handover.former_age[app]))
            if switch < stop:
                yield Stage(switch, stop, slot, slot)

    def last_slot(self) -> "Schedule":
        """From time 0. The plans that it takes over from come before, as a warm-up."""
        *_, start, _ = self.edges
        first = len(self.plans) - 1 - int(self.handovers[-1].former_age.max())
        handovers = [
            h._replace(ready=h.ready - start, switch=h.switch - start)
            for h in self.handovers[first:]
        ]
        for k, own in enumerate(handovers):  # any still older plan is left out
            switch = np.where(own.former_age > k, self.edges[first + k] - start, own.switch)
            handovers[k] = own._replace(switch=switch, is_started=own.is_started & (k > 0))
        return Schedule(
            self.edges[first:] - start, self.load[first:], self.plans[first:], tuple(handovers)
        )


def with_load(problem: Problem, load: FloatArray) -> Problem:
    """With as many users as send `load`. They need not be whole."""
    rate = problem.apps.rate[:, np.newaxis]
    users = np.divide(load, rate, out=np.zeros(load.shape), where=rate > 0)
    return on_the_same_routes(problem, apps=replace(problem.apps, users=users))


def route_load(problem: Problem, plan: Plan, load: FloatArray) -> Plan:
    """The flows that `load` makes by the plan's shares, without headroom.

    A station for which the plan has no flow uses the nearest replica.
    """
    origin = (plan.flow_app, plan.flow_source)
    planned = np.zeros(load.shape)
    np.add.at(planned, origin, plan.flow_rate)
    app, source = np.nonzero((load > 0) & (planned == 0))
    nearest = nearest_hosts(route_index(problem), plan.replicas, app, source, 1)[:, 0]
    return Plan.from_arrays(
        plan.replicas,
        np.concatenate([plan.flow_app, app]),
        np.concatenate([plan.flow_source, source]),
        np.concatenate([plan.flow_target, nearest]),
        np.concatenate([plan.flow_rate / planned[origin] * load[origin], load[app, source]]),
    )
