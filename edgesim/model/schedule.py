"""Load and plans over time.

Time is cut into slots, each with one load and one plan. A `Schedule` holds them all. A plan is made
before its slot's real load is known, so `route_load` tells what flows that load makes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model.call_loads import route_calls
from edgesim.model.migration import Handover
from edgesim.model.nearest import nearest_hosts
from edgesim.model.plan import Plan
from edgesim.model.problem import Problem, on_the_same_routes, route_index


class Stage(NamedTuple):
    """A stage is a span of time in which neither an app's load nor its plan changes.

    The app has the load of slot `slot`, and follows the plan that was made for slot `plan`. The two
    differ while the app waits for new replicas to start.
    """

    start: float
    stop: float
    slot: int
    plan: int


@dataclass(frozen=True)
class Schedule:
    """A schedule is the load and the plan of every slot, with the handovers between the plans.

    Time 0 is the first edge, unless earlier slots serve as a warm-up.
    """

    edges: FloatArray
    """When each slot starts, and one more for the end."""
    load: FloatArray
    """The users' real requests per ms, by slot, app and node."""
    plans: tuple[Plan, ...]
    handovers: tuple[Handover, ...]
    """How each slot's plan comes into force."""

    def has_handover(self, slot: int) -> bool:
        """Whether a replica of this slot's plan is not ready when the slot begins."""
        ready = self.handovers[slot].ready[self.plans[slot].replicas]
        return bool(ready.max() > self.edges[slot])

    def stages(self, app: int) -> Iterator[Stage]:
        """The app's stages in order of time. A slot has two if the app switches plans within it."""
        for slot, handover in enumerate(self.handovers):
            start, stop = self.edges[slot : slot + 2].tolist()
            switch = min(float(handover.switch[app]), stop)
            if switch > start:
                yield Stage(start, switch, slot, slot - int(handover.former_age[app]))
            if switch < stop:
                yield Stage(switch, stop, slot, slot)

    def last_slot(self) -> "Schedule":
        """The last slot, moved to time 0. The slots whose plans it replaces are its warm-up."""
        start = self.edges[-2]
        first = len(self.plans) - 1 - int(self.handovers[-1].former_age.max())
        edges = self.edges[first:] - start
        handovers = []
        for slot, handover in enumerate(self.handovers[first:]):
            # Plans from before the first slot are left out, so their apps switch at once.
            switch = np.where(handover.former_age > slot, edges[slot], handover.switch - start)
            is_started = handover.is_started if slot > 0 else np.zeros_like(handover.is_started)
            ready = handover.ready - start
            handovers.append(Handover(is_started, ready, switch, handover.former_age))
        return Schedule(edges, self.load[first:], self.plans[first:], tuple(handovers))


def with_load(problem: Problem, load: FloatArray) -> Problem:
    """The problem with as many users as send `load`, by app and node. They need not be whole."""
    rate = problem.apps.rate[:, np.newaxis]
    users = np.divide(load, rate, out=np.zeros(load.shape), where=rate > 0)
    return on_the_same_routes(problem, apps=replace(problem.apps, users=users))


def route_load(problem: Problem, plan: Plan, load: FloatArray) -> Plan:
    """The flows that `load` makes when it is split as the plan splits its own, without headroom.

    A station for which the plan has no flow uses the nearest replica.
    """
    if problem.has_calls:
        return route_calls(problem, plan, load)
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
